//! What happens to a hub in production: dumps, restarts, standbys, and the ways of running a query.

mod clients;
mod moves;
mod plain_ddl;

use std::io::Read;

use muster_tests::{Fleet, Server, eventually, host};

fn fill(mut fleet: Fleet) -> Fleet {
    for name in ["a", "b"] {
        fleet.member(name, "CREATE TABLE t AS SELECT generate_series(1, 5) n");
    }
    fleet.mapped_table("t", "n int", &[("b", Some("SELECT n * 10 AS n FROM t"))]);
    fleet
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
    fleet.both("CREATE UNIQUE INDEX ON kept (n); REFRESH MATERIALIZED VIEW CONCURRENTLY kept");
    fleet.both("BEGIN; DECLARE c SCROLL CURSOR WITH HOLD FOR SELECT n FROM g.t ORDER BY n; SAVEPOINT s");
    fleet.hub.refused("SELECT * FROM g.t WHERE 1 / (n - 3) = 1").with_code("22012");
    fleet.both("ROLLBACK TO s");
    fleet.all_same(&["FETCH 3 FROM c", "TABLE g.t", "FETCH BACKWARD 2 FROM c"]);
    fleet.both("COMMIT");
    fleet.all_same(&["FETCH ALL FROM c", "TABLE kept"]);
}

#[test]
fn group_tables_feed_writes_and_functions() {
    let fleet = fill(Fleet::new());
    fleet.both(
        "CREATE TABLE here AS SELECT n, 0 AS hits FROM g.t; INSERT INTO here SELECT -n, 0 FROM g.t WHERE n < 3;
         UPDATE here SET hits = 1 FROM g.t WHERE t.n = here.n AND _member = 'a';
         DELETE FROM here WHERE n IN (SELECT n FROM g.t WHERE n > 30);
         CREATE FUNCTION below(bound int) RETURNS bigint LANGUAGE plpgsql STABLE
             AS 'BEGIN RETURN (SELECT count(*) FROM g.t WHERE n < bound); END'",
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
fn writes_that_waited_for_another_transaction_look_at_the_members_rows_again() {
    let fleet = fill(Fleet::new());
    let keys = "(SELECT n FROM g.t UNION ALL SELECT 0)";
    for (write, hits) in [
        (format!("UPDATE here SET hits = hits + 1 FROM {keys} z WHERE z.n = here.n"), "2,2,2,1"),
        (format!("DELETE FROM here WHERE n IN {keys}"), "1"),
        (
            format!("MERGE INTO here USING {keys} z ON z.n = here.n WHEN MATCHED THEN UPDATE SET hits = hits + z.n"),
            "2,3,11,1",
        ),
        (format!("SELECT FROM here JOIN {keys} z USING (n) FOR UPDATE OF here"), "1,1,1,1"),
        ("UPDATE here SET hits = hits + (SELECT count(*) FROM g.t WHERE t.n <= here.n)".into(), "2,3,7,7"),
    ] {
        fleet.hub.run("DROP TABLE IF EXISTS here; CREATE TABLE here AS SELECT unnest('{1,2,10,11}'::int[]) n, 0 hits");
        fleet.hub.run("BEGIN; UPDATE here SET hits = 1");
        fleet.behind_commit(&write).unwrap();
        assert_eq!(fleet.hub.value("SELECT string_agg(hits::text, ',' ORDER BY n) FROM here"), hits);
    }
}

#[test]
fn procedures_loop_commit_and_catch_errors() {
    let fleet = fill(Fleet::new());
    fleet.both(
        "CREATE TABLE seen (n int, note text);
         CREATE PROCEDURE walk() LANGUAGE plpgsql AS $$
         DECLARE
             row record;
         BEGIN
             FOR row IN SELECT n FROM g.t ORDER BY n LOOP
                 BEGIN
                     INSERT INTO seen SELECT row.n, max(60 / (n - row.n * 10)) FROM g.t;
                 EXCEPTION WHEN division_by_zero THEN
                     INSERT INTO seen VALUES (row.n, 'caught');
                 END;
                 COMMIT;
             END LOOP;
         END $$",
    );
    fleet.both("CALL walk()");
    fleet.same("TABLE seen");
    let mut copied = String::new();
    let copy = "COPY (SELECT * FROM g.t WHERE n IN (5, 10) ORDER BY n) TO STDOUT (FORMAT csv)";
    fleet.hub.client().copy_out(copy).unwrap().read_to_string(&mut copied).unwrap();
    assert_eq!(copied, "5,a\n10,b\n");
}

#[test]
fn the_hubs_own_tables_are_still_read_in_parallel() {
    let fleet = fill(Fleet::new());
    fleet.both(
        "CREATE TABLE big AS SELECT n % 60 AS n FROM generate_series(1, 30000) n; ANALYZE big;
         CREATE FUNCTION members_sum() RETURNS bigint LANGUAGE plpgsql STABLE PARALLEL SAFE
             AS 'BEGIN RETURN (SELECT sum(n) FROM g.t); END';
         SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0",
    );
    for query in [
        "SELECT * FROM (SELECT n, count(*) FROM big GROUP BY n) b JOIN g.t USING (n)",
        "SELECT count(*) FROM big WHERE n < (SELECT max(n) FROM g.t)",
        "SELECT count(*) FROM big WHERE CASE WHEN ctid::text LIKE '%0,1)' THEN members_sum() > n END",
    ] {
        assert!(fleet.explain(query).contains("Parallel Seq Scan"), "{}", fleet.explain(query));
        fleet.same(query);
    }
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
