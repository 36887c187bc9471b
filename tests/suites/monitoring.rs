//! What an operator sees of running queries and of members, on the hub and on the members.

use std::thread;

use muster_tests::{Fleet, PASSWORD, Session, eventually, host, mariadb};

fn fleet() -> Fleet {
    let mut fleet = Fleet::new();
    for name in ["a", "b"] {
        fleet.member(name, "CREATE TABLE t AS SELECT generate_series(1, 5) n");
    }
    fleet.table("t", "n int");
    fleet
}

/// Keeps visits to the member from ending until it is dropped.
fn block(fleet: &Fleet, member: &str) -> Session {
    let session = fleet.on(member);
    session.run("BEGIN; LOCK t");
    session
}

fn stats(session: &Session, columns: &str) -> Vec<String> {
    session.lines(&format!("SELECT {columns} FROM muster.member_stats ORDER BY member"))
}

#[test]
fn activity_shows_whom_a_query_waits_for() {
    let mut fleet = fleet();
    fleet.member("c", "CREATE TABLE t AS SELECT 1 AS n");
    let (lock, session) = (block(&fleet, "b"), fleet.session("postgres"));
    fleet.proxy("c").stall(true);
    session.run("SET muster.connect_timeout = '2min'");
    let pid = session.value("SELECT pg_backend_pid()");
    let query = thread::spawn(move || session.rows("TABLE g.t").len());

    let activity = "SELECT pid, usename, members, waiting, reading, done, failed, rows, bytes, spilled_bytes,
                           waiting_for, reading_from, query, started <= clock_timestamp() FROM muster.activity";
    let expected = format!("{pid}|postgres|3|1|1|1|0|5|50|0|{{c}}|{{b}}|TABLE g.t|t");
    eventually("one member is done", || fleet.hub.lines(activity) == [expected.as_str()]);
    assert_eq!(stats(&fleet.hub, "waiting, reading"), ["0|0", "0|1", "1|0"]);

    let role = fleet.role("onlooker");
    assert!(fleet.session(&role).lines(activity).is_empty());
    fleet.hub.run(&format!("GRANT pg_read_all_stats TO {role}"));
    assert_eq!(fleet.session(&role).value(activity), expected);
    assert!(Fleet::new().hub.lines(activity).is_empty(), "another database has its own");

    drop(lock);
    fleet.proxy("c").stall(false);
    assert_eq!(query.join().unwrap(), 11);
    assert!(fleet.hub.lines(activity).is_empty());
}

#[test]
fn member_stats_count_visits_and_errors() {
    let fleet = fleet();
    assert_eq!(
        stats(&fleet.hub, "member, health, visits, connections, mean_ms"),
        ["a|unknown|0|0|NULL", "b|unknown|0|0|NULL"]
    );
    fleet.hub.run("TABLE g.t; SELECT * FROM g.t WHERE _member = 'a'");
    assert_eq!(
        stats(&fleet.hub, "health, visits, errors, rows, bytes, host_cap"),
        ["ok|2|0|10|100|100", "ok|1|0|5|50|100"]
    );
    let times = "0 < mean_ms AND greatest(mean_ms, last_ms) <= max_ms AND last_ok_at <= clock_timestamp()";
    assert_eq!(stats(&fleet.hub, times), ["t", "t"]);
    let pooled = "connections > 0 AND host_connections = connections";
    eventually("the connections are idle", || stats(&fleet.hub, pooled) == ["t", "t"]);

    fleet.call("map", &["t", "a", "SELECT 'confidential' AS n"]);
    fleet.hub.refused("SELECT * FROM g.t WHERE _member = 'a'");
    fleet.proxy("b").close();
    fleet.hub.refused("SELECT * FROM g.t WHERE _member = 'b'");
    assert_eq!(stats(&fleet.hub, "health, errors, last_error_at > last_ok_at"), ["error|1|t", "unavailable|1|t"]);
    let errors = stats(&fleet.hub, "last_error");
    assert!(errors[0].contains("confidential") && errors[1].contains("connect") && !errors[1].contains(PASSWORD));
    let onlooker = fleet.session(&fleet.role("onlooker"));
    assert_eq!(stats(&onlooker, "health, last_error"), ["error|NULL", "unavailable|NULL"]);

    onlooker.refused("SELECT muster.reset_member_stats()").with_code("42501");
    fleet.call("reset_member_stats", &["b"]);
    assert_eq!(stats(&fleet.hub, "health, visits"), ["error|3", "unknown|0"]);
    fleet.call("drop_member", &["a"]);
    eventually("the dropped member is let go", || fleet.proxy("a").open_connections() == 0);
    fleet.call("add_member", &["a", &fleet.uri("a")]);
    assert_eq!(stats(&fleet.hub, "health, visits"), ["unknown|0", "unknown|0"]);
}

#[test]
fn members_see_which_session_reads_them() {
    let fleet = fleet();
    fleet.call("create_table", &["who", "name text"]);
    for member in ["a", "b"] {
        fleet.on(member).run(
            "CREATE VIEW who AS SELECT application_name AS name FROM pg_stat_activity WHERE pid = pg_backend_pid()",
        );
    }
    fleet.call("alter_member", &["b", &format!("{}?application_name=chosen", fleet.uri("b"))]);
    let long = "x".repeat(63);
    for (name, shown) in [("", ""), ("report", " report"), ("it''s */ \\", " it?s ?/ ?"), (&long, &format!(" {long}"))]
    {
        let session = fleet.session("postgres");
        let pid = session.value(&format!("SET application_name = '{name}'; SELECT pg_backend_pid()"));
        let mut tag = format!("muster pid {pid} postgres@{}{shown}", fleet.name);
        tag.truncate(63);
        for transaction in ["", "", "BEGIN ISOLATION LEVEL REPEATABLE READ;", ""] {
            let names = session.lines(&format!("{transaction} SELECT name FROM g.who ORDER BY _member"));
            assert_eq!(names, [&tag, "chosen"]);
        }
    }
}

#[test]
fn mysql_members_see_it_in_the_statement() {
    let mut fleet = Fleet::new();
    fleet.mysql_member(mariadb(), "m", "DO 1");
    let own = "SELECT info FROM information_schema.processlist WHERE id = CONNECTION_ID()";
    let seen = fleet.hub.value(&format!("SELECT info FROM muster.each('g', '{own}') r (_member text, info text)"));
    assert!(seen.starts_with(&format!("/* muster pid {} ", fleet.hub.value("SELECT pg_backend_pid()"))), "{seen}");
}

#[test]
fn a_member_that_is_known_to_be_silent_is_not_waited_for_again() {
    let fleet = fleet();
    fleet.hub.run("ALTER SERVER b OPTIONS (ADD connect_timeout '2s')");
    fleet.proxy("b").stall(true);
    fleet.hub.refused("TABLE g.t").with_code("08001").mentions(&["\"b\"", "timeout after 2000 ms"]);
    fleet.hub.refused("TABLE g.t").with_code("08001").mentions(&["\"b\"", "has not answered since"]);
    assert_eq!(fleet.session("postgres").value("SET muster.on_member_error = skip; SELECT count(*) FROM g.t"), "5");
    assert!(stats(&fleet.hub, "health, last_error")[1].contains("has not answered since"));

    fleet.proxy("b").stall(false);
    eventually("it is read again", || fleet.hub.try_rows("TABLE g.t").is_ok_and(|rows| rows.len() == 10));
    assert_eq!(stats(&fleet.hub, "health"), ["ok", "ok"]);
}

#[test]
fn a_stale_connection_is_replaced_unseen_in_every_kind_of_visit() {
    let mut fleet = fleet();
    fleet.mysql_member(mariadb(), "m", "CREATE TABLE t (n int); INSERT INTO t VALUES (7)");
    fleet.holds("m", "t", "VALUES (7)");
    let end_sessions = format!(
        "SELECT pg_terminate_backend(pid, 30000) FROM pg_stat_activity WHERE datname = '{}'",
        fleet.database("b")
    );
    for (before, query, after) in [
        ("", "TABLE g.t", ""),
        ("", "SELECT * FROM g.t WHERE n = (SELECT max(n) FROM g.t)", ""),
        ("BEGIN ISOLATION LEVEL REPEATABLE READ", "TABLE g.t", "COMMIT"),
        ("SET muster.on_member_error = skip", "TABLE g.t", ""),
    ] {
        fleet.same("TABLE g.t");
        fleet.proxy("a").cut();
        fleet.proxy("m").cut();
        host().admin().run(&end_sessions);
        fleet.hub.run(before);
        fleet.same(query);
        fleet.hub.run(after);
    }
    assert_eq!(stats(&fleet.hub, "errors"), ["0", "0", "0"]);
}
