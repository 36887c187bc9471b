//! What a scan sends to members: columns, filters, parameters and limits; and which members it leaves out.

use muster_tests::{Fleet, host, old_host};

const COLUMNS: &str = "id int, k text, at timestamptz, price numeric, tags text[], doc jsonb";
const ICU: &str = "LOCALE_PROVIDER icu ICU_LOCALE 'en-US'";

fn rows(first: u32) -> String {
    format!(
        "CREATE TABLE t AS
         SELECT id, 'k' || id % 500 AS k, timestamptz '2024-03-01 00:00+00' + id * interval '1 hour' AS at,
                nullif(id % 100, 0) / 4.0 AS price, ARRAY['t' || id % 250] AS tags, jsonb_build_object('n', id) AS doc
         FROM generate_series({first}, {first} + 999) id"
    )
}

/// 1,000 rows on each of a plain member, a mapped one and one of the oldest version.
fn fleet() -> Fleet {
    let mut fleet = Fleet::new();
    fleet.member("a", &rows(0));
    fleet.member("b", &format!("{}; ALTER TABLE t RENAME k TO key; ALTER TABLE t ALTER id TYPE bigint", rows(1000)));
    fleet.member_on(old_host(), "c", "", &rows(2000));
    fleet.mapped_table("t", COLUMNS, &[("b", Some("SELECT *, key AS k FROM t"))]);
    fleet
}

#[test]
fn filters_run_on_members() {
    let fleet = fleet();
    fleet.both("SET timezone = 'America/New_York'");
    for condition in [
        "id = 1500",
        "k = 'k7'",
        "k IN ('k1', 'k2') AND id <> 1",
        "id = ANY ('{1,1001,2001,NULL}')",
        "k LIKE 'k49_' AND price IS NOT NULL AND id < 1500",
        "price IS NULL",
        "id - price * 4 = 1000 AND NOT id > 1020 OR id = 7",
        "coalesce(price, -1) < 0",
        "CASE WHEN id < 5 THEN true ELSE id > 2995 END",
        "tags @> '{t3}'",
        "doc @> '{\"n\": 2002}'",
        "at > now() + interval '500 years'",
        "at::date = '2024-03-10'",
        "id > (SELECT 2990)",
    ] {
        let query = format!("SELECT * FROM g.t WHERE {condition}");
        assert_eq!(fleet.rows_moved(&query), fleet.plain.rows(&query).len() as u64, "{}", fleet.explain(&query));
    }
}

#[test]
fn what_only_the_hub_can_evaluate_stays_there() {
    let fleet = fleet();
    fleet.both("CREATE FUNCTION odd(n int) RETURNS bool LANGUAGE plpgsql IMMUTABLE AS 'BEGIN RETURN n % 2 = 1; END'");
    fleet.pushed("SELECT id FROM g.t WHERE odd(id) AND id < 10", 10);
    fleet.all_same(&[
        "SELECT count(*) FROM (SELECT FROM g.t WHERE odd(id) LIMIT 1200) few",
        "SELECT id FROM g.t WHERE now() < '2000-01-01'",
        "SELECT id FROM g.t WHERE id < 3 AND current_user = 'postgres'",
        // PostgreSQL 12 lacks the first and gives the second another type.
        "SELECT id FROM g.t WHERE regexp_count(k, '4') = 3",
        "SELECT id FROM g.t WHERE extract(epoch FROM at)::text LIKE '17092512%.000000'",
    ]);
}

#[test]
fn only_the_needed_columns_are_read() {
    let fleet = fleet();
    assert!(fleet.bytes_moved("SELECT id FROM g.t") * 4 < fleet.bytes_moved("TABLE g.t"));
    fleet.all_same(&["SELECT FROM g.t", "SELECT _member FROM g.t", "SELECT t FROM g.t t WHERE id = 5"]);
}

#[test]
fn parameters_are_sent_and_prune_in_generic_plans() {
    let fleet = fleet();
    fleet.both(
        "SET plan_cache_mode = force_generic_plan;
         PREPARE q(text[], text, int[]) AS SELECT * FROM g.t WHERE _member = ANY ($1) AND (k = $2 OR id = ANY ($3))",
    );
    assert_eq!(fleet.members_read("EXECUTE q('{a}', 'k7', '{1,2}')"), ["a"]);
    assert_eq!(fleet.members_read("EXECUTE q('{b,c,z}', NULL, '{2001}')"), ["b", "c"]);
    assert_eq!(fleet.rows_moved("EXECUTE q('{a,b}', 'k7', NULL)"), 4);
    fleet.same("EXECUTE q(NULL, 'k7', NULL)");
    fleet.same("SELECT n, (SELECT k FROM g.t WHERE id = n) FROM unnest('{5,1005,5,NULL,9999}'::int[]) n");
}

#[test]
fn member_conditions_and_bounds_prune() {
    let fleet = fleet();
    fleet.hub.run(
        "SELECT muster.set_bounds('t', 'a', 'id < 1000'), muster.set_bounds('t', 'b', 'id BETWEEN 1000 AND 1999')",
    );
    for (condition, read) in [
        ("_member = 'b'", "b"),
        ("_member <> 'b'", "a c"),
        ("upper(_member) LIKE 'C%'", "c"),
        ("_member = 'a' OR id = 1", "a c"),
        ("id = 1500", "b c"),
        ("id IN (5, 6) AND _member < 'c'", "a"),
        ("id >= 2000", "c"),
    ] {
        assert_eq!(fleet.members_read(&format!("SELECT id FROM g.t WHERE {condition}")).join(" "), read, "{condition}");
    }
    fleet.both("SET plan_cache_mode = force_generic_plan; PREPARE q(int) AS SELECT k FROM g.t WHERE id = $1");
    assert_eq!(fleet.members_read("EXECUTE q(5)"), ["a", "c"]);
    fleet.call("drop_bounds", &["t", "b"]);
    assert_eq!(fleet.members_read("EXECUTE q(5)"), ["a", "b", "c"]);

    fleet.proxy("a").close();
    fleet.all_same(&["SELECT id FROM g.t WHERE id > 2990", "SELECT count(*), sum(id) FROM g.t WHERE _member = 'z'"]);
}

#[test]
fn limits_are_sent() {
    let fleet = fleet();
    fleet.pushed("SELECT count(*) FROM (SELECT * FROM g.t LIMIT 10) few", 30);
    fleet.pushed("SELECT id FROM g.t ORDER BY id DESC LIMIT 3 OFFSET 2", 15);
    fleet.all_same(&["SELECT * FROM g.t LIMIT 0", "SELECT count(*) FROM (TABLE g.t LIMIT NULL OFFSET 2995) rest"]);
}

#[test]
fn pushdown_can_be_turned_off() {
    let fleet = fleet();
    fleet.hub.run("SET muster.pushdown = off");
    assert_eq!(fleet.rows_moved("SELECT count(*) FROM g.t WHERE id = 5"), 3000);
}

#[test]
fn explain_shows_the_sql_and_touches_no_member() {
    let fleet = fleet();
    let plan = fleet.explain("SELECT k FROM g.t WHERE id = 1545 AND _member <> 'a'");
    assert!(plan.lines().any(|line| line.contains("SELECT") && line.contains("1545")), "{plan}");
    assert!(plan.to_lowercase().contains("pruned"), "{plan}");
    assert_eq!(["a", "b", "c"].map(|member| fleet.proxy(member).connections()), [0; 3]);

    let analyzed = fleet.hub.lines("EXPLAIN ANALYZE TABLE g.t").join("\n").to_lowercase();
    assert!(analyzed.contains("slowest") && analyzed.contains("bytes"), "{analyzed}");
    let json = fleet.hub.value("EXPLAIN (ANALYZE, VERBOSE, FORMAT JSON) TABLE g.t");
    assert_eq!(fleet.hub.value(&format!("SELECT $j${json}$j$::jsonb #>> '{{0,Plan,Actual Loops}}'")), "1");
}

#[test]
fn last_query_has_a_row_per_member_and_outlives_other_statements() {
    let fleet = fleet();
    assert!(fleet.hub.lines("TABLE muster.last_query").is_empty());
    fleet.hub.run("SELECT id FROM g.t WHERE _member <> 'a' AND id > 1990; SELECT 1");
    assert_eq!(
        fleet.hub.lines(
            "SELECT member, state, coalesce(rows, 0), coalesce(bytes > 0 AND ms > 0, false), error
             FROM muster.last_query ORDER BY 1"
        ),
        ["a|pruned|0|f|NULL", "b|ok|9|t|NULL", "c|ok|1000|t|NULL"]
    );
}

#[test]
fn the_hubs_collation_rules() {
    for hub_options in ["", ICU] {
        let mut fleet = Fleet::with_options(hub_options);
        let words = "CREATE TABLE t AS SELECT unnest('{ant,Bee,ärm,Zed,_x,Éclair}'::text[]) k";
        for (name, options) in [("a", ICU), ("B", ""), ("c", "LOCALE_PROVIDER icu ICU_LOCALE 'sv-SE'")] {
            fleet.member_on(host(), name, options, words);
        }
        fleet.table("t", "k text");
        fleet.all_same(&[
            "SELECT * FROM g.t WHERE k < 'b' AND _member < 'C'",
            "SELECT * FROM g.t WHERE lower(k) = 'éclair' OR k ILIKE 'Ä%'",
            "SELECT * FROM g.t WHERE k COLLATE \"sv-x-icu\" > 'z'",
            "SELECT * FROM g.t ORDER BY k, _member LIMIT 7",
        ]);
    }
}

#[test]
fn text_stays_text() {
    let mut fleet = Fleet::new();
    fleet.member(
        "o'brien \"x",
        r#"CREATE TABLE "Shop ""List" ("select" text); INSERT INTO "Shop ""List" VALUES ('L''Ancre'), ('d:\new'), ('$1 ?');
           ALTER DATABASE THIS_DB SET standard_conforming_strings = off"#,
    );
    fleet.table("Shop \"List", "\"select\" text");
    for condition in [r"IN ('L''Ancre', 'd:\new', '$1 ?')", r"LIKE '%\\n%'", r"= '\''; SELECT 1; --'"] {
        fleet.same(&format!(r#"SELECT * FROM g."Shop ""List" WHERE "select" {condition}"#));
    }
}

#[test]
fn the_oldest_member_is_discovered_imported_and_checked() {
    let fleet = Fleet::new();
    let database = fleet.database("old");
    old_host().create_database(&database, "");
    old_host().connect(&database, "app").run(&rows(0));
    assert_eq!(fleet.call("discover", &[&old_host().uri("postgres", "app"), &database]), [database.as_str()]);
    assert_eq!(fleet.call("import_tables", &[&database]), ["t"]);
    assert_eq!(fleet.call("drift", &["g"]), [""; 0]);
    assert_eq!(fleet.call("check", &[]), [""; 0]);
    assert_eq!(fleet.hub.value("SELECT count(*) FROM g.t"), "1000");
}
