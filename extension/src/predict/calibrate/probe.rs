//! The queries by which servers are measured. None reads a table, and the busy ones end by the clock.

use std::collections::HashMap;
use std::rc::Rc;

use muster_coordinator::protocol::{Failure, Member, OnError};

use crate::catalog::Setup;
use crate::executor::Report;
use crate::functions::{read_each, start_each};
use crate::{pg, runner};

/// One round of [`spin`] on a reference core, in milliseconds. This is what defines that core.
const ROUND: f64 = 0.23;
const MYSQL_ROUND: f64 = 1.15;

/// A server to be measured, through one of its databases.
#[derive(Clone)]
pub struct Target {
    pub login: Member,
    pub is_mysql: bool,
    pub round_trip: f64,
}

/// What one connection answered.
#[derive(Clone, Copy, Default)]
pub struct Answer {
    pub value: f64,
    pub ms: f64,
}

/// The speeds that servers kept up side by side.
pub struct Race {
    pub targets: Vec<f64>,
    pub hub: f64,
}

/// Counts how often it can add up some numbers in `ms`.
fn spin(ms: u32, is_mysql: bool) -> String {
    if is_mysql {
        // MySQL ends a recursion at 1,000 rounds.
        return format!(
            "WITH RECURSIVE spin (n) AS (SELECT 0 UNION ALL SELECT n + 1 + BENCHMARK(20000, n * 1.5 + 1) FROM spin
             WHERE n < 990 AND SYSDATE(6) < NOW(6) + INTERVAL {ms}000 MICROSECOND) SELECT MAX(n) FROM spin"
        );
    }
    format!(
        "WITH RECURSIVE spin (n, ends, total) AS (
             SELECT 0, clock_timestamp() + interval '{ms} ms', 0.0
             UNION ALL
             SELECT n + 1, ends, (SELECT sum(i * 1.5) FROM (SELECT generate_series(n, n + 999)) numbers (i))
             FROM spin WHERE clock_timestamp() < ends)
         SELECT max(n), max(total) FROM spin"
    )
}

/// Runs a query on so many connections to each target, all at once, and `meanwhile` here.
pub fn ask(
    setup: &Setup,
    lanes: &[(&Target, usize)],
    sql: impl Fn(bool) -> String,
    meanwhile: impl FnOnce(),
) -> Vec<Result<Vec<Answer>, Failure>> {
    // A job visits a member once, so each connection needs a name of its own.
    let name = |target: &Target, lane| match lane {
        0 => target.login.name.clone(),
        _ => format!("{} ({lane})", target.login.name).into(),
    };
    let mut readers = Vec::new();
    for &(target, count) in lanes {
        let reader = |lane| (Member { name: name(target, lane), ..target.login.clone() }, sql(target.is_mysql));
        readers.extend((0..count).map(reader));
    }
    let (report, mut values) = (Rc::<Report>::default(), HashMap::new());
    let started = start_each(setup, readers, OnError::Report, report.clone());
    meanwhile();
    let Some((job, scans)) = started else { return Vec::new() };
    read_each(&job, scans, |name, row| {
        let value = row.first().copied().flatten().and_then(|text| text.parse::<f64>().ok());
        value.into_iter().for_each(|value| _ = values.insert(name.to_owned(), value));
    });
    let failures: HashMap<_, _> =
        job.failures.take().into_iter().map(|(id, failure)| (job.names[id as usize].clone(), failure)).collect();
    let answers = |&(target, count): &(&Target, usize)| {
        let answered = (0..count).map(|lane| name(target, lane)).filter(|name| !failures.contains_key(name));
        let answer = |name: std::sync::Arc<str>| Answer {
            value: values.get(&*name).copied().unwrap_or(0.0),
            ms: report.entry(&name).micros.unwrap_or(0) as f64 / 1000.0,
        };
        let answers: Vec<_> = answered.map(answer).collect();
        if answers.is_empty() { Err(failures[&target.login.name].clone()) } else { Ok(answers) }
    };
    lanes.iter().map(answers).collect()
}

/// The hub's own speed over `ms`, and the speed that it has for as long as it is on a processor.
pub fn spin_here(ms: u32) -> (f64, f64) {
    let (started, used) = (std::time::Instant::now(), pg::processor_ms());
    let rounds: f64 =
        runner::first_column(&spin(ms, false)).pop().flatten().and_then(|n| n.parse().ok()).unwrap_or(0.0);
    let work = rounds.max(1.0) * ROUND;
    (work / (started.elapsed().as_secs_f64() * 1000.0), work / (pg::processor_ms() - used).max(0.001))
}

/// Keeps so many connections to each target busy for `ms`. A target that fails has no speed.
pub fn race(setup: &Setup, lanes: &[(&Target, usize)], with_hub: bool, ms: u32) -> Race {
    if lanes.iter().any(|(_, count)| *count > 1) {
        // Connections that first had to log in would run after the others, and not beside them.
        let pause = |is_mysql| if is_mysql { "SELECT SLEEP(0.02)" } else { "SELECT pg_sleep(0.02)" }.to_owned();
        ask(setup, lanes, pause, || {});
    }
    let mut hub = 0.0;
    let answers =
        ask(setup, lanes, |is_mysql| spin(ms, is_mysql), || hub = if with_hub { spin_here(ms).0 } else { 0.0 });
    let speed = |(&(target, _), answers): (&(&Target, usize), Result<Vec<Answer>, Failure>)| {
        let answers = answers.unwrap_or_default();
        let elapsed = answers.iter().map(|answer| answer.ms - target.round_trip).fold(1.0, f64::max);
        answers.iter().map(|answer| answer.value).sum::<f64>() * if target.is_mysql { MYSQL_ROUND } else { ROUND }
            / elapsed
    };
    Race { targets: lanes.iter().zip(answers).map(speed).collect(), hub }
}

/// Bytes a millisecond. Only a link that proves fast is sent much.
pub fn bandwidth(setup: &Setup, target: &Target) -> Option<f64> {
    const ROW_BYTES: usize = 16 << 10;
    const ENOUGH_MS: f64 = 25.0;
    let mut found = None;
    for rows in [8, 64, 192] {
        let sql = |_| {
            format!(
                "WITH RECURSIVE t (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM t WHERE n < {rows})
                 SELECT repeat('x', {ROW_BYTES}) FROM t"
            )
        };
        let ms = (ask(setup, &[(target, 1)], sql, || {}).pop()?.ok()?[0].ms - target.round_trip).max(0.1);
        found = Some((rows * ROW_BYTES) as f64 / ms);
        if ms > ENOUGH_MS {
            break;
        }
    }
    found
}
