//! Who may read, as whom, and who may change the set-up.

use muster_tests::{PASSWORD, host};

use super::{fleet, manager, reader};

#[test]
fn reading_needs_the_usual_grants() {
    let fleet = fleet();
    let role = fleet.role("reader");
    let session = fleet.session(&role);
    session.refused("TABLE g.t").with_code("42501");
    fleet.hub.run(&format!("GRANT USAGE ON SCHEMA g TO {role}; GRANT SELECT (_member) ON g.t TO {role}"));
    session.refused("SELECT max(who) FROM g.t").with_code("42501");
    assert_eq!(session.value("SELECT _member FROM g.t"), "a");

    fleet.hub.run(&format!("CREATE VIEW v AS SELECT who FROM g.t; GRANT SELECT ON v TO {role}"));
    assert_eq!(session.value("TABLE v"), "app");
}

#[test]
fn a_role_reads_with_its_own_mapping_or_else_the_owners() {
    let fleet = fleet();
    let (role, session) = reader(&fleet);
    host().admin().run(&format!("CREATE ROLE {role} LOGIN PASSWORD '{PASSWORD}'"));
    assert_eq!(session.value("SELECT who FROM g.t"), "app");

    fleet.hub.run("SELECT muster.alter_group('g', security_invoker => true)");
    session.refused("TABLE g.t").mentions(&["\"a\"", "user mapping"]);
    fleet.call("set_credentials", &["g", &role, PASSWORD, &role]);
    assert_eq!([session.value("SELECT who FROM g.t"), fleet.hub.value("SELECT who FROM g.t")], [role.as_str(), "app"]);

    fleet.call("drop_credentials", &["g", &role]);
    fleet.call("set_credentials", &["a", "app", PASSWORD, "public"]);
    assert_eq!(session.value("SELECT who FROM g.t"), "app");
}

#[test]
fn a_reader_can_neither_change_the_set_up_nor_reach_members_otherwise() {
    let fleet = fleet();
    let (role, session) = reader(&fleet);
    for call in [
        "add_member('b', 'port=1')",
        "drop_member('a')",
        "discover('port=1')",
        "rediscover(true)",
        "create_group('h')",
        "create_table('u', 'n int')",
        "import_tables('a')",
        "map('t', 'a', 'SELECT 1')",
        "set_bounds('t', 'a', 'true')",
        "add_node('n', 'local:')",
        "grant_node(current_user)",
        "add_replica('a', 'local:')",
        "add_mirror('t', 'a', 'hub', 'aged')",
        "refresh_mirrors()",
        "drop_mirror('t', 'a')",
        "_list_segments('', 0)",
        "calibrate()",
        "advise()",
        "check()",
        "drift('g')",
        "disconnect()",
        "each_json('g', 'SELECT 1')",
        "grant_setup(current_user)",
        "_query('{a}', 'SELECT 1')",
        "_query_uri_untrusted('port=1', 'SELECT 1')",
        "_remove_table('t', true)",
    ] {
        session.refused(&format!("SELECT muster.{call}")).with_code("42501");
    }
    fleet.hub.run(&format!("GRANT EXECUTE ON FUNCTION muster.each_json TO {role}"));
    assert_eq!(session.value("SELECT result FROM muster.each_json('g', 'SELECT 1 AS n')"), r#"{"n": 1}"#);
}

#[test]
fn a_manager_owns_its_members_and_groups_and_shares_the_tables() {
    let fleet = fleet();
    let (role, session) = manager(&fleet);
    session.run(&format!("SELECT muster.add_member('b', '{}'), muster.create_group('own', '{{b}}')", fleet.uri("a")));
    session.run("SELECT muster.create_table('u', 'n int'), muster.map('u', 'g', 'SELECT 1 AS n, 2 AS m')");
    session.run("SELECT muster.alter_table('u', 'ADD m int')");
    fleet.call("create_table", &["v", "n int"]);
    assert_eq!(fleet.hub.value("SELECT owner FROM muster.members WHERE name = 'b'"), role);
    assert_eq!(
        fleet.hub.lines("SELECT DISTINCT relnamespace::regnamespace::text, relowner::regrole FROM pg_class WHERE relkind = 'f' ORDER BY 1"),
        ["g|postgres".into(), format!("own|{role}")]
    );
    for forbidden in [
        "SELECT muster.alter_member('a', enabled => false)",
        "SELECT muster.drop_member('a')",
        "SELECT muster.alter_group('g', security_invoker => true)",
        "SELECT muster.drop_group('g')",
        "SELECT muster.grant_setup('app')",
        "SELECT muster._query_uri('port=1', 'SELECT 1', true)",
        "INSERT INTO muster._group (name) VALUES ('pg_catalog')",
    ] {
        session.refused(forbidden).with_code("42501");
    }
    session.run("UPDATE muster._mapping SET author = 'postgres'");
    assert_eq!(fleet.hub.value("SELECT author FROM muster.mappings"), role);
    assert_eq!(session.value("TABLE own.u"), "1|2|b");

    fleet.call("revoke_setup", &[&role]);
    session.refused("SELECT muster.drop_table('u')").with_code("42501").mentions(&["grant_setup"]);
    fleet.call("create_table", &["w", "n int"]);
    assert_eq!(session.value("SELECT who FROM own.t"), "app");
}

#[test]
fn a_managers_sql_runs_with_its_own_rights() {
    let fleet = fleet();
    let (_, session) = manager(&fleet);
    session.refused("SELECT muster.set_default('t', 'who', $$pg_read_file('PG_VERSION')$$)").with_code("42501");
}

#[test]
fn default_privileges_cover_tables_that_anyone_adds_later() {
    let fleet = fleet();
    let (role, session) = reader(&fleet);
    fleet.hub.run(&format!("ALTER DEFAULT PRIVILEGES IN SCHEMA g GRANT SELECT ON TABLES TO {role}"));
    manager(&fleet).1.run("SELECT muster.create_table('u', 'n int'), muster.map('u', 'a', 'SELECT 1 AS n')");
    assert_eq!(session.value("TABLE g.u"), "1|a");
}
