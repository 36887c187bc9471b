use muster_model::Moments;
use muster_model::exchange::{Exchange, Grace, Operations};

use crate::assert_equal;
use crate::simulation::{Dice, assert_simulated};

const MEANS: [f64; 4] = [0.7, 0.2, 0.4, 3.0];
const GRACE: Grace = Grace { partitions: 3.0, routed_spills: 2.0, resident_spills: 1.0 };

fn skewed() -> Exchange {
    let [disk, memory, processor, network] = MEANS.map(Moments::exponential);
    Exchange {
        operations: Operations { disk, memory, processor, network },
        routed: vec![14.0, 8.0, 5.0],
        routes: vec![vec![0.3, 0.6, 0.1], vec![0.25, 0.5, 0.25], vec![0.1, 0.4, 0.5]],
        resident: 6.0,
        routed_passes: 0.7,
        resident_passes: 0.4,
        matches: 0.2,
    }
}

fn transfers(dice: &mut Dice, count: usize) -> f64 {
    dice.time(count, MEANS[0]) + dice.time(2 * count, MEANS[1])
}

fn reads(dice: &mut Dice, count: usize) -> f64 {
    transfers(dice, count) + dice.time(count, MEANS[2])
}

/// Node 1's time to read and send its rows, and how many rows it then has to join.
fn route(dice: &mut Dice, join: &Exchange) -> (f64, usize) {
    let (mut time, mut joined) = (reads(dice, join.routed[1] as usize), 0);
    for (from, &rows) in join.routed.iter().enumerate() {
        for _ in 0..rows as usize {
            match (dice.happens(join.routed_passes), dice.happens(join.routes[from][1])) {
                (true, true) => joined += 1,
                (true, false) if from == 1 => time += dice.time(1, MEANS[3]),
                _ => {}
            }
        }
    }
    (time, joined)
}

#[test]
fn means_are_the_operations_counted() {
    let (join, read) = (skewed(), 1.5);
    let joined = 0.7 * (14.0 * 0.6 + 8.0 * 0.5 + 5.0 * 0.4);
    let (routing, results) = (8.0 * read + 8.0 * 0.7 * 0.5 * 3.0, joined * 2.4 * 0.2);
    assert_equal(join.result_rows(1), results);
    assert_equal(join.nested_loop(1).mean, routing + joined * 6.0 * read + results * 3.0);
    let (spills, comparisons) = ((2.0 * joined + 2.4) * 1.1, joined * 2.4 / 3.0 * 0.4);
    assert_equal(join.hash(1, GRACE).mean, routing + 6.0 * read + spills + comparisons + results * 3.0);
}

#[test]
fn a_nested_loop_is_as_simulated() {
    let join = skewed();
    assert_simulated(join.nested_loop(1), |dice| {
        let (time, joined) = route(dice, &join);
        let results = (0..joined * 6).filter(|_| dice.happens(0.4) && dice.happens(0.2)).count();
        time + reads(dice, joined * 6) + dice.time(results, MEANS[3])
    });
}

#[test]
fn a_hash_join_is_as_simulated() {
    let join = skewed();
    assert_simulated(join.hash(1, GRACE), |dice| {
        let ((time, joined), built) = (route(dice, &join), (0..6).filter(|_| dice.happens(0.4)).count());
        let compared = (0..joined * built).filter(|_| dice.happens(1.0 / 3.0)).count();
        let results = (0..compared).filter(|_| dice.happens(0.6)).count();
        let on_disk = reads(dice, 6) + transfers(dice, 2 * joined + built);
        time + on_disk + dice.time(compared, MEANS[2]) + dice.time(results, MEANS[3])
    });
}

#[test]
fn partitions_beyond_the_keys_change_nothing() {
    let with = |partitions| skewed().hash(0, Grace { partitions, ..GRACE });
    assert_eq!(with(5.0), with(500.0));
}
