//! How set-up, planning, reading and memory grow with the number of members.

use std::time::Instant;

use anyhow::{Result, ensure};
use muster_tests::{Server, Session};

use crate::engine::OnServer;
use crate::memory::megabytes;
use crate::options::Options;
use crate::store::patient;
use crate::{race, report};

const QUERY: &str = "SELECT count(*), max(id) FROM tenants.t WHERE id >= 0";
const RUNS: usize = 5;
/// Calls on one member are timed so many at a time, at both sizes, so that linear growth is a ratio of 1.
const CALLS: usize = 100;

pub fn run(options: &Options) -> Result<()> {
    let most = options.members.unwrap_or(10_000);
    let sizes = [most / 10, most];
    let host = Server::start(&[]);
    let [small, large] = sizes.map(|size| measure(&host, size));
    let columns = ["".into(), format!("{} members", sizes[0]), format!("{most} members"), "ratio".into()];
    report::heading("Growth with the number of members", &columns);
    for ((name, small), (_, large)) in small?.into_iter().zip(large?) {
        report::line(&[name, format!("{small:.1}"), format!("{large:.1}"), format!("{:.1}", large / small)]);
    }
    println!();
    Ok(())
}

/// The members are schemas, since a database takes 7 MB.
fn measure(host: &Server, size: usize) -> Result<Vec<(String, f64)>> {
    let database = format!("tenants_{size}");
    host.create_database(&database, "");
    patient(host.connect(&database, "app")).run(&format!(
        "DO $$ BEGIN FOR i IN 1..{size} LOOP
             EXECUTE format('CREATE SCHEMA s%s CREATE VIEW t AS SELECT %1$s AS id', i); COMMIT;
         END LOOP; END $$"
    ));
    let (hub, uri) = (OnServer::start_hub(&[]), host.uri(&database, "app"));
    let (admin, mut figures) = (patient(hub.admin()), Vec::new());
    admin.run("CREATE EXTENSION muster; SELECT muster.create_group('tenants', names => 's%')");
    let mut time = |name: &str, runs: usize, session: &dyn Fn() -> Option<Session>, sql: &str| {
        let times = (0..runs).map(|_| {
            let (own, started) = (session().map(patient), Instant::now());
            own.as_ref().unwrap_or(&admin).run(sql);
            started.elapsed()
        });
        figures.push((format!("{name}, ms"), race::median(times.collect()).as_secs_f64() * 1e3));
    };
    let (same, new) = (&|| None, &|| Some(hub.admin()));
    let for_each = |call: &str| format!("SELECT muster.{call} FROM generate_series(1, {CALLS}) i");
    time("`discover`", 1, same, &format!("SELECT muster.discover('{uri}', schemas => 's%')"));
    admin.run("SELECT muster.import_tables('s1')");
    time("`rediscover`", 1, same, "SELECT muster.rediscover()");
    time("`set_credentials` of the group", 1, same, "SELECT muster.set_credentials('tenants', 'app', 'x', 'app')");
    time("100 calls of `set_bounds`", 1, same, &for_each("set_bounds('t', 's' || i, 'id = ' || i)"));
    time("100 calls of `map_column`", 1, same, &for_each("map_column('t', 's' || i, 'id', 'id + 0')"));
    time("Planning in a new session", RUNS, new, &format!("EXPLAIN {QUERY}"));
    time("Planning again", RUNS, same, &format!("EXPLAIN {QUERY}"));
    time("An aggregate over all", RUNS, same, QUERY);
    time("`check`", 1, same, "SELECT muster.check()");
    time("`muster.members` and `member_stats`", RUNS, same, "TABLE muster.members; TABLE muster.member_stats");

    let session = patient(hub.admin());
    let backend = session.value("SELECT pg_backend_pid()");
    ensure!(session.value(QUERY) == format!("{size}|{size}"), "the answer is wrong");
    let coordinator = session.value("SELECT pid FROM pg_stat_activity WHERE backend_type = 'muster coordinator'");
    let memory = [("A backend", backend), ("The coordinator", coordinator)]
        .map(|(name, pid)| Ok((format!("{name}'s own memory, MB"), megabytes(&pid, "RssAnon:")?)));
    time("100 calls of `add_member`", 1, same, &for_each(&format!("add_member('m' || i, '{uri}')")));
    time("100 calls of `drop_member`", 1, same, &for_each("drop_member('m' || i)"));
    figures.into_iter().map(Ok).chain(memory).collect()
}
