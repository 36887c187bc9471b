//! The exchange under load: back-pressure, skew, and the cap on members' connections.

use muster_tests::{Fleet, PASSWORD, Server, eventually, host};

use super::{JOIN, NODES, STRATEGIES, cluster, force, shared, shops_in};

#[test]
fn an_idle_cursor_holds_back_the_nodes_and_the_members() {
    let mut fleet = cluster(10);
    let rows = "SELECT i % 10 * 2 + 102 AS id, repeat('x', 1000) AS load FROM generate_series(1, 1000) i, generate_series(1, 1000000)";
    fleet.member("endless", "");
    fleet.call("create_table", &["loads", "id int, load text"]);
    fleet.hub.run(&format!("SELECT muster.map('loads', 'g', NULL), muster.map('loads', 'endless', $${rows}$$)"));
    fleet.hub.run(
        "BEGIN; DECLARE c CURSOR FOR SELECT l.load FROM g.loads l LEFT JOIN (SELECT * FROM west.sales WHERE id < 120) w USING (id);
         FETCH 5000 FROM c",
    );
    let (proxy, admin) = (fleet.proxy("endless"), host().admin());
    let blocked = format!(
        "SELECT count(*) FROM pg_stat_activity WHERE datname = '{}' AND wait_event = 'ClientWrite'",
        fleet.database("endless")
    );
    let (mut last, mut still) = (0, 0);
    eventually("the member is held back", || {
        still = if proxy.sent() == last && admin.value(&blocked) == "1" { still + 1 } else { 0 };
        last = proxy.sent();
        still == 20
    });
    assert_eq!(fleet.hub.rows("FETCH 100000 FROM c").len(), 100_000);
    assert_ne!(fleet.hub.value("SELECT node FROM muster.last_query WHERE member = 'endless'"), "hub");
    fleet.hub.run("COMMIT");
}

#[test]
fn inputs_beyond_every_buffer_are_read_in_any_order() {
    let fleet = cluster(4000);
    // One node reads the left side and another the right, so that each waits for what the other has not begun.
    fleet.hub.run("SELECT muster.alter_member(m, node => n) FROM (VALUES ('a', 'n1'), ('b', 'n1'), ('c', 'n2'), ('d', 'n2')) v (m, n)");
    let wide = "SELECT id, repeat(note, 100) AS load FROM sales";
    fleet.mapped_table("loads", "id int, load text", &["a", "b", "c", "d"].map(|member| (member, Some(wide))));
    let query = "SELECT count(*), count(*) FILTER (WHERE x.load < y.load) FROM g.loads x JOIN g.loads y USING (id)
                 WHERE x._member < 'c' AND y._member >= 'c'";
    // Nodes plan apart: one sorts where the others hash.
    host().admin().run(&format!("ALTER DATABASE {} SET enable_hashjoin = off", fleet.database("n2")));
    for strategy in STRATEGIES {
        force(&fleet, strategy);
        shared(&fleet, query, 3);
    }
}

#[test]
fn nodes_together_stay_under_the_cap_of_a_host() {
    let servers: &'static [Server] =
        Vec::leak(vec![Server::start(&["muster.max_host_connections = 2"]), Server::start(&[])]);
    let mut fleet = shops_in(Fleet::on_server(&servers[0], ""), 50);
    fleet.node_on(&servers[0], NODES[0], "");
    fleet.node_on(&servers[1], NODES[1], "");
    let door = muster_tests::Proxy::to(host().port);
    for member in ["a", "b", "c", "d"] {
        fleet.call(
            "alter_member",
            &[member, &format!("postgres://app:{PASSWORD}@127.0.0.1:{}/{}", door.port, fleet.database(member))],
        );
    }
    force(&fleet, "repartition");
    shared(&fleet, JOIN, 12);
    eventually("no more than the cap is open", || door.open_connections() <= 2);
    assert!(door.connections() >= 4);
}
