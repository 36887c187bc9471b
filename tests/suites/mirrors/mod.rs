//! Mirrors take work from slow members, and never show a row that the member would not.

mod aged;
mod filters;
mod mysql;
mod nodes;
mod reading;
mod setup;
mod tracking;

use std::time::Duration;

use muster_tests::{Fleet, PASSWORD, Proxy, Session, eventually, hub};

const COLUMNS: &str = "id int, k int, balance numeric(12,2), note text";

fn accounts(rows: u32) -> String {
    format!(
        "CREATE TABLE t (id int PRIMARY KEY, k int, balance numeric(12,2), note text) WITH (autovacuum_enabled = off);
         INSERT INTO t SELECT i, i % 7, 100, md5(i::text) FROM generate_series(1, {rows}) i; ANALYZE t"
    )
}

/// The member `slow`, with 2,000 rows, and the member `fast`.
fn bank() -> Fleet {
    let mut fleet = Fleet::new();
    fleet.member("fast", &accounts(50));
    fleet.member("slow", &accounts(2000));
    fleet.table("t", COLUMNS);
    fleet
}

/// Mirrors `slow` in segments of 200 rows. `more` are further arguments.
#[track_caller]
fn mirror(fleet: &Fleet, node: &str, freshness: &str, more: &str) {
    fleet
        .hub
        .run(&format!("SELECT muster.add_mirror('t', 'slow', '{node}', '{freshness}', segment_rows => 200{more})"));
}

/// A node in a database of its own, and a session there.
fn node(fleet: &Fleet, name: &str) -> (Proxy, Session) {
    let (database, proxy) = (fleet.database(name), Proxy::to(hub().port));
    hub().create_database(&database, "");
    let session = hub().connect(&database, "postgres");
    session.run("CREATE EXTENSION muster");
    fleet.call("add_node", &[name, &format!("postgres://postgres:{PASSWORD}@127.0.0.1:{}/{database}", proxy.port)]);
    (proxy, session)
}

fn mirror_rows(session: &Session) -> u64 {
    session.value("SELECT mirror_rows FROM muster.last_query WHERE member = 'slow'").parse().unwrap()
}

/// Checks the answer while `slow` takes its time, and gives the rows that its mirrors read.
#[track_caller]
fn raced(fleet: &Fleet, query: &str, delay_ms: u64) -> u64 {
    fleet.proxy("slow").delay(Duration::from_millis(delay_ms));
    fleet.same(query);
    fleet.proxy("slow").delay(Duration::ZERO);
    mirror_rows(&fleet.hub)
}

/// Waits until the `Segments` line of a query's plan has all these words, with the member slower each time.
#[track_caller]
fn explains(fleet: &Fleet, query: &str, words: &[&str]) {
    let mut delay_ms = 4;
    eventually(&format!("the plan shows {words:?}"), || {
        delay_ms = (delay_ms * 2).min(500);
        fleet.proxy("slow").delay(Duration::from_millis(delay_ms));
        let plan = fleet.hub.lines(&format!("EXPLAIN ANALYZE {query}"));
        plan.iter().any(|line| line.contains("Segments: ") && words.iter().all(|word| line.contains(word)))
    });
    fleet.proxy("slow").delay(Duration::ZERO);
}

/// Checks the answer, with the member slower each time, until its mirrors have read at least so many rows.
#[track_caller]
fn shared_at_least(fleet: &Fleet, query: &str, rows: u64) -> u64 {
    let (mut delay_ms, mut found) = (2, 0);
    eventually(&format!("mirrors read {rows} rows for {query}"), || {
        delay_ms = (delay_ms * 2).min(500);
        found = raced(fleet, query, delay_ms);
        found >= rows
    });
    found
}

#[track_caller]
fn shared(fleet: &Fleet, query: &str) -> u64 {
    shared_at_least(fleet, query, 1)
}

#[track_caller]
fn unshared(fleet: &Fleet, query: &str) {
    assert_eq!(raced(fleet, query, 4), 0, "{query}");
}

/// Runs a script on `slow`, and gives the twin its rows.
#[track_caller]
fn change(fleet: &Fleet, script: &str) {
    fleet.on("slow").run(script);
    fleet.copy_to_plain("t", &[]);
}

/// How many triggers, functions and logs of ours `slow` has.
fn installed(fleet: &Fleet) -> String {
    fleet.on("slow").value(
        "SELECT (SELECT count(*) FROM pg_trigger WHERE tgname ~ 'muster'),
                (SELECT count(*) FROM pg_proc WHERE proname ~ 'muster'),
                (SELECT count(*) FROM pg_class WHERE relname ~ 'muster')",
    )
}
