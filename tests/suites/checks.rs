//! `check` and `drift`.

use muster_tests::{Fleet, host};

const ICU: &str = "LOCALE_PROVIDER icu ICU_LOCALE 'sv-SE'";

fn problems(fleet: &Fleet, deep: bool) -> Vec<String> {
    fleet.hub.lines(&format!("SELECT member, table_name, problem FROM muster.check(deep => {deep})"))
}

#[test]
fn check_names_everything_that_would_fail() {
    let mut fleet = Fleet::new();
    fleet.member("fine", "CREATE TABLE t (n text, d timestamp, extra int)");
    fleet.member("down", "");
    fleet.member("empty", "");
    fleet.member("lacks", "CREATE TABLE t (n int)");
    fleet.member("twice", "");
    fleet.member("wrong", "CREATE TABLE t (n date, d date)");
    fleet.call("create_table", &["t", "n int, d date"]);
    fleet.call("map", &["t", "twice", "SELECT 1 AS n, 2 AS n, current_date AS d"]);
    fleet.proxy("down").close();

    let found = problems(&fleet, false);
    let expected = [
        ("down|NULL|", "down"),
        ("empty|t|", "\"t\""),
        ("lacks|t|", "no column \"d\""),
        ("twice|t|", "\"n\""),
        ("wrong|t|", "date, which does not convert to integer"),
    ];
    assert_eq!(found.len(), expected.len(), "{found:#?}");
    for (line, (start, words)) in found.iter().zip(expected) {
        assert!(line.starts_with(start) && line[start.len()..].contains(words), "{line}");
    }
    fleet.call("create_group", &["well", "{fine}"]);
    assert!(fleet.call("check", &["well"]).is_empty());

    fleet.hub.run(
        "SELECT muster.alter_member('down', enabled => false), muster.map('t', 'empty', NULL), muster.drop_member('twice'),
                muster.set_default('t', 'd', 'NULL'), muster.map_column('t', 'wrong', 'n', 'n - d')",
    );
    assert_eq!(problems(&fleet, true), [""; 0]);
}

#[test]
fn check_notices_what_plain_statements_took_away() {
    let mut fleet = Fleet::new();
    fleet.member("a", "CREATE TABLE t (n int)");
    fleet.mapped_table("t", "n int", &[("a", Some("SELECT n + 1 AS n FROM t"))]);
    fleet.call("set_bounds", &["t", "a", "n > 0"]);
    fleet.hub.run("ALTER FOREIGN TABLE g.t ADD extra int");
    assert_eq!(problems(&fleet, false), ["NULL|t|the foreign table of group \"g\" has a column \"extra\" of its own"]);
    fleet
        .hub
        .run("ALTER EVENT TRIGGER muster_before_naming DISABLE; ALTER SERVER a RENAME TO b; DROP FOREIGN TABLE g.t");
    assert_eq!(
        problems(&fleet, false),
        [
            "a|t|a bound names a member that does not exist",
            "a|t|a mapping names a member that does not exist",
            "NULL|t|group \"g\" has lost its foreign table"
        ]
    );
}

#[test]
fn a_bound_or_a_default_that_has_lost_its_function_is_named() {
    let mut fleet = Fleet::new();
    fleet.member("a", "CREATE TABLE t AS SELECT 1 AS n");
    fleet.hub.run(
        "CREATE FUNCTION one() RETURNS int IMMUTABLE RETURN 1; SELECT muster.create_table('t', 'n int, z int');
         SELECT muster.set_default('t', 'z', 'one()'), muster.set_bounds('t', 'a', 'n >= one()')",
    );
    assert_eq!(problems(&fleet, true), [""; 0]);
    fleet.hub.run("DROP FUNCTION one");
    let session = fleet.session("postgres");
    session.refused("SELECT z FROM g.t").with_code("42883").mentions(&["default of column \"z\"", "one()"]);
    session.refused("SELECT n FROM g.t WHERE n = 1").with_code("42883").mentions(&["bound of member \"a\"", "one()"]);
    let lost = "is no longer valid: function public.one() does not exist";
    assert_eq!(
        problems(&fleet, false),
        [format!("a|t|its bound {lost}"), format!("NULL|t|the default of column \"z\" {lost}")]
    );
}

#[test]
fn drift_lists_harmless_differences_too() {
    let mut fleet = Fleet::new();
    let usual = "CREATE TABLE t (n int, d varchar(5))";
    fleet.member("same", usual);
    fleet.member("down", usual);
    fleet.member("empty", "");
    fleet.member("moody", "CREATE TYPE mood AS ENUM (); CREATE TABLE t (n bigint, d mood)");
    fleet.member("posix", "CREATE TABLE t (n int, d varchar(9) COLLATE \"POSIX\")");
    fleet.member("renamed", "CREATE TABLE t (num int, d varchar(5))");
    fleet.member_on(host(), "swedish", ICU, usual);
    fleet.call("create_table", &["t", "n int, d varchar(5)"]);
    fleet.proxy("down").close();
    let drift = || {
        fleet.hub.lines(
            "SELECT member, column_name, kind, expected, CASE WHEN column_name IS NOT NULL THEN actual END
             FROM muster.drift('g')",
        )
    };
    assert_eq!(
        drift(),
        [
            "down|NULL|unreachable|NULL|NULL",
            "empty|NULL|missing table|NULL|NULL",
            "moody|d|type|character varying(5)|mood",
            "moody|n|type|integer|bigint",
            "posix|d|type|character varying(5)|character varying(9)",
            "renamed|n|missing column|integer|NULL",
            "renamed|num|extra column|NULL|integer",
            "swedish|d|collation|C|icu sv-SE",
        ]
    );
    fleet.call("map_column", &["t", "renamed", "n", "num"]);
    fleet.call("map", &["t", "swedish", "SELECT n, d COLLATE \"C\" FROM t"]);
    assert_eq!(drift().len(), 5);
}

#[test]
fn a_false_bound_is_found_with_an_example() {
    let mut fleet = Fleet::new();
    for (name, rows) in [("a", "1, 4"), ("b", "1, 500")] {
        fleet.member(name, &format!("CREATE TABLE t AS SELECT unnest(ARRAY[{rows}]) n"));
    }
    fleet.table("t", "n int");
    fleet.call("set_bounds", &["t", "g", "n < 100"]);
    assert!(problems(&fleet, false).is_empty());
    assert_eq!(
        problems(&fleet, true),
        [r#"b|t|the bound (n < 100) does not hold for 1 of its rows, such as {"n": 500}"#]
    );
    fleet.call("drop_bounds", &["t", "g"]);
    fleet.call("set_bounds", &["t", "a", "n < 100"]);
    assert!(problems(&fleet, true).is_empty());
}

#[test]
fn a_key_on_two_members_is_found() {
    let mut fleet = Fleet::new();
    for (name, keys) in [("a", "1, 3"), ("b", "2, 4"), ("c", "10, NULL")] {
        let orders = format!("CREATE TABLE o AS SELECT id, md5(id::text)::uuid u FROM unnest(ARRAY[{keys}]) id");
        fleet.member(name, &format!("{orders}; CREATE TABLE l AS SELECT id::bigint o_id FROM o UNION SELECT NULL"));
    }
    fleet.table("o", "id int, u uuid");
    fleet.table("l", "o_id bigint");
    fleet.call("colocate", &["o.id", "l.o_id"]);
    fleet.call("colocate", &["o.u"]);
    assert_eq!(problems(&fleet, true), [""; 0]);

    fleet.on("c").run("INSERT INTO l VALUES (3)");
    assert_eq!(problems(&fleet, true), [r#"c|l|the value 3 of l.o_id, o.id is on this member and on "a""#]);
    fleet.call("drop_colocation", &["l.o_id", "o.id"]);
    assert!(problems(&fleet, true).is_empty());
}

#[test]
fn a_replicated_table_that_differs_is_found() {
    let mut fleet = Fleet::new();
    for (name, zone) in [("a", "UTC"), ("b", "Asia/Tokyo"), ("c", "UTC"), ("d", "America/Lima")] {
        fleet.member(
            name,
            &format!(
                "ALTER DATABASE THIS_DB SET timezone = '{zone}';
                 CREATE TABLE t AS SELECT generate_series(1, 3) n, timestamptz '2020-01-01 00:00+00' at"
            ),
        );
    }
    fleet.call("create_table", &["t", "n int, at timestamptz"]);
    fleet.call("set_replicated", &["t"]);
    assert_eq!(problems(&fleet, true), [""; 0]);

    fleet.on("a").run("UPDATE t SET at = NULL WHERE n = 2");
    fleet.on("d").run("TRUNCATE t");
    assert_eq!(
        problems(&fleet, true),
        [
            r#"a|t|its 3 rows differ from the 3 of member "b": it has the extra row ('2', NULL)"#,
            r#"d|t|its 0 rows differ from the 3 of member "b": it lacks the row ('1', '2020-01-01 00:00:00+00')"#,
        ]
    );
}

#[test]
fn deep_checks_move_little_data() {
    let mut fleet = Fleet::new();
    for (name, first) in [("a", 0), ("b", 100_000)] {
        let rows = |table, first| {
            format!(
                "CREATE TABLE {table} AS SELECT {first} + n AS n, md5(n::text) s, to_timestamp(n) at
                 FROM generate_series(1, 20000) n"
            )
        };
        fleet.member(name, &format!("{}; {}", rows("t", first), rows("r", 0)));
    }
    fleet.hub.run(
        "SELECT muster.import_tables('a');
         SELECT muster.set_replicated('r'), muster.colocate('t.n'), muster.set_bounds('t', 'a', 'n < 100000')",
    );
    assert_eq!(problems(&fleet, true), [""; 0]);
    assert!(fleet.proxy("a").sent() < 50_000, "{} bytes", fleet.proxy("a").sent());
}
