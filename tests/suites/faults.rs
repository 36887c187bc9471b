//! Members that are down, hang or die: an error or none of their rows, never some.

use std::thread;

use muster_tests::{Fleet, PASSWORD, Session, eventually, host, hub};
use postgres::NoTls;

fn numbers(count: u32) -> String {
    format!("CREATE TABLE t AS SELECT n, md5(n::text) AS s FROM generate_series(1, {count}) n")
}

fn good_and_sick() -> Fleet {
    let mut fleet = Fleet::new();
    fleet.member("good", &numbers(10));
    fleet.member("sick", &numbers(50_000));
    fleet.table("t", "n int, s text");
    // Only on the sick member, so that a slow machine cannot fail the good one.
    fleet.hub.run("ALTER SERVER sick OPTIONS (ADD connect_timeout '2', ADD member_timeout '2s')");
    fleet
}

fn states(session: &Session) -> Vec<String> {
    session.lines("SELECT member, state, error IS NOT NULL FROM muster.last_query WHERE member = 'sick'")
}

fn fails_or_is_skipped(fleet: &Fleet, strike: impl Fn()) {
    strike();
    let refusal = fleet.hub.refused("TABLE g.t").mentions(&["\"sick\"", "HINT"]);
    assert_eq!(states(&fleet.hub), ["sick|failed|t"]);

    fleet.hub.run("SET muster.on_member_error = skip");
    strike();
    assert_eq!(fleet.hub.rows("TABLE g.t").len(), 10);
    let notices = fleet.hub.take_notices();
    assert!(matches!(&notices[..], [only] if only.starts_with("WARNING") && only.contains("sick")), "{notices:?}");
    assert_eq!(states(&fleet.hub), ["sick|skipped|t"]);
    assert!(!(refusal.text + &notices[0]).contains(PASSWORD));

    strike();
    fleet.hub.refused("SELECT * FROM g.t WHERE _member = 'sick'").mentions(&["sick"]);
    strike();
    fleet.hub.run("SET muster.max_skipped = 0");
    fleet.hub.refused("TABLE g.t").mentions(&["max_skipped"]);
    fleet.same("SELECT * FROM g.t WHERE _member = 'good'");
}

#[test]
fn a_member_that_is_down() {
    let fleet = good_and_sick();
    fails_or_is_skipped(&fleet, || fleet.proxy("sick").close());
}

#[test]
fn a_member_that_hangs() {
    let fleet = good_and_sick();
    // The first fault strikes an open connection; later ones strike the login.
    fleet.hub.run("SELECT count(*) FROM g.t");
    fails_or_is_skipped(&fleet, || fleet.proxy("sick").stall(true));
    fleet.proxy("sick").stall(false);
    eventually("it is seen to be back", || fleet.hub.try_rows("SELECT * FROM g.t WHERE _member = 'sick'").is_ok());
    fleet.same("TABLE g.t");
}

#[test]
fn a_member_that_is_cut_off_in_mid_result() {
    let fleet = good_and_sick();
    fails_or_is_skipped(&fleet, || fleet.proxy("sick").cut_after(1_000_000));
    fleet.same("TABLE g.t");
}

#[test]
fn a_cut_at_any_step_gives_the_whole_answer_or_an_error() {
    let mut fleet = Fleet::new();
    fleet.member("a", &numbers(20));
    fleet.table("t", "n int, s text");
    fleet.same("TABLE g.t");
    let whole = fleet.proxy("a").sent();
    let mut failures = 0;
    for bytes in (0..whole).step_by(37) {
        fleet.proxy("a").cut();
        fleet.proxy("a").cut_after(bytes);
        match fleet.hub.try_rows("TABLE g.t") {
            Ok(rows) => assert_eq!(rows.len(), 20, "cut after {bytes} bytes"),
            Err(refusal) => {
                assert_ne!(refusal.mentions(&["\"a\""]).sqlstate, "XX000");
                failures += 1;
            }
        }
    }
    assert!(failures > 0);
}

#[test]
fn a_skipped_member_is_missing_from_every_scan_of_the_statement() {
    let fleet = good_and_sick();
    fleet.hub.run("SET muster.on_member_error = skip; SET muster.pushdown = off");
    // Each scan is about 2.5 MB, so the first is complete by then.
    fleet.proxy("sick").cut_after(3_500_000);
    assert_eq!(fleet.hub.value("SELECT (SELECT count(s) FROM g.t), (SELECT count(s || n) FROM g.t)"), "10|10");
}

#[test]
fn bad_data_sql_and_credentials_are_never_skipped() {
    let fleet = good_and_sick();
    fleet.hub.run("SET muster.on_member_error = skip");
    for (mapping, sqlstate) in [
        ("SELECT s AS n, s FROM t", "22P02"),
        ("SELECT 1 / (n - 900) AS n, s FROM t", "22012"),
        ("SELECT * FROM gone", "42P01"),
        ("SELEC 1", "42601"),
    ] {
        fleet.call("map", &["t", "sick", mapping]);
        fleet.hub.refused("TABLE g.t").with_code(sqlstate).mentions(&["\"sick\""]);
    }
    fleet.call("set_credentials", &["sick", "app", "mistaken-word"]);
    let refusal = fleet.hub.refused("TABLE g.t").mentions(&["\"sick\"", "password"]);
    assert!(!(refusal.text + &hub().log()).contains("mistaken-word"));
}

#[test]
fn a_replicated_table_is_read_from_a_member_that_answers() {
    let mut fleet = Fleet::new();
    for name in ["a", "b", "c"] {
        fleet.member(name, &numbers(3));
    }
    fleet.table("t", "n int, s text");
    fleet.replicate("t");
    fleet.proxy("a").close();
    fleet.proxy("c").close();
    fleet.hub.run("SET muster.on_member_error = skip");
    fleet.same("TABLE g.t");
}

fn sleepers(fleet: &Fleet) -> usize {
    let pattern = fleet.database("%");
    host()
        .admin()
        .rows(&format!("SELECT FROM pg_stat_activity WHERE datname LIKE '{pattern}' AND wait_event = 'PgSleep'"))
        .len()
}

fn sleeping_fleet() -> Fleet {
    let mut fleet = Fleet::new();
    for name in ["a", "b", "c"] {
        fleet.member(name, "CREATE VIEW t AS SELECT 1 AS n FROM pg_sleep(600)");
    }
    fleet.call("create_table", &["t", "n int"]);
    fleet
}

#[test]
fn members_work_at_once_and_a_cancel_stops_them_all() {
    let fleet = sleeping_fleet();
    let session = fleet.session("postgres");
    let token = session.client().cancel_token();
    let query = thread::spawn(move || (session.refused("TABLE g.t"), session));
    eventually("all members are at work", || sleepers(&fleet) == 3);
    fleet.proxy("b").stall(true);
    token.cancel_query(NoTls).unwrap();
    let (refusal, session) = query.join().unwrap();
    refusal.with_code("57014");
    eventually("the members stop", || sleepers(&fleet) == 0);

    fleet.proxy("b").stall(false);
    fleet.call("map", &["t", "g", "SELECT 1 AS n"]);
    assert_eq!(session.value("SELECT sum(n) FROM g.t"), "3");
}

#[test]
fn a_terminated_session_stops_its_members() {
    let fleet = sleeping_fleet();
    let session = fleet.session("postgres");
    let pid = session.value("SELECT pg_backend_pid()");
    let query = thread::spawn(move || session.try_rows("TABLE g.t"));
    eventually("all members are at work", || sleepers(&fleet) == 3);
    fleet.hub.run(&format!("SELECT pg_terminate_backend({pid})"));
    assert!(query.join().unwrap().is_err());
    eventually("the members stop", || sleepers(&fleet) == 0);
}

#[test]
fn the_first_row_does_not_wait_for_the_slowest_member() {
    let fleet = sleeping_fleet();
    fleet.call("map", &["t", "c", "SELECT 7 AS n"]);
    assert_eq!(fleet.hub.value("SELECT n FROM g.t LIMIT 1"), "7");
    eventually("the others stop", || sleepers(&fleet) == 0);
}

#[test]
fn the_timeouts_are_settings_too() {
    let fleet = sleeping_fleet();
    fleet.hub.run("SET muster.member_timeout = '200ms'");
    fleet.hub.refused("SELECT * FROM g.t WHERE _member = 'a'").mentions(&["\"a\"", "member_timeout"]);
    fleet.proxy("b").stall(true);
    fleet.hub.run("RESET muster.member_timeout; SET muster.connect_timeout = '200ms'");
    fleet.hub.refused("SELECT * FROM g.t WHERE _member = 'b'").mentions(&["\"b\"", "connect_timeout"]);
}

#[test]
fn a_member_stops_working_for_a_hub_that_has_vanished() {
    let fleet = sleeping_fleet();
    let session = fleet.session("postgres");
    let query = thread::spawn(move || session.refused("SELECT * FROM g.t WHERE _member = 'a'"));
    eventually("the member is at work", || sleepers(&fleet) == 1);
    // No cancel request can get through either.
    fleet.proxy("a").close();
    query.join().unwrap().mentions(&["\"a\""]);
    eventually("the member stops", || sleepers(&fleet) == 0);

    let probes = "SELECT s FROM muster.each('one', 'SHOW tcp_keepalives_idle') r (m text, s text)";
    fleet.hub.run("SELECT muster.create_group('one', ARRAY['b'])");
    assert_eq!(fleet.hub.value(probes), "10");
    for (options, seconds) in [("keepalives_idle=44", "44"), ("options=-ctcp_keepalives_idle%3D55", "55")] {
        fleet.call("alter_member", &["b", &format!("{}?{options}", fleet.uri("b"))]);
        assert_eq!(fleet.hub.value(probes), seconds);
    }
}
