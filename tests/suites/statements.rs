//! PostgreSQL's own statements on members, and the forms of a member's address.

use muster_tests::{Fleet, PASSWORD, host, hub, literal};

const SHOP: &str = r#"CREATE SCHEMA "Shop"; CREATE TYPE mood AS ENUM ('sad');
    CREATE TABLE "Shop"."Items" (id int NOT NULL, "Name" varchar(9) COLLATE "POSIX", m mood);
    INSERT INTO "Shop"."Items" VALUES (1, 'nut', 'sad'), (2, 'bolt', NULL);
    CREATE VIEW "Shop".v AS SELECT 1 AS n; CREATE TABLE t AS SELECT 5 AS n"#;

fn shop() -> Fleet {
    let mut fleet = Fleet::new();
    fleet.member("a", SHOP);
    fleet
}

#[test]
fn create_server_makes_a_member() {
    let fleet = shop();
    fleet.call("create_table", &["t", "n int"]);
    fleet.hub.run(&format!(
        "CREATE SERVER b FOREIGN DATA WRAPPER muster OPTIONS (host '127.0.0.1', port '{}', dbname '{}')",
        host().port,
        fleet.database("a")
    ));
    fleet.hub.refused("TABLE g.t").mentions(&["\"b\"", "user mapping"]);
    fleet.hub.run(&format!("CREATE USER MAPPING FOR PUBLIC SERVER b OPTIONS (user 'app', password '{PASSWORD}')"));
    assert_eq!(fleet.hub.lines("TABLE g.t ORDER BY 2"), ["5|a", "5|b"]);
    fleet.hub.run("ALTER SERVER a OPTIONS (ADD enabled 'false')");
    assert_eq!(fleet.hub.lines("TABLE g.t"), ["5|b"]);
    fleet.hub.run("DROP SERVER b CASCADE");
    assert!(fleet.hub.lines("TABLE g.t").is_empty());
}

#[test]
fn bad_options_are_refused() {
    let fleet = shop();
    for (statement, word) in [
        ("ALTER SERVER a OPTIONS (ADD hots 'x')", "hots"),
        ("ALTER SERVER a OPTIONS (ADD password 'x')", "password"),
        ("ALTER SERVER a OPTIONS (SET port 'x')", "port"),
        ("ALTER SERVER a OPTIONS (ADD enabled 'perhaps')", "enabled"),
        ("ALTER SERVER a OPTIONS (ADD labels '{')", ""),
        ("ALTER SERVER a OPTIONS (ADD member_timeout 'soon')", "member_timeout"),
        ("ALTER USER MAPPING FOR postgres SERVER a OPTIONS (ADD host 'x')", "host"),
        ("CREATE FOREIGN TABLE f () SERVER a OPTIONS (tabel_name 'x')", "tabel_name"),
    ] {
        fleet.hub.refused(statement).mentions(&[word]);
    }
}

#[test]
fn a_foreign_table_reads_one_member() {
    let fleet = shop();
    fleet.hub.run(
        "CREATE FOREIGN TABLE items (id bigint, label text OPTIONS (column_name 'Name'))
             SERVER a OPTIONS (schema_name 'Shop', table_name 'Items');
         CREATE FOREIGN TABLE t (n int) SERVER a",
    );
    assert_eq!(fleet.hub.lines("SELECT * FROM items WHERE label = 'bolt'"), ["2|bolt"]);
    assert_eq!(fleet.hub.value("SELECT rows FROM muster.last_query"), "1");
    assert_eq!(fleet.hub.value("SELECT sum(id * n) FROM items, t"), "15");
}

#[test]
fn import_foreign_schema() {
    let fleet = shop();
    fleet.hub.run(
        r#"CREATE SCHEMA whole; IMPORT FOREIGN SCHEMA "Shop" FROM SERVER a INTO whole;
           IMPORT FOREIGN SCHEMA "Shop" LIMIT TO ("Items") FROM SERVER a INTO public
               OPTIONS (import_not_null 'false', import_collate 'false')"#,
    );
    assert_eq!(fleet.hub.lines(r#"TABLE whole."Items" ORDER BY 1"#), ["1|nut|sad", "2|bolt|NULL"]);
    assert_eq!(
        fleet.hub.lines(
            "SELECT attrelid::regclass::text, bool_or(attnotnull), max(attcollation::regcollation::text) FILTER (WHERE attnum = 2)
             FROM pg_attribute JOIN pg_foreign_table ON ftrelid = attrelid WHERE attnum > 0 GROUP BY 1 ORDER BY 1"
        ),
        [r#""Items"|f|"default""#, r#"whole."Items"|t|"POSIX""#, "whole.v|f|NULL"]
    );
    fleet.hub.refused("IMPORT FOREIGN SCHEMA shop FROM SERVER a INTO public").mentions(&["\"a\"", "no schema"]);
    fleet.hub.refused("IMPORT FOREIGN SCHEMA public FROM SERVER a INTO public OPTIONS (x 'y')").mentions(&["\"x\""]);
}

#[test]
fn every_form_of_address() {
    let fleet = shop();
    fleet.call("create_table", &["t", "n int"]);
    let (port, database, socket) = (host().port, fleet.database("a"), host().directory.display().to_string());
    let passfile = hub().write(&format!("{}.pgpass", fleet.name), format!("*:{port}:{database}:app:{PASSWORD}\n"));
    let uris = [
        format!("postgresql://%61pp:{PASSWORD}@127.0.0.1:{port}/{database}?sslmode=disable&application_name=x"),
        format!("host=127.0.0.1 port={port} dbname={database} user=app password='{PASSWORD}'"),
        format!("postgres://app:{PASSWORD}@127.0.0.1:1,127.0.0.1:{port}/{database}"),
        format!("postgres://app:{PASSWORD}@{}:{port}/{database}", socket.replace('/', "%2F")),
        format!("postgres://app@127.0.0.1:{port}/{database}?passfile={passfile}"),
    ];
    for (i, uri) in uris.iter().enumerate() {
        fleet.call("add_member", &[&format!("m{i}"), uri]);
    }
    assert_eq!(fleet.hub.value("SELECT count(*) FROM g.t"), "6");
}

#[test]
fn a_service_keeps_the_password_out_of_the_catalog() {
    let fleet = shop();
    fleet.call("create_table", &["t", "n int"]);
    let (port, database) = (host().port, fleet.database("a"));
    // The harness makes each server's directory its home.
    let service = format!("[shop]\nhost=127.0.0.1\nport={port}\ndbname={database}\nuser=app\npassword={PASSWORD}\n");
    hub().write(".pg_service.conf", service);
    fleet.call("drop_member", &["a"]);
    fleet.call("add_member", &["b", "service=shop"]);
    assert_eq!(fleet.hub.value("TABLE g.t"), "5|b");
    let dump = hub().run("pg_dump", &[&hub().uri(&fleet.name, "postgres")]);
    assert!(dump.contains("service 'shop'") && !dump.contains(PASSWORD));
    fleet.hub.run(&format!("SELECT muster.alter_member('b', {})", literal("service=closed")));
    fleet.hub.refused("TABLE g.t").mentions(&["\"b\"", "closed"]);
}

#[test]
fn an_import_takes_the_hubs_types_of_the_same_name_and_the_partitions_that_it_names() {
    let fleet = shop();
    fleet.on("a").run(
        "CREATE TYPE pair AS (n int, s text); CREATE TABLE p (m mood, ms mood[], p pair) PARTITION BY LIST (m);
         CREATE TABLE part PARTITION OF p DEFAULT; INSERT INTO p VALUES ('sad', '{sad}', (1, 'x'))",
    );
    fleet.hub.run(
        "CREATE TYPE mood AS ENUM ('sad'); CREATE TYPE pair AS (n int, s text);
         IMPORT FOREIGN SCHEMA public LIMIT TO (part) FROM SERVER a INTO public",
    );
    assert_eq!(fleet.hub.value("SELECT pg_typeof(m), pg_typeof(ms), ms, (p).s FROM part"), "mood|mood[]|{sad}|x");
    fleet.hub.refused("SELECT ctid FROM part").with_code("0A000").mentions(&["ctid"]);
}

#[test]
fn foreign_tables_are_partitions_and_children() {
    let fleet = shop();
    fleet.hub.run(
        "CREATE TABLE parted (n int) PARTITION BY RANGE (n); CREATE TABLE low PARTITION OF parted DEFAULT;
         CREATE FOREIGN TABLE high PARTITION OF parted FOR VALUES FROM (5) TO (9) SERVER a OPTIONS (table_name 't');
         CREATE TABLE parent (n int); CREATE FOREIGN TABLE t () INHERITS (parent) SERVER a;
         INSERT INTO low VALUES (1); INSERT INTO parent VALUES (1)",
    );
    assert_eq!(fleet.hub.lines("SELECT tableoid::regclass, n FROM parted ORDER BY n"), ["low|1", "high|5"]);
    assert_eq!(fleet.hub.lines("SELECT tableoid::regclass, n FROM parent ORDER BY n FOR SHARE"), ["parent|1", "t|5"]);
}
