//! Members that are the hub itself.

use muster_tests::Fleet;

/// A remote member, and a local one whose rows are in `public.own`.
fn fleet() -> Fleet {
    let mut fleet = Fleet::new();
    fleet.member("far", "CREATE TABLE t AS SELECT n, 'k' || n % 7 AS k FROM generate_series(1, 100) n");
    fleet.table("t", "n int, k text");
    fleet.both("CREATE TABLE own AS SELECT n::bigint AS number, 'K' || n % 5 AS k FROM generate_series(51, 1050) n");
    fleet.call("add_member", &["here", "local:"]);
    fleet.call("map", &["t", "here", "SELECT number AS n, k FROM own"]);
    fleet.plain.run("INSERT INTO g.t SELECT number, k, 'here' FROM own");
    fleet
}

#[test]
fn work_is_sent_to_a_local_member_as_to_any() {
    let fleet = fleet();
    fleet.pushed("SELECT * FROM g.t WHERE n IN (60, 900)", 3);
    fleet.pushed("SELECT k, avg(n) FROM g.t GROUP BY 1", 12);
    fleet.pushed("SELECT * FROM g.t ORDER BY k, n, _member LIMIT 3", 6);
    fleet.pushed("SELECT count(*) FROM g.t a JOIN g.t b USING (_member, k)", 2);
    fleet.all_same(&["SELECT * FROM g.t ORDER BY n DESC, _member", "SELECT min(k COLLATE \"en-x-icu\") FROM g.t"]);
    assert_eq!(fleet.members_read("SELECT * FROM g.t WHERE _member = 'here'"), ["here"]);
    fleet.hub.run("ANALYZE g.t");
    assert_eq!(fleet.hub.value("SELECT reltuples FROM pg_class WHERE oid = 'g.t'::regclass"), "1100");
}

#[test]
fn a_local_mapping_runs_as_its_author_whatever_the_readers_path() {
    let fleet = fleet();
    let reader = fleet.role("reader");
    fleet.hub.run(&format!("GRANT USAGE ON SCHEMA g TO {reader}; GRANT SELECT ON g.t TO {reader}"));
    let session = fleet.session(&reader);
    session.run("CREATE TEMP TABLE own AS SELECT 0 AS number, 'mine' AS k");
    session.refused("TABLE public.own").with_code("42501");
    assert_eq!(session.value("SELECT count(*) FROM g.t WHERE _member = 'here'"), "1000");
    assert_eq!(session.value("SELECT current_user"), reader);
}

#[test]
fn a_local_mapping_does_not_pass_to_another_role_of_its_authors_name() {
    let fleet = fleet();
    let author = fleet.role("author");
    fleet.call("grant_setup", &[&author]);
    let map = "SELECT muster.map('t', 'here', $$SELECT 0 AS n, current_user::text AS k$$)";
    let who = "SELECT k FROM g.t WHERE _member = 'here'";
    fleet.session(&author).run(map);
    assert_eq!(fleet.hub.value(who), author);
    for change in [format!("ALTER ROLE {author} RENAME TO {author}_old"), format!("CREATE ROLE {author} SUPERUSER")] {
        fleet.hub.run(&change);
        fleet.hub.refused(who).with_code("42501").mentions(&["lost its author", &author]);
    }
    fleet.hub.run(&format!("SET ROLE {author}_old; {map}; RESET ROLE"));
    assert_eq!(fleet.hub.value(who), format!("{author}_old"));
}

#[test]
fn a_local_mapping_cannot_write() {
    let fleet = fleet();
    fleet.hub.run("CREATE SEQUENCE s");
    fleet.call("map", &["t", "here", "SELECT nextval('s') AS n, '' AS k"]);
    fleet.hub.refused("TABLE g.t").mentions(&["here", "read-only"]);
    fleet.hub.run("SELECT nextval('s')");
}

#[test]
fn a_local_members_faults_are_named() {
    let fleet = fleet();
    fleet.hub.run("INSERT INTO own VALUES (1e12, 'big')");
    fleet.hub.refused("SELECT n FROM g.t").with_code("22003").mentions(&["here", "\"n\"", "\"t\""]);
    fleet.call("map", &["t", "here", "SELECT k FROM own"]);
    fleet.hub.refused("SELECT n FROM g.t").with_code("42703").mentions(&["here", "\"n\""]);
    fleet.call("map", &["t", "here", "TABLE absent"]);
    assert_eq!(fleet.hub.value("SELECT member FROM muster.check()"), "here");
}

#[test]
fn a_local_member_is_imported_and_asked() {
    let fleet = fleet();
    assert_eq!(fleet.hub.lines("SELECT muster.import_tables('here', '{own}')"), ["own"]);
    assert_eq!(fleet.hub.value("SELECT count(*) FROM g.own WHERE _member = 'here'"), "1000");
    assert_eq!(fleet.hub.value("SELECT count(*) FROM muster.each_json('g', 'SELECT 1 AS one')"), "2");
}
