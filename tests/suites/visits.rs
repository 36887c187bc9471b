//! Snapshots, and more members than connections.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use muster_tests::{Fleet, Server, eventually, host};

/// A hub that may open two connections to a server.
fn capped_hub() -> &'static Server {
    static SERVER: LazyLock<Server> = LazyLock::new(|| Server::start(&["muster.max_host_connections = 2"]));
    &SERVER
}

/// Members that share one host and port, since the cap is per address and each proxy has its own.
fn shops(hub: &'static Server, server: &Server, count: u32, rows: u32) -> Fleet {
    let fleet = Fleet::on_server(hub, "");
    for i in 0..count {
        let database = fleet.database(&format!("shop{i}"));
        server.create_database(&database, "");
        let view = format!("CREATE VIEW t AS SELECT n, repeat('x', 200) AS s FROM generate_series(1, {rows}) n");
        server.connect(&database, "app").run(&view);
    }
    fleet.call("discover", &[&server.uri("postgres", "app"), &fleet.database("shop%")]);
    fleet.call("create_table", &["t", "n int, s text"]);
    fleet
}

#[test]
fn members_that_crowd_a_server_start_no_parallel_workers() {
    let (fleet, server) = (Fleet::new(), Server::start(&["max_parallel_workers = 3"]));
    let view = "VIEW t AS SELECT current_setting('max_parallel_workers_per_gather')::int AS workers";
    for member in ["a", "b", "c"] {
        server.create_database(member, "");
        server.connect(member, "app").run(&format!("CREATE {view}"));
        fleet.call("add_member", &[member, &server.uri(member, "app")]);
    }
    fleet.call("create_table", &["t", "workers int"]);
    eventually("all three are read at once", || fleet.hub.value("SELECT min(workers) FROM g.t") == "0");
    eventually("one is read alone", || fleet.hub.value("SELECT min(workers) FROM g.t WHERE _member = 'a'") == "2");
}

fn ledger() -> Fleet {
    let mut fleet = Fleet::new();
    fleet.member("a", "CREATE TABLE debit AS SELECT 0 AS n; CREATE TABLE credit AS SELECT 0 AS n");
    fleet.call("import_tables", &["a"]);
    fleet
}

#[test]
fn a_table_that_is_reloaded_while_a_query_waits_for_it_does_not_look_empty() {
    let fleet = ledger();
    let (writer, watcher) = (fleet.on("a"), fleet.on("a"));
    let waiting = "SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'relation'";
    for change in [
        "TRUNCATE debit; INSERT INTO debit VALUES (0)",
        "ALTER TABLE debit ALTER n TYPE int USING n * 2",
        "DROP TABLE debit; CREATE TABLE debit (n int) PARTITION BY LIST (n);
         CREATE TABLE part PARTITION OF debit DEFAULT; INSERT INTO debit VALUES (0)",
        "TRUNCATE part; INSERT INTO part VALUES (0)",
    ] {
        for query in [
            "SELECT count(n) FROM (TABLE g.debit UNION ALL TABLE g.credit) u",
            "SELECT count(n) + 1 FROM g.credit WHERE n = (SELECT max(n) FROM g.debit)",
            "BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(n) + 1 FROM g.debit; COMMIT",
        ] {
            let session = fleet.session("postgres");
            assert_eq!(session.value(query), "2");
            writer.run(&format!("BEGIN; {change}"));
            let answer = thread::spawn(move || session.value(query));
            eventually("the query waits for the table", || !watcher.rows(waiting).is_empty());
            writer.run("COMMIT");
            assert_eq!(answer.join().unwrap(), "2", "{query} during {change}");
        }
    }

    fleet.hub.run("BEGIN ISOLATION LEVEL REPEATABLE READ; TABLE g.credit");
    writer.run("TRUNCATE debit; INSERT INTO debit VALUES (0)");
    fleet.hub.refused("TABLE g.debit").with_code("40001").mentions(&["\"a\"", "truncated"]);
}

#[test]
fn a_statement_sees_a_member_at_one_snapshot() {
    let fleet = ledger();
    let (done, writer) = (&AtomicBool::new(false), fleet.on("a"));
    let queries = [
        "SELECT (SELECT sum(n) FROM g.debit) + (SELECT sum(n) FROM g.credit)",
        "SELECT sum(n) FROM (TABLE g.debit UNION ALL TABLE g.credit) u",
        "SELECT (SELECT c.n + d.n FROM g.credit c WHERE c.n >= -d.n) FROM g.debit d",
    ];
    let answers: Vec<_> = thread::scope(|scope| {
        scope.spawn(move || {
            while !done.load(Ordering::SeqCst) {
                writer.run("UPDATE debit SET n = n - 1; UPDATE credit SET n = n + 1");
            }
        });
        let answers = queries.iter().cycle().take(150).map(|query| (query, fleet.hub.try_rows(query))).collect();
        done.store(true, Ordering::SeqCst);
        answers
    });
    for (query, answer) in answers {
        assert_eq!(answer.unwrap(), [[Some("0".to_owned())]], "{query}");
    }
}

#[test]
fn only_repeatable_read_keeps_the_snapshot() {
    let fleet = ledger();
    let open = format!("SELECT FROM pg_stat_activity WHERE datname = '{}' AND state <> 'idle'", fleet.database("a"));
    for (level, expected) in [("READ COMMITTED", "1"), ("REPEATABLE READ", "0"), ("SERIALIZABLE", "0")] {
        fleet.on("a").run("UPDATE credit SET n = 0");
        fleet.hub.run(&format!("BEGIN ISOLATION LEVEL {level}; TABLE g.debit"));
        fleet.on("a").run("UPDATE credit SET n = 1");
        assert_eq!(fleet.hub.value("SELECT n FROM g.credit"), expected, "{level}");
        fleet.hub.run("COMMIT");
        eventually("the snapshot is released", || host().admin().rows(&open).is_empty());
    }
}

#[test]
fn a_lost_snapshot_is_an_error_and_not_a_newer_one() {
    let fleet = ledger();
    fleet.hub.run("BEGIN ISOLATION LEVEL REPEATABLE READ; TABLE g.credit");
    fleet.proxy("a").cut();
    fleet.hub.refused("TABLE g.credit").mentions(&["\"a\""]);
}

#[test]
fn a_change_to_the_set_up_does_not_renew_a_snapshot() {
    let fleet = ledger();
    let reader = fleet.session("postgres");
    fleet.call("add_member", &["twin", &fleet.uri("a")]);
    let read = "SELECT n FROM g.credit WHERE _member = 'a'";
    reader.run(&format!("BEGIN ISOLATION LEVEL REPEATABLE READ; TABLE g.credit; {read}"));
    fleet.on("a").run("UPDATE credit SET n = 1");
    // The coordinator forgets the login that the two share.
    fleet.call("drop_member", &["twin"]);
    assert_eq!(reader.value(read), "0");
    fleet.call("alter_member", &["a", &format!("{}?keepalives=0", fleet.uri("a"))]);
    reader.refused(read).with_code("40001").mentions(&["\"a\"", "credentials"]);
    reader.run("ROLLBACK");
    assert_eq!(reader.value(read), "1");
}

#[test]
fn sessions_share_a_small_server_in_waves() {
    let small = Server::start(&["max_connections = 12"]);
    let fleet = shops(muster_tests::hub(), &small, 16, 1);
    thread::scope(|scope| {
        for session in [(); 4].map(|()| fleet.session("postgres")) {
            scope.spawn(move || assert_eq!(session.value("SELECT count(*) FROM g.t x JOIN g.t y USING (n)"), "256"));
        }
    });
    let open: u32 = small.admin().value("SELECT count(*) FROM pg_stat_activity WHERE usename = 'app'").parse().unwrap();
    assert!(open <= 3, "{open} connections are more than a quarter of 12");
}

#[test]
fn an_idle_cursor_does_not_starve_other_statements() {
    let fleet = shops(capped_hub(), host(), 3, 60_000);
    fleet.hub.run("BEGIN; DECLARE c CURSOR FOR TABLE g.t; DECLARE d CURSOR FOR TABLE g.t; FETCH c; FETCH d");
    assert_eq!(fleet.session("postgres").value("SELECT count(*) FROM g.t"), "180000");
    assert_eq!(fleet.hub.value("SELECT count(*) FROM g.t"), "180000");
    for cursor in ["d", "c"] {
        assert_eq!(fleet.hub.rows(&format!("FETCH ALL FROM {cursor}")).len(), 179_999);
    }
}

#[test]
fn scans_that_are_read_in_another_order_than_they_are_sent() {
    let fleet = shops(capped_hub(), host(), 3, 40_000);
    fleet.hub.run("SET muster.pushdown = off");
    for setting in ["enable_mergejoin = off", "enable_hashjoin = off"] {
        fleet.hub.run(&format!("BEGIN; SET LOCAL enable_nestloop = off; SET LOCAL {setting}"));
        assert_eq!(fleet.hub.value("SELECT count(*) FROM g.t x JOIN g.t y USING (_member, n, s)"), "120000");
        fleet.hub.run("COMMIT");
    }
}

#[test]
fn repeatable_read_cannot_hold_more_than_the_cap() {
    // Its own server, so that the connections it holds are not those that other tests wait for.
    let server = Server::start(&[]);
    let fleet = shops(capped_hub(), &server, 3, 1);
    fleet.hub.run("BEGIN ISOLATION LEVEL REPEATABLE READ");
    fleet.hub.refused("TABLE g.t").with_code("53300").mentions(&["max_host_connections"]);
    fleet.hub.run("ROLLBACK");
    assert_eq!(fleet.hub.value("SELECT count(*) FROM g.t"), "3");
}

#[test]
fn a_reloaded_table_does_not_look_empty_under_a_members_default_isolation() {
    let mut fleet = Fleet::new();
    fleet.member(
        "a",
        "ALTER DATABASE THIS_DB SET default_transaction_isolation = 'repeatable read'; CREATE TABLE t AS SELECT 0 AS n",
    );
    fleet.call("import_tables", &["a"]);
    let (writer, watcher, session) = (fleet.on("a"), fleet.on("a"), fleet.session("postgres"));
    assert_eq!(session.value("SELECT count(*) FROM g.t"), "1");
    writer.run("BEGIN; TRUNCATE t; INSERT INTO t VALUES (0)");
    let answer = std::thread::spawn(move || session.value("SELECT count(*) FROM g.t"));
    let waiting = "SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'relation'";
    eventually("the query waits for the table", || !watcher.rows(waiting).is_empty());
    writer.run("COMMIT");
    assert_eq!(answer.join().unwrap(), "1");
}

#[test]
fn a_reloaded_table_does_not_look_empty_in_a_later_schema_of_one_database() {
    let mut fleet = Fleet::new();
    fleet.member(
        "a",
        "CREATE TABLE t AS SELECT 0 AS n; CREATE TABLE u (n int);
         CREATE SCHEMA s; CREATE TABLE s.t AS TABLE t; CREATE TABLE s.u (n int)",
    );
    fleet.call("add_member", &["b", &fleet.uri("a"), "{}", "s"]);
    fleet.call("import_tables", &["a"]);
    assert_eq!(fleet.hub.value("SELECT count(*) FROM g.t"), "2");
    fleet.hub.run("BEGIN ISOLATION LEVEL REPEATABLE READ; TABLE g.u");
    fleet.on("a").run("TRUNCATE s.t; INSERT INTO s.t VALUES (0)");
    fleet.hub.refused("TABLE g.t").with_code("40001").mentions(&["\"b\"", "truncated"]);
}
