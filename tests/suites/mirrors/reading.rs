//! Which queries are shared with a mirror, and that their answers hold.

use muster_tests::Fleet;

use super::{bank, change, explains, mirror, shared, shared_at_least, unshared};

#[test]
fn scans_aggregates_and_joins_with_the_hub_are_shared() {
    let fleet = bank();
    mirror(&fleet, "hub", "tracked", "");
    fleet.both("CREATE TABLE kinds AS SELECT generate_series(0, 3) k, 'kind' AS name; ANALYZE kinds");
    fleet.hub.run("ANALYZE g.t");
    assert_eq!(shared_at_least(&fleet, "TABLE g.t", 1600), 1600);
    for query in [
        "SELECT count(*) FROM g.t",
        "SELECT k, avg(balance), max(note), stddev(id), count(DISTINCT id % 10) FROM g.t WHERE id > 300 GROUP BY k",
        "SELECT _member, sum(id) FROM g.t GROUP BY 1",
        "SELECT _member || note FROM g.t WHERE k IN (1, 2) AND length(_member || note) > 3",
        "SELECT id FROM g.t ORDER BY note LIMIT 5 OFFSET 2",
        "SELECT name, sum(id) FROM g.t JOIN kinds USING (k) GROUP BY 1",
        "SELECT id FROM g.t WHERE NOT EXISTS (SELECT FROM kinds WHERE kinds.k = t.k)",
        "SELECT (SELECT sum(id) FROM g.t WHERE k = 1), count(*) FROM g.t WHERE id > (SELECT min(k) FROM g.t)",
    ] {
        shared(&fleet, query);
    }
    for query in [
        "SELECT * FROM g.t WHERE id = 1900",
        "SELECT * FROM g.t WHERE id BETWEEN 1900 AND 1910",
        "SELECT max(id) FROM g.t",
        "SELECT _member, count(DISTINCT k) FROM g.t GROUP BY 1",
        "SELECT id, rank() OVER (PARTITION BY _member ORDER BY note) FROM g.t",
    ] {
        unshared(&fleet, query);
    }
    fleet.same("SELECT _member, id FROM g.t ORDER BY id, _member");

    fleet.hub.run("SET muster.on_member_error = skip");
    assert_eq!(shared_at_least(&fleet, "TABLE g.t", 1600), 1600);
    fleet.hub.run("RESET muster.on_member_error; BEGIN ISOLATION LEVEL REPEATABLE READ");
    shared(&fleet, "SELECT sum(id) FROM g.t");
    shared(&fleet, "TABLE g.t");
    fleet.hub.run("COMMIT; SET muster.balance = off");
    unshared(&fleet, "TABLE g.t");

    fleet.hub.run("RESET muster.balance");
    explains(&fleet, "SELECT count(*) FROM g.t", &["Segments: 2 at home, 8 from the mirror on hub"]);
}

#[test]
fn every_kind_of_value_and_key_comes_back_as_it_was() {
    let columns =
        r#"id int, u uuid, "a ""b" text, f float8, n numeric, at timestamptz, j jsonb, b bytea, a int[], x xml"#;
    let mut fleet = Fleet::new();
    fleet.member(
        "slow",
        &format!(
            r#"CREATE TABLE t ({columns});
               INSERT INTO t SELECT i, md5(i::text)::uuid, CASE WHEN i % 9 > 0 THEN 'é''\' || i % 300 END,
                   (ARRAY['NaN', '-0', 'Infinity', '0.1'])[i % 5]::float8 * i,
                   (ARRAY['NaN', '1.50', '1e40'])[i % 4]::numeric,
                   timestamptz '2024-03-31 00:00+00' + i * interval '1 min', jsonb_build_object('i', i),
                   int4send(i), ARRAY[i, NULL], '<a/>'
               FROM generate_series(1, 1000) i"#
        ),
    );
    fleet.table("t", columns);
    for key in ["u", "a \"b", "f", "at", "b"] {
        mirror(&fleet, "hub", "tracked", &format!(", key => '{key}'"));
        assert!(fleet.hub.take_notices().concat().contains("no index"), "{key}");
        change(&fleet, "UPDATE t SET id = -id WHERE abs(id) = 900");
        assert_eq!(fleet.hub.value("SELECT stale_segments <= 1 FROM muster.mirrors"), "t", "{key}");
        shared(&fleet, "TABLE g.t");
        fleet.call("drop_mirror", &["t", "slow"]);
    }
}

#[test]
fn a_role_gets_from_a_mirror_only_what_its_own_credentials_would() {
    let fleet = bank();
    mirror(&fleet, "hub", "tracked", "");
    let (reader, remote) = (fleet.role("reader"), format!("{}_remote", fleet.name));
    let password = muster_tests::PASSWORD;
    muster_tests::host().admin().run(&format!("CREATE ROLE {remote} LOGIN PASSWORD '{password}'"));
    fleet.on("slow").run(&format!("GRANT SELECT (id) ON t TO {remote}"));
    fleet.hub.run(&format!("GRANT USAGE ON SCHEMA g TO {reader}; GRANT SELECT ON g.t TO {reader}; SET ROLE {reader}"));
    shared(&fleet, "TABLE g.t");
    for secret in ["TABLE muster._segment", "TABLE muster._mirror_original", "SELECT muster.refresh_mirrors()"] {
        fleet.hub.refused(secret).with_code("42501");
    }
    fleet.hub.refused("SELECT * FROM muster._mirror_rows('', '1') AS t (a int)");
    assert_eq!(fleet.hub.value("SELECT segments, stale_segments FROM muster.mirrors"), "8|NULL");

    fleet.hub.run("RESET ROLE");
    fleet.call("set_credentials", &["slow", &remote, password, &reader]);
    fleet.hub.run(&format!("SET ROLE {reader}"));
    unshared(&fleet, "SELECT id FROM g.t");
    fleet.hub.refused("SELECT note FROM g.t").with_code("42501");

    fleet.hub.run("RESET ROLE");
    fleet.on("slow").run("REVOKE SELECT ON t FROM app");
    fleet.hub.run("BEGIN; DECLARE c CURSOR FOR SELECT * FROM g.t WHERE _member = 'slow'");
    fleet.hub.refused("FETCH c").with_code("42501");
}

#[test]
fn a_table_that_is_reloaded_while_a_query_waits_for_it_does_not_look_empty() {
    let (fleet, query) = (bank(), "SELECT count(*), sum(k) FROM g.t");
    mirror(&fleet, "hub", "tracked", "");
    let (writer, watcher, session) = (fleet.on("slow"), fleet.on("slow"), fleet.session("postgres"));
    let right = session.value(query);
    writer.run("BEGIN; CREATE TEMP TABLE old AS TABLE t; TRUNCATE t; INSERT INTO t TABLE old");
    let answer = std::thread::spawn(move || session.value(query));
    let waiting = "SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'relation'";
    muster_tests::eventually("the query waits for the table", || !watcher.rows(waiting).is_empty());
    writer.run("COMMIT");
    assert_eq!(answer.join().unwrap(), right);
}
