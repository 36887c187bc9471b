//! Adding nodes, and who may use them.

use muster_tests::{PASSWORD, Server, host};

use super::{JOIN, cluster, force, readers, shops};

#[test]
fn nodes_are_added_altered_and_dropped() {
    let fleet = cluster(50);
    let listed = || fleet.hub.lines("SELECT name, enabled FROM muster.nodes ORDER BY 1");
    assert_eq!(listed(), ["hub|t", "n1|t", "n2|t", "n3|t"]);
    assert!(!fleet.hub.lines("TABLE muster.nodes").concat().contains(PASSWORD));
    assert!(fleet.call("check", &[]).is_empty());

    fleet.hub.run("SELECT muster.alter_node('n1', enabled => false), muster.drop_node('n2')");
    assert_eq!(listed(), ["hub|t", "n1|f", "n3|t"]);
    assert_eq!(readers(&fleet, JOIN), ["n3"]);
    fleet.hub.run(&format!("SELECT muster.alter_node('n1', '{}', true)", fleet.uri("n2")));
    assert_eq!(readers(&fleet, JOIN), ["n1", "n3"]);
    fleet.hub.run("SELECT muster.alter_member('a', node => 'n2')");
    assert!(fleet.call("check", &[]).concat().contains("its node \"n2\" does not exist"));

    for (call, code, word) in [
        ("add_node('hub', 'host=x')", "42710", "node \"hub\" already exists"),
        ("add_node('n1', 'host=x')", "42710", "alter_node"),
        ("add_node('a', 'host=x')", "42710", "member \"a\""),
        ("add_member('n1', 'host=x')", "42710", "node \"n1\""),
        ("add_node('m', 'mysql://x/y')", "22023", "PostgreSQL"),
        ("drop_node('hub')", "22023", "this server"),
        ("drop_node('n2')", "42704", "muster.nodes"),
    ] {
        fleet.hub.refused(&format!("SELECT muster.{call}")).with_code(code).mentions(&[word]);
    }
}

#[test]
fn homes_are_even_and_stable() {
    let mut fleet = shops(10);
    fleet.node("n1", "");
    fleet.node("n2", "");
    force(&fleet, "split");
    let homes = || {
        fleet.same(JOIN);
        fleet.hub.lines("SELECT node FROM muster.last_query ORDER BY member")
    };
    let first = homes();
    assert!(first[0] != first[1] && first[2] != first[3] && first == homes(), "{first:?}");
}

#[test]
fn a_node_that_may_not_or_cannot_work_is_a_clear_error() {
    let fleet = cluster(10);
    let node = host().connect(&fleet.database("n2"), "postgres");
    host().connect(&fleet.database("n2"), "app").refused("SELECT muster.grant_node('app')").with_code("42501");
    node.run("SELECT muster.revoke_node('app')");
    fleet.hub.refused(JOIN).with_code("42501").mentions(&["node \"n2\"", "grant_node"]);

    node.run(
        "ALTER FUNCTION muster._node_relay RENAME TO real_relay;
         CREATE FUNCTION muster._node_relay(text) RETURNS void LANGUAGE sql SECURITY DEFINER RETURN muster.real_relay('99.0')",
    );
    fleet.hub.refused(JOIN).with_code("0A000").mentions(&["node \"n2\"", "99.0", "same version"]);
    node.run("DROP FUNCTION muster._node_relay; DROP EXTENSION muster");
    fleet.hub.refused(JOIN).with_code("55000").mentions(&["node \"n2\"", "CREATE EXTENSION"]);

    fleet.call("alter_node", &["n2", &fleet.uri("n1").replace(PASSWORD, "wrong-pw-9")]);
    assert!(!fleet.hub.refused(JOIN).with_code("28P01").mentions(&["node \"n2\""]).text.contains("wrong-pw-9"));
}

#[test]
fn a_node_keeps_no_password_and_lends_its_identity_to_superusers_alone() {
    let server =
        Server::start(&["log_statement = all", "log_min_messages = debug1", "log_parameter_max_length_on_error = -1"]);
    let mut fleet = shops(10);
    fleet.node_on(&server, "n", "");
    force(&fleet, "repartition");
    assert_eq!(readers(&fleet, JOIN), ["n"]);
    let dump = server.run("pg_dump", &[&server.uri(&fleet.database("n"), "postgres")]);
    let log = server.log();
    assert!(!dump.contains(PASSWORD) && !log.split_once("CREATE EXTENSION").unwrap().1.contains(PASSWORD));

    let file = server.write("members.pass", format!("*:*:*:app:{PASSWORD}"));
    let uri = format!("{}?passfile={file}", fleet.uri("a").replace(&format!(":{PASSWORD}"), ""));
    fleet.call("alter_member", &["a", &uri]);
    assert_eq!(readers(&fleet, JOIN), ["hub", "n"]);
    fleet.hub.run("SELECT muster.alter_member('a', node => 'n')");
    fleet.hub.refused(JOIN).with_code("42501").mentions(&["passfile", "node \"n\""]);
    server.admin().run("ALTER ROLE app SUPERUSER");
    assert_eq!(readers(&fleet, JOIN), ["n"]);
}
