//! The size of a join on a key of several columns.
//!
//! PostgreSQL multiplies the columns' numbers of values unless a foreign key tells it better, and a group table has
//! none. It then expects a handful of rows from `ON a._member = b._member AND a.id = b.id`, and finishes them on the hub.

use super::access::compared;
use super::cost::STEP;
use crate::pg::{Join, Node, Restriction, Root};

/// Raises an inner join's estimate to what follows if its key has no more values than the bigger table has rows.
pub fn resize(root: Root, join: &Join) {
    let (mut key, mut rest) = (Vec::new(), Vec::new());
    for Restriction { condition, .. } in join.restrictions() {
        match equated(condition) {
            Some(pair) => key.push(pair),
            None => rest.push(condition),
        }
    }
    let tables = key.as_flattened();
    let has_key = |table: &u32| key.iter().all(|pair| pair.contains(table));
    if key.len() < 2 || !tables.iter().any(has_key) {
        return;
    }
    let values = tables.iter().filter_map(|&table| root.base_rel(table)?.analyzed_rows()).fold(0.0, f64::max);
    let least = join.left.rows() * join.right.rows() / values * join.selectivity(root, &rest);
    if values >= 1.0 && least > join.rel.rows() {
        join.rel.surcharge((least - join.rel.rows()) * STEP);
        join.rel.revise_rows(least);
    }
}

/// The tables of which a condition equates a column each.
fn equated(condition: Node) -> Option<[u32; 2]> {
    let ([left, right], _) = compared(condition).filter(|(_, is_equality)| *is_equality)?;
    Some([left.as_column()?.0, right.as_column()?.0])
}
