//! A fleet that changes: queries on each member, and migrations.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use muster_tests::{Fleet, eventually};

fn tenants() -> Fleet {
    let mut fleet = Fleet::new();
    for name in ["a", "b"] {
        fleet.member(name, "CREATE TABLE t AS SELECT n, 'x' || n AS s FROM generate_series(1, 5) n; CREATE SEQUENCE q");
    }
    fleet.table("t", "n int, s text");
    fleet
}

#[test]
fn a_query_runs_on_each_member() {
    let fleet = tenants();
    let each = "SELECT * FROM muster.each('g', 'SELECT max(n), min(s) FROM t;') r (_member text, n bigint, s text)";
    assert_eq!(fleet.hub.lines(&format!("{each} ORDER BY 1")), ["a|5|x1", "b|5|x1"]);
    assert_eq!(fleet.hub.lines(&format!("{each} WHERE _member = 'b'")), ["b|5|x1"]);
    assert_eq!(fleet.hub.lines("SELECT member FROM muster.last_query WHERE state = 'ok'"), ["b"]);
    assert_eq!(
        fleet.hub.lines("SELECT * FROM muster.each_json('g', 'SELECT count(*) AS rows, NULL AS x FROM t') ORDER BY 1"),
        [r#"a|{"x": null, "rows": 5}"#, r#"b|{"x": null, "rows": 5}"#]
    );
    fleet.hub.refused("SELECT * FROM muster.each('g', 'SELECT 1') r (_member text, a int, b int)");
    fleet.hub.refused("SELECT * FROM muster.each_json('h', 'SELECT 1')").mentions(&["\"h\""]);
}

#[test]
fn nothing_can_write_to_a_member() {
    let fleet = tenants();
    for write in [
        "DELETE FROM t RETURNING n",
        "COMMIT; DELETE FROM t RETURNING n",
        "SELECT 1) x; COMMIT; DELETE FROM t; SELECT * FROM (SELECT 1",
        "WITH d AS (DELETE FROM t RETURNING n) TABLE d",
        "SELECT nextval('q') AS n",
    ] {
        fleet.hub.refused(&format!("SELECT * FROM muster.each_json('g', $q${write}$q$)"));
        fleet.call("map", &["t", "g", write]);
        fleet.hub.refused("SELECT n FROM g.t");
    }
    fleet.call("drop_mapping", &["t", "g"]);
    fleet.same("TABLE g.t");
}

#[test]
fn views_grants_and_prepared_statements_survive_a_new_column() {
    let fleet = tenants();
    let role = fleet.role("analyst");
    fleet.hub.run(&format!(
        "GRANT USAGE ON SCHEMA g TO {role}; GRANT SELECT (n, _member) ON g.t TO {role};
         GRANT CREATE ON SCHEMA public TO {role}; COMMENT ON COLUMN g.t._member IS 'the tenant'"
    ));
    let analyst = fleet.session(&role);
    analyst.run(
        "CREATE VIEW report WITH (security_barrier) AS SELECT _member, sum(n) FROM g.t GROUP BY 1;
         PREPARE q AS SELECT max(_member) FROM g.t; EXECUTE q",
    );
    fleet.call("alter_table", &["t", "ADD COLUMN tier text DEFAULT 'none', ADD seen date"]);

    assert_eq!(analyst.lines("TABLE report ORDER BY 1"), ["a|15", "b|15"]);
    assert_eq!(analyst.value("EXECUTE q"), "b");
    assert_eq!(
        fleet.hub.value(
            "SELECT reloptions, relowner::regrole, (SELECT description FROM pg_description WHERE objoid = 'g.t'::regclass)
             FROM pg_class WHERE relname = 'report'"
        ),
        format!("{{security_barrier=true}}|{role}|the tenant")
    );
    fleet.hub.refused("TABLE g.t").mentions(&["seen"]);
    fleet.call("set_default", &["t", "seen", "NULL"]);
    assert_eq!(fleet.hub.value("TABLE g.t ORDER BY 1, 5 LIMIT 1"), "1|x1|none|NULL|a");
}

#[test]
fn a_change_that_would_break_something_is_refused_with_the_reason() {
    let fleet = tenants();
    fleet.hub.run("CREATE VIEW report AS SELECT sum(n) FROM g.t");
    fleet.hub.run("CREATE MATERIALIZED VIEW kept AS SELECT _member FROM g.t WITH NO DATA");
    for (action, word) in [
        ("DROP n", "report"),
        ("ALTER n TYPE bigint", "report"),
        ("ADD u int", "kept"),
        ("ADD n int", "already exists"),
        ("RENAME s TO _member", "_member"),
        ("RENAME TO u", "no column"),
        ("ALTER n SET NOT NULL", "no column"),
        ("DROP s; DROP VIEW report", "second statement"),
    ] {
        fleet.hub.refused(&format!("SELECT muster.alter_table('t', '{action}')")).mentions(&[word]);
    }
    fleet.call("alter_table", &["t", "ADD COLUMN IF NOT EXISTS n int"]);
    assert_eq!(fleet.hub.value("SELECT columns FROM muster.tables"), "n integer, s text");
}

#[test]
fn the_set_up_follows_a_column() {
    let fleet = tenants();
    fleet.hub.run(
        "SELECT muster.set_bounds('t', 'a', $$n < 9 AND s <> 'n'$$), muster.set_bounds('t', 'b', $$s > ''$$),
                muster.colocate('t.n'), muster.map_column('t', 'a', 'n', 'n + 1'), muster.set_default('t', 'n', '0')",
    );
    let promises = || fleet.hub.lines("SELECT definition FROM muster.promises ORDER BY kind, member");
    fleet.call("alter_table", &["t", "RENAME n TO num"]);
    fleet.call("alter_table", &["t", "ALTER num TYPE bigint"]);
    assert_eq!(promises(), ["((num < 9) AND (s <> 'n'::text))", "(s > ''::text)", "t.num"]);
    assert_eq!(fleet.hub.take_notices(), [""; 0]);
    assert_eq!(fleet.hub.lines("SELECT _member, sum(num) FROM g.t GROUP BY 1 ORDER BY 1"), ["a|20", "b|0"]);

    // Rounded to tens, 5 no longer is below 9, and different keys become equal.
    fleet.call("alter_table", &["t", "ALTER num TYPE numeric(3,-1)"]);
    assert_eq!(promises(), ["(s > ''::text)"]);
    assert_eq!(fleet.hub.take_notices().len(), 2);
    fleet.call("alter_table", &["t", "DROP num"]);
    assert_eq!(fleet.hub.value("SELECT count(*) FROM muster.mappings"), "0");
    assert_eq!(fleet.hub.lines("SELECT name, default_value FROM muster.columns"), ["s|NULL"]);
}

#[test]
fn a_default_has_one_value_in_a_statement() {
    let fleet = tenants();
    fleet.call("alter_table", &["t", "ADD seen timestamptz"]);
    fleet.call("set_default", &["t", "seen", "clock_timestamp()"]);
    assert_eq!(fleet.hub.lines("SELECT seen FROM g.t EXCEPT SELECT seen FROM g.t WHERE n > 0"), [""; 0]);
}

#[test]
fn a_rolling_migration_under_load() {
    let fleet = tenants();
    fleet.call("alter_table", &["t", "ADD tier text"]);
    fleet.call("alter_table", &["t", "ALTER n TYPE bigint"]);
    fleet.call("set_default", &["t", "tier", "'none'"]);
    let (done, reader) = (AtomicBool::new(false), fleet.session("postgres"));
    let query = "SELECT sum(n), count(*) FILTER (WHERE tier IN ('none', 'gold')) FROM g.t WHERE n < 3000000000";
    thread::scope(|scope| {
        let done = &done;
        let load = scope.spawn(move || {
            while !done.load(Ordering::SeqCst) {
                assert_eq!(reader.value(query), "30|10");
            }
        });
        let mut gold = Vec::new();
        for step in ["ADD tier text DEFAULT 'gold'", "ALTER n TYPE bigint", "ALTER n TYPE numeric", "DROP tier"] {
            for member in ["a", "b"] {
                fleet.on(member).run(&format!("ALTER TABLE t {step}"));
                // Not an assertion yet: a panic here would leave the other thread running.
                gold.push(fleet.hub.try_rows("SELECT FROM g.t WHERE tier = 'gold'").map(|rows| rows.len()).ok());
            }
        }
        done.store(true, Ordering::SeqCst);
        load.join().unwrap();
        assert_eq!(gold, [5, 10, 10, 10, 10, 10, 5, 0].map(Some));
    });
}

#[test]
fn a_renamed_column_is_mapped_without_restating_the_rest() {
    let fleet = tenants();
    fleet.same("TABLE g.t");
    fleet.on("a").run("ALTER TABLE t RENAME n TO num");
    fleet.hub.refused("TABLE g.t").with_code("42703").mentions(&["\"a\"", "\"n\"", "\"t\""]);
    fleet.same("SELECT s FROM g.t");
    fleet.call("map_column", &["t", "a", "n", "num"]);
    fleet.pushed("SELECT * FROM g.t WHERE n = 2", 2);
    fleet.on("a").run("ALTER TABLE t RENAME num TO n");
    fleet.call("drop_column_mapping", &["t", "a", "n"]);
    fleet.same("TABLE g.t");
}

#[test]
fn disconnect_closes_idle_connections() {
    let fleet = tenants();
    fleet.same("TABLE g.t");
    fleet.call("disconnect", &["a"]);
    eventually("a's connection is closed", || fleet.proxy("a").open_connections() == 0);
    fleet.call("disconnect", &["g"]);
    eventually("b's connection is closed", || fleet.proxy("b").open_connections() == 0);
    fleet.same("TABLE g.t");
}

#[test]
fn bounds_and_defaults_mean_the_same_however_a_session_reads_literals() {
    let mut fleet = Fleet::new();
    fleet.member("a", r#"CREATE TABLE t AS SELECT 'it''s "C:\new"' AS "a'\", '{NULL}'::text[] AS list"#);
    fleet.call("create_table", &["t", r#""a'\" text, list text[]"#]);
    fleet.call("set_bounds", &["t", "a", r#""a'\" = 'it''s "C:\new"' AND list = '{NULL}'"#]);
    fleet.call("alter_table", &["t", r"ADD s text DEFAULT 'a\b' || '', ADD b bytea DEFAULT '\x00ff'"]);
    let session = fleet.session("postgres");
    session.run("SET standard_conforming_strings = off; SET array_nulls = off");
    let query = r#"SELECT s, b FROM g.t WHERE "a'\" = E'it''s "C:\\new"' AND list = ARRAY[NULL]"#;
    assert_eq!(session.lines(query), [r"a\b|\x00ff"]);
    session.run("SELECT muster.alter_table('t', 'RENAME s TO r'), muster.alter_table('t', 'RENAME r TO s')");
    assert_eq!(session.lines(query), [r"a\b|\x00ff"]);
    assert_eq!(fleet.hub.lines("SELECT * FROM muster.check(deep => true)"), [""; 0]);
}

#[test]
fn an_added_column_keeps_any_default_that_is_neither_volatile_nor_null() {
    let mut fleet = Fleet::new();
    fleet.member("a", "CREATE TABLE t AS SELECT 1 AS n");
    fleet.hub.run(
        "CREATE DOMAIN positive AS int CHECK (VALUE > 0); SELECT muster.create_table('t', 'n int');
         SELECT muster.alter_table('t', $$ADD p positive DEFAULT 5, ADD c text DEFAULT current_setting('app.c', true),
                                          ADD v float8 DEFAULT random(), ADD z varchar(3) DEFAULT NULL$$)",
    );
    assert_eq!(fleet.hub.value("SET app.c = set; SELECT p, c FROM g.t"), "5|set");
    assert_eq!(fleet.hub.value("SELECT count(default_value) FROM muster.columns"), "2");
}
