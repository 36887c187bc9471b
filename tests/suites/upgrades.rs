//! `ALTER EXTENSION muster UPDATE`. A release joins these tests by its scripts in `sql/upgrade`.

use std::fs;

use muster_tests::{Fleet, Session, hub};

/// A line for each of the extension's objects, and for each part of one.
const INVENTORY: &str = "
    WITH own AS (
        SELECT classid, objid, pg_describe_object(classid, objid, 0) AS name
        FROM pg_depend JOIN pg_extension e ON refobjid = e.oid AND refclassid = e.tableoid
        WHERE extname = 'muster' AND deptype = 'e'),
    relation AS (
        SELECT c.*, name FROM own JOIN pg_class c
        ON (c.tableoid, c.oid) = (classid, objid) OR ('pg_type'::regclass, c.reltype) = (classid, objid))
    SELECT concat_ws(' ', name, obj_description(objid, classid::regclass::name)) FROM own
    UNION ALL SELECT concat_ws(' ', name, proacl, CASE WHEN prokind <> 'a' THEN pg_get_functiondef(p.oid) END)
        FROM own JOIN pg_proc p ON (p.tableoid, p.oid) = (classid, objid)
    UNION ALL SELECT concat_ws(' ', name, relacl, reloptions, relrowsecurity, pg_get_viewdef(oid),
        (SELECT extcondition[array_position(extconfig, relation.oid)] || 'dumped' FROM pg_extension
         WHERE extname = 'muster')) FROM relation
    UNION ALL SELECT concat_ws(' ', name, attname, format_type(atttypid, atttypmod), attnotnull, attcollation,
        attstorage, attacl, pg_get_expr(adbin, adrelid), rank() OVER (PARTITION BY name ORDER BY attnum))
        FROM relation r JOIN pg_attribute ON attrelid = r.oid
        LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum) WHERE attnum > 0 AND NOT attisdropped
    UNION ALL SELECT pg_get_indexdef(indexrelid) FROM relation r JOIN pg_index ON indrelid = r.oid
    UNION ALL SELECT name || pg_get_constraintdef(c.oid) FROM relation r JOIN pg_constraint c ON conrelid = r.oid
    UNION ALL SELECT pg_get_triggerdef(t.oid) FROM relation r JOIN pg_trigger t ON tgrelid = r.oid
        WHERE NOT tgisinternal
    ORDER BY 1";

fn install(database: &str, clause: &str) -> Session {
    hub().create_database(database, "");
    let session = hub().connect(database, "postgres");
    session.run(&format!("CREATE EXTENSION muster {clause}"));
    session
}

#[test]
fn every_version_updates_to_what_a_new_installation_has() {
    let new = install("upgrades_new", "");
    let wanted = new.lines(INVENTORY);
    let versions = new.lines("SELECT version FROM pg_available_extension_versions WHERE name = 'muster'");
    assert!(versions.iter().any(|version| version == env!("CARGO_PKG_VERSION")), "{versions:?}");
    for version in versions {
        let old = install(&format!("upgrades_{version}"), &format!("VERSION '{version}'"));
        old.run("ALTER EXTENSION muster UPDATE");
        let found = old.lines(INVENTORY);
        let lacking: Vec<_> = wanted.iter().filter(|line| !found.contains(line)).collect();
        let extra: Vec<_> = found.iter().filter(|line| !wanted.contains(line)).collect();
        assert!(lacking.is_empty() && extra.is_empty(), "from {version}, it lacks {lacking:#?} and has {extra:#?}");
    }
}

/// The older version is made by renaming a column that the library reads.
#[test]
fn an_update_keeps_the_set_up_and_queries_wait_for_it() {
    let mut fleet = Fleet::new();
    fleet.member("a", "CREATE TABLE old AS SELECT generate_series(1, 5) n");
    fleet.mapped_table("t", "n int", &[("a", Some("TABLE old"))]);
    let admin = fleet.session("postgres");
    let wanted = admin.lines(INVENTORY);
    admin.run(
        "ALTER TABLE muster._mapping RENAME query TO statement;
         UPDATE pg_extension SET extversion = 'rehearsal' WHERE extname = 'muster'",
    );
    assert_ne!(admin.lines(INVENTORY), wanted);
    fleet.hub.refused("TABLE g.t").with_code("55000").mentions(&["rehearsal", "ALTER EXTENSION muster UPDATE"]);

    let share = admin.value("SELECT setting FROM pg_config WHERE name = 'SHAREDIR'");
    let script = format!("{share}/extension/muster--rehearsal--{}.sql", env!("CARGO_PKG_VERSION"));
    fs::write(&script, "ALTER TABLE muster._mapping RENAME statement TO query").unwrap();
    let updated = admin.try_rows("ALTER EXTENSION muster UPDATE");
    fs::remove_file(script).unwrap();
    updated.unwrap();
    fleet.same("TABLE g.t");
    assert_eq!(admin.lines(INVENTORY), wanted);
}
