//! A tracked mirror shows only what the query's snapshot of the member does.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use muster_tests::{Fleet, eventually, host, old_host};

use super::{COLUMNS, accounts, bank, change, installed, mirror, mirror_rows, shared, shared_at_least, unshared};

fn stale(fleet: &Fleet) -> String {
    fleet.hub.value("SELECT stale_segments FROM muster.mirrors")
}

fn log(fleet: &Fleet) -> String {
    fleet.on("slow").value("SELECT relname FROM pg_class WHERE relname ~ '^_muster'")
}

#[test]
fn changed_segments_are_read_from_the_member_until_they_are_refreshed() {
    let fleet = bank();
    mirror(&fleet, "hub", "tracked", "");
    let stored = || fleet.hub.lines("SELECT DISTINCT id FROM muster._segment");
    for (script, changed) in [
        ("UPDATE t SET note = 'changed' WHERE id IN (1800, 1801)", 2),
        ("UPDATE t SET id = -id WHERE id = 1500; UPDATE t SET id = 1500 WHERE id = 5", 1),
        ("DELETE FROM t WHERE id BETWEEN 1001 AND 1200; VACUUM t", 1),
        ("INSERT INTO t VALUES (1100, 1, 1, 'in a gap'), (5000, 1, 1, 'beyond')", 1),
    ] {
        let before = stored();
        script.split("; ").for_each(|statement| change(&fleet, statement));
        assert_eq!(stale(&fleet), changed.to_string(), "{script}");
        shared(&fleet, "TABLE g.t");
        fleet.call("refresh_mirrors", &[]);
        assert_eq!(stale(&fleet), "0");
        assert!(before.iter().filter(|id| !stored().contains(id)).count() <= changed, "{script}");
        shared(&fleet, "TABLE g.t");
    }
    // Only the copy's own mark is left.
    assert_eq!(fleet.on("slow").value(&format!("SELECT count(*) FROM {}", log(&fleet))), "1");

    // A transaction that began before the copy and commits after it, and one that applies replication.
    let late = fleet.on("slow");
    late.run("BEGIN; UPDATE t SET note = 'late' WHERE id = 1999");
    fleet.call("refresh_mirrors", &[]);
    late.run("COMMIT");
    let applier = host().connect(&fleet.database("slow"), "postgres");
    applier.run("SET session_replication_role = replica; UPDATE t SET note = 'applied' WHERE id = 700");
    fleet.copy_to_plain("t", &[]);
    assert_eq!(stale(&fleet), "2");
    shared(&fleet, "TABLE g.t");

    // A snapshot from before the copy.
    fleet.hub.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM g.t");
    fleet.on("slow").run("UPDATE t SET note = 'too new' WHERE id = 1700");
    fleet.session("postgres").run("SELECT muster.refresh_mirrors()");
    unshared(&fleet, "TABLE g.t");
}

#[test]
fn a_change_that_no_trigger_sees_takes_the_mirror_out_of_use() {
    let fleet = bank();
    mirror(&fleet, "hub", "tracked", "");
    for script in [
        "TRUNCATE t; INSERT INTO t SELECT i, 1, 1, 'again' FROM generate_series(1, 2000) i".to_owned(),
        "ALTER TABLE t ALTER note TYPE text USING upper(note)".to_owned(),
        "ALTER TABLE t DROP note, ADD note text".to_owned(),
        "ALTER TABLE t DISABLE TRIGGER USER; UPDATE t SET k = 2; ALTER TABLE t ENABLE TRIGGER USER".to_owned(),
        format!("UPDATE t SET k = 3; TRUNCATE {}", log(&fleet)),
        "ALTER TABLE t RENAME id TO was; UPDATE t SET k = 4 WHERE was > 1000; ALTER TABLE t RENAME was TO id"
            .to_owned(),
        "ALTER TABLE t RENAME TO old; CREATE TABLE t AS SELECT id, 5 k, balance, note FROM old".to_owned(),
        "ALTER SCHEMA public RENAME TO away; UPDATE away.t SET k = 7; ALTER SCHEMA away RENAME TO public".to_owned(),
        format!("ALTER TABLE {0} RENAME TO away; UPDATE t SET k = 8; ALTER TABLE away RENAME TO {0}", log(&fleet)),
        format!("DROP TABLE {}; UPDATE t SET k = 9", log(&fleet)),
        format!("DROP FUNCTION {0} CASCADE; DROP TABLE {0}; UPDATE t SET k = 6", log(&fleet)),
    ] {
        change(&fleet, &script);
        unshared(&fleet, "SELECT sum(k), max(note) FROM g.t");
        assert_eq!(stale(&fleet), "8", "{script}");
        fleet.call("refresh_mirrors", &["t", "slow"]);
        shared(&fleet, "SELECT sum(k), max(note) FROM g.t");
    }
    // The log moves with its schema, and the next refresh has the trigger follow.
    fleet.on("slow").run("ALTER SCHEMA public RENAME TO app");
    fleet.call("refresh_mirrors", &["t", "slow"]);
    change(&fleet, "UPDATE t SET k = 0 WHERE id = 2000");
    assert_eq!((&*stale(&fleet), &*installed(&fleet)), ("1", "1|1|1"));
}

#[test]
fn partitions_enums_and_mappings_are_tracked_on_an_old_member() {
    let mut fleet = Fleet::new();
    let script = "CREATE TYPE mood AS ENUM ('low', 'high');
        CREATE TABLE parts (no int PRIMARY KEY, mood mood) PARTITION BY RANGE (no);
        CREATE TABLE first PARTITION OF parts FOR VALUES FROM (MINVALUE) TO (1000);
        CREATE TABLE second PARTITION OF parts FOR VALUES FROM (1000) TO (3000);
        INSERT INTO parts SELECT generate_series(1, 2000), 'low'";
    fleet.member_on(old_host(), "slow", "", script);
    let mappings =
        [("slow", Some("SELECT no AS id, no % 7 AS k, 1 AS balance, mood AS note FROM parts WHERE no <> 7"))];
    fleet.mapped_table("t", COLUMNS, &mappings);
    mirror(&fleet, "hub", "tracked", ", key => 'id'");
    for (script, is_still_used) in [
        ("UPDATE second SET mood = 'high' WHERE no = 1900; UPDATE parts SET no = 2500 WHERE no = 900", true),
        ("ALTER TYPE mood RENAME VALUE 'low' TO 'blue'", false),
        ("CREATE TABLE third PARTITION OF parts DEFAULT; INSERT INTO third VALUES (3000, 'high')", false),
        ("ALTER TABLE parts DETACH PARTITION first", false),
    ] {
        fleet.on("slow").run(script);
        fleet.copy_to_plain("t", &mappings);
        if !is_still_used {
            unshared(&fleet, "TABLE g.t");
            fleet.call("refresh_mirrors", &["t", "slow"]);
        }
        shared(&fleet, "TABLE g.t");
    }
}

#[test]
fn the_total_holds_while_money_moves_and_mirrors_are_refreshed() {
    let mut fleet = Fleet::new();
    fleet.member("slow", &accounts(2000));
    fleet.table("t", COLUMNS);
    fleet.hub.run("SELECT muster.add_mirror('t', 'slow', 'hub', 'tracked', segment_rows => 50)");
    fleet.proxy("slow").delay(Duration::from_millis(2));
    let (done, writer, refresher) = (&AtomicBool::new(false), fleet.on("slow"), fleet.session("postgres"));
    let (mut totals, mut used) = (Vec::new(), 0);
    thread::scope(|scope| {
        scope.spawn(move || {
            // Half of the segments stay as they are, however many transfers there are.
            for turn in (0_u64..).take_while(|_| !done.load(Ordering::SeqCst)) {
                let (from, to) = (1 + turn * 37 % 400, 1400 + turn * 53 % 600);
                writer.run(&format!(
                    "UPDATE t SET balance = balance - 1 WHERE id = {from};
                     UPDATE t SET balance = balance + 1 WHERE id = {to}; SELECT pg_sleep(0.01)"
                ));
            }
        });
        let refreshing = scope.spawn(move || (0..4).for_each(|_| refresher.run("SELECT muster.refresh_mirrors()")));
        while !refreshing.is_finished() {
            totals.push(fleet.hub.try_rows("SELECT sum(balance) FROM g.t"));
            used += u64::from(totals.last().is_some_and(Result::is_ok)) * mirror_rows(&fleet.hub);
        }
        done.store(true, Ordering::SeqCst);
    });
    for total in totals {
        assert_eq!(total.unwrap(), [[Some("200000.00".to_owned())]], "after {used} rows from the mirror");
    }
    fleet.copy_to_plain("t", &[]);
    shared_at_least(&fleet, "TABLE g.t", 500);
}

#[test]
fn writers_wait_neither_for_each_other_nor_for_the_trigger_to_be_installed() {
    let fleet = bank();
    let (first, second, adder) = (fleet.on("slow"), fleet.on("slow"), fleet.session("postgres"));
    first.run("BEGIN; UPDATE t SET k = 1 WHERE id = 1900");
    thread::scope(|scope| {
        scope.spawn(move || adder.run("SELECT muster.add_mirror('t', 'slow', 'hub', 'tracked', segment_rows => 200)"));
        let waiting = "SELECT FROM pg_locks WHERE relation = 't'::regclass AND NOT granted";
        eventually("the trigger waits for the writer", || !second.rows(waiting).is_empty());
        second.run("UPDATE t SET k = 1 WHERE id = 1901");
        first.run("COMMIT");
    });
    first.run("BEGIN ISOLATION LEVEL SERIALIZABLE; UPDATE t SET k = 2 WHERE id = 1900");
    second.run("BEGIN ISOLATION LEVEL REPEATABLE READ; UPDATE t SET k = 2 WHERE id IN (1901, 500)");
    first.run("UPDATE t SET k = 2 WHERE id = 501");
    fleet.call("refresh_mirrors", &[]);
    [first, second].iter().for_each(|writer| writer.run("COMMIT"));
    fleet.copy_to_plain("t", &[]);
    assert_eq!(stale(&fleet), "2");
    shared(&fleet, "TABLE g.t");
}
