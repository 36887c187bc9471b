//! What a mirror does for a slow member.

use crate::scan::{Column, Machine, Queue, Scan, Sharing};
use crate::slowest::bisect;

/// Reading so many columns of so many mirrored rows, and passing this share of them on, on a reference core.
pub fn reading(rows: f64, columns: usize, passes: f64) -> f64 {
    // Operations a millisecond. A block is one column of a segment, which is fetched and unpacked whole.
    const NODE: Machine = Machine {
        sharing: Sharing::Nothing,
        queue: Queue::Closed,
        processors: 1,
        disks: 1.0,
        block_rate: 10.0,
        memory_rate: 400_000.0,
        network_rate: 4_000.0,
        processor_rate: 100_000.0,
        misses: 1.0,
    };
    let columns = vec![Column { rows_per_block: 20_000.0, operations: 1.0 }; columns];
    let scan = Scan { rows, columns, passes, residual_operations: 0.0, residual_passes: 1.0 };
    scan.time(&NODE).map_or(0.0, |time| time.mean)
}

/// A member of whose rows nodes have copies.
#[derive(Clone, Copy, Debug)]
pub struct Lender {
    /// What its scan takes with no help.
    pub home: f64,
    /// The work of all of it from the copies, on a reference core.
    pub away: f64,
    /// The share of its rows that is mirrored.
    pub fraction: f64,
}

/// The share of each member's rows that nodes of this speed, together, will take. They help whoever has most left.
pub fn shares_taken(lenders: &[Lender], speed: f64) -> Vec<f64> {
    let share = |lender: &Lender, ends: f64| {
        if lender.home > ends { (1.0 - ends / lender.home).min(lender.fraction) } else { 0.0 }
    };
    let keep_up =
        |ends: f64| lenders.iter().map(|lender| share(lender, ends) * lender.away).sum::<f64>() <= speed * ends;
    let ends = bisect(0.0, lenders.iter().map(|lender| lender.home).fold(0.0, f64::max), keep_up);
    lenders.iter().map(|lender| share(lender, ends)).collect()
}
