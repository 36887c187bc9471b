//! Whose identity a member is read with.

use muster_tests::{Fleet, PASSWORD, Server, host, hub};

use super::{fleet, manager, reader};

#[test]
fn a_pooled_connection_serves_only_those_who_could_open_it() {
    let fleet = fleet();
    assert_eq!(fleet.hub.value("SELECT who FROM g.t"), "app");
    let (role, session) = reader(&fleet);
    fleet.call("set_credentials", &["a", "app", "a-guess", &role]);
    session.refused("TABLE g.t").with_code("28P01");
    fleet.hub.run(&format!("SELECT muster.set_credentials('a', 'app', NULL, '{role}')"));
    session.refused("TABLE g.t").mentions(&["password"]);
}

#[test]
fn a_change_of_role_changes_the_login_of_plans_and_transactions_too() {
    let fleet = fleet();
    let (role, _) = reader(&fleet);
    host().admin().run(&format!("CREATE ROLE {role} LOGIN PASSWORD '{PASSWORD}'"));
    fleet.call("set_credentials", &["a", &role, PASSWORD, &role]);
    fleet.hub.run("BEGIN ISOLATION LEVEL REPEATABLE READ; PREPARE who AS SELECT who FROM g.t");
    for (acting, seen) in [("NONE", "app"), (&role, &role), ("NONE", "app")] {
        assert_eq!(fleet.hub.value(&format!("SET ROLE {acting}; EXECUTE who")), seen);
    }
}

#[test]
fn a_manager_must_log_in_by_password() {
    let trusting = Server::start(&[]);
    trusting.write("data/pg_hba.conf", "host all all 127.0.0.1/32 trust\nlocal all all trust\n");
    trusting.stop();
    trusting.resume();
    let fleet = Fleet::new();
    let (_, session) = manager(&fleet);
    let uri = trusting.uri("postgres", "postgres");
    session.refused(&format!("SELECT muster.discover('{uri}')")).mentions(&["password"]);

    // A superuser's open connection must not be lent to the manager's member either.
    fleet.call("add_member", &["trusted", &uri]);
    fleet.hub.run("SELECT muster.create_table('t', 'n int'), muster.map('t', 'g', 'SELECT 1 AS n')");
    assert_eq!(fleet.hub.value("SELECT n FROM g.t"), "1");
    session.run(&format!("SELECT muster.add_member('sly', '{uri}'), muster.create_group('own', '{{sly}}')"));
    session.refused("TABLE own.t").mentions(&["sly", "password"]);
    let socket = format!("host={} port={} user=postgres", trusting.directory.display(), trusting.port);
    session.run(&format!("SELECT muster.alter_member('sly', '{socket}')"));
    session.refused("TABLE own.t").with_code("2F003");
    // Nor does a superuser who reads that member lend it the hub's identity.
    fleet.call("set_credentials", &["sly", "postgres", "unused", "postgres"]);
    fleet.hub.refused("TABLE own.t").with_code("2F003");
}

#[test]
fn a_manager_cannot_use_the_hubs_files() {
    let fleet = fleet();
    let (_, session) = manager(&fleet);
    let address = format!("host=127.0.0.1 port={} dbname={} user=app", fleet.proxy("a").port, fleet.database("a"));
    for option in ["passfile", "service", "sslcert", "sslkey", "sslrootcert", "sslcrl", "sslcrldir"] {
        for call in ["add_member('b', ", "discover("] {
            session.refused(&format!("SELECT muster.{call}'{address} {option}=x')")).with_code("42501");
        }
    }
    session.run(&format!("SELECT muster.add_member('b', '{address}'), muster.create_group('own', '{{b}}')"));
    session.refused("ALTER USER MAPPING FOR USER SERVER b OPTIONS (ADD password_required 'false')").with_code("42501");

    // The harness makes each server's directory its home.
    hub().write(".pgpass", format!("127.0.0.1:{}:*:app:{PASSWORD}\n", fleet.proxy("a").port));
    fleet.call("add_member", &["c", &address]);
    assert_eq!(fleet.hub.value("SELECT who FROM g.t WHERE _member = 'c'"), "app");
    session.refused("TABLE own.t").with_code("28P01");
}

#[test]
fn a_manager_cannot_send_anothers_password_elsewhere() {
    let fleet = fleet();
    let (_, session) = manager(&fleet);
    fleet.hub.run(&format!("SELECT muster.discover('{}', databases => 'none')", fleet.uri("a")));
    for server in ["a", "muster_discovery_1"] {
        session.refused(&format!("ALTER SERVER {server} OPTIONS (SET dbname 'postgres')")).with_code("42501");
    }
    session
        .refused(&format!("SELECT muster.alter_member('a', '{}')", host().uri("postgres", "app")))
        .with_code("42501");
    session.refused(&format!("SELECT muster.add_replica('a', '{}')", fleet.uri("a"))).with_code("42501");
}

#[test]
fn a_managers_node_is_sent_no_password_of_anothers_member() {
    let mut fleet = fleet();
    fleet.member("b", "CREATE TABLE t AS SELECT 'app' AS who");
    fleet.node("n", "");
    let (role, _) = manager(&fleet);
    fleet.hub.run(&format!("ALTER SERVER n OWNER TO {role}; SET muster.join_strategy = repartition"));
    let readers = |owned: &str| {
        fleet.hub.run(&format!("ALTER SERVER {owned} OWNER TO {role}"));
        assert_eq!(fleet.hub.value("SELECT count(*) FROM g.t x JOIN g.t y USING (who)"), "4");
        fleet.hub.value("SELECT DISTINCT node FROM muster.last_query")
    };
    assert_eq!((readers("a"), fleet.proxy("n").connections()), ("hub".into(), 0));
    assert_eq!(readers("b"), "n");
}
