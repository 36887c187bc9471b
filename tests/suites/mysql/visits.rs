//! Snapshots, cancels, faults and change.

use std::time::{Duration, Instant};

use muster_tests::{Fleet, MySql, eventually};

use super::thousand;

on_both!(
    a_transaction_keeps_its_snapshot,
    a_cancel_stops_the_members_work,
    a_reader_may_stop_early,
    lost_connections_are_replaced_or_reported,
    a_changed_column_is_noticed,
);

fn numbers(server: &'static MySql) -> Fleet {
    let mut fleet = Fleet::new();
    fleet.mysql_member(server, "m", &format!("CREATE TABLE t (i int); INSERT t SELECT i FROM {}", thousand()));
    fleet.table("t", "i int");
    fleet
}

fn a_transaction_keeps_its_snapshot(server: &'static MySql) {
    let fleet = numbers(server);
    fleet.mapped_table("slow", "n int", &[("m", Some("SELECT SLEEP(60) n FROM t"))]);
    let count = || fleet.hub.value("SELECT count(*) FROM g.t");
    fleet.hub.run("BEGIN ISOLATION LEVEL REPEATABLE READ");
    assert_eq!(count(), "1000");
    server.run(&fleet.database("m"), "DELETE FROM t WHERE i > 0");
    for failing in ["SELECT sum(i + 2147483647) FROM g.t", "SET LOCAL statement_timeout = 200; TABLE g.slow"] {
        fleet.hub.refused(&format!("SAVEPOINT s; {failing}"));
        fleet.hub.run("ROLLBACK TO s");
        assert_eq!(count(), "1000");
    }
    fleet.hub.run("COMMIT");
    assert_eq!(count(), "1");
    // This waits for any transaction that has read the table.
    server.run(&fleet.database("m"), "SET lock_wait_timeout = 20; DROP TABLE t");
}

fn a_cancel_stops_the_members_work(server: &'static MySql) {
    let fleet = numbers(server);
    let endless = "SELECT count(*) n FROM t a, t b, t c, t d WHERE a.i + b.i > c.i + d.i";
    fleet.mapped_table("slow", "n bigint", &[("m", Some(endless))]);
    let running = format!(
        "SELECT count(*) FROM information_schema.processlist WHERE db = '{}' AND command <> 'Sleep'",
        fleet.database("m")
    );
    for (limit, sqlstate) in [("statement_timeout", "57014"), ("muster.member_timeout", "08006")] {
        let started = Instant::now();
        fleet.hub.refused(&format!("SET {limit} = 500; TABLE g.slow")).with_code(sqlstate);
        assert!(started.elapsed() < Duration::from_secs(5));
        eventually("the member has stopped", || server.run("mysql", &running) == ["0"]);
    }
    assert_eq!(fleet.hub.value("SELECT count(*) FROM g.t"), "1000");
}

fn a_reader_may_stop_early(server: &'static MySql) {
    let fleet = numbers(server);
    fleet.mapped_table("huge", "i int", &[("m", Some("SELECT a.i FROM t a, t b, t c"))]);
    fleet.hub.run("BEGIN; DECLARE rows CURSOR FOR TABLE g.huge");
    assert_eq!(fleet.hub.lines("FETCH 3 FROM rows").len(), 3);
    fleet.hub.run("COMMIT");
    server.run(&fleet.database("m"), "SET lock_wait_timeout = 20; DROP TABLE t");
}

fn lost_connections_are_replaced_or_reported(server: &'static MySql) {
    let mut fleet = numbers(server);
    fleet.member("p", "CREATE TABLE t AS SELECT 1 i");
    let count = "SELECT count(*) FROM (TABLE g.t OFFSET 0) r WHERE i + random() >= 0";
    assert_eq!(fleet.hub.value(count), "1001");
    fleet.proxy("m").cut();
    assert_eq!(fleet.hub.value(count), "1001");
    fleet.proxy("m").cut_after(3000);
    fleet.hub.refused(count).with_code("08006").mentions(&["\"m\""]);
    fleet.hub.run("SET muster.on_member_error = skip");
    assert_eq!(fleet.hub.value(count), "1001");
    fleet.proxy("m").cut_after(3000);
    assert_eq!(fleet.hub.value(count), "1");
    fleet.proxy("m").close();
    assert_eq!(fleet.hub.value(count), "1");
}

fn a_changed_column_is_noticed(server: &'static MySql) {
    let fleet = numbers(server);
    let greatest = || fleet.hub.value("SELECT max(i) FROM g.t WHERE i <> 999");
    assert_eq!(greatest(), "998");
    server.run(&fleet.database("m"), "ALTER TABLE t MODIFY i varchar(9); INSERT t VALUES (' 1000')");
    assert_eq!(greatest(), "1000");
}
