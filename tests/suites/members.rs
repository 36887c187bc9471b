//! Adding, changing and dropping members, one at a time and by discovery.

use muster_tests::{Fleet, PASSWORD, host, hub, literal};

const ONE_ROW: &str = "CREATE TABLE t AS SELECT 1 AS n";

/// Databases that no proxy fronts, named after the fleet so that tests do not discover each other's.
fn create_shops(fleet: &Fleet, names: &[&str]) {
    for name in names {
        host().create_database(&fleet.database(name), "");
        host().connect(&fleet.database(name), "app").run(ONE_ROW);
    }
}

fn discover_shops(fleet: &Fleet) -> Vec<String> {
    short(fleet, fleet.call("discover", &[&host().uri("postgres", "app"), &fleet.database("shop%")]))
}

fn short(fleet: &Fleet, lines: Vec<String>) -> Vec<String> {
    lines.iter().map(|line| line.replace(&fleet.database(""), "")).collect()
}

#[test]
fn a_member_is_a_server_and_a_user_mapping() {
    let fleet = Fleet::new();
    fleet.call("add_member", &["Mixed \"Case", "postgres://r%40x:p%27w@127.0.0.1:1/d?sslmode=require", r#"{"a": 1}"#]);
    assert_eq!(
        fleet.hub.value("SELECT name, kind, host, port, database, labels, enabled, groups FROM muster.members"),
        r#"Mixed "Case|postgres|127.0.0.1|1|d|{"a": 1}|t|{g}"#
    );
    assert_eq!(fleet.hub.value("SELECT usename, umoptions FROM pg_user_mappings"), "postgres|{password=p'w,user=r@x}");
}

#[test]
fn bad_names_and_arguments_are_refused() {
    let fleet = Fleet::new();
    fleet.call("add_member", &["a", "host=127.0.0.1 port=1"]);
    for (call, sqlstate, word) in [
        ("add_member('a', 'port=1')", "42710", "member \"a\""),
        ("add_member('g', 'port=1')", "42710", "group \"g\""),
        ("add_member('muster_fleet', 'port=1')", "42710", "foreign server"),
        ("add_member('', 'port=1')", "42602", "empty"),
        ("add_member(repeat('é', 32), 'port=1')", "42622", "too long"),
        ("add_member('b', NULL)", "22004", "uri"),
        ("add_member('b', 'port=1', '[]')", "22023", "object"),
        ("alter_member('A', enabled => false)", "42704", "case folding"),
        ("drop_member('muster_fleet')", "42704", "muster_fleet"),
        ("set_credentials('nobody', 'u', 'p')", "42704", "nobody"),
        ("disconnect('nobody')", "42704", "nobody"),
        ("discover('port=1', databases => 'a\\')", "22025", "escape"),
        ("drop_discovery('a')", "42704", "discovery"),
    ] {
        fleet.hub.refused(&format!("SELECT muster.{call}")).with_code(sqlstate).mentions(&[word]);
    }
}

#[test]
fn a_failed_call_keeps_its_password_out_of_the_error_and_the_log() {
    let fleet = Fleet::new();
    fleet.call("add_member", &["a", "host=127.0.0.1 port=1"]);
    let stranger = fleet.session(&fleet.role("stranger"));
    for call in [
        "add_member('a', 'postgres://u:hush-hush@127.0.0.1/d')",
        "add_member('b', 'http://u:hush-hush@127.0.0.1/d')",
        "add_member('b', 'postgres://u:hush-hush@127.0.0.1:99999/d')",
        "alter_member('a', 'password=hush-hush sslmode=maybe')",
        "set_credentials('a', 'u', 'hush-hush', 'no_such_role')",
        "discover('postgres://u:hush-hush@127.0.0.1:1/d')",
    ] {
        for session in [&fleet.hub, &stranger] {
            let refusal = session.refused(&format!("SELECT muster.{call}"));
            assert!(!refusal.text.contains("hush-hush"), "{}", refusal.text);
        }
    }
    assert!(!hub().log().contains("hush-hush"));
}

#[test]
fn altering_keeps_what_is_not_given() {
    let mut fleet = Fleet::new();
    fleet.member("a", "CREATE SCHEMA s; CREATE TABLE s.t AS SELECT 1 AS n");
    fleet.member("b", "CREATE SCHEMA s; CREATE TABLE s.t AS SELECT 2 AS n");
    fleet.call("create_table", &["t", "n int"]);
    fleet.hub.run("SELECT muster.alter_member('b', enabled => false)");
    fleet.hub.run(r#"SELECT muster.alter_member('a', labels => '{"x": 1}', schema_name => 's')"#);
    assert_eq!(fleet.hub.lines("TABLE g.t"), ["1|a"]);

    let without_credentials = format!("host=127.0.0.1 port={} dbname={}", host().port, fleet.database("b"));
    fleet.call("alter_member", &["a", &without_credentials]);
    assert_eq!(fleet.hub.lines("TABLE g.t"), ["2|a"]);
    assert_eq!(
        fleet.hub.lines("SELECT name, labels, schema_name, enabled, groups FROM muster.members ORDER BY 1"),
        [r#"a|{"x": 1}|s|t|{g}"#, "b|{}|NULL|f|{}"]
    );
}

#[test]
fn a_dropped_member_leaves_nothing_behind_and_takes_nothing_along() {
    let mut fleet = Fleet::new();
    fleet.member("a", ONE_ROW);
    fleet.member("b", ONE_ROW);
    fleet.mapped_table("t", "n int", &[("b", Some("SELECT 7 AS n"))]);
    fleet.call("create_group", &["pair", "{a,b}"]);
    fleet.call("set_bounds", &["t", "b", "n = 7"]);
    fleet.hub.run("CREATE VIEW total AS SELECT sum(n) FROM pair.t; CREATE FOREIGN TABLE t (n int) SERVER b");

    fleet.hub.refused("SELECT muster.drop_member('b')").with_code("2BP01").mentions(&["cascade => true"]);
    fleet.hub.run("SELECT muster.drop_member('b', cascade => true)");
    fleet.call("add_member", &["b", &fleet.uri("b")]);
    assert_eq!(fleet.hub.value("TABLE total"), "1");
    assert_eq!(fleet.hub.value("SELECT sum(n) FROM g.t WHERE n < 5"), "2");
}

#[test]
fn discovery_adds_only_what_is_new() {
    let fleet = Fleet::new();
    create_shops(&fleet, &["shop1", "shop2", "other"]);
    assert_eq!(discover_shops(&fleet), ["shop1", "shop2"]);
    create_shops(&fleet, &["shop3"]);
    assert_eq!(discover_shops(&fleet), ["shop3"]);
    assert_eq!(fleet.hub.value("SELECT count(*) FROM muster.discoveries"), "1");
    assert!(!fleet.hub.value("TABLE muster.discoveries").contains(PASSWORD));

    let (uri, pattern) = (host().uri("postgres", "app"), fleet.database("shop1"));
    let again = format!(r#"SELECT muster.discover('{uri}', '{pattern}', prefix => 'x_', labels => '{{"x": 1}}')"#);
    assert_eq!(short(&fleet, fleet.hub.lines(&again)), ["x_shop1"]);
    assert_eq!(fleet.hub.value("SELECT count(*) FROM muster.members WHERE labels ? 'x'"), "1");
    for system in ["postgres", "template%"] {
        assert!(fleet.call("discover", &[&uri, system]).is_empty());
    }
}

#[test]
fn discovery_does_not_take_over_a_name() {
    let fleet = Fleet::new();
    create_shops(&fleet, &["shop1"]);
    fleet.call("add_member", &[&fleet.database("shop1"), "host=127.0.0.1 port=1"]);
    let call = format!("SELECT muster.discover('{}', '{}')", host().uri("postgres", "app"), fleet.database("shop%"));
    fleet.hub.refused(&call).with_code("42710").mentions(&["prefix"]);
}

#[test]
fn a_thousand_schemas_are_a_thousand_members() {
    let fleet = Fleet::new();
    let database = fleet.database("tenants");
    host().create_database(&database, "");
    host().connect(&database, "app").run(
        "DO $$ BEGIN FOR i IN 1..1000 LOOP
             EXECUTE format('CREATE SCHEMA %I; CREATE VIEW %1$I.t AS SELECT %s AS n', 'Tenant ' || i, i);
         END LOOP; END $$",
    );
    let uri = literal(&host().uri(&database, "app"));
    assert_eq!(fleet.hub.value(&format!("SELECT count(*) FROM muster.discover({uri}, schemas => 'Tenant %')")), "1000");
    assert_eq!(fleet.call("import_tables", &["Tenant 1"]), ["t"]);
    fleet.call("map", &["t", "Tenant 7", "SELECT n * 1000 AS n FROM t"]);
    assert_eq!(fleet.hub.value("SELECT count(*), sum(n) FROM g.t"), "1000|507493");
    assert!(fleet.explain("SELECT * FROM g.t WHERE n = 5").lines().count() < 30);
    assert!(fleet.call("drift", &["g"]).is_empty());

    fleet.hub.run("SELECT muster.set_bounds('t', name, 'n = ' || substr(name, 8)) FROM muster.members");
    assert_eq!(fleet.hub.lines("SELECT member FROM muster.check(deep => true)"), ["Tenant 7"]);
}

#[test]
fn rediscovery_follows_databases_that_come_go_and_return() {
    let fleet = Fleet::new();
    create_shops(&fleet, &["shop1", "shop2", "shop3"]);
    discover_shops(&fleet);
    fleet.call("create_table", &["t", "n int"]);
    fleet.hub.run(&format!("SELECT muster.alter_member('{}', enabled => false)", fleet.database("shop3")));
    host().admin().run(&format!("DROP DATABASE {} WITH (FORCE)", fleet.database("shop1")));
    create_shops(&fleet, &["shop4"]);

    for dry_run in ["true", "false"] {
        assert_eq!(short(&fleet, fleet.call("rediscover", &[dry_run])), ["shop4|added", "shop1|disabled"]);
    }
    assert_eq!(short(&fleet, fleet.hub.lines("SELECT _member FROM g.t ORDER BY 1")), ["shop2", "shop4"]);
    create_shops(&fleet, &["shop1"]);
    assert_eq!(short(&fleet, fleet.call("rediscover", &[])), ["shop1|enabled"]);

    fleet.call("drop_discovery", &["muster_discovery_1"]);
    create_shops(&fleet, &["shop5"]);
    assert!(fleet.call("rediscover", &[]).is_empty());
    assert_eq!(fleet.hub.value("SELECT count(*) FROM g.t"), "3");
}

#[test]
fn a_rotated_password_reaches_members_and_their_discovery() {
    let fleet = Fleet::new();
    create_shops(&fleet, &["shop1", "shop2"]);
    let role = format!("{}_rotated", fleet.name);
    host().admin().run(&format!("CREATE ROLE {role} LOGIN PASSWORD '{PASSWORD}' IN ROLE app"));
    fleet.call("discover", &[&host().uri("postgres", &role), &fleet.database("shop%")]);
    fleet.call("create_table", &["t", "n int"]);
    let other = fleet.session("postgres");
    assert_eq!(other.value("SELECT count(*) FROM g.t"), "2");

    // The old connections still work, and must not be used.
    fleet.call("set_credentials", &["g", &role, r"it's \new"]);
    other.refused("TABLE g.t").mentions(&["password", "shop"]);
    host().admin().run(&format!(r"ALTER ROLE {role} PASSWORD 'it''s \new'"));
    create_shops(&fleet, &["shop3"]);
    assert_eq!(short(&fleet, fleet.call("rediscover", &[])), ["shop3|added"]);
    assert_eq!(other.value("SELECT count(*) FROM g.t"), "3");
}
