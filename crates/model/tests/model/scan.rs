use muster_model::scan::{Column, Machine, Queue, Scan, Sharing, machine_repair};

use crate::assert_equal;
use crate::simulation::assert_simulated;

const MACHINE: Machine = Machine {
    sharing: Sharing::Disks,
    queue: Queue::Open,
    processors: 3,
    disks: 2.0,
    block_rate: 0.5,
    memory_rate: 4.0,
    network_rate: 0.5,
    processor_rate: 5.0,
    misses: 0.8,
};

fn scan() -> Scan {
    let columns = [(4.0, 3.0), (8.0, 1.0)].map(|(rows_per_block, operations)| Column { rows_per_block, operations });
    Scan { rows: 60.0, columns: columns.into(), passes: 0.5, residual_operations: 2.0, residual_passes: 0.4 }
}

// A row needs 0.3 blocks, 4.4 memory operations, 5 of the processor and 0.2 of the network: without the disk, 2.5 units.
const BLOCK: f64 = 1.0 / (0.5 - 2.0 * 0.3 / 2.5 / 2.0);
const NETWORK: f64 = 1.0 / (0.5 - 2.0 * 0.2 / 2.5);

#[test]
fn means_are_the_operations_counted() {
    let mean = |sharing| scan().time(&Machine { sharing, ..MACHINE }).unwrap().mean;
    assert_equal(mean(Sharing::Disks), 20.0 * (2.1 + 0.3 * BLOCK + 0.2 * NETWORK));
    assert_equal(mean(Sharing::Nothing), 20.0 * (2.1 + 0.3 * 2.0 + 0.2 * NETWORK));
    assert_equal(mean(Sharing::Everything), 20.0 * (2.15 + 0.3 / (0.5 - 0.3 / 2.15)));
}

#[test]
fn a_scan_is_as_simulated() {
    assert_simulated(scan().time(&MACHINE).unwrap(), |dice| {
        let blocks = [0.2, 0.1].map(|chance| (0..20).filter(|_| dice.happens(chance)).count());
        let passed = (0..20).filter(|_| dice.happens(0.5)).count();
        let results = (0..passed).filter(|_| dice.happens(0.4)).count();
        let computing = dice.time(80 + 2 * results, 0.25) + dice.time(80 + 2 * passed, 0.2);
        computing + dice.time(blocks[0] + blocks[1], BLOCK) + dice.time(results, NETWORK)
    });
}

#[test]
fn only_an_open_queue_saturates() {
    let time = |processors, queue| scan().time(&Machine { processors, queue, ..MACHINE });
    assert!(time(3, Queue::Closed).unwrap().mean < time(3, Queue::Open).unwrap().mean);
    assert_eq!(time(1, Queue::Closed), time(1, Queue::Open));
    assert_eq!(time(20, Queue::Open), None);
    assert!(time(20, Queue::Closed).unwrap().mean.is_finite());
}

#[test]
fn the_recursion_agrees_with_the_queue_s_steady_state() {
    for (clients, load) in [(2, 0.5), (6, 0.4), (12, 0.7), (18, 3.0)] {
        let thinking = (clients - 1) as f64 / load;
        // The weight of each number of waiting clients, from the balance of arrivals and departures.
        let weights = (0..clients).scan(1.0, |weight, waiting| {
            *weight *= (clients - waiting) as f64 / thinking;
            Some(*weight)
        });
        let busy = 1.0 - 1.0 / (1.0 + weights.sum::<f64>());
        assert_equal(machine_repair(clients, load), clients as f64 / busy - thinking);
    }
}
