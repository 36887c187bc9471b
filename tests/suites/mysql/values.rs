//! Every type arrives exactly, and what does not fit is an error.

use muster_tests::{Fleet, MySql};

on_both!(
    imported_types_hold_every_value,
    values_convert_as_insert_converts_them,
    a_value_that_does_not_fit_is_named,
    zero_dates_are_errors_or_nulls,
    a_value_may_span_packets,
);

/// A column's type, its value, and the type and text that it has on the hub.
const TYPES: &[(&str, &str, &str, &str)] = &[
    ("tinyint(1)", "-128", "smallint", "-128"),
    ("smallint unsigned", "65535", "integer", "65535"),
    ("mediumint(6) zerofill", "42", "integer", "42"),
    ("int unsigned", "4294967295", "bigint", "4294967295"),
    ("bigint", "-9223372036854775808", "bigint", "-9223372036854775808"),
    ("bigint unsigned", "18446744073709551615", "numeric", "18446744073709551615"),
    ("decimal(65,30)", "-1.5", "numeric", "-1.500000000000000000000000000000"),
    ("decimal(5,2) unsigned", "999.99", "numeric", "999.99"),
    ("float", "16777216", "real", "1.6777216e+07"),
    ("double", "0.1e0 + 0.2e0", "double precision", "0.30000000000000004"),
    ("bit(10)", "5", "bit", "0000000101"),
    ("year", "1901", "smallint", "1901"),
    ("date", "'0001-01-01'", "date", "0001-01-01"),
    ("datetime(6)", "'9999-12-31 23:59:59.999999'", "timestamp without time zone", "9999-12-31 23:59:59.999999"),
    ("timestamp(3) NULL", "'2024-06-30 21:30:00.125'", "timestamp with time zone", "2024-06-30 21:30:00.125+00"),
    ("time(1)", "'-838:59:58.5'", "interval", "-838:59:58.5"),
    ("char(4) CHARSET latin1", "'é€ '", "character varying", "é€"),
    ("varchar(9) CHARSET cp1251", "'Ёж '", "character varying", "Ёж "),
    ("varchar(9) CHARSET utf8mb3", "''", "character varying", ""),
    ("text CHARSET utf16", "'a🌲'", "text", "a🌲"),
    ("longtext", "'🌲'", "text", "🌲"),
    ("enum('z','a')", "'z'", "text", "z"),
    ("set('x','y')", "'y,x'", "text", "x,y"),
    ("binary(3)", "x'00ff'", "bytea", "\\x00ff00"),
    ("blob", "x''", "bytea", "\\x"),
];

fn imported_types_hold_every_value(server: &'static MySql) {
    let mut fleet = Fleet::new();
    let columns: Vec<_> = TYPES.iter().enumerate().map(|(i, (own, ..))| format!("c{i} {own}")).collect();
    let values: Vec<_> = TYPES.iter().map(|(_, value, ..)| *value).collect();
    let (columns, values) = (columns.join(", "), values.join(", "));
    let script = format!(
        r#"CREATE TABLE t (id int, {columns}, j json); INSERT INTO t VALUES (1, {values}, '{{"a": [1, "é"]}}');
           INSERT INTO t (id) VALUES (2)"#
    );
    fleet.mysql_member(server, "m", &script);
    assert_eq!(fleet.call("import_tables", &["m"]), ["t"]);
    for (i, (own, _, ty, text)) in TYPES.iter().enumerate() {
        let wanted = [format!("{ty}|{text}"), format!("{ty}|NULL")];
        assert_eq!(fleet.hub.lines(&format!("SELECT pg_typeof(c{i}), c{i} FROM g.t ORDER BY id")), wanted, "{own}");
        let found = fleet.hub.lines(&format!("SELECT c{i}, count(*) FROM g.t WHERE c{i} = '{text}' GROUP BY 1"));
        assert_eq!(found, [format!("{text}|1")], "{own}");
    }
    assert_eq!(fleet.hub.value("SELECT j::jsonb -> 'a' ->> 1 FROM g.t WHERE id = 1"), "é");
    assert_eq!(fleet.call("check", &[]), [""; 0]);
    assert_eq!(fleet.hub.lines("SELECT * FROM muster.drift('g') WHERE kind <> 'collation'"), [""; 0]);
}

fn values_convert_as_insert_converts_them(server: &'static MySql) {
    let mut fleet = Fleet::new();
    let script = "
        CREATE TABLE t (a decimal(6,3), b decimal(6,3), c double, d float, e tinyint(1), f varchar(9), g char(36),
                        h datetime(6), i datetime, j datetime, k bit(1), l bigint, m varchar(20), n time, o int);
        INSERT INTO t VALUES (2.5, 1.005, 2.5, 0.1, 1, 'ab     ', 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11',
            '2024-01-01 10:00:00.5', '1950-06-01 12:00', '2024-05-06 23:00', 1, 7, '{1,2}', '04:05:06', 3)";
    fleet.mysql_member(server, "m", script);
    let columns = "a int, b numeric(4,2), c int, d numeric, e bool, f varchar(3), g uuid, h timestamp(0), \
                   i timestamptz, j date, k bool, l smallint, m int[], n time, o numeric(14,2)";
    fleet.table("t", columns);
    let row = "(2.5, 1.005, 2.5::float8, 0.1::real, true, 'ab     ', 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11',
               '2024-01-01 10:00:00.5', '1950-06-01 12:00+05:30', '2024-05-06', true, 7, '{1,2}', '04:05:06', 3)";
    fleet.holds("m", "t", &format!("VALUES {row}"));
    fleet.same("SELECT * FROM g.t");
    for column in 'a'..='o' {
        let value = fleet.plain.value(&format!("SELECT quote_literal({column}) FROM g.t"));
        fleet.same(&format!("SELECT {column}, count(*) FROM g.t WHERE {column} = {value} GROUP BY 1"));
    }
}

fn a_value_that_does_not_fit_is_named(server: &'static MySql) {
    let mut fleet = Fleet::new();
    let script = "CREATE TABLE stock (wide bigint, flag tinyint(1), label varchar(9), zero text, amount varchar(3));
                  INSERT INTO stock VALUES (40000, 2, 'too long', x'610062', 'x')";
    fleet.mysql_member(server, "shop", script);
    fleet.table("stock", "wide smallint, flag bool, label varchar(3), zero text, amount int");
    for column in ["wide", "flag", "label", "zero", "amount"] {
        for query in ["SELECT @ FROM g.stock", "SELECT @, count(*) FROM g.stock GROUP BY 1"] {
            let quoted = format!("\"{column}\"");
            fleet.hub.refused(&query.replace('@', column)).mentions(&["\"shop\"", "\"stock\"", &quoted]);
        }
    }
    fleet.hub.refused("SELECT sum(wide) FROM g.stock").with_code("22003").mentions(&["shop", "\"wide\""]);
    fleet.call("map_column", &["stock", "shop", "zero", "REPLACE(zero, CHAR(0 USING utf8mb4), '')"]);
    assert_eq!(fleet.hub.value("SELECT zero FROM g.stock"), "ab");
}

fn zero_dates_are_errors_or_nulls(server: &'static MySql) {
    let mut fleet = Fleet::new();
    let script = "
        CREATE TABLE t (id int, day date NOT NULL, wall datetime, instant timestamp NULL, KEY (day));
        INSERT INTO t VALUES (1, '2022-06-01', '2022-06-01', '2022-06-01'), (2, '0000-00-00', 0, 0),
                             (3, '2019-00-07', '2019-02-31', NULL), (4, '2019-02-30', NULL, NULL)";
    fleet.mysql_member(server, "blog", script);
    fleet.table("t", "id int, day date, wall timestamp, instant timestamptz");
    let rows = "VALUES (1, date '2022-06-01', timestamp '2022-06-01', timestamptz '2022-06-01 00:00+00'),
                (2, NULL, NULL, NULL), (3, NULL, NULL, NULL), (4, NULL, NULL, NULL)";
    fleet.holds("blog", "t", rows);
    fleet.same("SELECT sum(id) FROM g.t");
    fleet.same("SELECT * FROM g.t WHERE id = 1");
    let queries = [
        "SELECT @ FROM g.t",
        "SELECT count(@), min(@) FROM g.t",
        "SELECT id FROM g.t WHERE @ IS NULL",
        "SELECT id FROM g.t WHERE NOT (@ > '2020-01-01' AND id > 0)",
        "SELECT id FROM g.t ORDER BY @, id LIMIT 2",
    ];
    let cases = || ["day", "wall", "instant"].into_iter().flat_map(|column| queries.map(|query| (column, query)));
    for (column, query) in cases().filter(|(_, query)| !query.contains("NOT")) {
        fleet.hub.refused(&query.replace('@', column)).with_code("22008").mentions(&["blog", column, "zero_dates"]);
    }
    fleet.hub.run("ALTER SERVER blog OPTIONS (ADD zero_dates 'null')");
    cases().for_each(|(column, query)| fleet.same(&query.replace('@', column)));
}

fn a_value_may_span_packets(server: &'static MySql) {
    let mut fleet = Fleet::new();
    fleet.mysql_member(server, "m", "");
    // With its length before it, the first value fills one packet exactly.
    let rows = "SELECT REPEAT('a', 16777211) v UNION ALL SELECT REPEAT('b', 17000000)";
    fleet.mapped_table("t", "v text", &[("m", Some(rows))]);
    let lengths = fleet.hub.lines("SELECT octet_length(v), left(v, 1), right(v, 1) FROM g.t ORDER BY 1");
    assert_eq!(lengths, ["16777211|a|a", "17000000|b|b"]);
}
