//! `estimate()`, `calibrate()` and `advise()`. No test bounds a time from above: `make bench` judges the accuracy.

use std::time::Duration;

use muster_tests::{Fleet, Session, eventually, literal};

const DELAY: Duration = Duration::from_millis(150);

/// Each member has its own range of `id`, and all have the same range of `kind`.
fn shops(members: &[&str]) -> Fleet {
    let mut fleet = Fleet::new();
    for (index, member) in members.iter().enumerate() {
        let script = format!(
            "CREATE TABLE t AS SELECT {index} * 1000 + i AS id, i % 10 AS kind FROM generate_series(1, 1000) i;
             ALTER TABLE t ADD PRIMARY KEY (id); CREATE TABLE u AS TABLE t; ANALYZE t, u"
        );
        fleet.member(member, &script);
    }
    fleet.table("t", "id int, kind int");
    fleet.table("u", "id int, kind int");
    fleet
}

fn estimated(session: &Session, column: &str, query: &str) -> f64 {
    session.value(&format!("SELECT {column} FROM muster.estimate({})", literal(query))).parse().unwrap()
}

#[test]
fn an_estimate_follows_the_plan_and_runs_nothing() {
    let fleet = shops(&["a", "b", "c"]);
    fleet.hub.run("ANALYZE g.t, g.u; CREATE SEQUENCE s; CREATE TABLE few AS SELECT 7 AS id; ANALYZE few");
    let received = || ["a", "b", "c"].map(|member| fleet.proxy(member).received());
    let (before, of) = (received(), |column, query| estimated(&fleet.hub, column, query));
    let means = [
        "SELECT 1",
        "SELECT * FROM g.t WHERE _member = 'a' AND id = 7",
        "SELECT kind, count(*) FROM g.t GROUP BY 1",
        "SELECT *, nextval('s') FROM g.t",
        "SELECT * FROM g.t JOIN g.u USING (kind)",
    ]
    .map(|query| {
        assert!(0.0 < of("mean_ms", query) && of("mean_ms", query) < of("p95_ms", query), "{query}");
        assert!(of("stddev_ms", query) > 0.0, "{query}");
        of("mean_ms", query)
    });
    assert!(means.is_sorted(), "{means:?}");
    assert_eq!(of("rows", "TABLE g.t"), 3000.0);
    assert_eq!(of("bytes", "SELECT * FROM g.t WHERE _member = 'nobody'"), 0.0);
    for query in [
        "WITH RECURSIVE r (n) AS (SELECT min(id) FROM g.t UNION SELECT id + 1 FROM r JOIN g.u ON id = n) TABLE r",
        "SELECT (SELECT max(id) FROM g.u WHERE u.kind = t.kind), rank() OVER (ORDER BY id) FROM g.t LIMIT 5",
        "SELECT id FROM g.t WHERE id NOT IN (SELECT kind FROM g.u) EXCEPT (TABLE few UNION ALL VALUES (1));",
    ] {
        assert!(of("mean_ms", query) > 0.0, "{query}");
    }
    let strategy = |query| fleet.hub.value(&format!("SELECT strategy FROM muster.estimate({})", literal(query)));
    assert_eq!(strategy("SELECT * FROM g.t JOIN few USING (id)"), "members");
    fleet.hub.run("SET muster.join_strategy = hub");
    assert_eq!(strategy("SELECT * FROM g.t JOIN few USING (id)"), "hub");
    assert_eq!(received(), before);
    assert_eq!(fleet.hub.value("SELECT is_called FROM s"), "f");
    let bytes = of("bytes", "SELECT id, kind FROM g.t") / fleet.bytes_moved("SELECT id, kind FROM g.t") as f64;
    assert!((0.7..1.4).contains(&bytes), "{bytes}");
}

#[test]
fn an_estimate_takes_one_select_that_its_caller_may_run() {
    let fleet = shops(&["a"]);
    fleet.hub.run("CREATE TABLE own (id int)");
    let estimate = |query| format!("SELECT * FROM muster.estimate({})", literal(query));
    for query in [
        "",
        "DELETE FROM own",
        "DROP TABLE own",
        "SELECT 1; SELECT 2",
        "SELECT 1 INTO made",
        "WITH gone AS (DELETE FROM own RETURNING id) TABLE gone",
    ] {
        fleet.hub.refused(&estimate(query)).with_code("42601").mentions(&["SELECT"]);
    }
    fleet.hub.refused(&estimate("TABLE g.missing")).with_code("42P01");
    fleet.hub.refused("SELECT muster.estimate(NULL)").with_code("22004");
    for nodes in [0, 1025] {
        fleet
            .hub
            .refused(&format!("SELECT muster.estimate('TABLE g.t', {nodes})"))
            .with_code("22023")
            .mentions(&["1024"]);
    }
    let role = fleet.role("analyst");
    let analyst = fleet.session(&role);
    fleet.hub.run(&format!("GRANT USAGE ON SCHEMA g TO {role}; GRANT SELECT (id) ON g.t TO {role}"));
    assert!(estimated(&analyst, "mean_ms", "SELECT id FROM g.t") > 0.0);
    for call in [&*estimate("SELECT kind FROM g.t"), "SELECT muster.calibrate()", "SELECT muster.advise()"] {
        analyst.refused(call).with_code("42501");
    }
}

#[test]
fn more_nodes_help_a_large_join_and_nothing_else() {
    let fleet = shops(&["a", "b", "c", "d"]);
    fleet
        .hub
        .run("ANALYZE g.t, g.u; UPDATE pg_class SET reltuples = 1e7 WHERE oid IN ('g.t'::regclass, 'g.u'::regclass)");
    let on = |query: &str, nodes: &str| {
        let estimate = format!("SELECT mean_ms || ' ' || strategy FROM muster.estimate({}, {nodes})", literal(query));
        let found = fleet.hub.value(&estimate);
        found.split_once(' ').map(|(ms, strategy)| (ms.parse::<f64>().unwrap(), strategy.to_owned())).unwrap()
    };
    let join = "SELECT sum(t.kind * u.kind) FROM g.t JOIN g.u USING (id)";
    let [none, four, many] = ["NULL", "4", "1024"].map(|nodes| on(join, nodes));
    assert_eq!([&*none.1, &four.1], ["hub", "repartition"]);
    assert!(many.0 <= four.0 && four.0 < none.0, "{none:?} {four:?} {many:?}");
    assert_eq!(on("TABLE g.t", "1024"), on("TABLE g.t", "NULL"));
    // The supposition ends with the call, even one that fails.
    fleet.hub.refused("SELECT muster.estimate('TABLE missing', 8)");
    assert_eq!(on(join, "NULL"), none);
}

#[test]
fn calibration_measures_who_answers_and_is_transactional() {
    let fleet = shops(&["far", "down"]);
    let (query, rates) = ("SELECT * FROM g.t WHERE _member = 'far' AND id = 7", "SELECT count(*) FROM muster.rates");
    let guessed = estimated(&fleet.hub, "mean_ms", query);
    fleet.proxy("far").delay(Duration::from_millis(10));
    fleet.proxy("down").close();
    fleet.hub.run("BEGIN; SELECT muster.calibrate()");
    assert!(fleet.hub.take_notices().concat().contains("was not measured"));
    let measured = "SELECT kind FROM muster.rates WHERE round_trip_ms >= 10 AND speed IS NOT NULL";
    assert_eq!(fleet.hub.lines(measured), ["host"]);
    assert!(guessed < 10.0 && estimated(&fleet.hub, "mean_ms", query) >= 10.0);
    // The members' own catalogs stand in for ANALYZE.
    assert_eq!(estimated(&fleet.hub, "rows", "TABLE g.t"), 2000.0);
    assert_eq!(fleet.hub.value("SELECT indexed FROM muster._table_size WHERE table_name = 't'"), "{id}");
    fleet.hub.run("ROLLBACK");
    assert_eq!(fleet.hub.value(rates), "0");
    assert_eq!(estimated(&fleet.hub, "mean_ms", query), guessed);
}

#[test]
fn finished_queries_teach_every_session_and_explain_shows_it() {
    let (fleet, query) = (shops(&["a"]), |id| format!("SELECT kind FROM g.t WHERE id = {id}"));
    let other = fleet.session("postgres");
    assert!(estimated(&other, "mean_ms", &query(3)) < 20.0);
    fleet.proxy("a").delay(DELAY);
    fleet.hub.run(&format!("BEGIN READ ONLY; {}; ROLLBACK", query(1)));
    assert!(estimated(&other, "mean_ms", &query(3)) >= DELAY.as_millis() as f64);

    fleet.proxy("a").delay(Duration::ZERO);
    let lines = |options| {
        let plan = fleet.hub.lines(&format!("EXPLAIN ({options}) {} UNION ALL {}", query(1), query(2)));
        plan.iter()
            .flat_map(|text| text.lines())
            .filter(|line| line.contains("Predicted Time"))
            .map(str::to_owned)
            .collect::<Vec<_>>()
    };
    assert!(matches!(&lines("COSTS")[..], [line] if line.contains("p95") && !line.contains("actual")));
    assert!(matches!(&lines("ANALYZE")[..], [line] if line.contains("actual")));
    assert_eq!((lines("FORMAT JSON").len(), lines("COSTS OFF").len()), (1, 0));
}

#[test]
fn advice_names_what_would_help_until_it_is_taken() {
    let fleet = shops(&["a", "b", "c"]);
    let advice =
        |like: &str| fleet.hub.lines(&format!("SELECT statement FROM muster.advise() WHERE statement LIKE '%{like}%'"));
    let take = |like: &str, is_promise: bool| {
        let [statement] = &advice(like)[..] else { panic!("{like}: {:?}", advice("")) };
        let listed =
            format!("SELECT is_promise = {is_promise} FROM muster.advise() WHERE statement = {}", literal(statement));
        assert_eq!(fleet.hub.value(&listed), "t");
        fleet.hub.run(statement);
        assert_eq!(advice(like), [""; 0]);
    };
    assert_eq!(advice(""), [""; 0]);
    let (lookup, join) =
        ("SELECT * FROM g.t WHERE id = 7 AND kind = 7", "SELECT t.kind, u.kind FROM g.t JOIN g.u USING (id)");
    fleet.all_same(&[lookup, join]);
    take("ANALYZE g.t", false);
    // Only for `id`, since every member has every `kind`.
    take("set_bounds", true);
    assert_eq!(fleet.members_read(lookup), ["a"]);
    take("colocate", true);
    fleet.pushed(join, 3000);

    fleet.proxy("b").delay(DELAY);
    eventually("the slow member is named", || {
        fleet.hub.run("SELECT count(*) FROM g.u");
        advice("add_mirror(''u'', ''b'', ''hub''").len() == 1
    });
    assert_eq!(fleet.hub.value("SELECT bool_and(gain_ms BETWEEN 0 AND total_ms) FROM muster.advise()"), "t");
}

#[test]
fn an_advised_bound_is_true_under_any_settings_and_the_only_one_of_its_table() {
    let mut fleet = Fleet::new();
    for (name, from) in [("a", 0), ("b", 1000), ("c", 2000)] {
        let columns = "timestamptz '2020-01-01 00:00+00' + n * interval '1 h' AS at, n / 7::float8 f, to_jsonb(n) j";
        let rows = format!("SELECT {columns} FROM generate_series({from} + 1, {from} + 999) n");
        fleet.member(name, &format!("CREATE TABLE t AS {rows}; CREATE TABLE u AS TABLE t; ANALYZE"));
    }
    fleet.table("t", "at timestamptz, f float8, j jsonb");
    fleet.table("u", "f float8, j jsonb");
    fleet.all_same(&[
        "SELECT f FROM g.t WHERE at < '2020-01-02'",
        "SELECT j FROM g.u WHERE f < 3",
        "SELECT f FROM g.u WHERE j = '7'",
    ]);
    fleet.hub.run("SET datestyle = 'SQL, DMY'; SET timezone = 'Asia/Kolkata'; SET extra_float_digits = -3");
    let statements = fleet.hub.lines("SELECT statement FROM muster.advise() WHERE statement LIKE '%set_bounds%'");
    assert_eq!(statements.len(), 2, "{statements:?}");
    statements.iter().for_each(|statement| fleet.hub.run(statement));
    assert_eq!(fleet.hub.lines("SELECT problem FROM muster.check(deep => true)"), [""; 0]);

    fleet.hub.run("BEGIN READ ONLY");
    fleet.hub.refused("SELECT muster.calibrate()").with_code("25006").mentions(&["calibrate()", "read-only"]);
}

#[test]
fn a_mirror_counts_while_it_may_be_used() {
    let (fleet, query) = (shops(&["a"]), "SELECT kind, count(*) FROM g.t WHERE id > 0 GROUP BY 1");
    fleet.hub.run("ANALYZE g.t; UPDATE pg_class SET reltuples = 1e6 WHERE oid = 'g.t'::regclass");
    let alone = estimated(&fleet.hub, "mean_ms", query);
    fleet.hub.run("SELECT muster.add_mirror('t', 'a', 'hub', 'immutable', key => 'id', segment_rows => 100)");
    assert!(estimated(&fleet.hub, "mean_ms", query) < 0.8 * alone);
    fleet.hub.run("SET muster.balance = off");
    assert_eq!(estimated(&fleet.hub, "mean_ms", query), alone);
}
