//! What MySQL is sent means what it means on the hub, and can use the member's indexes.

use muster_tests::{Fleet, MySql};

use super::thousand;

on_both!(
    text_compares_by_its_bytes,
    arithmetic_is_the_hubs,
    an_index_does_not_round_what_it_is_searched_for,
    quotients_sort_as_they_print,
    a_hashed_join_with_an_indexed_filter_keeps_its_rows,
    work_is_sent,
    indexes_serve,
    long_text_is_grouped_whole,
    explain_shows_mysqls_sql,
);

fn text_compares_by_its_bytes(server: &'static MySql) {
    let rows = "(1, 'oak'), (2, 'OAK'), (3, 'öak'), (4, 'Pine'), (5, 'oak '), (6, NULL),
                (7, ''), (8, 'o%k'), (9, '!')";
    let mut fleet = Fleet::new();
    let collations = ["utf8mb4_general_ci", "utf8mb4_bin", "utf8mb4_unicode_ci", "latin1_swedish_ci", "utf16_bin"];
    for collation in collations {
        let script =
            format!("CREATE TABLE t (id int, c varchar(8) COLLATE {collation}, KEY (c)); INSERT t VALUES {rows}");
        fleet.mysql_member(server, collation, &script);
    }
    fleet.table("t", "id int, c text");
    collations.iter().for_each(|member| fleet.holds(member, "t", &format!("VALUES {rows}")));
    let conditions = [
        "c = 'oak'",
        "c = 'oak '",
        "c = ''",
        "c <> 'oak'",
        "c = '森'",
        "c = 'öak' OR c = 'it''s \\'",
        "c IN ('OAK', 'ёж', NULL)",
        "c NOT IN ('OAK', '')",
        "NOT (c = 'oak' AND id > 0)",
        "c > 'oak'",
        "c LIKE 'o%'",
        "c LIKE '_ak'",
        "c LIKE 'o\\%k' OR c LIKE '!'",
        "c NOT LIKE '%k'",
        "length(c) = 3",
        "c IS DISTINCT FROM 'oak'",
        "coalesce(c, _member) = 'utf16_bin'",
    ];
    for condition in conditions {
        fleet.pushed(&format!("SELECT count(*), sum(id) FROM g.t WHERE {condition}"), 5);
    }
    fleet.all_same(&[
        "SELECT count(DISTINCT c), min(c), max(c) FROM g.t",
        "SELECT _member, count(DISTINCT c) FROM g.t GROUP BY 1",
        "SELECT c, count(*) FROM g.t GROUP BY c",
        "SELECT x.id, y.id FROM g.t x JOIN g.t y USING (_member, c)",
        "SELECT x.id, y.c FROM g.t x LEFT JOIN g.t y ON x._member = y._member AND x.c = y.c AND y.c = 'oak'",
        "SELECT c FROM g.t ORDER BY c LIMIT 12",
        "SELECT c FROM g.t ORDER BY c DESC LIMIT 12",
        "SELECT c FROM g.t ORDER BY c COLLATE \"en-x-icu\" DESC NULLS LAST LIMIT 12",
    ]);
}

fn arithmetic_is_the_hubs(server: &'static MySql) {
    let rows = "(7, 1, 0.5, 1.25, 9000000000000000000), (-7, 0, 2.5, -0.01, 1), (-2147483648, 5, NULL, NULL, NULL)";
    let mut fleet = Fleet::new();
    let script =
        format!("CREATE TABLE t (n int, u int unsigned, f double, d decimal(6,2), b bigint); INSERT t VALUES {rows}");
    fleet.mysql_member(server, "m", &script);
    fleet.table("t", "n int, u bigint, f float8, d numeric(6,2), b bigint");
    fleet.holds("m", "t", &format!("VALUES {rows}"));
    let sent = ["n / 2", "n % 4", "n + 0", "u - 3", "-u", "d * d + 1", "b::numeric * b", "f - 1", "coalesce(u, -1)"];
    for expression in sent {
        fleet.pushed(&format!("SELECT sum({expression}), min({expression}), avg({expression}) FROM g.t"), 1);
    }
    for expression in ["d / 3", "f::int", "greatest(n, f)", "CASE WHEN n = 0 THEN d ELSE 0 END", "round(d, 1)"] {
        fleet.same(&format!("SELECT sum({expression}), min({expression}) FROM g.t"));
    }
    fleet.pushed("SELECT _member, avg(n), avg(d), avg(f) FROM g.t GROUP BY 1", 1);
    fleet.pushed("SELECT var_pop(n), stddev(d), variance(f), count(*) FILTER (WHERE n > 0) FROM g.t", 1);
    for overflow in ["n - 1", "-n", "n * 2", "b + b", "n::smallint"] {
        fleet.hub.refused(&format!("SELECT sum({overflow}) FROM g.t")).with_code("22003");
    }
    fleet.hub.refused("SELECT count(*) FROM g.t WHERE 1 / u = 1").with_code("22012");
}

fn an_index_does_not_round_what_it_is_searched_for(server: &'static MySql) {
    let rows = format!(
        "SELECT i, i, i, i * 0.5, i * 0.5, DATE '2020-01-01' + INTERVAL i DAY,
                TIMESTAMP '2020-01-01 00:00:00' + INTERVAL i SECOND FROM {}",
        thousand()
    );
    let mut fleet = Fleet::new();
    let columns = "id int PRIMARY KEY, n int, wide int, d decimal(5,2), bare decimal(5,2), day date, at datetime";
    let script =
        format!("CREATE TABLE t ({columns}, KEY (n), KEY (wide), KEY (d), KEY (day), KEY (at)); INSERT t {rows}");
    fleet.mysql_member(server, "m", &script);
    fleet.table("t", "id int, n int, wide numeric(12,2), d numeric(5,2), bare numeric(5,2), day date, at timestamp");
    fleet.holds(
        "m",
        "t",
        "SELECT i, i, i, i * 0.5, i * 0.5, date '2020-01-01' + i, timestamp '2020-01-01' + i * interval '1 s'
         FROM generate_series(0, 999) i",
    );
    let numbers = ["id", "n", "wide", "d"].map(|column| (column, &["2.5", "2.0", "1.499", "1.5001", "1.500"][..]));
    let times = ["timestamp '2020-01-01 00:00:02.4'", "timestamp '2020-01-02'", "timestamp '2020-01-02 12:00'"];
    for (column, values) in numbers.into_iter().chain([("day", &times[..]), ("at", &times[..])]) {
        for value in values {
            for test in ["C = V", "V = C", "C <> V", "C = ANY (ARRAY[V, V])", "C IN (V, NULL)", "C <> ALL (ARRAY[V])"] {
                let condition = test.replace('V', value).replace('C', column);
                fleet.pushed(&format!("SELECT count(*), sum(id) FROM g.t WHERE {condition}"), 1);
            }
            fleet.pushed(&format!("SELECT sum(id) FROM g.t WHERE {column} IS NOT DISTINCT FROM {value}"), 1);
        }
    }
    // The primary key makes a constant of x's row.
    for on in ["y.n = x.d", "y.n = x.bare", "y.wide = x.bare", "y.d = x.d + 0.001", "y.d = x.bare", "y.day = x.at"] {
        fleet.pushed(&format!("SELECT sum(y.id) FROM g.t x JOIN g.t y USING (_member) WHERE x.id = 5 AND {on}"), 1);
    }
}

fn quotients_sort_as_they_print(server: &'static MySql) {
    let mut fleet = Fleet::new();
    let rows = "(1, 149), (2, 101), (3, 50), (4, 49), (5, -49), (6, -50), (7, 150)";
    let script = format!(
        "CREATE TABLE s (id int, n int); INSERT s VALUES {rows}; CREATE VIEW t AS SELECT id, n / 1000000 q FROM s"
    );
    fleet.mysql_member(server, "m", &script);
    fleet.table("t", "id int, q numeric");
    fleet.holds("m", "t", &format!("SELECT id, round(n / 1e6, 4) FROM (VALUES {rows}) s (id, n)"));
    for limit in 1..7 {
        fleet.pushed(&format!("SELECT id, q FROM g.t ORDER BY q, id LIMIT {limit}"), limit);
    }
}

fn a_hashed_join_with_an_indexed_filter_keeps_its_rows(server: &'static MySql) {
    let mut fleet = Fleet::new();
    let script = "
        CREATE TABLE customers (id int, KEY (id));
        INSERT customers VALUES (0), (1), (2), (3), (4), (5);
        CREATE TABLE orders (customer bigint, kind smallint unsigned, KEY (customer), KEY (kind));
        INSERT orders VALUES (2, 0), (1, NULL), (2, 4), (3, NULL), (2, 1), (4, 1), (0, 3), (6, 6), (NULL, 5)";
    fleet.mysql_member(server, "m", script);
    fleet.call("create_table", &["customers", "id int"]);
    fleet.call("create_table", &["orders", "customer int, kind int"]);
    fleet.call("colocate", &["customers.id", "orders.customer"]);
    let query = "SELECT id FROM g.customers WHERE EXISTS (SELECT FROM g.orders WHERE customer = id AND kind <> 0)";
    let mut ids = fleet.hub.lines(query);
    ids.sort();
    assert_eq!(ids, ["0", "2", "4"]);
    assert_eq!(fleet.hub.value("SELECT rows FROM muster.last_query"), "3");
}

fn sales(server: &'static MySql) -> Fleet {
    let mut fleet = Fleet::new();
    let script = format!(
        "CREATE TABLE t (id int unsigned PRIMARY KEY, code varchar(12), kind enum('b', 'a'), total decimal(8,2),
                         day date NOT NULL, at timestamp NULL, KEY (code), KEY (day), KEY (at), KEY (total));
         INSERT INTO t SELECT i, CONCAT('k', i), i % 2 + 1, i / 100, DATE'2020-01-01' + INTERVAL i DAY,
                              TIMESTAMP'2020-01-01 00:00:00' + INTERVAL i DAY FROM {}; ANALYZE TABLE t",
        thousand()
    );
    let rows = "SELECT i id, 'k' || i code, (ARRAY['b', 'a'])[i % 2 + 1] kind, i / 100.0 total,
                date '2020-01-01' + i AS day, timestamptz '2020-01-01 00:00+00' + i * interval '24h' AS at
                FROM generate_series(0, 999) i";
    fleet.member("p", &format!("CREATE TABLE t AS {rows} LIMIT 3"));
    fleet.mysql_member(server, "m", &script);
    fleet.table("t", "id int, code text, kind text, total numeric(8,2), day date, at timestamptz");
    fleet.holds("m", "t", rows);
    fleet.both("CREATE TABLE wanted AS SELECT 'k' || i code FROM generate_series(1, 20) i; ANALYZE wanted, g.t");
    fleet
}

fn work_is_sent(server: &'static MySql) {
    let fleet = sales(server);
    assert_eq!(fleet.hub.value("SELECT reltuples FROM pg_class WHERE oid = 'g.t'::regclass"), "1003");
    for query in [
        "SELECT kind, count(*), avg(total), max(at) FROM g.t GROUP BY 1",
        "SELECT sum(total), max(extract(month FROM day)) FROM g.t WHERE extract(year FROM day) = 2021",
        "SELECT max(date_trunc('year', day::timestamp)), bool_or(id > 5) FROM g.t",
        "SELECT _member, kind, count(*) FROM g.t GROUP BY 1, 2 HAVING count(*) > 1 ORDER BY 2, 1 LIMIT 2",
        "SELECT * FROM g.t ORDER BY kind, total DESC, _member LIMIT 3 OFFSET 2",
        "SELECT * FROM g.t JOIN wanted USING (code)",
        "SELECT count(*) FROM g.t WHERE code IN (SELECT code FROM wanted)",
        "SELECT count(*) FROM g.t x JOIN g.t y ON x._member = y._member AND x.id = y.id + 1",
        "SELECT id FROM g.t x WHERE NOT EXISTS (SELECT FROM g.t y WHERE y._member = x._member AND y.id = x.id + 2)",
        "SELECT id FROM g.t WHERE id < 20 AND upper(code) = 'K7'",
    ] {
        fleet.pushed(query, 30);
    }
}

fn indexes_serve(server: &'static MySql) {
    let fleet = sales(server);
    let reads = || {
        let counters = "SELECT sum(n) FROM muster.each('only', 'SHOW SESSION STATUS LIKE ''Handler_read%next''')
                        r (_member text, name text, n bigint)";
        fleet.hub.value(counters).parse::<u64>().unwrap()
    };
    fleet.call("create_group", &["only", "{m}"]);
    // The transaction keeps one session, whose counters are its own.
    fleet.hub.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SET LOCAL timezone = 'America/Denver'");
    fleet.plain.run("SET timezone = 'America/Denver'");
    for (condition, indexed) in [
        ("id = 77", true),
        ("code = 'k77'", true),
        ("code IN ('k1', 'K2')", true),
        ("code LIKE 'k77_'", true),
        ("total BETWEEN 1 AND 1.05", true),
        ("day < '2020-01-09'", true),
        ("true ORDER BY day DESC, _member LIMIT 3", true),
        ("at >= '2022-09-20 18:00'", true),
        ("code IN (SELECT code FROM wanted)", true),
        ("length(code) = 2", false),
    ] {
        let before = reads();
        fleet.same(&format!("SELECT * FROM g.t WHERE {condition}"));
        assert_eq!(reads() - before < 500, indexed, "{condition}");
    }
}

fn long_text_is_grouped_whole(server: &'static MySql) {
    let mut fleet = Fleet::new();
    let script = "CREATE TABLE t (short varchar(500), body text);
                  INSERT t SELECT CONCAT(REPEAT('🌲', 499), d), CONCAT(REPEAT('x', 9000), d)
                  FROM (SELECT 2 d UNION ALL SELECT 1 UNION ALL SELECT 2) n";
    fleet.mysql_member(server, "m", script);
    fleet.table("t", "short text, body text");
    fleet.holds("m", "t", "SELECT repeat('🌲', 499) || d, repeat('x', 9000) || d FROM unnest('{2,1,2}'::int[]) d");
    for column in ["short", "body"] {
        fleet.same(&format!("SELECT _member, {column}, count(*) FROM g.t GROUP BY 1, 2"));
        fleet.same(&format!("SELECT {column} FROM g.t ORDER BY 1 LIMIT 1"));
    }
}

fn explain_shows_mysqls_sql(server: &'static MySql) {
    let mut fleet = Fleet::new();
    fleet.mysql_member(server, "m", "");
    fleet.table("t", "id int, code text");
    let plan = fleet.explain("SELECT id FROM g.t WHERE code = 'k' AND id > (SELECT 1)");
    assert!(plan.contains("FROM `t`") && plan.contains("_binary'k'"), "{plan}");
    assert!(fleet.explain("SELECT id FROM g.t WHERE upper(code) = 'K'").contains("upper may differ in MySQL"));
    assert_eq!(fleet.proxy("m").connections(), 0);
}
