use muster_model::join::{Rows, broadcasting, hashing, reading, routing};
use muster_model::{Rates, Site, Work};

/// The time of an aggregated join on so many nodes, or with none on the hub.
fn time([left, right]: [f64; 2], nodes: usize, is_split: bool, rates: &Rates) -> f64 {
    let sides = [left, right].map(|count| Rows { count, width: 16.0 });
    let (work, parts) = (Work { members: 100.0, nodes, ..Work::default() }.sending(left + right, 16.0), nodes.max(1));
    let (moving, built) = match is_split {
        true => (broadcasting(sides[1], parts, rates), right),
        false => (sides.iter().map(|&side| routing(side, parts, rates)).sum(), right / parts as f64),
    };
    let (read, probing) = (sides.iter().map(|&side| reading(side, parts, rates)).sum::<f64>(), left / parts as f64);
    let each = read + moving + hashing(probing, built, probing);
    let work = if nodes == 0 { Work { after: each, ..work } } else { Work { on_node: each, ..work } };
    work.load(rates).time(rates).total
}

fn quickest(rows: f64, rates: &Rates) -> usize {
    let times = (0..=rates.nodes.len()).map(|nodes| (time([rows; 2], nodes, false, rates), nodes));
    times.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap().1
}

#[test]
fn large_sides_are_hashed_and_a_small_one_is_copied() {
    let rates = Rates::assumed(4);
    assert!(time([5e6, 5e6], 4, false, &rates) < time([5e6, 5e6], 4, true, &rates));
    assert!(time([5e6, 1e4], 4, true, &rates) < time([5e6, 1e4], 4, false, &rates));
}

#[test]
fn the_hub_keeps_what_nodes_cannot_speed_up() {
    let rates = Rates::assumed(4);
    assert_eq!(quickest(5e6, &rates), 4);
    assert_eq!(quickest(1e3, &rates), 0);
    assert_eq!(quickest(5e6, &Rates { nodes_capacity: 1.0, ..rates }), 0);
}

#[test]
fn nodes_under_quotas_gain_on_modest_joins() {
    let held = Site { speed: 0.2, ..Site::default() };
    assert_eq!(quickest(1e5, &Rates { hub: held, nodes: vec![held; 4], ..Rates::assumed(4) }), 4);
}

#[test]
fn a_slow_node_and_needless_ones_are_left_out() {
    let mut rates = Rates::assumed(4);
    rates.nodes[3].speed = 0.1;
    assert_eq!(quickest(5e6, &rates), 3);
    let rates = Rates { hosts: 1000, members_capacity: 4000.0, ..Rates::assumed(0) }.with_nodes(1024);
    let [modest, large] = [1e6, 1e8].map(|rows| quickest(rows, &rates));
    assert!(4 < modest && modest < large && large < 1024, "{modest} and {large}");
}
