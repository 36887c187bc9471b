//! Joins with the hub's own tables and between members.

use super::{CUSTOMERS, MEMBERS, ORDERS, STOCKED, all_pushed, shops};

/// No customer has more orders than this.
const ORDERS_EACH: u64 = 11;

const ACROSS: &[&str] = &[
    "SELECT o.*, reason FROM g.orders o JOIN watched USING (customer)",
    "SELECT reason, count(o.id) FROM watched LEFT JOIN g.orders o USING (customer) GROUP BY 1",
    "SELECT reason, count(*) FROM g.orders LEFT JOIN watched USING (customer) GROUP BY 1",
    "SELECT count(*), count(reason), count(id) FROM g.orders FULL JOIN watched USING (customer)",
    "SELECT * FROM watched w WHERE EXISTS (SELECT FROM g.orders o WHERE o.customer = w.customer)",
    "SELECT * FROM watched w WHERE NOT EXISTS (SELECT FROM g.orders o WHERE o.customer = w.customer)",
    "SELECT count(*) FROM g.orders WHERE customer NOT IN (SELECT customer FROM watched)",
    "SELECT count(*) FROM g.orders o JOIN watched w ON o.customer < w.customer",
    "SELECT count(*) FROM g.orders o JOIN watched w ON o.customer = w.customer AND w.reason = 'none'",
    "SELECT e.id, w.id FROM east.customers e JOIN west.customers w USING (passport)",
    "SELECT w.state, sum(e.total), count(*) FROM east.orders e JOIN west.orders w USING (day)
     WHERE e.id < 9 GROUP BY 1",
];

#[test]
fn every_strategy_gives_the_same_answers() {
    let fleet = shops();
    for strategy in ["auto", "hub", "members"] {
        fleet.hub.run(&format!("SET muster.join_strategy = {strategy}"));
        fleet.all_same(ACROSS);
    }
}

#[test]
fn a_small_hub_table_goes_to_the_members() {
    all_pushed(
        &shops(),
        &[
            ("SELECT o.*, reason FROM g.orders o JOIN watched USING (customer)", 4 * ORDERS_EACH),
            ("SELECT * FROM g.orders WHERE customer IN (SELECT customer FROM watched)", 4 * ORDERS_EACH),
            ("SELECT reason, sum(total) FROM g.orders LEFT JOIN watched USING (customer) GROUP BY 1", STOCKED * 3),
            ("SELECT id FROM g.orders JOIN (VALUES (7), (1012)) v(customer) USING (customer)", 2 * ORDERS_EACH),
        ],
    );
}

#[test]
fn keys_narrow_a_join_that_must_run_on_the_hub() {
    let (fleet, query) = (shops(), "SELECT w.reason, o.id FROM watched w LEFT JOIN g.orders o USING (customer)");
    fleet.pushed(query, 4 * ORDERS_EACH);
    assert!(fleet.explain(query).contains("= ANY ($1::int4[])"), "{}", fleet.explain(query));
}

#[test]
fn of_too_many_keys_the_range_is_sent() {
    let fleet = shops();
    fleet.both(
        "CREATE TABLE many AS SELECT nullif(1001 + i % 3, 1002)::bigint AS customer, date '2024-01-01' + i AS day
         FROM generate_series(-1, 9) i; ANALYZE many",
    );
    // The planner is made to expect big tables.
    fleet.hub.run(
        "UPDATE pg_class SET reltuples = 3e5 WHERE oid = 'many'::regclass;
         UPDATE pg_class SET reltuples = 1e8 WHERE oid = 'g.orders'::regclass",
    );
    all_pushed(
        &fleet,
        &[
            ("SELECT o.id, m.day FROM g.orders o JOIN many m USING (customer)", 3 * ORDERS_EACH),
            ("SELECT o.id, m.day FROM many m LEFT JOIN g.orders o USING (customer)", 3 * ORDERS_EACH),
            ("SELECT o.id FROM g.orders o WHERE day IN (SELECT day FROM many)", ORDERS / 8),
            (
                "SELECT * FROM many m WHERE NOT EXISTS (SELECT FROM g.orders WHERE customer = m.customer)",
                3 * ORDERS_EACH,
            ),
            ("SELECT o.id FROM g.orders o JOIN many m USING (customer) WHERE m.day > '2000-01-01'", 3 * ORDERS_EACH),
        ],
    );
    fleet.same("SELECT count(*), count(m.day) FROM g.orders o LEFT JOIN many m USING (customer)");
    fleet.both("DELETE FROM many WHERE customer IS NOT NULL");
    fleet.pushed("SELECT o.id, m.day FROM many m LEFT JOIN g.orders o USING (customer)", 0);
}

#[test]
fn a_side_that_turns_out_too_big_still_sends_its_range() {
    let fleet = shops();
    fleet.hub.run("SET muster.join_strategy = members");
    fleet.pushed(
        "WITH wide AS MATERIALIZED (SELECT i AS id, repeat('x', 1000000) AS pad FROM generate_series(1001, 1040) i)
         SELECT name, octet_length(pad) FROM g.customers JOIN wide USING (id)",
        40,
    );
}

#[test]
fn the_small_side_may_come_from_other_members() {
    shops().pushed(
        "SELECT e.name, w.total FROM east.customers e JOIN west.orders w ON w.id = e.passport WHERE e.id <= 5",
        5 + 2 * 5,
    );
}

#[test]
fn the_strategy_decides_where_a_join_runs() {
    let fleet = shops();
    let query = "SELECT count(*) FROM g.customers c JOIN watched w ON c.id < w.customer";
    fleet.hub.run("SET muster.join_strategy = members");
    fleet.pushed(query, MEMBERS);
    fleet.hub.run("SET muster.join_strategy = hub");
    assert!(fleet.rows_moved(query) > CUSTOMERS / 2, "{}", fleet.explain(query));
}

#[test]
fn rows_without_a_match_are_dropped_before_a_hash_join() {
    let fleet = shops();
    fleet.hub.run("SET muster.join_strategy = hub; SET enable_mergejoin = off; SET enable_nestloop = off");
    let east = "(SELECT * FROM east.customers WHERE region = 1) e";
    for (from, drops) in [
        (format!("west.orders w JOIN {east} ON w.id = e.passport"), true),
        (format!("west.orders w RIGHT JOIN {east} ON w.id = e.passport"), true),
        (format!("west.orders w JOIN {east} ON w.quantity = e.passport"), true),
        (format!("west.customers w JOIN {east} ON w.name = e.name"), true),
        (format!("west.orders w LEFT JOIN {east} ON w.id = e.passport"), false),
        (format!("west.orders w FULL JOIN {east} ON w.id = e.passport"), false),
    ] {
        let query = format!("SELECT w.id, e.id FROM {from}");
        fleet.same(&query);
        let plan = fleet.hub.lines(&format!("EXPLAIN ANALYZE {query}")).join("\n");
        assert_eq!(plan.contains("Rows Removed by Join Keys"), drops, "{plan}");
    }
}

#[test]
fn members_need_no_right_to_write() {
    let fleet = shops();
    for member in ["a", "b", "c", "d"] {
        fleet.on(member).run(&format!("REVOKE TEMPORARY ON DATABASE {} FROM PUBLIC, app", fleet.database(member)));
    }
    fleet.hub.run("SET muster.join_strategy = members");
    fleet.pushed("SELECT reason, count(*) FROM g.orders JOIN watched USING (customer) GROUP BY 1", STOCKED * 3);
}

#[test]
fn each_execution_sends_the_hub_table_as_it_is_then() {
    let fleet = shops();
    fleet.both("PREPARE spent AS SELECT sum(total) FROM g.orders JOIN watched USING (customer)");
    for change in ["SELECT", "BEGIN; INSERT INTO watched VALUES (2001, 'new')", "DELETE FROM watched", "ROLLBACK"] {
        fleet.both(change);
        fleet.pushed("EXECUTE spent", 5 * ORDERS_EACH);
    }
}

#[test]
fn aggregates_go_below_a_join() {
    all_pushed(
        &shops(),
        &[
            (
                "SELECT e.state, count(*), sum(e.total), avg(w.total), max(w.id)
                 FROM east.orders e JOIN west.orders w USING (day) GROUP BY 1",
                ORDERS / 10,
            ),
            ("SELECT count(*) FROM g.orders a JOIN g.orders b USING (day)", ORDERS / 10),
        ],
    );
}

#[test]
fn filters_are_inferred_across_a_join() {
    let fleet = shops();
    // With the join on the hub, only inference can narrow the other side.
    fleet.hub.run("SET muster.join_strategy = hub");
    let pairs = "SELECT e.id, w.id FROM east.orders e JOIN west.orders w";
    for (rest, most_rows) in [
        ("ON e.id = w.id WHERE e.id = 17", STOCKED),
        ("ON e.id = w.id WHERE e.id BETWEEN 10 AND 19", STOCKED * 10),
        ("ON e.id = w.id WHERE w.id IN (1, 5, 9)", STOCKED * 3),
        ("ON e.id = w.id + 2950 WHERE e.id < 2960", 2959 + 2 * 9),
        ("ON e.id = w.id - 100 WHERE w.id BETWEEN 101 AND 110", STOCKED * 10),
    ] {
        fleet.pushed(&format!("{pairs} {rest}"), most_rows);
    }
}

#[test]
fn inference_neither_overflows_nor_drops_preserved_rows() {
    shops().all_same(&[
        "SELECT count(*) FROM east.orders e JOIN west.orders w ON e.id = w.id + 10 WHERE e.id > -2147483647",
        "SELECT count(*) FROM east.orders e JOIN west.orders w ON e.id = w.id - 10 WHERE e.id < 2147483647",
        "SELECT count(*), count(w.id) FROM east.orders e LEFT JOIN west.orders w ON e.id = w.id AND w.id < 5",
    ]);
}
