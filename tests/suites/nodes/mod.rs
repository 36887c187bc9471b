//! Joins and aggregates that nodes share: each answer is a plain database's, and the nodes are shown to have worked.

mod faults;
mod flow;
mod joins;
mod keys;
mod setup;

use muster_tests::Fleet;

const NODES: [&str; 3] = ["n1", "n2", "n3"];
const STRATEGIES: [&str; 2] = ["split", "repartition"];
const SALES: &str = "id int, item int, buyer bigint, note text, price numeric(8,2), sold timestamptz";
/// A join across members, with a row for each of few groups.
const JOIN: &str =
    "SELECT e.item % 3, count(*), sum(e.price - w.price) FROM east.sales e JOIN west.sales w USING (id) GROUP BY 1";

/// Four members with `rows` sales each, and no node. The groups `east` and `west` are halves of `g`.
fn shops(rows: u32) -> Fleet {
    shops_in(Fleet::new(), rows)
}

fn shops_in(mut fleet: Fleet, rows: u32) -> Fleet {
    for (index, member) in ["a", "b", "c", "d"].into_iter().enumerate() {
        fleet.member(
            member,
            &format!(
                "CREATE TABLE sales ({SALES});
                 INSERT INTO sales
                 SELECT nullif(i * 2 + {index} % 2 + {index} / 2 * 100, 500), nullif(i % 17, 3), (i * 7 + {index}) % 900,
                        md5((i % 300)::text), i * 7919 % 50000 / 100.0, timestamptz '2024-01-01' + i * interval '7 hours'
                 FROM generate_series(1, {rows}) i;
                 ANALYZE"
            ),
        );
    }
    fleet.table("sales", SALES);
    for (group, members) in [("east", "{a,b}"), ("west", "{c,d}")] {
        fleet.call("create_group", &[group, members]);
        fleet.plain.run(&format!(
            "CREATE SCHEMA {group}; CREATE VIEW {group}.sales AS SELECT * FROM g.sales WHERE _member = ANY ('{members}')"
        ));
    }
    fleet.hub.run("ANALYZE g.sales, east.sales, west.sales");
    fleet
}

/// The same with three nodes, under `repartition`.
fn cluster(rows: u32) -> Fleet {
    let mut fleet = shops(rows);
    NODES.iter().for_each(|node| fleet.node(node, ""));
    force(&fleet, "repartition");
    fleet
}

fn force(fleet: &Fleet, strategy: &str) {
    fleet.hub.run(&format!("SET muster.join_strategy = {strategy}"));
}

/// Checks the answer, and gives the sites that read members for it.
#[track_caller]
fn readers(fleet: &Fleet, query: &str) -> Vec<String> {
    fleet.same(query);
    fleet.hub.lines("SELECT DISTINCT node FROM muster.last_query WHERE state = 'ok' ORDER BY 1")
}

/// Checks the answer, and that nodes read every member for it and gave the hub no more than `most_rows`.
#[track_caller]
fn shared(fleet: &Fleet, query: &str, most_rows: u64) {
    let sites = readers(fleet, query);
    let plan = fleet.hub.lines(&format!("EXPLAIN (ANALYZE, VERBOSE) {query}")).join("\n");
    assert!(
        !sites.contains(&"hub".to_owned()) && plan.contains("Exchanges"),
        "{query}\nwas read by {sites:?}:\n{plan}"
    );
    let gathered: u64 = counts(&plan, "gave the hub ").iter().sum();
    assert!(gathered <= most_rows, "{query}\nbrought {gathered} rows to the hub, not at most {most_rows}:\n{plan}");
}

/// The number that follows each `label` in a plan.
fn counts(plan: &str, label: &str) -> Vec<u64> {
    plan.split(label).skip(1).map(|rest| rest.split(' ').next().unwrap().parse().unwrap()).collect()
}
