//! Aggregates, split into a part for each member and a part for the hub.

use muster_tests::Fleet;

use super::{MEMBERS, ORDERS, STOCKED, all_pushed, shops};

const STATES: u64 = 4;

const SPLITTABLE: &[&str] = &[
    "count(*), count(quantity), sum(quantity), sum(quantity::bigint), sum(total), sum(weight)",
    "avg(quantity), avg(quantity::smallint), avg(quantity::bigint), avg(total), avg(weight), avg(weight::real)",
    "sum(quantity * interval '1 hour'), avg(quantity * interval '1 hour')",
    "min(quantity), max(total), min(day), max(state), min(weight), max(ARRAY[quantity, id])",
    "bool_and(paid), bool_or(paid), every(quantity < 20), bit_and(id), bit_or(quantity), bit_xor(id * customer)",
    "var_samp(quantity), var_pop(total), variance(quantity::bigint), stddev(total), stddev_pop(quantity)",
    "var_samp(weight), var_pop(weight), stddev_samp(weight), stddev_pop(weight::real)",
    "covar_pop(weight, id), covar_samp(total, quantity), corr(weight, total), regr_count(weight, quantity)",
    "regr_slope(weight, id), regr_intercept(weight, id), regr_r2(weight, id), regr_avgx(weight, quantity)",
    "regr_avgy(weight, quantity), regr_sxx(weight, id), regr_syy(weight, id), regr_sxy(weight, id)",
];

#[test]
fn every_splittable_aggregate_sends_a_row_per_member_and_group() {
    let fleet = shops();
    for aggregates in SPLITTABLE {
        fleet.pushed(&format!("SELECT {aggregates} FROM g.orders"), MEMBERS);
        fleet.pushed(&format!("SELECT state, {aggregates} FROM g.orders GROUP BY 1"), STOCKED * STATES);
    }
}

#[test]
fn no_rows_one_row_and_only_nulls() {
    let fleet = shops();
    for condition in ["id < 0", "_member = 'd'", "_member = 'nobody'", "_member = 'b' AND id = 1", "quantity IS NULL"] {
        for aggregates in SPLITTABLE {
            fleet.pushed(&format!("SELECT {aggregates} FROM g.orders WHERE {condition}"), MEMBERS);
        }
        fleet.pushed(&format!("SELECT state, count(*) FROM g.orders WHERE {condition} GROUP BY 1"), STOCKED * STATES);
        fleet.same(&format!("SELECT state, count(*) FROM g.orders WHERE {condition} GROUP BY ROLLUP (state)"));
        for constants in [
            "count(DISTINCT 1)",
            "sum(DISTINCT 2), array_agg(DISTINCT 'x'::text), count(*), max(3), avg(4)",
            "count(DISTINCT 1) FILTER (WHERE id > 2), mode() WITHIN GROUP (ORDER BY 5)",
            "count(DISTINCT 1), percentile_disc(0.5) WITHIN GROUP (ORDER BY 5)",
        ] {
            fleet.pushed(&format!("SELECT {constants} FROM g.orders WHERE {condition}"), 2 * MEMBERS);
            fleet.same(&format!("SELECT {constants} FROM g.orders WHERE {condition} GROUP BY GROUPING SETS ((), ())"));
        }
    }
}

#[test]
fn filters_having_and_expressions() {
    all_pushed(
        &shops(),
        &[
            ("SELECT count(*) FILTER (WHERE paid), avg(total) FILTER (WHERE state = 'new') FROM g.orders", MEMBERS),
            ("SELECT sum(total * quantity) / count(*) + 1, max(day) - min(day) FROM g.orders", MEMBERS),
            ("SELECT quantity % 2, upper(state), sum(total) FROM g.orders GROUP BY 1, 2", STOCKED * 3 * STATES),
            ("SELECT date_trunc('month', day), count(*) FROM g.orders GROUP BY 1 ORDER BY 1", STOCKED * 3),
            // No member has this many alone, so a HAVING that was sent would lose every group.
            ("SELECT state FROM g.orders GROUP BY 1 HAVING count(*) > 2000", STOCKED * STATES),
            ("SELECT 1 FROM g.orders HAVING count(*) < 5000", MEMBERS),
            ("SELECT state, rank() OVER (ORDER BY sum(total)) FROM g.orders GROUP BY 1", STOCKED * STATES),
        ],
    );
}

#[test]
fn grouping_sets() {
    let fleet = shops();
    for sets in ["ROLLUP (state, paid)", "CUBE (state, paid)", "GROUPING SETS ((state), (paid), (), (state))"] {
        let query =
            format!("SELECT state, paid, grouping(state, paid), count(*), avg(total) FROM g.orders GROUP BY {sets}");
        fleet.pushed(&query, MEMBERS * (STATES + 1) * 4);
    }
    fleet.pushed("SELECT _member, state, sum(total) FROM g.orders GROUP BY ROLLUP (_member, state)", MEMBERS * 6);
}

#[test]
fn duplicates_stay_on_the_members() {
    all_pushed(
        &shops(),
        &[
            ("SELECT DISTINCT state, paid FROM g.orders", STOCKED * STATES * 3),
            ("SELECT count(DISTINCT day) FROM g.orders", STOCKED * 90),
            (
                "SELECT count(DISTINCT quantity), count(*), sum(DISTINCT quantity), avg(total) FROM g.orders",
                STOCKED * 11,
            ),
            (
                "SELECT state, count(DISTINCT quantity) FILTER (WHERE paid) FROM g.orders GROUP BY 1",
                STOCKED * STATES * 33,
            ),
            ("SELECT count(DISTINCT state), count(DISTINCT quantity) FROM g.orders", STOCKED * STATES * 11),
        ],
    );
}

#[test]
fn percentiles_send_values_with_counts() {
    let fleet = shops();
    for function in ["percentile_cont(0.5)", "percentile_disc(0.9)", "percentile_cont(ARRAY[0, 0.333, 1])"] {
        fleet.pushed(&format!("SELECT {function} WITHIN GROUP (ORDER BY quantity) FROM g.orders"), STOCKED * 11);
        let grouped = format!(
            "SELECT state, count(*), {function} WITHIN GROUP (ORDER BY quantity DESC) FROM g.orders GROUP BY 1"
        );
        fleet.pushed(&grouped, STOCKED * STATES * 11);
    }
}

#[test]
fn any_aggregate_runs_whole_where_its_group_is_on_one_member() {
    all_pushed(
        &shops(),
        &[
            (
                "SELECT _member, mode() WITHIN GROUP (ORDER BY total), count(DISTINCT id) FROM g.orders GROUP BY 1",
                STOCKED,
            ),
            ("SELECT _member, md5(string_agg(state, ',' ORDER BY id)) FROM g.orders GROUP BY 1", STOCKED),
            ("SELECT _member, day FROM g.orders GROUP BY 1, 2 HAVING count(*) > 34", 0),
            (
                "SELECT customer, array_agg(id ORDER BY id) FROM g.orders WHERE customer IS NOT NULL
                 GROUP BY 1 HAVING min(id) < 3",
                STOCKED * 2,
            ),
        ],
    );
}

#[test]
fn null_keys_of_all_members_are_one_group() {
    shops().all_same(&[
        "SELECT customer, count(*), array_agg(id ORDER BY id) FROM g.orders GROUP BY 1 HAVING count(*) > 11",
        "SELECT DISTINCT customer FROM g.orders WHERE id > 2800",
        "SELECT customer, count(*) OVER (PARTITION BY customer) FROM g.orders WHERE id < 300",
    ]);
}

#[test]
fn windows_over_one_members_rows_run_there() {
    all_pushed(
        &shops(),
        &[
            (
                "SELECT * FROM (SELECT _member, id, row_number() OVER (PARTITION BY _member ORDER BY total, id) n
                                FROM g.orders) ranked WHERE n <= 2",
                STOCKED * 2,
            ),
            (
                "SELECT * FROM (SELECT customer, id, sum(total) OVER (PARTITION BY customer ORDER BY id) spent
                                FROM g.orders WHERE customer IS NOT NULL) running WHERE spent < 5",
                ORDERS / 100,
            ),
        ],
    );
}

#[test]
fn variance_far_from_zero_keeps_its_digits() {
    let mut fleet = Fleet::new();
    for (member, step) in [("a", 1), ("b", 3)] {
        fleet.member(
            member,
            &format!("CREATE TABLE t AS SELECT 1e9::float8 + i * {step} x FROM generate_series(1, 999) i"),
        );
    }
    fleet.table("t", "x float8");
    fleet.pushed("SELECT var_samp(x), stddev_pop(x), covar_pop(x, -x), regr_slope(2 * x, x) FROM g.t", 2);
}

#[test]
fn pushdown_off_reads_every_row() {
    let fleet = shops();
    fleet.hub.run("SET muster.pushdown = off");
    assert_eq!(fleet.rows_moved("SELECT state, avg(total) FROM g.orders WHERE paid GROUP BY 1"), ORDERS);
}

#[test]
fn a_key_of_text_may_be_cast_above_its_grouping() {
    let mut fleet = muster_tests::Fleet::new();
    let rows = "SELECT (n % 3)::varchar(4) v, (n % 3)::char(4) c, (n % 3)::text s, ARRAY[n % 3]::varchar[] a";
    for member in ["a", "b"] {
        fleet.member(member, &format!("CREATE TABLE t AS {rows} FROM generate_series(1, 900) n"));
    }
    fleet.table("t", "v varchar(4), c char(4), s text, a varchar[]");
    for (key, value) in [
        ("v", "length(v)"),
        ("v", "v || 'x'"),
        ("v", "v::int"),
        ("v", "v::varchar(1)"),
        ("v", "v IN ('1', '2')"),
        ("v", "coalesce(v, 'x'::text)"),
        ("c", "c::text"),
        ("c", "c LIKE '1%'"),
        ("s", "s::int"),
        ("s", "s::varchar"),
        ("a", "a::text[]"),
        ("a", "'1' = ANY (a)"),
    ] {
        let grouped = format!("FROM g.t GROUP BY _member, {key}");
        fleet.pushed(&format!("SELECT {key} {grouped} HAVING ({value}) IS NULL OR count(*) > 7"), 6);
        fleet.pushed(&format!("SELECT {value}, count(*) {grouped} ORDER BY 1, 2 LIMIT 4"), 6);
    }
}
