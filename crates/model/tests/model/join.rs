use muster_model::join::{Join, Rows, Strategy};
use muster_model::{Rates, Site, price};

const BOTH: &[Strategy] = &[Strategy::Split, Strategy::Repartition];

fn aggregated(left: f64, right: f64) -> Join {
    let rows = |count| Rows { count, width: 16.0 };
    Join {
        members: 100.0,
        left: rows(left),
        right: rows(right),
        output: left,
        on_output: price::STEP,
        result: rows(10.0),
    }
}

#[test]
fn large_sides_are_hashed_and_a_small_one_is_copied() {
    let rates = Rates::assumed(4);
    let choice = aggregated(5e6, 5e6).choose(BOTH, &rates);
    assert_eq!((choice.strategy, choice.nodes), (Strategy::Repartition, 4));
    assert_eq!(aggregated(5e6, 1e4).choose(BOTH, &rates).strategy, Strategy::Split);
}

#[test]
fn the_hub_keeps_what_nodes_cannot_speed_up() {
    let (large, rates) = (aggregated(5e6, 5e6), Rates::assumed(4));
    let exploding = Join { output: 1e8, on_output: 0.0, result: Rows { count: 1e8, width: 32.0 }, ..large };
    for (join, rates) in [
        (aggregated(1000.0, 1000.0), rates.clone()),
        (exploding, rates.clone()),
        (large, Rates::assumed(1)),
        (large, Rates { nodes_capacity: 1.0, ..rates }),
    ] {
        assert_eq!(join.choose(BOTH, &rates).strategy, Strategy::Hub, "{join:?}");
    }
}

#[test]
fn nodes_under_quotas_gain_on_modest_joins() {
    let rates = Rates { nodes: vec![Site { speed: 0.2, ..Site::default() }; 4], ..Rates::assumed(4) };
    assert_ne!(aggregated(1e5, 1e5).choose(BOTH, &rates).strategy, Strategy::Hub);
}

#[test]
fn a_slow_node_and_needless_ones_are_left_out() {
    let mut rates = Rates::assumed(4);
    rates.nodes[3].speed = 0.1;
    assert_eq!(aggregated(5e6, 5e6).choose(BOTH, &rates).nodes, 3);
    let rates = Rates { hosts: 1000, members_capacity: 4000.0, ..Rates::assumed(1) }.with_nodes(1024);
    let nodes = |rows| aggregated(rows, rows).choose(BOTH, &rates).nodes;
    assert!(4 < nodes(1e6) && nodes(1e6) < nodes(1e8) && nodes(1e8) < 1024);
}
