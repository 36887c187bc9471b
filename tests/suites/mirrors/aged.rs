//! Mirrors that install nothing on the member.

use muster_tests::eventually;

use super::{bank, change, installed, mirror, mirror_rows, node, shared, shared_at_least, unshared};

#[test]
fn an_immutable_mirror_leaves_new_rows_to_the_member() {
    let fleet = bank();
    mirror(&fleet, "hub", "immutable", "");
    assert_eq!(installed(&fleet), "0|0|0");
    change(&fleet, "INSERT INTO t SELECT generate_series(2001, 2500), 1, 1, 'new'");
    assert_eq!(shared_at_least(&fleet, "TABLE g.t", 1600), 1600);

    // The copy has rows that this snapshot must not see.
    fleet.hub.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM g.t");
    fleet.on("slow").run("INSERT INTO t VALUES (3000, 1, 1, 'newer')");
    fleet.session("postgres").run("SELECT muster.refresh_mirrors()");
    unshared(&fleet, "TABLE g.t");
    fleet.hub.run("COMMIT");
    fleet.copy_to_plain("t", &[]);
    assert_eq!(fleet.hub.value("SELECT segments, rows FROM muster.mirrors"), "10|1901");
    shared(&fleet, "TABLE g.t");

    change(&fleet, "ALTER TABLE t ALTER note TYPE text USING upper(note)");
    unshared(&fleet, "TABLE g.t");
}

#[test]
fn a_whole_aged_mirror_answers_for_a_member_that_is_down() {
    let fleet = bank();
    let (proxy, _) = node(&fleet, "n1");
    mirror(&fleet, "hub", "aged", ", fraction => 1");
    mirror(&fleet, "n1", "aged", ", fraction => 1");
    unshared(&fleet, "TABLE g.t");
    fleet.hub.run("SET muster.mirror_max_age = '1h'");
    shared(&fleet, "TABLE g.t");

    fleet.proxy("slow").close();
    let queries = [
        "TABLE g.t",
        "SELECT id, _member FROM g.t ORDER BY id, _member",
        "SELECT count(*), max(a.note) FROM g.t a JOIN g.t b USING (_member, id) WHERE b.k = 1",
    ];
    for holder in ["hub", "n1"] {
        for query in queries {
            fleet.same(query);
            assert!(mirror_rows(&fleet.hub) >= 2000, "{query}");
        }
        assert!(fleet.hub.take_notices().concat().contains("aged mirror answers"));
        let plan = fleet.hub.lines("EXPLAIN ANALYZE TABLE g.t").concat();
        assert!(plan.contains(&format!("Segments: 10 from the mirror on {holder}")), "{plan}");
        fleet.hub.run("TRUNCATE muster._segment");
    }

    // The name of the member's user proves nothing while the member cannot check a password.
    let guesser = fleet.role("guesser");
    fleet.call("set_credentials", &["slow", "app", "a guess", &guesser]);
    fleet
        .hub
        .run(&format!("GRANT USAGE ON SCHEMA g TO {guesser}; GRANT SELECT ON g.t TO {guesser}; SET ROLE {guesser}"));
    fleet.hub.refused("TABLE g.t").with_code("08001");

    fleet.hub.run("RESET ROLE; SET muster.mirror_max_age = '1s'");
    eventually("the mirror is too old", || fleet.hub.try_rows("SELECT count(*) FROM g.t").is_err());
    fleet.hub.run("SET muster.mirror_max_age = '1h'");
    proxy.close();
    fleet.hub.refused("TABLE g.t").mentions(&["\"slow\"", "mirror could not be read"]);
    fleet.hub.run("SET muster.on_member_error = skip");
    assert_eq!(fleet.hub.value("SELECT count(*) FROM g.t"), "50");
}
