//! The work of a hash join, and of bringing its rows to the nodes that share it.

use crate::{Rates, price};

#[derive(Clone, Copy, Debug, Default)]
pub struct Rows {
    pub count: f64,
    /// The bytes of one row's values.
    pub width: f64,
}

/// One of `nodes` nodes' work to receive its share of a table from the members.
pub fn reading(rows: Rows, nodes: usize, rates: &Rates) -> f64 {
    rows.count * price::receive(rows.width) * rates.receiving / nodes as f64
}

/// One node's work to send each of its rows to the node of its key, and to receive the others'.
pub fn routing(rows: Rows, nodes: usize, rates: &Rates) -> f64 {
    let others = (nodes - 1) as f64;
    let moved = hop(rows, rates) * others / nodes as f64;
    rows.count * (price::ROUTE + moved) / nodes as f64 + others * price::NODE_LINK
}

/// One node's work to send its rows to all the others, and to receive theirs.
pub fn broadcasting(rows: Rows, nodes: usize, rates: &Rates) -> f64 {
    (nodes - 1) as f64 * (rows.count * hop(rows, rates) / nodes as f64 + price::NODE_LINK)
}

/// Moving one row between two nodes.
fn hop(rows: Rows, rates: &Rates) -> f64 {
    (price::send(rows.width) + price::receive(rows.width)) * rates.receiving
}

/// Joining sides of these sizes on one server, which hashes the smaller.
pub fn hashing(left: f64, right: f64, output: f64) -> f64 {
    let (built, probing) = (left.min(right), left.max(right));
    built * price::build(built) + probing * price::probe(built) + output * price::EMIT
}
