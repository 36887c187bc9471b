//! Finding members, logging in, mappings, and questions outside any table.

use muster_tests::{Fleet, MySql, PASSWORD, mariadb, mysql};

on_both!(
    discovered_databases_share_connections,
    mappings_are_in_the_members_dialect,
    check_and_drift_name_the_differences,
    lengths_are_read_in_every_character_set,
    analyze_reads_only_the_start_of_a_big_table,
    promises_are_checked_across_kinds_of_member,
    databases_and_passwords_come_and_go,
    each_runs_queries_only,
    logins_need_a_password,
);

fn discovered_databases_share_connections(server: &'static MySql) {
    let fleet = Fleet::new();
    let user = &fleet.name;
    server.run("mysql", &format!("CREATE USER {user} IDENTIFIED BY 'pw' WITH MAX_USER_CONNECTIONS 2"));
    let database = |i| {
        format!(
            "CREATE DATABASE `{user} `` {i}`; USE `{user} `` {i}`; CREATE TABLE `a``b` AS SELECT {i} `c``d`;
             GRANT SELECT ON * TO {user};"
        )
    };
    server.run("mysql", &(1..=6).map(database).collect::<String>());
    let found = fleet.call("discover", &[&format!("mariadb://{user}:pw@127.0.0.1:{}", server.port)]);
    assert_eq!(found, (1..=6).map(|i| format!("{user} ` {i}")).collect::<Vec<_>>());
    assert_eq!(fleet.call("import_tables", &[&found[0]]), ["a`b"]);
    assert_eq!(fleet.hub.value(r#"SELECT sum("c`d") FROM g."a`b""#), "21");
    fleet.call("map", &["a`b", "g", "SELECT 2 * `c``d` AS `c``d` FROM `a``b`"]);
    assert_eq!(fleet.hub.value(r#"SELECT sum("c`d") FROM g."a`b""#), "42");
    fleet.hub.run(&format!(r#"IMPORT FOREIGN SCHEMA "{}" FROM SERVER "{}" INTO public"#, found[2], found[0]));
    assert_eq!(fleet.hub.value(r#"TABLE public."a`b""#), "3");
}

fn mappings_are_in_the_members_dialect(server: &'static MySql) {
    let mut fleet = Fleet::new();
    let script = "CREATE TABLE old (no int, at timestamp NULL); INSERT old VALUES (1, '2024-01-01 20:00'), (2, NULL)";
    fleet.mysql_member(server, "m", script);
    let mapping = "SELECT no AS id, DATE(at) AS day, no / 3 AS third FROM `old` LIMIT 5; -- in its own zone";
    fleet.mapped_table(
        "t",
        "id int, day date, third numeric, twice int, since uuid, kind text",
        &[("m", Some(mapping))],
    );
    fleet.call("map_column", &["t", "m", "twice", "IFNULL(id, 0) * 2"]);
    fleet.call("set_default", &["t", "since", "'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'"]);
    fleet.call("set_default", &["t", "kind", "'plain'"]);
    let rest = "uuid 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11', 'plain'";
    fleet.holds("m", "t", &format!("VALUES (1, date '2024-01-02', 0.3333, 2, {rest}), (2, NULL, 0.6667, 4, {rest})"));
    fleet.all_same(&[
        "SELECT * FROM g.t",
        "SELECT id FROM g.t WHERE third = 0.3333",
        "SELECT kind, sum(third * 3) FROM g.t GROUP BY 1",
        "SELECT kind, count(*) FROM g.t WHERE id > 5 GROUP BY 1",
    ]);
}

fn check_and_drift_name_the_differences(server: &'static MySql) {
    let mut fleet = Fleet::new();
    fleet.mysql_member(server, "a", "CREATE TABLE t (id bigint, name text COLLATE utf8mb4_bin, extra date)");
    fleet.mysql_member(server, "b", "CREATE TABLE t (id int)");
    fleet.mysql_member(server, "c", "");
    fleet.mysql_member(server, "d", "DROP DATABASE THIS_DB");
    fleet.table("t", "id int, name text");
    assert_eq!(
        fleet
            .hub
            .lines("SELECT member, column_name, kind, CASE WHEN member = 'a' THEN actual END FROM muster.drift('g')"),
        [
            "a|extra|extra column|date",
            "a|id|type|bigint",
            "a|name|collation|utf8mb4_bin",
            "b|name|missing column|NULL",
            "c|NULL|missing table|NULL",
            "d|NULL|unreachable|NULL",
        ]
    );
    assert_eq!(fleet.hub.lines("SELECT member FROM muster.check()"), ["b", "c", "d"]);
    fleet.hub.refused("SELECT name FROM g.t WHERE _member = 'b'").with_code("42703").mentions(&["\"b\"", "name"]);
    fleet.hub.refused("SELECT id FROM g.t WHERE _member = 'c'").with_code("42P01").mentions(&["\"c\""]);
}

fn lengths_are_read_in_every_character_set(server: &'static MySql) {
    let mut fleet = Fleet::new();
    let names = "SELECT collation_name FROM information_schema.collations WHERE character_set_name <> 'binary'";
    let column = |collation: &String| format!("{collation} varchar(3) COLLATE {collation}");
    let columns: Vec<_> = server.run("mysql", names).iter().map(column).collect();
    let script = format!(
        "CREATE TABLE t ({}) ENGINE MyISAM; CREATE TABLE u (s tinytext); INSERT u VALUES (REPEAT('x', 200))",
        columns.join(", ")
    );
    fleet.mysql_member(server, "m", &script);
    fleet.call("create_table", &["u", "s varchar(100)"]);
    fleet.hub.refused("SELECT max(length(s)) FROM g.u").with_code("22001");
    fleet.call("import_tables", &["m", "{t}"]);
    let differences = "SELECT * FROM muster.drift('g') WHERE table_name = 't' AND kind <> 'collation'";
    assert_eq!(fleet.hub.lines(differences), [""; 0]);
}

fn analyze_reads_only_the_start_of_a_big_table(server: &'static MySql) {
    let mut fleet = Fleet::new();
    let doublings = "INSERT t SELECT * FROM t;".repeat(15);
    // The last row fits no smallint, and is never met.
    let script =
        format!("CREATE TABLE t (i int) ENGINE MyISAM; INSERT t VALUES (1); {doublings} INSERT t VALUES (1e9)");
    fleet.mysql_member(server, "m", &script);
    fleet.call("create_table", &["t", "i smallint"]);
    fleet.hub.run("SET default_statistics_target = 1; ANALYZE g.t");
    assert_eq!(fleet.hub.value("SELECT reltuples FROM pg_class WHERE oid = 'g.t'::regclass"), "32769");
    assert_eq!(
        fleet.hub.value("SELECT most_common_vals FROM pg_stats WHERE schemaname = 'g' AND attname = 'i'"),
        "{1}"
    );
}

fn promises_are_checked_across_kinds_of_member(server: &'static MySql) {
    let mut fleet = Fleet::new();
    let script = |ids: &str, word: &str| {
        format!(
            "CREATE TABLE t (id int); INSERT INTO t VALUES {ids};
             CREATE TABLE r (word varchar(9), day date, price decimal(5,2), weight float8);
             INSERT INTO r VALUES ('{word}', '2024-02-29', 1.5, 0.1), (NULL, NULL, NULL, NULL)"
        )
    };
    fleet.member("a", &script("(1), (2)", "é"));
    fleet.mysql_member(server, "b", &script("(3), (4)", "é"));
    fleet.mysql_member(server, "c", &script("(2), (500)", "É"));
    fleet.call("import_tables", &["a"]);
    fleet
        .hub
        .run("SELECT muster.set_bounds('t', 'g', 'id < 100'), muster.colocate('t.id'), muster.set_replicated('r')");
    assert_eq!(
        fleet.hub.lines("SELECT member, problem FROM muster.check(deep => true) ORDER BY 2"),
        [
            r#"c|its 2 rows differ from the 2 of member "a": it has the extra row ('É', '2024-02-29', '1.50', '0.1')"#,
            r#"c|the bound (id < 100) does not hold for 1 of its rows, such as {"id": 500}"#,
            r#"c|the value 2 of t.id is on this member and on "a""#,
        ]
    );
}

fn databases_and_passwords_come_and_go(server: &'static MySql) {
    let fleet = Fleet::new();
    let user = &fleet.name;
    let create = |i| format!("CREATE DATABASE {user}_{i}; CREATE TABLE {user}_{i}.t AS SELECT {i} n;");
    let grant = format!("CREATE USER {user} IDENTIFIED BY 'old'; GRANT SELECT ON *.* TO {user}");
    server.run("mysql", &format!("{} {} {grant}", create(1), create(2)));
    fleet.call("discover", &[&format!("mysql://{user}:old@127.0.0.1:{}", server.port), &format!("{user}_%")]);
    fleet.call("create_table", &["t", "n int"]);
    let sum = "SELECT sum(n) FROM g.t";
    assert_eq!(fleet.hub.value(sum), "3");

    server.run("mysql", &format!("DROP DATABASE {user}_1; {}", create(4)));
    assert_eq!(fleet.call("rediscover", &[]).len(), 2);
    assert_eq!(fleet.hub.value(sum), "6");

    server.run("mysql", &format!("ALTER USER {user} IDENTIFIED BY 'new'"));
    let discover = format!("SELECT muster.discover('mysql://{user}:wrong@127.0.0.1:{}')", server.port);
    fleet.hub.refused(&discover).mentions(&["server \"127.0.0.1\"", "discover()"]);
    fleet.call("set_credentials", &["g", user, "wrong"]);
    fleet.hub.refused(sum).with_code("28P01");
    fleet.call("set_credentials", &["g", user, "new"]);
    assert_eq!(fleet.hub.value(sum), "6");
    server.run("mysql", &create(8));
    assert_eq!(fleet.call("rediscover", &[]).len(), 1);
    assert_eq!(fleet.hub.value(sum), "14");
}

fn each_runs_queries_only(server: &'static MySql) {
    let mut fleet = Fleet::new();
    fleet.member("p", "CREATE TABLE t AS SELECT 2 id, 'b' AS name, bytea '\\x01' AS data");
    let script = "CREATE TABLE t (id int(3) zerofill, name char(3) CHARSET latin1, data blob);
                  INSERT t VALUES (1, 'é\"', x'ff')";
    fleet.mysql_member(server, "m", script);
    let each = |sql: &str, columns: &str| {
        format!("SELECT * FROM muster.each('g', $${sql}$$) r (m text, {columns}) ORDER BY 1")
    };
    let rows = fleet.hub.lines(&each("SELECT * FROM t", "id int, name text, data bytea"));
    assert_eq!(rows, ["m|1|é\"|\\xff", "p|2|b|\\x01"]);
    let objects =
        fleet.hub.lines("SELECT result FROM muster.each_json('g', 'SELECT id, name FROM t;') ORDER BY _member");
    assert_eq!(objects, [r#"{"id": 1, "name": "é\""}"#, r#"{"id": 2, "name": "b"}"#]);

    fleet.call("drop_member", &["p"]);
    for write in
        ["DELETE FROM t", "SELECT 1; DELETE FROM t", "SELECT id FROM t FOR UPDATE", "SELECT 1 INTO OUTFILE 'f'"]
    {
        fleet.hub.refused(&each(write, "id int")).mentions(&["\"m\""]);
    }
    assert_eq!(fleet.hub.value(&each("SELECT GET_LOCK(DATABASE(), 0) + (@left := 1)", "n int")), "m|2");
    assert_eq!(fleet.hub.value(&each("SELECT IS_FREE_LOCK(DATABASE()), @left IS NULL", "a int, b int")), "m|1|1");
    assert_eq!(server.run(&fleet.database("m"), "SELECT count(*) FROM t"), ["1"]);
}

fn logins_need_a_password(server: &'static MySql) {
    let fleet = Fleet::new();
    let socket = format!("mysql://root@/mysql?host={}/socket", server.directory.display());
    fleet.call("add_member", &["m", &socket]);
    let ask = "SELECT n FROM muster.each('g', 'SELECT 1') r (m text, n int)";
    assert_eq!(fleet.hub.value(ask), "1");
    fleet.hub.run(&format!("ALTER SERVER m OWNER TO {}", fleet.role("owner")));
    fleet.hub.refused(ask).with_code("2F003");
    fleet.call("alter_member", &["m", &server.uri("mysql").replace(PASSWORD, "wrong-word")]);
    assert!(!fleet.hub.refused(ask).with_code("28P01").text.contains("wrong-word"));
    fleet.call("alter_member", &["m", &server.uri("mysql")]);
    assert_eq!(fleet.hub.value(ask), "1");
}

/// MySQL makes itself a certificate, and this MariaDB has none.
#[test]
fn tls_follows_sslmode() {
    let fleet = Fleet::new();
    fleet.call("add_member", &["m", &format!("{}?sslmode=require", mariadb().uri("mysql"))]);
    let ask =
        "SELECT cipher <> '' FROM muster.each('g', 'SHOW STATUS LIKE ''Ssl_cipher''') r (m text, n text, cipher text)";
    fleet.hub.refused(ask).mentions(&["does not support SSL"]);

    let roots = format!("sslrootcert={}/data/ca.pem", mysql().directory.display());
    let point = |user: &str, options: &str| {
        // A new account's first login must give the password itself, and a later one only a proof.
        let user = format!("{}{user}", fleet.name);
        mysql().run("mysql", &format!("CREATE USER IF NOT EXISTS {user} IDENTIFIED BY 'pw'"));
        fleet.call("alter_member", &["m", &format!("mysql://{user}:pw@127.0.0.1:{}?{options}", mysql().port)]);
    };
    for (user, options, encrypted) in [
        ("a", "", "t"),
        ("a", "sslmode=disable", "f"),
        ("b", "sslmode=disable", "f"),
        ("b", &format!("sslmode=verify-ca&{roots}"), "t"),
    ] {
        point(user, options);
        assert_eq!(fleet.hub.value(ask), encrypted, "{options}");
    }
    point("b", &format!("sslmode=verify-full&{roots}"));
    fleet.hub.refused(ask).mentions(&["certificate"]);
}
