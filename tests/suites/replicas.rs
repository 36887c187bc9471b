//! Standbys that answer for members that are down or busy.

use muster_tests::{Fleet, PASSWORD, Proxy, Server, Session, eventually};

struct Pair {
    fleet: Fleet,
    primary: &'static Server,
    standby: Server,
    /// Carries the log.
    stream: Proxy,
    /// Carries the hub's reads of the standby.
    reads: Proxy,
}

impl Pair {
    /// The member `a`, whose host takes a quarter of `max_connections` from muster, and its standby.
    fn new(max_connections: u32) -> Pair {
        let connections = format!("max_connections = {max_connections}");
        let settings = [&connections, "superuser_reserved_connections = 0", "wal_keep_size = 64MB"];
        let primary: &Server = Box::leak(Box::new(Server::start(&settings)));
        let mut fleet = Fleet::new();
        fleet.member_on(primary, "a", "", "CREATE TABLE t AS SELECT n FROM generate_series(1, 100) n");
        fleet.member("b", "CREATE TABLE t AS SELECT 7 n");
        fleet.table("t", "n int");
        let stream = Proxy::to(primary.port);
        let standby = primary.standby(stream.port);
        let reads = Proxy::to(standby.port);
        fleet.call("add_replica", &["a", &format!("postgres://127.0.0.1:{}", reads.port), "1 hour"]);
        let pair = Pair { fleet, primary, standby, stream, reads };
        pair.add(101);
        pair.wait_for("replay");
        pair
    }

    fn add(&self, n: i32) {
        self.fleet.on("a").run(&format!("INSERT INTO t VALUES ({n})"));
        self.fleet.copy_to_plain("t", &[]);
    }

    fn wait_for(&self, step: &str) {
        let position = self.primary.admin().value("SELECT pg_current_wal_flush_lsn()");
        let (standby, reached) = (self.standby.admin(), format!("SELECT pg_last_wal_{step}_lsn() >= '{position}'"));
        eventually("the standby has the log", || standby.rows(&reached) == [[Some("t".to_owned())]]);
    }

    fn pause(&self) {
        let standby = self.standby.admin();
        standby.run("SELECT pg_wal_replay_pause()");
        eventually("replay is paused", || standby.value("SELECT pg_get_wal_replay_pause_state()") == "paused");
    }

    fn wait_for_end_of_stream(&self) {
        let standby = self.standby.admin();
        eventually("the stream has ended", || standby.value("SELECT count(*) FROM pg_stat_wal_receiver") == "0");
    }

    fn max_lag(&self, lag: &str) {
        self.fleet.hub.run(&format!("SELECT muster.alter_replica('a', max_lag => '{lag}')"));
    }

    /// Checks the answer, and returns what gave the member's part of it.
    #[track_caller]
    fn source(&self, query: &str) -> String {
        self.fleet.same(query);
        source(&self.fleet.hub)
    }
}

impl Drop for Pair {
    fn drop(&mut self) {
        self.stream.close();
        // A test may have stopped it.
        if self.primary.directory.join("data/postmaster.pid").exists() {
            self.primary.stop();
        }
    }
}

fn source(session: &Session) -> String {
    session.value("SELECT coalesce(replica, member) FROM muster.last_query WHERE member = 'a' AND state = 'ok'")
}

#[test]
fn a_standby_answers_for_a_member_that_is_down() {
    let pair = Pair::new(100);
    let (fleet, hub) = (&pair.fleet, &pair.fleet.hub);
    assert_eq!(pair.source("TABLE g.t"), "a");

    // A role that the member gives nothing gets nothing from the standby either.
    let role = fleet.role("reader");
    pair.primary.admin().run(&format!("CREATE ROLE nobody LOGIN PASSWORD '{PASSWORD}'"));
    hub.run(&format!("GRANT USAGE ON SCHEMA g TO {role}; GRANT SELECT ON g.t TO {role}"));
    fleet.call("set_credentials", &["a", "nobody", PASSWORD, &role]);
    pair.wait_for("replay");

    // A transaction that has read the member does not go on at another snapshot.
    let transaction = fleet.session("postgres");
    transaction.run("BEGIN ISOLATION LEVEL REPEATABLE READ; TABLE g.t");
    fleet.proxy("a").close();
    transaction.refused("TABLE g.t");
    transaction.run("ROLLBACK");

    assert_eq!(pair.source("TABLE g.t"), "a_replica");
    let rows = hub.lines("SELECT member, rows, mirror_rows FROM muster.last_query ORDER BY 1");
    assert_eq!(rows, ["a|101|101", "b|1|0"]);
    for query in [
        "SELECT sum(n) FROM g.t",
        "SELECT n FROM g.t ORDER BY n DESC LIMIT 3",
        "SELECT n FROM g.t WHERE n > (SELECT avg(n) FROM g.t)",
    ] {
        assert_eq!(pair.source(query), "a_replica");
    }
    fleet.session(&role).refused("TABLE g.t").with_code("42501");
    assert_eq!(hub.value("SELECT member FROM muster.check()"), "a");

    transaction.run("BEGIN ISOLATION LEVEL REPEATABLE READ; TABLE g.t");
    pair.add(102);
    pair.wait_for("replay");
    assert_eq!(transaction.value("SELECT max(n) FROM g.t"), "101");
    assert_eq!(source(&transaction), "a_replica");
    transaction.run("COMMIT");

    pair.pause();
    pair.add(103);
    pair.wait_for("receive");
    assert_eq!(hub.value("SELECT max(n) FROM g.t"), "102");
    pair.max_lag("0");
    hub.refused("TABLE g.t").with_code("08001").mentions(&["member \"a\"", "a_replica", "behind", "max_lag"]);
    hub.run("SET muster.on_member_error = skip");
    assert_eq!(hub.value("SELECT max(n) FROM g.t"), "7");
    hub.run("RESET ALL");

    // Neither the time since the last commit nor the loss of the stream is lag.
    pair.standby.admin().run("SELECT pg_wal_replay_resume()");
    pair.primary.stop();
    pair.wait_for_end_of_stream();
    let (standby, replayed) = (pair.standby.admin(), "SELECT pg_last_wal_replay_lsn() >= pg_last_wal_receive_lsn()");
    eventually("all is replayed", || standby.value(replayed) == "t");
    assert_eq!(pair.source("TABLE g.t"), "a_replica");
    standby.run("SELECT pg_promote()");
    assert_eq!(pair.source("TABLE g.t"), "a_replica");

    hub.run("SELECT muster.alter_replica('a', enabled => false)");
    hub.refused("TABLE g.t").with_code("08001");
}

#[test]
fn a_standby_relieves_a_member_at_its_cap_unless_it_is_behind() {
    let pair = Pair::new(7);
    let (fleet, holder) = (&pair.fleet, pair.fleet.session("postgres"));
    holder.run("BEGIN ISOLATION LEVEL REPEATABLE READ; TABLE g.t");
    assert_eq!(source(&holder), "a");
    assert_eq!(pair.source("TABLE g.t"), "a_replica");

    pair.stream.close();
    pair.wait_for_end_of_stream();
    pair.add(102);
    pair.max_lag("0");
    let (waiting, sent) = (fleet.session("postgres"), pair.reads.sent());
    std::thread::scope(|scope| {
        let query = scope.spawn(move || (waiting.value("SELECT max(n) FROM g.t"), source(&waiting)));
        eventually("the standby is asked", || pair.reads.sent() > sent);
        holder.run("COMMIT");
        assert_eq!(query.join().unwrap(), ("102".to_owned(), "a".to_owned()));
    });

    // The standby has replayed all that it got, and only the member's position at that read shows that it lacks more.
    fleet.proxy("a").close();
    fleet.hub.refused("TABLE g.t").mentions(&["a_replica", "behind"]);
}

#[test]
fn replicas_are_listed_changed_and_dropped() {
    let mut fleet = Fleet::new();
    fleet.member("a", "CREATE TABLE t AS SELECT 1 n");
    fleet.table("t", "n int");
    let (hub, direct) = (&fleet.hub, muster_tests::host().uri(&fleet.database("a"), "app"));
    let listed = || hub.lines("SELECT name, max_lag, enabled FROM muster.replicas ORDER BY 1");
    fleet.call("add_replica", &["a", &direct]);
    fleet.call("add_replica", &["a", &direct, "2 days"]);
    hub.run("SELECT muster.alter_replica('a', name => 'a_replica2', enabled => false)");
    assert_eq!(listed(), ["a_replica|00:00:10|t", "a_replica2|2 days|f"]);

    fleet.proxy("a").close();
    hub.refused("TABLE g.t").with_code("08001").mentions(&["a_replica", "not a standby"]);

    // The replica of another database is not asked at all.
    fleet.call("alter_member", &["a", &format!("{}_other", fleet.uri("a"))]);
    assert!(hub.take_notices().concat().contains("a_replica"));
    assert_eq!(listed(), ["a_replica|00:00:10|f", "a_replica2|2 days|f"]);
    assert!(!hub.refused("TABLE g.t").with_code("08001").text.contains("a_replica"));
    hub.run("SELECT muster.alter_replica('a', name => 'a_replica', enabled => true)");
    hub.refused("TABLE g.t").mentions(&["a_replica"]);

    let refused = |call: &str| hub.refused(&format!("SELECT muster.{call}"));
    refused(&format!("add_replica('nobody', '{direct}')")).with_code("42704");
    refused(&format!("add_replica('a', '{direct}', '-1s')")).with_code("22023").mentions(&["max_lag"]);
    refused(&format!("add_replica('a', '{direct}', NULL)")).with_code("22004");
    refused(&format!("add_replica('a', '{direct}', name => 'a_replica')")).with_code("42710");
    refused(&format!("alter_replica('a', '{direct}')")).with_code("42P08").mentions(&["several"]);
    refused("add_replica('a', 'local:')").with_code("0A000");
    refused("drop_replica('a', 'other')").with_code("42704").mentions(&["\"other\""]);

    let manager = fleet.role("manager");
    fleet.call("grant_setup", &[&manager]);
    fleet.session(&manager).refused(&format!("SELECT muster.add_replica('a', '{direct}')")).with_code("42501");

    fleet.call("drop_replica", &["a", "a_replica"]);
    assert_eq!(listed(), ["a_replica2|2 days|f"]);
    fleet.call("drop_member", &["a"]);
    assert!(listed().is_empty());
}
