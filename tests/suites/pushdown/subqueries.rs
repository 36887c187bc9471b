//! Correlated subqueries and nested loops read the fleet once, not once per outer row.

use muster_tests::Fleet;

use super::{ORDERS, STOCKED, all_pushed, shops};

const OUTER_ROWS: u64 = 500;

/// Checks the answer, and that a member was asked a few questions at most: each takes some 100 bytes.
#[track_caller]
fn asked_once(fleet: &Fleet, query: &str) {
    fleet.hub.run(query);
    let before = fleet.proxy("a").received();
    fleet.same(query);
    let sent = fleet.proxy("a").received() - before;
    assert!(sent < OUTER_ROWS * 30, "{query}\nsent {sent} bytes to one member:\n{}", fleet.explain(query));
}

fn shops_and_days() -> Fleet {
    let fleet = shops();
    fleet.both(&format!(
        "CREATE TABLE days AS SELECT i, date '2024-01-01' + nullif(i % 100, 99) AS day
         FROM generate_series(1, {OUTER_ROWS}) i;
         ANALYZE days"
    ));
    fleet
}

#[test]
fn a_correlated_aggregate_is_fetched_grouped_by_its_key() {
    let fleet = shops_and_days();
    for query in [
        // Days without orders count 0, and have no average.
        "SELECT i, (SELECT count(*) FROM g.orders o WHERE o.day = d.day) FROM days d",
        "SELECT i, (SELECT avg(total) FROM g.orders o WHERE o.day = d.day AND paid) FROM days d",
        "SELECT i FROM days d WHERE i < (SELECT max(total) FROM g.orders o WHERE o.day = d.day + 1)",
        "SELECT i, s.* FROM days d, LATERAL (SELECT count(*), sum(total) FROM g.orders o WHERE o.day = d.day) s",
    ] {
        asked_once(&fleet, query);
        fleet.pushed(query, STOCKED * 90);
    }
}

#[test]
fn a_key_that_matches_two_spellings_counts_distinct_values_once() {
    let mut fleet = Fleet::new();
    fleet.member(
        "a",
        "CREATE TABLE t AS SELECT code::varchar(3) FROM unnest(ARRAY['x', 'x ']) code, generate_series(1, 500)",
    );
    fleet.table("t", "code varchar(3)");
    fleet.both("CREATE TABLE codes (code char(3)); INSERT INTO codes VALUES ('x'), ('y')");
    fleet.same("SELECT code, (SELECT count(DISTINCT _member) FROM g.t WHERE t.code = c.code) FROM codes c");
}

#[test]
fn any_other_correlation_reads_the_table_once() {
    let fleet = shops_and_days();
    for query in [
        "SELECT i, (SELECT count(*) FROM g.customers c WHERE c.passport < d.i) FROM days d",
        "SELECT i FROM days d WHERE i = 3 OR EXISTS (SELECT FROM g.orders o WHERE o.day = d.day AND o.id > d.i * 9)",
        "SELECT i, (SELECT total FROM g.orders o WHERE o.day = d.day ORDER BY total LIMIT 1) FROM days d",
        "SELECT i, i IN (SELECT id FROM g.orders o WHERE o.day = d.day) FROM days d",
    ] {
        asked_once(&fleet, query);
        fleet.pushed(query, ORDERS);
    }
}

#[test]
fn a_nested_loop_reads_its_inner_side_once() {
    let fleet = shops_and_days();
    fleet.hub.run(
        "SET muster.join_strategy = hub;
         SET enable_hashjoin = off; SET enable_mergejoin = off; SET enable_material = off",
    );
    asked_once(&fleet, "SELECT i, c.id FROM days d LEFT JOIN g.customers c ON c.passport = d.i");
}

#[test]
fn an_uncorrelated_subquery_becomes_a_parameter() {
    all_pushed(
        &shops(),
        &[
            ("SELECT id FROM g.orders WHERE total = (SELECT max(total) FROM g.orders)", 20),
            ("SELECT id FROM g.orders WHERE customer = (SELECT min(customer) FROM watched)", 11),
        ],
    );
}

#[test]
fn a_scalar_subquery_with_rows_on_two_members_is_an_error() {
    let query = "SELECT (SELECT total FROM g.orders o WHERE o.id = w.customer) FROM watched w";
    shops().hub.refused(query).with_code("21000");
}
