//! What runs on the nodes.

use super::{JOIN, NODES, STRATEGIES, cluster, counts, force, readers, shared};

const ALL: u64 = u64::MAX;

#[test]
fn every_kind_of_join_and_what_is_above_it_runs_on_the_nodes() {
    let fleet = cluster(600);
    fleet.both("SET timezone = 'Asia/Kathmandu'");
    for strategy in STRATEGIES {
        force(&fleet, strategy);
        for (query, most_rows) in [
            (JOIN, 12),
            ("SELECT e.*, w.note, w._member FROM east.sales e JOIN west.sales w ON e.id = w.buyer", ALL),
            ("SELECT count(*), count(w.id) FROM east.sales e LEFT JOIN west.sales w ON e.id = w.id AND w.item > 5", 3),
            ("SELECT count(*), count(e.id) FROM east.sales e RIGHT JOIN west.sales w USING (id, item)", 3),
            ("SELECT avg(price) FROM east.sales e WHERE EXISTS (SELECT FROM west.sales w WHERE w.buyer = e.id)", 3),
            ("SELECT max(note) FROM g.sales e WHERE NOT EXISTS (SELECT FROM west.sales w WHERE w.buyer = e.id)", 3),
            ("SELECT e.id, w.id FROM east.sales e JOIN west.sales w USING (note) ORDER BY e.price + w.price, 1, 2 LIMIT 4 OFFSET 2", 18),
            ("SELECT DISTINCT e.item FROM east.sales e JOIN west.sales w ON e.id + 2 = w.id", 17 * 3),
            ("SELECT e.sold::date, count(*) FROM east.sales e JOIN west.sales w ON e.sold::date = w.sold::date GROUP BY 1", 600),
            ("SELECT stddev(e.price), count(DISTINCT w.item) FROM east.sales e JOIN west.sales w USING (id)", 17 * 3),
            (
                "SELECT x.item, count(*) FROM east.sales x JOIN west.sales y USING (id) JOIN g.sales z ON z.id = y.buyer
                 LEFT JOIN west.sales v ON v.id = z.id + 1 GROUP BY 1",
                17 * 3,
            ),
            ("SELECT count(*) FROM east.sales e JOIN west.sales w USING (id) WHERE w.price < 0", 3),
        ] {
            shared(&fleet, query, most_rows);
            assert!(fleet.explain(query).contains(&format!("Strategy: {strategy}")), "{}", fleet.explain(query));
        }
    }
}

#[test]
fn a_strategy_that_cannot_serve_a_join_leaves_it_to_the_hub() {
    let fleet = cluster(200);
    let full = "SELECT count(*), count(e.id), count(w.id) FROM east.sales e FULL JOIN west.sales w USING (id)";
    let unequal = "SELECT sum(e.id * w.id) FROM east.sales e JOIN west.sales w ON e.id < w.item";
    for (strategy, served, left, why) in
        [("repartition", full, unequal, "no equality"), ("split", unequal, full, "would repeat")]
    {
        force(&fleet, strategy);
        shared(&fleet, served, 3);
        assert_eq!(readers(&fleet, left), ["hub"]);
        assert!(fleet.explain(left).contains(why), "{}", fleet.explain(left));
        // Neither is for a join inside members, or for a bare union.
        for query in [
            "SELECT count(*) FROM g.sales a JOIN g.sales b USING (_member, id)",
            "TABLE east.sales UNION ALL TABLE west.sales",
        ] {
            assert_eq!(readers(&fleet, query), ["hub"]);
        }
    }
}

#[test]
fn rows_that_are_placed_by_a_key_are_not_moved_again() {
    let fleet = cluster(300);
    let query = "SELECT id, string_agg(z.note, '' ORDER BY z.note) FROM east.sales x JOIN west.sales y USING (id)
                 JOIN g.sales z USING (id) GROUP BY id";
    shared(&fleet, query, 600);
    assert!(fleet.explain(query).contains("Exchanges: hash, hash, hash, gather"), "{}", fleet.explain(query));
}

#[test]
fn large_groupings_are_repartitioned() {
    let fleet = cluster(3000);
    for (query, most_rows) in [
        ("SELECT id, count(*), avg(price) FROM g.sales GROUP BY 1 HAVING sum(price) > 900", 1000),
        ("SELECT id, sum(price) FROM g.sales GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 5", 15),
        ("SELECT DISTINCT id, item FROM g.sales", ALL),
        ("SELECT id, percentile_disc(0.5) WITHIN GROUP (ORDER BY price) FROM g.sales GROUP BY 1", 6200),
        ("SELECT id, array_agg(price ORDER BY price) FROM g.sales GROUP BY 1", 6200),
    ] {
        shared(&fleet, query, most_rows);
    }
    assert_eq!(readers(&fleet, "SELECT item, count(*) FROM g.sales GROUP BY 1"), ["hub"]);
}

#[test]
fn the_hub_sends_the_nodes_its_own_tables_and_members() {
    let fleet = cluster(400);
    fleet.both(
        "CREATE TABLE items AS SELECT i AS item, 'item ' || i AS name FROM generate_series(1, 12) i; ANALYZE items",
    );
    let chain = "SELECT name, count(*) FROM east.sales e JOIN west.sales w USING (id) LEFT JOIN items i ON i.item = e.item + w.item GROUP BY 1";
    shared(&fleet, chain, 13 * 3);
    force(&fleet, "split");
    shared(&fleet, "SELECT name, count(*) FROM g.sales JOIN items USING (item) GROUP BY 1", 12 * 3);

    fleet.both("CREATE TABLE sales AS SELECT id, item, buyer, note, price, sold FROM g.sales WHERE _member = 'a'");
    fleet.hub.run(
        "SELECT muster.alter_member('c', node => 'hub'), muster.alter_member('a', uri => 'local:'),
                muster.alter_member('b', node => 'n3'), muster.alter_member('d', node => 'n3')",
    );
    for strategy in STRATEGIES {
        force(&fleet, strategy);
        assert_eq!(readers(&fleet, JOIN), ["hub", "n3"]);
        fleet.same(chain);
    }
}

#[test]
fn explain_shows_what_each_node_did() {
    let fleet = cluster(600);
    assert_eq!(readers(&fleet, "SELECT count(*) FROM g.sales x JOIN g.sales y ON x.id = y.buyer").len(), 3);
    let plan = fleet.hub.lines(&format!("EXPLAIN (ANALYZE, VERBOSE) {JOIN}")).join("\n");
    assert!(
        NODES.iter().all(|node| plan.contains(&format!("Node {node}: read "))) && plan.contains("Node SQL"),
        "{plan}"
    );
    let [read, sent, received] =
        [": read ", ", sent ", ", received "].map(|label| counts(&plan, label).iter().sum::<u64>());
    // A third of the rows are a node's own, and stay there.
    assert!(read == 2400 && sent == received && (1400..1800).contains(&sent), "{plan}");
}

#[test]
fn plans_are_run_again_and_in_part() {
    let fleet = cluster(300);
    fleet.both(
        "SET plan_cache_mode = force_generic_plan;
         PREPARE p (int) AS SELECT count(*) FROM east.sales e JOIN west.sales w USING (id) WHERE e.item + w.item > $1",
    );
    fleet.all_same(&["EXECUTE p (3)", "EXECUTE p (20)", "EXECUTE p (NULL)"]);
    fleet.call("drop_node", &["n2"]);
    assert_eq!(readers(&fleet, "EXECUTE p (7)"), ["n1", "n3"]);
    let join = "SELECT e.id, e.item FROM east.sales e JOIN west.sales w USING (id)";
    fleet.all_same(&[
        &format!("SELECT count(*) FROM ({join} LIMIT 7) s"),
        &format!("SELECT n, (SELECT count(*) FROM ({join} OFFSET 0) s WHERE item = n) FROM generate_series(1, 4) n"),
    ]);
}

#[test]
fn the_hub_runs_the_plan_alone_where_nodes_could_not_keep_its_promises() {
    let fleet = cluster(200);
    let twice = "SELECT count(*) FROM east.sales e JOIN west.sales w USING (id) WHERE e.price > (SELECT avg(price) FROM g.sales)";
    assert_eq!(readers(&fleet, twice), ["hub"]);
    assert!(fleet.explain(twice).contains("at the same snapshot"), "{}", fleet.explain(twice));

    fleet.both(&format!("PREPARE p AS {JOIN}; EXECUTE p"));
    fleet.hub.run("BEGIN ISOLATION LEVEL REPEATABLE READ; EXECUTE p");
    fleet.on("a").run("DELETE FROM sales");
    assert_eq!(readers(&fleet, "EXECUTE p"), ["hub"]);
    fleet.hub.run("COMMIT; SET muster.on_member_error = skip");
    fleet.plain.run("DELETE FROM g.sales WHERE _member IN ('a', 'c')");
    fleet.proxy("c").close();
    assert_eq!(readers(&fleet, "EXECUTE p"), ["hub"]);
    assert!(fleet.hub.take_notices().iter().any(|notice| notice.contains("skipped member \"c\"")));
}
