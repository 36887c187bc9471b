//! Many sessions at once, over many more databases than their server allows connections.

use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use muster_tests::Server;

use crate::engine::muster;
use crate::federation::{EVERYONE, Federation, Member, Spread, Table};
use crate::options::Options;
use crate::store::{self, patient};
use crate::{race, report};

const MAX_CONNECTIONS: usize = 100;
const ROWS: usize = 500;

/// Returns how many sessions did not get the right answer.
pub fn run(options: &Options) -> Result<u32> {
    let databases = options.members.unwrap_or(1000);
    let names = || (0..databases).map(|index| format!("tenant_{index:04}"));
    let kept =
        store::open(&format!("crowd-{databases}"), &[&format!("max_connections = {MAX_CONNECTIONS}")], |host| {
            host.create_database("tenant", "");
            host.connect("tenant", "app").run(&format!("CREATE TABLE persons AS SELECT generate_series(1, {ROWS}) id"));
            let admin = host.admin();
            names().for_each(|name| store::copy_database(&admin, "tenant", &name));
            Ok(())
        })?;
    let federation = Federation {
        members: names().map(|name| Member { name, port: kept.server.port }).collect(),
        tables: vec![Table { name: "persons", columns: "id int", spread: Spread::ByMember }],
        ..Federation::default()
    };
    let hub = muster::hub(&federation, 0, options);

    let (watcher, start) = (kept.server.admin(), Barrier::new(options.sessions));
    let mut most_connections = 0;
    let outcomes: Vec<_> = thread::scope(|scope| {
        let (hub, start) = (&hub, &start);
        let crowd: Vec<_> =
            (0..options.sessions).map(|index| scope.spawn(move || ask(hub, start, index % ROWS, databases))).collect();
        while !crowd.iter().all(|session| session.is_finished()) {
            let open = watcher.value("SELECT count(*) FROM pg_stat_activity WHERE usename = 'app'");
            most_connections = most_connections.max(open.parse().expect("a count is a number"));
            thread::sleep(Duration::from_millis(100));
        }
        crowd.into_iter().map(|session| session.join().expect("a session could not connect")).collect()
    });

    let report_failure =
        |outcome: Result<_>| outcome.inspect_err(|error| eprintln!("a session failed: {error:#}")).ok();
    let times: Vec<Duration> = outcomes.into_iter().filter_map(report_failure).collect();
    ensure!(!times.is_empty(), "no session finished");
    let (finished, slowest) = (times.len(), times.iter().copied().max().unwrap_or_default());
    report::heading(
        &format!("{} sessions over {databases} databases, with max_connections = {MAX_CONNECTIONS}", options.sessions),
        &["right answers", "median", "slowest", "most connections seen"].map(String::from),
    );
    let median = race::median(times);
    report::line(&[
        finished.to_string(),
        format!("{median:.1?}"),
        format!("{slowest:.1?}"),
        most_connections.to_string(),
    ]);
    println!();
    Ok((options.sessions - finished) as u32)
}

/// Each session has a question of its own, so that an answer sent to the wrong one shows.
fn ask(hub: &Server, start: &Barrier, above: usize, databases: usize) -> Result<Duration> {
    let session = patient(hub.admin());
    start.wait();
    let started = Instant::now();
    let row =
        session.client().query_one(&format!("SELECT count(*) FROM {EVERYONE}.persons WHERE id > {above}"), &[])?;
    let (got, wanted) = (row.get::<_, i64>(0) as usize, (ROWS - above) * databases);
    ensure!(got == wanted, "counted {got} rows and not {wanted}");
    Ok(started.elapsed())
}
