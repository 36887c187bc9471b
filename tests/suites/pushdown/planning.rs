//! Statistics, and what `EXPLAIN` says about where work runs.

use muster_tests::Fleet;

use super::{MEMBERS, ORDERS, shops, unanalysed_shops};

#[track_caller]
fn assert_estimate(fleet: &Fleet, query: &str) {
    let plan = fleet.hub.lines(&format!("EXPLAIN {query}"));
    let estimate: f64 = plan[0].split("rows=").nth(1).and_then(|rest| rest.split(' ').next()).unwrap().parse().unwrap();
    let actual = fleet.plain.rows(query).len() as f64;
    assert!(actual / 1.5 < estimate && estimate < actual * 1.5, "{query}\nhas {actual} rows:\n{}", plan.join("\n"));
}

/// The rest of each line of the verbose plan that has this label.
fn labelled(fleet: &Fleet, label: &str, query: &str) -> String {
    fleet.explain(query).lines().filter_map(|line| line.trim().strip_prefix(label)).collect()
}

#[test]
fn analyze_finds_sizes_and_distributions() {
    let fleet = shops();
    for query in [
        "SELECT * FROM g.orders",
        "SELECT * FROM west.orders",
        "SELECT * FROM g.regions",
        "SELECT * FROM g.orders WHERE state = 'new'",
        "SELECT * FROM g.orders WHERE total < 50",
        "SELECT * FROM g.orders WHERE quantity IS NULL",
        "SELECT day FROM g.orders GROUP BY 1",
    ] {
        assert_estimate(&fleet, query);
    }
}

#[test]
fn a_key_of_several_columns_has_no_more_values_than_its_table_has_rows() {
    let fleet = shops();
    fleet.both("CREATE TABLE few AS SELECT id, passport FROM g.customers WHERE id % 10 = 0; ANALYZE few");
    let twice = "g.customers a JOIN g.customers b";
    for from in [
        &format!("{twice} ON a._member = b._member AND a.id = b.id"),
        &format!("{twice} USING (id, passport, name)"),
        &format!("{twice} USING (id, passport) WHERE a.region = 2"),
        // These columns are independent, as PostgreSQL assumes.
        &format!("{twice} USING (_member, name)"),
        "g.customers JOIN few USING (id, passport)",
    ] {
        assert_estimate(&fleet, &format!("SELECT 1 FROM {from}"));
    }
}

#[test]
fn analyze_reads_a_sample_and_weighs_members_by_size() {
    let mut fleet = Fleet::new();
    for (member, rows) in [("large", 400_000), ("small", 4_000)] {
        fleet.member(
            member,
            &format!("CREATE TABLE t AS SELECT i, '{member}' kind FROM generate_series(1, {rows}) i; ANALYZE t"),
        );
    }
    fleet.table("t", "i int, kind text");
    let before = fleet.proxy("large").sent();
    fleet.hub.run("ANALYZE g.t");
    let sampled = fleet.proxy("large").sent() - before;
    let whole = fleet.bytes_moved("SELECT i, kind FROM g.t");
    assert!(sampled < whole / 4, "ANALYZE read {sampled} bytes of {whole}");
    assert_estimate(&fleet, "SELECT * FROM g.t WHERE kind = 'small'");
    assert_estimate(&fleet, "SELECT * FROM g.t WHERE i > 200000");
}

#[test]
fn analyze_is_bounded_in_the_size_of_members() {
    let mut fleet = Fleet::new();
    fleet.member("paged", "CREATE TABLE t AS SELECT generate_series(1, 200000) j; ANALYZE t");
    // Neither of these could be read to its end.
    let endless = "SELECT -generate_series(1, 2000000000) AS i";
    fleet.member("viewed", &format!("CREATE VIEW t AS {endless}"));
    fleet.call("add_member", &["here", "local:"]);
    fleet.call("create_table", &["t", "i int"]);
    fleet.call("map", &["t", "here", endless]);
    fleet.call("map_column", &["t", "paged", "i", "t.j"]);
    fleet.call("create_group", &["h", "{paged}"]);
    fleet.hub.run("SET default_statistics_target = 5; ANALYZE g.t, h.t");
    let size = |table| {
        fleet.hub.value(&format!("SELECT round(reltuples / 1e5) FROM pg_class WHERE oid = '{table}'::regclass"))
    };
    assert_eq!([size("g.t"), size("h.t")], ["40002", "2"]);
    let spread =
        "SELECT (histogram_bounds::text::int[])[6] > 150000 FROM pg_stats WHERE schemaname = 'h' AND attname = 'i'";
    assert_eq!(fleet.hub.value(spread), "t");
}

#[test]
fn plans_are_sane_before_any_analyze() {
    let fleet = unanalysed_shops();
    fleet.pushed("SELECT avg(total) FROM g.orders o JOIN g.customers c ON c.id = o.customer", MEMBERS);
    fleet.pushed("SELECT state, count(*) FROM g.orders GROUP BY 1", ORDERS / 100);
    fleet.pushed("SELECT o.* FROM g.orders o JOIN watched USING (customer)", ORDERS / 100);
    let plan = fleet.explain("SELECT e.id, w.total FROM east.orders e JOIN west.orders w USING (id)");
    assert!(!plan.contains("Nested Loop"), "{plan}");
}

#[test]
fn explain_shows_what_members_are_asked() {
    let fleet = shops();
    let query =
        "SELECT region, avg(total) FROM g.orders o JOIN g.customers c ON c.id = o.customer WHERE paid GROUP BY 1";
    let sql = labelled(&fleet, "Member SQL:", query);
    for part in ["orders", "customers", "paid", "sum(", "count(", "GROUP BY"] {
        assert!(sql.contains(part), "no {part} in:\n{}", fleet.explain(query));
    }
    assert_eq!(labelled(&fleet, "Kept on hub:", "SELECT id FROM g.orders WHERE paid"), "");
}

#[test]
fn explain_says_why_work_stayed_on_the_hub() {
    let fleet = shops();
    fleet.both("CREATE FUNCTION lucky(n int) RETURNS bool LANGUAGE plpgsql IMMUTABLE AS 'BEGIN RETURN n % 7 = 0; END'");
    for (query, culprit) in [
        ("SELECT id FROM g.orders WHERE lucky(id)", "lucky"),
        ("SELECT id FROM g.orders WHERE id > random() * 0", "random"),
        ("SELECT day, array_agg(id ORDER BY id) FROM g.orders GROUP BY 1", "in parts"),
        ("SELECT id, rank() OVER (ORDER BY total) FROM g.orders", "window"),
        ("SELECT e.id, w.id FROM east.orders e FULL JOIN west.orders w USING (total)", "join"),
    ] {
        fleet.same(query);
        let reasons = labelled(&fleet, "Kept on hub:", query).to_lowercase();
        assert!(reasons.contains(culprit), "no reason names {culprit}:\n{}", fleet.explain(query));
    }
}
