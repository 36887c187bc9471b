//! What mirrors gain, and what they cost.

mod cluster;
mod columns;
mod skew;
mod trigger;

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use muster_tests::{Server, Session, literal};

use crate::engine::muster;
use crate::federation::{Federation, Member};
use crate::options::Options;
use crate::race;
use crate::store::patient;

pub fn run(options: &Options) -> Result<()> {
    skew::run(options)?;
    if options.wants_query("simulation") {
        skew::simulate();
    }
    if options.wants_query("size") {
        columns::size(options)?;
    }
    if options.wants_query("wide") {
        columns::wide(options)?;
    }
    if options.wants_query("trigger") {
        trigger::run(options)?;
    }
    Ok(())
}

/// A hub whose one member is the database `member` of `server`.
fn hub_of(server: &Server, options: &Options) -> (Server, Session) {
    let members = vec![Member { name: "member".into(), port: server.port }];
    let hub = muster::hub(&Federation { members, ..Federation::default() }, 0, options);
    let session = patient(hub.admin());
    (hub, session)
}

/// Gives the hub a tracked copy of a whole table of the member.
fn mirror(hub: &Session, table: &str, key: &str) {
    hub.run(&format!("SELECT muster.import_tables('member', '{{{table}}}')"));
    hub.run(&format!("SELECT muster.add_mirror('{table}', 'member', 'hub', 'tracked', 1, {})", literal(key)));
}

/// A way to get an answer, which is timed.
type Way<'a> = &'a dyn Fn() -> Result<Vec<String>>;

/// The median milliseconds of each way. They take turns, the first round only warms up, and all answers must agree.
fn take_turns<const N: usize>(ways: [Way; N], options: &Options) -> Result<[f64; N]> {
    let (mut times, mut reference) = ([const { Vec::<Duration>::new() }; N], None);
    for round in 0..=options.runs.max(1) {
        for (way, times) in ways.iter().zip(&mut times) {
            let started = Instant::now();
            let answer = way()?;
            times.extend((round > 0).then(|| started.elapsed()));
            let wanted = reference.get_or_insert_with(|| answer.clone());
            ensure!(answer == *wanted, "one answer is {answer:?}, and another {wanted:?}");
        }
        if times.iter().flatten().sum::<Duration>() > options.budget * N as u32 {
            break;
        }
    }
    Ok(times.map(|times| race::median(times).as_secs_f64() * 1e3))
}

fn inspect(hub: &Session, query: &str, options: &Options) -> Result<()> {
    if options.explain {
        eprintln!("{}", hub.lines(&format!("EXPLAIN (ANALYZE, VERBOSE) {query}")).join("\n"));
    }
    if options.hold {
        eprintln!("muster's hub is at port {}; press Enter to go on", hub.value("SHOW port"));
        std::io::stdin().read_line(&mut String::new())?;
    }
    Ok(())
}
