//! Equal nodes that drive the [`Balancer`], each with one fragment and a copy of the tail of every other.
//!
//! Time is counted in rows: every row costs the same everywhere, and taking work costs nothing.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::{Balancer, Tuning, first_held};

pub struct Fleet {
    /// The size of each node's fragment.
    pub rows: Vec<u64>,
    pub segment_rows: u64,
    /// How much of each fragment the other nodes hold.
    pub fraction: f64,
}

pub struct Finish {
    /// When the last node ends.
    pub makespan: u64,
    pub steals: u64,
}

/// Splits `total` rows so that part `i`, from 1, is proportional to `i` to the power `-theta`.
pub fn zipf(total: u64, parts: usize, theta: f64) -> Vec<u64> {
    let weights: Vec<f64> = (1..=parts).map(|rank| (rank as f64).powf(-theta)).collect();
    let sum: f64 = weights.iter().sum();
    let (mut share, mut start) = (0.0, 0);
    let size = |weight: &f64| {
        share += weight / sum;
        let end = (total as f64 * share).round() as u64;
        end - std::mem::replace(&mut start, end)
    };
    weights.iter().map(size).collect()
}

impl Fleet {
    fn segments(&self, rows: u64) -> u32 {
        u32::try_from(rows.div_ceil(self.segment_rows)).expect("segments are numbered in 32 bits")
    }

    /// The makespan without balancing.
    pub fn unbalanced(&self) -> u64 {
        self.rows.iter().copied().max().unwrap_or(0)
    }

    /// No schedule ends sooner: the work is shared evenly at best, and a head that has no copy is read at home.
    pub fn bound(&self) -> f64 {
        let head =
            |&rows: &u64| rows.min(u64::from(first_held(self.segments(rows), self.fraction)) * self.segment_rows);
        let even = self.rows.iter().sum::<u64>() as f64 / self.rows.len() as f64;
        even.max(self.rows.iter().map(head).max().unwrap_or(0) as f64)
    }

    pub fn run(&self, tuning: Tuning) -> Finish {
        let (mut balancer, nodes) = (Balancer::new(tuning), 0..self.rows.len());
        for (home, &rows) in self.rows.iter().enumerate() {
            let segments = self.segments(rows);
            let copies: Vec<_> = nodes.clone().map(|node| (node, first_held(segments, self.fraction))).collect();
            balancer.add(home, segments, &copies);
        }
        let (mut idle, mut makespan) = (nodes.map(|node| Reverse((0, node))).collect::<BinaryHeap<_>>(), 0);
        while let Some(Reverse((now, node))) = idle.pop() {
            makespan = now;
            if let Some(segment) = balancer.next(node) {
                let left = self.rows[segment.fragment] - u64::from(segment.number) * self.segment_rows;
                idle.push(Reverse((now + left.min(self.segment_rows), node)));
            }
        }
        Finish { makespan, steals: balancer.steals() }
    }
}
