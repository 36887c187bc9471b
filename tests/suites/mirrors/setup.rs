//! Adding, changing and dropping mirrors, and what other changes of the set-up do to them.

use muster_tests::{PASSWORD, host};

use super::{bank, change, installed, mirror, shared, shared_at_least, unshared};

#[test]
fn what_cannot_be_mirrored_is_refused_with_the_reason() {
    let fleet = bank();
    let add = |arguments: &str| fleet.hub.refused(&format!("SELECT muster.add_mirror({arguments})"));
    fleet.call("add_member", &["here", "local:"]);
    for (arguments, code, word) in [
        ("'u', 'slow', 'hub', 'aged'", "42P01", "\"u\""),
        ("'t', 'nobody', 'hub', 'aged'", "42704", "nobody"),
        ("'t', 'slow', 'nowhere', 'aged'", "42704", "nowhere"),
        ("'t', 'slow', 'hub', 'fresh'", "22023", "immutable"),
        ("'t', 'slow', 'hub', NULL", "22004", "freshness"),
        ("'t', 'slow', 'hub', 'aged', 'NaN'", "22023", "fraction"),
        ("'t', 'slow', 'hub', 'aged', segment_rows => 0", "22023", "segment_rows"),
        ("'t', 'slow', 'hub', 'aged', key => 'ID'", "42703", "\"ID\""),
        ("'t', 'here', 'hub', 'aged'", "0A000", "local"),
    ] {
        add(arguments).with_code(code).mentions(&[word]);
    }
    fleet.on("slow").run(
        "CREATE VIEW v AS TABLE t; CREATE UNLOGGED TABLE u (LIKE t); CREATE TABLE p (LIKE t);
         ALTER TABLE p ENABLE ROW LEVEL SECURITY; CREATE FUNCTION f(int) RETURNS int IMMUTABLE RETURN 1",
    );
    for (mapping, reason) in [
        ("SELECT t.* FROM t JOIN u USING (id)", "one table"),
        ("SELECT id, sum(k) AS k FROM t GROUP BY id", "groups"),
        ("SELECT * FROM t LIMIT 10", "limits"),
        ("SELECT id, k FROM t, generate_series(1, 2)", "another source"),
        ("SELECT id, now() AS note FROM t", "now()"),
        ("SELECT id, current_date AS note FROM t", "can change"),
        ("SELECT id FROM t WHERE date '2030-01-01' + k > 'Today'", "can change"),
        ("SELECT id, $$now$$::text::timestamp AS note FROM t", "can change"),
        ("SELECT id, f(k) AS k FROM t", "f()"),
        ("SELECT id + 1 AS id FROM t", "not a column"),
        ("TABLE v", "not a table"),
        ("TABLE u", "unlogged"),
        ("TABLE p", "row-level security"),
    ] {
        fleet.call("map", &["t", "slow", mapping]);
        add("'t', 'slow', 'hub', 'tracked', key => 'id'").with_code("0A000").mentions(&[
            "\"slow\"",
            reason,
            "immutable",
        ]);
    }
    add("'t', 'slow', 'hub', 'aged'").with_code("42P10").mentions(&["primary key"]);

    // A copy that fails takes its trigger with it.
    fleet.call("map", &["t", "slow", "SELECT id, CASE WHEN id = 1999 THEN note ELSE '1' END AS k FROM t"]);
    add("'t', 'slow', 'hub', 'tracked', segment_rows => 200").with_code("22P02").mentions(&["\"k\""]);
    assert_eq!(installed(&fleet), "0|0|0");
    assert_eq!(fleet.hub.value("SELECT (SELECT count(*) FROM muster._segment), count(*) FROM muster.mirrors"), "0|0");
}

#[test]
fn calls_are_transactional_and_leave_nothing_behind() {
    let fleet = bank();
    fleet.hub.run("BEGIN");
    mirror(&fleet, "hub", "tracked", "");
    fleet.hub.run("ROLLBACK");
    fleet.call("drop_mirror", &["t", "slow"]);
    assert_eq!(installed(&fleet), "0|0|0");
    fleet.hub.refused("SELECT muster.drop_mirror('t', 'slow', 'hub')").with_code("42704");

    mirror(&fleet, "hub", "tracked", "");
    fleet.hub.refused("SELECT muster.add_mirror('t', 'slow', 'hub', 'aged')").with_code("42710");
    let shown = "SELECT node, freshness, fraction, key, segments, stale_segments, rows, bytes > 0, age >= '0'
                 FROM muster.mirrors";
    assert_eq!(fleet.hub.value(shown), "hub|tracked|0.8|id|8|0|1600|t|t");
    assert_eq!(fleet.call("import_tables", &["slow"]), [""; 0]);
    for call in ["drop_mirror('t', 'slow', 'hub')", "refresh_mirrors()"] {
        change(&fleet, "UPDATE t SET k = k + 1 WHERE id = 2000");
        fleet.hub.run(&format!("BEGIN; SELECT muster.{call}; ROLLBACK"));
        assert_eq!(shared_at_least(&fleet, "TABLE g.t", 1400), 1400);
    }
    fleet.call("alter_mirror", &["t", "slow", "hub", "0.3"]);
    assert_eq!(fleet.hub.value(shown), "hub|tracked|0.3|id|3|0|600|t|t");
    assert_eq!(fleet.hub.value("SELECT count(DISTINCT id) FROM muster._segment"), "3");

    fleet.hub.run(&format!("BEGIN; SELECT muster.alter_member('slow', '{}'); ROLLBACK", fleet.uri("fast")));
    assert!(fleet.hub.take_notices().concat().contains("stay at its old address"));

    let manager = fleet.role("manager");
    fleet.call("grant_setup", &[&manager]);
    fleet.session(&manager).run("SELECT muster.refresh_mirrors('t', 'slow'); SELECT muster.drop_mirror('t', 'slow')");
    assert_eq!(installed(&fleet), "0|0|0");
    for drop in ["drop_table('t')", "drop_mirror('t', 'slow'), muster.drop_member('slow')"] {
        mirror(&fleet, "hub", "tracked", "");
        fleet.hub.run(&format!("SELECT muster.{drop}"));
        assert_eq!(installed(&fleet), "0|0|0", "{drop}");
        assert_eq!(
            fleet.hub.value("SELECT (SELECT count(*) FROM muster._segment), count(*) FROM muster.mirrors"),
            "0|0"
        );
        fleet.call("import_tables", &["fast"]);
    }
}

#[test]
fn another_role_installs_the_trigger_where_the_members_user_only_reads() {
    let fleet = bank();
    let (owner, reader) = (fleet.role("owner"), format!("{}_reader", fleet.name));
    host().admin().run(&format!(
        "CREATE ROLE {reader} LOGIN PASSWORD '{PASSWORD}'; ALTER ROLE {reader} SET default_transaction_read_only = on"
    ));
    fleet.on("slow").run(&format!("GRANT SELECT ON t TO {reader}"));
    fleet.call("set_credentials", &["slow", &reader, PASSWORD]);
    let add = |more: &str| fleet.hub.refused(&format!("SELECT muster.add_mirror('t', 'slow', 'hub', 'tracked'{more})"));
    add("").with_code("42501").mentions(&["owner_role"]);
    add(&format!(", owner_role => '{owner}'")).with_code("42704").mentions(&["set_credentials"]);

    fleet.call("set_credentials", &["slow", "app", PASSWORD, &owner]);
    mirror(&fleet, "hub", "tracked", &format!(", owner_role => '{owner}'"));
    change(&fleet, "UPDATE t SET k = 0 WHERE id = 2000");
    // The mirror stays the readers', though this role has credentials of its own.
    fleet.call("grant_setup", &[&owner]);
    fleet.session(&owner).run("SELECT muster.refresh_mirrors('t', 'slow')");
    assert_eq!(shared_at_least(&fleet, "TABLE g.t", 1600), 1600);
    fleet.call("drop_mirror", &["t", "slow"]);
    assert_eq!(installed(&fleet), "0|0|0");
}

#[test]
fn a_mirror_survives_changes_to_its_global_table_and_its_mapping() {
    let fleet = bank();
    mirror(&fleet, "hub", "tracked", "");
    fleet.call("alter_table", &["t", "ADD tier int"]);
    fleet.call("set_default", &["t", "tier", "3"]);
    fleet.plain.run("ALTER TABLE g.t ADD tier int DEFAULT 3");
    shared(&fleet, "SELECT id, tier FROM g.t WHERE tier > 2");

    fleet.call("alter_table", &["t", "ALTER balance TYPE numeric(12,4)"]);
    fleet.plain.run("ALTER TABLE g.t ALTER balance TYPE numeric(12,4)");
    shared(&fleet, "SELECT id, note FROM g.t");
    unshared(&fleet, "SELECT id, balance FROM g.t");
    fleet.call("refresh_mirrors", &[]);
    shared(&fleet, "SELECT id, balance FROM g.t");

    fleet.call("map_column", &["t", "slow", "note", "upper(nullif(t.note, 'today'))"]);
    fleet.plain.run("UPDATE g.t SET note = upper(note) WHERE _member = 'slow'");
    unshared(&fleet, "SELECT id, note FROM g.t");
    fleet.call("refresh_mirrors", &[]);
    shared(&fleet, "SELECT id, note FROM g.t");

    fleet.on("slow").run("ALTER TABLE t ADD tier int DEFAULT 4, ADD extra int");
    fleet.plain.run("UPDATE g.t SET tier = 4 WHERE _member = 'slow'");
    fleet.call("import_tables", &["slow"]);
    unshared(&fleet, "SELECT id, tier FROM g.t");
    fleet.call("refresh_mirrors", &[]);
    shared(&fleet, "SELECT id, tier FROM g.t");

    fleet.call("drop_column_mapping", &["t", "slow", "note"]);
    fleet.call("map", &["t", "slow", "SELECT * FROM t WHERE random() < 2"]);
    fleet.hub.refused("SELECT muster.refresh_mirrors('t', 'slow')").mentions(&["random()"]);
    fleet.call("refresh_mirrors", &[]);
    assert!(fleet.hub.take_notices().concat().contains("were not refreshed"));
    unshared(&fleet, "SELECT id FROM g.t");
}
