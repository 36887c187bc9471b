//! PostgreSQL's own `DROP` and `RENAME`, on what the set-up refers to by name.

use muster_tests::Fleet;

use super::fill;

const SAID: &str = "SELECT member FROM muster.mappings UNION ALL SELECT target FROM muster._bound ORDER BY 1";

#[test]
fn a_new_member_inherits_nothing_from_a_dropped_server() {
    let fleet = fill(Fleet::new());
    let manager = fleet.role("manager");
    fleet.call("grant_setup", &[&manager]);
    for drop in [
        "DROP SERVER b CASCADE",
        "SET session_replication_role = replica; DROP SERVER b CASCADE; RESET session_replication_role",
        &format!("ALTER SERVER b OWNER TO {manager}; DROP OWNED BY {manager} CASCADE"),
    ] {
        fleet.hub.run(
            "SELECT muster.set_bounds('t', 'b', 'n >= 10'), muster.map_column('t', 'b', 'n', 'n * 10'),
                    muster.create_group('listed', '{a,b}')",
        );
        fleet.hub.run(drop);
        assert_eq!(fleet.hub.lines(SAID), [""; 0], "{drop}");
        fleet.call("add_member", &["b", &fleet.uri("b")]);
        assert_eq!(fleet.hub.lines("SELECT _member FROM g.t WHERE n = 1 ORDER BY 1"), ["a", "b"]);
        assert_eq!(fleet.hub.lines("SELECT DISTINCT _member FROM listed.t"), ["a"]);
        fleet.call("drop_group", &["listed"]);
    }
}

#[test]
fn a_group_outlasts_its_schema_and_leaves_another_of_that_name_alone() {
    let fleet = fill(Fleet::new());
    fleet.hub.run(
        "SELECT muster.set_bounds('t', 'g', 'n > 0');
         CREATE FOREIGN DATA WRAPPER other; CREATE SERVER g FOREIGN DATA WRAPPER other; DROP SERVER g;
         CREATE SCHEMA b; ALTER SCHEMA b RENAME TO c; ALTER SCHEMA c RENAME TO b; DROP SCHEMA b",
    );
    assert_eq!(fleet.hub.lines(SAID), ["b", "g"]);
    fleet.hub.run("DROP SCHEMA g CASCADE; CREATE SCHEMA g; CREATE TABLE g.mine ()");
    assert_eq!(fleet.hub.lines(SAID), ["b", "g"], "a dump of that schema alone may be about to bring it back");
    fleet.hub.run("SELECT muster.drop_group('g', cascade => true)");
    assert_eq!(fleet.hub.value("SELECT count(*) FROM g.mine"), "0");
}

#[test]
fn a_drop_or_a_rename_waits_for_a_change_to_the_set_up() {
    let fleet = fill(Fleet::new());
    for (statement, succeeds) in [("ALTER SERVER a RENAME TO other", false), ("DROP SERVER a CASCADE", true)] {
        fleet.hub.run("BEGIN; SELECT muster.map('t', 'a', 'SELECT 0 AS n')");
        assert_eq!(fleet.behind_commit(statement).is_ok(), succeeds, "{statement}");
    }
    assert_eq!(fleet.hub.lines(SAID), ["b"]);
}

#[test]
fn a_new_discovery_inherits_no_members_from_a_dropped_one() {
    let fleet = fill(Fleet::new());
    fleet.hub.run("SELECT muster.drop_member('a')");
    let discover =
        |member| format!("SELECT muster.discover('{}', databases => '{}')", fleet.uri("b"), fleet.database(member));
    fleet.hub.run(&discover("a"));
    fleet.hub.run("DROP SERVER muster_discovery_1 CASCADE");
    fleet.hub.run(&discover("none"));
    fleet.hub.run("SELECT muster.rediscover()");
    assert_eq!(fleet.hub.value("SELECT count(*) FILTER (WHERE enabled) FROM muster.members"), "2");
}

#[test]
fn a_new_column_inherits_no_promises_from_one_that_went_with_its_type() {
    let fleet = fill(Fleet::new());
    fleet.hub.run(
        "CREATE DOMAIN code AS int; SELECT muster.alter_table('t', 'ADD z code DEFAULT 4');
         SELECT muster.set_bounds('t', 'a', 'z = 4'), muster.set_bounds('t', 'b', 'n >= 10'), muster.colocate('t.z');
         DROP DOMAIN code CASCADE; SELECT muster.alter_table('t', 'ADD z int DEFAULT 9')",
    );
    assert_eq!(fleet.hub.value("SELECT count(*) FROM g.t WHERE z = 9"), "10");
    assert_eq!(fleet.hub.lines("SELECT definition FROM muster.promises"), ["(n >= 10)"]);
}

#[test]
fn what_the_set_up_names_cannot_be_renamed() {
    let mut fleet = fill(Fleet::new());
    for name in ["bounded", "listed", "mirrored", "replicated"] {
        fleet.member(name, "CREATE TABLE t (n int PRIMARY KEY)");
    }
    fleet.node("near", "");
    fleet.call("add_replica", &["replicated", "postgres://127.0.0.1:1"]);
    fleet.hub.run(
        "SELECT muster.set_bounds('t', 'bounded', 'n > 0'), muster.create_group('h', '{listed}'),
                muster.add_mirror('t', 'mirrored', 'hub', 'immutable'), muster.alter_member('b', node => 'near')",
    );
    for (object, user) in [
        ("SERVER b", "a mapping"),
        ("SERVER bounded", "a bound"),
        ("SERVER listed", "a group's list"),
        ("SERVER mirrored", "a mirror"),
        ("SERVER replicated", "a replica"),
        ("SERVER near", "a member"),
        ("SERVER muster_fleet", "groups' tables"),
        ("FOREIGN DATA WRAPPER muster", "the extension"),
        ("SCHEMA muster", "the extension"),
        ("SCHEMA g", "a group"),
        ("SCHEMA muster_tables", "global tables"),
    ] {
        fleet.hub.refused(&format!("ALTER {object} RENAME TO other")).with_code("2BP01").mentions(&[user]);
    }
    for statement in ["ALTER SERVER a RENAME TO h", "CREATE SERVER h FOREIGN DATA WRAPPER muster"] {
        fleet.hub.refused(statement).with_code("42710").mentions(&["group \"h\""]);
    }
    fleet.hub.refused("CREATE SERVER hub FOREIGN DATA WRAPPER muster_node").with_code("42710");
    fleet.hub.run("ALTER SERVER a RENAME TO first");
    assert_eq!(fleet.hub.value("SELECT _member FROM g.t WHERE n = 1"), "first");
}

#[test]
fn other_roles_drop_and_rename_their_own_schemas() {
    let fleet = fill(Fleet::new());
    let role = fleet.role("stranger");
    fleet
        .hub
        .run(&format!("GRANT CREATE ON DATABASE {} TO {role}; REVOKE USAGE ON SCHEMA muster FROM PUBLIC", fleet.name));
    fleet.session(&role).run("CREATE SCHEMA own; ALTER SCHEMA own RENAME TO b; DROP SCHEMA b");
    assert_eq!(fleet.hub.lines(SAID), ["b"]);
}

#[test]
fn the_trigger_of_a_dropped_servers_mirror_is_pointed_out() {
    let fleet = fill(Fleet::new());
    fleet.hub.run("SELECT muster.add_mirror('t', 'a', 'hub', 'tracked', 1, 'n')");
    fleet.hub.run("DROP SERVER a CASCADE");
    assert_eq!(fleet.hub.value("SELECT problem FROM muster.check()"), "a mirror names a member that does not exist");
    fleet.call("drop_mirror", &["t", "a"]);
    assert!(fleet.hub.take_notices().concat().contains("stay at its old address"));
    assert_eq!(fleet.hub.lines("SELECT * FROM muster.check()"), [""; 0]);
}

#[test]
fn a_mirror_on_a_dropped_node_is_pointed_out() {
    let mut fleet = fill(Fleet::new());
    fleet.node("near", "");
    fleet.hub.run("SELECT muster.add_mirror('t', 'a', 'near', 'immutable', 1, 'n')");
    fleet.hub.run("DROP SERVER near CASCADE");
    fleet.same("TABLE g.t");
    let problem = fleet.hub.value("SELECT problem FROM muster.check()");
    assert_eq!(problem, "its mirror is on node \"near\", which does not exist");
    fleet.call("drop_mirror", &["t", "a"]);
}
