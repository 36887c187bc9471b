//! Mirrors on other nodes, which may be down, slow or damaged.

use std::time::Duration;

use super::{bank, change, explains, mirror, node, shared, shared_at_least, unshared};

#[test]
fn nodes_share_scans_aggregates_and_the_reads_of_distributed_joins() {
    let fleet = bank();
    let nodes = [node(&fleet, "n1"), node(&fleet, "n2")];
    fleet.hub.run("SELECT muster.alter_member('fast', node => 'n1'); ANALYZE g.t");
    mirror(&fleet, "n1", "tracked", "");
    mirror(&fleet, "n2", "tracked", ", fraction => 0.5");
    change(&fleet, "UPDATE t SET note = 'changed' WHERE id = 1500");
    assert_eq!(shared_at_least(&fleet, "TABLE g.t", 1400), 1400);
    shared(&fleet, "SELECT _member || k, avg(balance), max(note) FROM g.t WHERE id > 700 GROUP BY 1");
    explains(&fleet, "SELECT count(*) FROM g.t", &["from the mirror on n1", "from the mirror on n2"]);

    fleet.hub.run("SET muster.join_strategy = repartition");
    shared(&fleet, "SELECT count(*), sum(a.id) FROM g.t a JOIN g.t b USING (note)");
    assert_ne!(fleet.hub.value("SELECT node FROM muster.last_query WHERE member = 'slow'"), "hub");

    // A member that is skipped gives none of its rows, from its mirrors neither.
    fleet.hub.run("RESET muster.join_strategy; SET muster.on_member_error = skip");
    shared(&fleet, "TABLE g.t");
    fleet.proxy("slow").delay(Duration::from_millis(10));
    fleet.proxy("slow").cut_after(20_000);
    assert_eq!(fleet.hub.rows("TABLE g.t").len(), 50);
    fleet.proxy("slow").delay(Duration::ZERO);

    fleet.call("drop_mirror", &["t", "slow", "n2"]);
    fleet.call("drop_node", &["n1"]);
    for (_, session) in &nodes {
        assert_eq!(session.value("SELECT count(*) FROM muster._segment"), "0");
    }
    assert_eq!(super::installed(&fleet), "0|0|0");
}

#[test]
fn a_node_that_is_stalled_damaged_or_down_costs_only_speed() {
    let fleet = bank();
    let (proxy, stored) = node(&fleet, "n1");
    mirror(&fleet, "n1", "tracked", "");
    shared(&fleet, "TABLE g.t");
    proxy.stall(true);
    unshared(&fleet, "TABLE g.t");
    proxy.stall(false);

    // An interrupted refresh leaves the old mirror, and the next one repairs what is missing.
    change(&fleet, "UPDATE t SET k = 0 WHERE id > 1600");
    fleet.proxy("slow").cut_after(15_000);
    fleet.hub.refused("SELECT muster.refresh_mirrors('t', 'slow')").with_code("08006");
    assert_eq!(shared_at_least(&fleet, "TABLE g.t", 1200), 1200);
    stored.run("DELETE FROM muster._segment WHERE part = 2");
    unshared(&fleet, "TABLE g.t");
    fleet.call("refresh_mirrors", &[]);
    assert_eq!(shared_at_least(&fleet, "TABLE g.t", 1600), 1600);

    mirror(&fleet, "hub", "tracked", "");
    for session in [&stored, &fleet.hub] {
        session.run("UPDATE muster._segment SET data = set_byte(data, 40, get_byte(data, 40) # 1) WHERE part = 4");
    }
    unshared(&fleet, "TABLE g.t");
    shared(&fleet, "SELECT id FROM g.t");

    proxy.close();
    change(&fleet, "UPDATE t SET k = 1 WHERE id = 2000");
    fleet.call("refresh_mirrors", &[]);
    assert!(fleet.hub.take_notices().concat().contains("on node \"n1\" was not refreshed"));
    assert_eq!(fleet.hub.lines("SELECT node, stale_segments FROM muster.mirrors ORDER BY 1"), ["hub|0", "n1|1"]);
    shared(&fleet, "SELECT id, k FROM g.t");
    fleet.call("drop_mirror", &["t", "slow", "n1"]);
    fleet.hub.refused("SELECT muster.add_mirror('t', 'slow', 'n1', 'tracked')").mentions(&["node \"n1\""]);
}

#[test]
fn a_refresh_copies_damaged_segments_again_and_no_others() {
    let fleet = bank();
    let (_proxy, on_node) = node(&fleet, "n1");
    for (name, freshness, stored) in [("hub", "tracked", &fleet.hub), ("n1", "immutable", &on_node)] {
        mirror(&fleet, name, freshness, "");
        // The summary of one segment, and a column of another.
        stored.run(
            "UPDATE muster._segment SET data = set_byte(data, 8, get_byte(data, 8) # 1)
             WHERE (id, part) IN (SELECT min(id), 0 FROM muster._segment UNION SELECT max(id), 4 FROM muster._segment)",
        );
        let versions = || stored.lines("SELECT DISTINCT id, xmin::text FROM muster._segment WHERE part = 1");
        let before = versions();
        fleet.call("refresh_mirrors", &["t", "slow"]);
        assert_eq!(versions().iter().filter(|version| !before.contains(version)).count(), 2, "{name}");
        assert_eq!(shared_at_least(&fleet, "TABLE g.t", 1600), 1600);
        fleet.call("drop_mirror", &["t", "slow"]);
    }
}
