//! What a mirror does for a slow member.

use crate::scan::{Column, Machine, Queue, Scan, Sharing};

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

/// The time of a scan that takes `home` on its member alone, once a node that would take `away` for all of it holds the
/// last `fraction`. They work from both ends until they meet, or until the node has no more.
pub fn shared_time(home: f64, away: f64, fraction: f64) -> f64 {
    if home <= 0.0 { 0.0 } else { (home * away / (home + away)).max(home * (1.0 - fraction)) }
}
