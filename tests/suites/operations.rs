//! What happens to a hub in production: dumps, restarts, standbys, and the ways of running a query.

use muster_tests::{Fleet, Server, eventually, host, hub};

fn fill(mut fleet: Fleet) -> Fleet {
    for name in ["a", "b"] {
        fleet.member(name, "CREATE TABLE t AS SELECT generate_series(1, 5) n");
    }
    fleet.mapped_table("t", "n int", &[("b", Some("SELECT n * 10 AS n FROM t"))]);
    fleet
}

#[test]
fn a_parallel_restore_brings_back_the_whole_set_up() {
    let fleet = fill(Fleet::new());
    let manager = fleet.role("manager");
    fleet.hub.run(&format!(
        "CREATE TYPE mood AS ENUM ('sad'); SELECT muster.grant_setup('{manager}');
         SELECT muster.alter_table('t', 'ADD m mood'), muster.set_default('t', 'm', $$'sad'$$),
                muster.map_column('t', 'a', 'n', 'n + 0'), muster.set_bounds('t', 'a', 'n < 9'), muster.colocate('t.n'),
                muster.create_table('r', 'k text COLLATE \"POSIX\"'), muster.set_replicated('r'),
                muster.discover('{}', databases => '{}');
         CREATE VIEW total AS SELECT sum(n), max(m) FROM g.t",
        host().uri("postgres", "app"),
        fleet.database("later")
    ));
    fleet.session(&manager).run("SELECT muster.create_group('own', '{b}'), muster.map('r', 'g', 'SELECT ''k'' AS k')");

    let copy = fleet.database("restored");
    hub().create_database(&copy, "");
    hub().run("pg_dump", &["-Fc", "-f", &copy, &hub().uri(&fleet.name, "postgres")]);
    hub().run("pg_restore", &["--exit-on-error", "-j", "4", "-d", &hub().uri(&copy, "postgres"), &copy]);

    let restored = hub().connect(&copy, "postgres");
    for view in ["members", "groups", "tables", "columns", "mappings", "promises", "discoveries"] {
        let query = format!("SELECT v::text FROM muster.{view} v ORDER BY 1");
        assert_eq!(restored.lines(&query), fleet.hub.lines(&query));
    }
    hub().connect(&copy, &manager).run("SELECT muster.map('t', 'a', 'TABLE t')");
    assert_eq!(restored.value("TABLE total"), "165|sad");
    host().create_database(&fleet.database("later"), "");
    assert_eq!(restored.value("SELECT action FROM muster.rediscover(dry_run => true)"), "added");
    restored.run("SELECT muster.drop_member('b'), muster.alter_table('t', 'ADD u int'), muster.create_group('new')");
    assert_eq!(restored.value("TABLE total"), "15|sad");
}

#[test]
fn a_broken_idle_connection_goes_unnoticed() {
    let fleet = fill(Fleet::new());
    fleet.same("TABLE g.t");
    fleet.proxy("a").cut();
    fleet.same("TABLE g.t");
    let database = fleet.database("b");
    host()
        .admin()
        .run(&format!("SELECT pg_terminate_backend(pid, 9000) FROM pg_stat_activity WHERE datname = '{database}'"));
    fleet.same("TABLE g.t");
}

#[test]
fn the_coordinator_comes_back_and_blocks_nothing() {
    let server: &Server = Box::leak(Box::new(Server::start(&[])));
    let fleet = fill(Fleet::on_server(server, ""));
    fleet.same("TABLE g.t");
    let terminate = "SELECT pg_terminate_backend(pid, 9000) FROM pg_stat_activity WHERE backend_type LIKE 'muster%'";
    assert_eq!(fleet.hub.value(terminate), "t");
    fleet.same("TABLE g.t");

    server.create_database("doomed", "");
    server.admin().run("DROP DATABASE doomed");
    server.stop();
    server.resume();
    assert_eq!(fleet.session("postgres").value("SELECT sum(n) FROM g.t"), "165");

    server.stop();
    server.write("data/standby.signal", "");
    server.resume();
    assert_eq!(fleet.session("postgres").value("SELECT pg_is_in_recovery(), sum(n) FROM g.t"), "t|165");
    server.stop();
}

#[test]
fn idle_connections_are_closed() {
    let server: &Server = Box::leak(Box::new(Server::start(&["muster.idle_timeout = '1s'"])));
    let fleet = fill(Fleet::on_server(server, ""));
    fleet.same("TABLE g.t");
    eventually("the connection is closed", || fleet.proxy("a").open_connections() == 0);
    fleet.same("TABLE g.t");
    server.stop();
}

#[test]
fn new_sessions_reuse_connections() {
    let fleet = fill(Fleet::new());
    for _ in 0..10 {
        assert_eq!(fleet.session("postgres").value("SELECT sum(n) FROM g.t"), "165");
    }
    assert!(fleet.proxy("a").connections() <= 2, "{} connections", fleet.proxy("a").connections());
}

#[test]
fn cursors_savepoints_and_materialized_views() {
    let fleet = fill(Fleet::new());
    fleet.both("CREATE MATERIALIZED VIEW kept AS TABLE g.t; REFRESH MATERIALIZED VIEW kept");
    fleet.both("BEGIN; DECLARE c SCROLL CURSOR WITH HOLD FOR SELECT n FROM g.t ORDER BY n; SAVEPOINT s");
    fleet.hub.refused("SELECT * FROM g.t WHERE 1 / (n - 3) = 1").with_code("22012");
    fleet.both("ROLLBACK TO s");
    fleet.all_same(&["FETCH 3 FROM c", "TABLE g.t", "FETCH BACKWARD 2 FROM c"]);
    fleet.both("COMMIT");
    fleet.all_same(&["FETCH ALL FROM c", "TABLE kept"]);
}

#[test]
fn group_tables_feed_writes_functions_and_parallel_plans() {
    let fleet = fill(Fleet::new());
    fleet.both(
        "CREATE TABLE here AS SELECT n, 0 AS hits FROM g.t; INSERT INTO here SELECT -n, 0 FROM g.t WHERE n < 3;
         UPDATE here SET hits = 1 FROM g.t WHERE t.n = here.n AND _member = 'a';
         DELETE FROM here WHERE n IN (SELECT n FROM g.t WHERE n > 30);
         CREATE FUNCTION below(bound int) RETURNS bigint LANGUAGE plpgsql STABLE
             AS 'BEGIN RETURN (SELECT count(*) FROM g.t WHERE n < bound); END';
         SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0",
    );
    fleet.all_same(&[
        "TABLE here",
        "SELECT n, below(n) FROM g.t",
        "SELECT * FROM here JOIN g.t USING (n)",
        "SELECT * FROM here JOIN g.t USING (n) FOR UPDATE OF here",
        "WITH RECURSIVE r AS (SELECT 1 AS n UNION SELECT t.n FROM r JOIN g.t ON t.n = r.n + 1) TABLE r",
    ]);
}

#[test]
fn members_are_left_as_they_were() {
    let fleet = fill(Fleet::new());
    fleet.call("map", &["t", "a", "SELECT length(set_config('app.left', 'over', false)) AS n"]);
    fleet.hub.run("BEGIN; TABLE g.t");
    let busy = format!("SELECT FROM pg_stat_activity WHERE datname LIKE '{}' AND state <> 'idle'", fleet.database("%"));
    eventually("the members' transactions end", || host().admin().rows(&busy).is_empty());
    fleet.call("map", &["t", "a", "SELECT length(coalesce(current_setting('app.left', true), '')) AS n"]);
    assert_eq!(fleet.hub.value("SELECT n FROM g.t WHERE _member = 'a'"), "0");
}
