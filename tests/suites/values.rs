//! Every value arrives exactly, or converted as `INSERT` would convert it.

use muster_tests::{Fleet, host, literal, old_host};

/// Each built-in type that a table can hold on PostgreSQL 12, with awkward values.
const TYPES: &[(&str, &[&str])] = &[
    ("bool", &["t", "f"]),
    ("int2", &["-32768", "32767"]),
    ("int4", &["-2147483648", "0"]),
    ("int8", &["9223372036854775807", "-1"]),
    ("oid", &["4294967295"]),
    ("float4", &["1e-38", "-0", "NaN", "Infinity"]),
    ("float8", &["0.30000000000000004", "5e-324", "-Infinity"]),
    ("numeric", &["1.500", "-1e-30", "NaN", "123456789012345678901234567890.1"]),
    ("numeric(6,2)", &["9999.99"]),
    ("money", &["-12.34"]),
    ("text", &["", "Zoë 森 🦀", "a\tb\n\\N \"q\" {,}", "NULL"]),
    ("varchar(5)", &["ab  "]),
    ("char(4)", &["ab", ""]),
    ("\"char\"", &["x", ""]),
    ("name", &["Name"]),
    ("bytea", &["\\x00ff", ""]),
    ("date", &["0044-03-15 BC", "infinity", "2024-02-03"]),
    ("time", &["24:00", "00:00:00.000001"]),
    ("timetz", &["01:02+05:45"]),
    ("timestamp", &["2024-02-03 04:05:06.000007", "-infinity"]),
    ("timestamptz(3)", &["1900-01-01 00:00:00.123+00", "infinity"]),
    ("interval", &["-1 mon +2 days -3 s", "25 hours"]),
    ("interval day to hour", &["1 day 2 hours"]),
    ("uuid", &["a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"]),
    ("json", &[r#"{"b": 1,  "a": 1, "a": 2}"#]),
    ("jsonb", &["[1.0, null]", "null"]),
    ("jsonpath", &["$.a[*] ? (@ > 1)"]),
    ("xml", &["<a b='é'>c</a>", "text <b/>"]),
    ("inet", &["10.0.0.1/8", "::1"]),
    ("cidr", &["10.0.0.0/8"]),
    ("macaddr", &["08:00:2b:01:02:03"]),
    ("macaddr8", &["08:00:2b:01:02:03:04:05"]),
    ("bit(3)", &["101"]),
    ("varbit", &["", "100000001"]),
    ("point", &["(0.1,-2)"]),
    ("line", &["{1,2,3}"]),
    ("lseg", &["[(0,0),(1,1)]"]),
    ("box", &["(1,1),(0,0)"]),
    ("path", &["[(0,0),(1,1)]", "((0,0),(1,1),(2,0))"]),
    ("polygon", &["((0,0),(1,1),(2,0))"]),
    ("circle", &["<(0,0),1.5>"]),
    ("tsvector", &["a:1A b", ""]),
    ("tsquery", &["a & !b <-> c:*"]),
    ("int4range", &["empty", "[1,)"]),
    ("int8range", &["(,5]"]),
    ("numrange", &["(1.50,2]"]),
    ("daterange", &["[2024-02-03,infinity]"]),
    ("tsrange", &["[2024-02-03,2024-03-02)"]),
    ("tstzrange", &["[2024-02-03 00:00+09,)"]),
    ("pg_lsn", &["16/B374D848"]),
    ("tid", &["(1,2)"]),
    ("xid", &["7"]),
    ("cid", &["7"]),
    ("txid_snapshot", &["10:20:14"]),
    ("refcursor", &["c"]),
];

const NEWER_TYPES: &[(&str, &[&str])] = &[
    ("numeric", &["Infinity"]),
    ("xid8", &["18446744073709551615"]),
    ("pg_snapshot", &["10:20:14"]),
    ("int4multirange", &["{}", "{[1,3),[5,)}"]),
    ("int8multirange", &["{[1,3)}"]),
    ("nummultirange", &["{(1.50,2]}"]),
    ("datemultirange", &["{[2024-02-03,)}"]),
    ("tsmultirange", &["{[2024-02-03,)}"]),
    ("tstzmultirange", &["{[2024-02-03 00:00+09,)}"]),
];

/// Settings under which a value sent as text would be misread.
const ODD_SETTINGS: &str = "ALTER DATABASE THIS_DB SET datestyle = 'SQL, DMY';
    ALTER DATABASE THIS_DB SET extra_float_digits = -3; ALTER DATABASE THIS_DB SET intervalstyle = sql_standard;
    ALTER DATABASE THIS_DB SET timezone = 'Asia/Kathmandu'; ALTER DATABASE THIS_DB SET bytea_output = escape;
    ALTER DATABASE THIS_DB SET standard_conforming_strings = off;";

fn arrive_exactly(fleet: &Fleet, types: &[(&str, &[&str])]) {
    for (i, (name, values)) in types.iter().enumerate() {
        let values = values.iter().map(|value| format!("{}::{name}", literal(value))).collect::<Vec<_>>().join(", ");
        let columns = format!("v {name}, a {name}[]");
        let member = fleet.on("a");
        member.run("SET standard_conforming_strings = on; SET intervalstyle = postgres");
        member.run(&format!(
            "CREATE TABLE t{i} ({columns});
             INSERT INTO t{i} SELECT v, ARRAY[[v, NULL], [v, v]] FROM unnest(ARRAY[{values}]) v;
             INSERT INTO t{i} VALUES (NULL, NULL), (NULL, '{{}}'), (NULL, array_fill(NULL::{name}, '{{1}}', '{{-3}}'))"
        ));
        fleet.table(&format!("t{i}"), &columns);
        // The text of a row compares floats exactly.
        fleet.all_same(&[&format!("TABLE g.t{i}"), &format!("SELECT t::text FROM g.t{i} t -- {name}")]);
    }
}

#[test]
fn every_built_in_type_and_its_array() {
    let mut fleet = Fleet::new();
    fleet.member("a", ODD_SETTINGS);
    arrive_exactly(&fleet, &[TYPES, NEWER_TYPES].concat());
}

#[test]
fn every_built_in_type_from_the_oldest_member() {
    let mut fleet = Fleet::new();
    fleet.member_on(old_host(), "a", "", ODD_SETTINGS);
    arrive_exactly(&fleet, TYPES);
}

#[test]
fn types_whose_oids_differ() {
    let types = "CREATE EXTENSION hstore; CREATE EXTENSION citext; CREATE TYPE mood AS ENUM ('sad', 'glad');
        CREATE TYPE pair AS (d date, m mood, f float8); CREATE DOMAIN qty AS int CHECK (VALUE > 0);
        CREATE TYPE span AS RANGE (subtype = float8);";
    let columns = "m mood, ms mood[], p pair, ps pair[], q qty, qs qty[], r span, h hstore, c citext";
    let mut fleet = Fleet::new();
    fleet.member(
        "a",
        &format!(
            r#"{types} CREATE TABLE t ({columns}); INSERT INTO t DEFAULT VALUES;
            INSERT INTO t VALUES ('glad', '{{sad}}', '(2024-02-03,sad,0.30000000000000004)', '{{"(2024-02-03,,)"}}',
                                  1, '{{2}}', '[0.1,2)', 'a=>1', 'MiXed'); {ODD_SETTINGS}"#
        ),
    );
    fleet.both(types);
    fleet.table("t", columns);
    fleet.all_same(&[
        "TABLE g.t",
        "SELECT (p).d FROM g.t WHERE m > 'sad' AND c = 'mixed' AND h ? 'a'",
        "SELECT max(m), sum(q) FROM g.t",
    ]);
}

/// Reads one value of a member as the declared type.
fn read_as(fleet: &Fleet, expression: &str, declared: &str) -> &'static str {
    fleet.call("alter_table", &["t", &format!("DROP v, ADD v {declared}")]);
    fleet.call("map", &["t", "north", &format!("SELECT {expression} AS v")]);
    "SELECT v FROM g.t"
}

fn one_value() -> Fleet {
    let mut fleet = Fleet::new();
    fleet.member("north", "ALTER DATABASE THIS_DB SET timezone = 'Asia/Tokyo'; CREATE TYPE mood AS ENUM ('sad')");
    fleet.hub.run("CREATE DOMAIN qty AS int NOT NULL CHECK (VALUE > 0); CREATE TYPE mood AS ENUM ('glad')");
    fleet.call("create_table", &["t", "v int"]);
    fleet
}

#[test]
fn values_convert_as_insert_would_or_else_through_text() {
    let fleet = one_value();
    for (expression, declared, expected) in [
        ("7::int2", "int8", "7"),
        ("2.5", "int", "3"),
        ("2.5::float8", "int", "2"),
        ("1.005", "numeric(6,2)", "1.01"),
        ("' 007'::text", "int", "7"),
        ("1", "bool", "t"),
        ("true", "text", "true"),
        ("'ab   '::text", "varchar(3)", "ab "),
        ("'ab'::char(4)", "text", "ab"),
        ("'sad'::mood", "text", "sad"),
        ("'{1.5}'::numeric[]", "int[]", "{2}"),
        ("'{\"b\":1}'::json", "jsonb", "{\"b\": 1}"),
        ("date '2024-02-03'", "timestamp", "2024-02-03 00:00:00"),
        ("timestamp '2024-02-03 09:00'", "timestamptz", "2024-02-03 00:00:00+00"),
        ("timestamp '2024-02-03 04:05:06.7'", "timestamp(0)", "2024-02-03 04:05:07"),
        ("5", "qty", "5"),
    ] {
        let query = read_as(&fleet, expression, declared);
        assert_eq!(fleet.hub.value(query), expected, "{expression} as {declared}");
        let filtered = format!("{query} WHERE v = {}", literal(expected));
        assert_eq!(fleet.hub.lines(&filtered), [expected], "{expression} as {declared}");
    }
}

#[test]
fn a_value_that_does_not_fit_names_member_table_and_column() {
    let fleet = one_value();
    for (expression, declared, sqlstate) in [
        ("'abcd'::text", "varchar(3)", "22001"),
        ("'abcd'::text", "char(3)", "22001"),
        ("'{abcd}'::text[]", "varchar(3)[]", "22001"),
        ("B'101'", "bit(2)", "22026"),
        ("3000000000", "int", "22003"),
        ("12345.6", "numeric(4,1)", "22003"),
        ("'1x'::text", "int", "22P02"),
        ("2", "bool", "22P02"),
        ("'sad'::mood", "mood", "22P02"),
        ("0", "qty", "23514"),
        ("NULL::int", "qty", "23502"),
    ] {
        let query = read_as(&fleet, expression, declared);
        fleet.hub.refused(&format!("{query} -- {expression} as {declared}")).with_code(sqlstate).mentions(&[
            "\"north\"",
            "\"t\"",
            "\"v\"",
        ]);
    }
}

#[test]
fn encodings_of_members_and_clients() {
    let mut fleet = Fleet::new();
    fleet.member_on(host(), "a", "ENCODING 'WIN1252'", "CREATE TABLE t AS SELECT unnest('{Zoë,€}'::text[]) k");
    fleet.member("b", "CREATE TABLE t AS SELECT unnest('{Zoë,森}'::text[]) k");
    fleet.table("t", "k text");
    fleet.all_same(&[
        "TABLE g.t",
        "SELECT * FROM g.t WHERE k IN ('森', '€')",
        "SELECT * FROM g.t WHERE octet_length(k) = 4",
    ]);
    fleet.both("SET client_encoding = LATIN1");
    fleet.same("SELECT md5(k) FROM (TABLE g.t OFFSET 0) t WHERE random() < 2");
}

#[test]
fn a_value_larger_than_any_buffer() {
    let mut fleet = Fleet::new();
    fleet.member("a", "CREATE TABLE t AS SELECT n, repeat(md5(n::text), 400000) s FROM generate_series(1, 2) n");
    fleet.table("t", "n int, s text");
    fleet.same("TABLE g.t");
}
