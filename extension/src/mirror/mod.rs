//! Mirrors: columnar copies of the tails of members' tables.
//!
//! A `refresh` finds the `definition` of a `member`'s table, has its `tracker` say what changed, and puts new segments
//! in each node's `store`. A scan's `choice` of mirrors goes to the coordinator, which shares out the segments. Those
//! of the `hub` are read by the query's own backend, and a `node`'s by a query sent there; both read a `selection`.

mod choice;
mod cutting;
mod definition;
mod functions;
mod hub;
mod member;
mod node;
mod record;
mod refresh;
mod selection;
mod store;
mod tracker;

pub use choice::{choose, helpers, needs_hub, prefers_parts};
pub use functions::{copy_mirrors, stale_segments, tidy_member, tidy_node, unplanned_rows};
pub use hub::{Borrower, HubWork};
pub use node::{begin_rows, plan_rows};
pub use tracker::changes;

/// The node that this server is to itself.
const HUB: &str = "hub";

fn hex(bytes: &[u8]) -> String {
    let digits = bytes.iter().flat_map(|byte| [byte >> 4, byte & 15]);
    digits.map(|digit| char::from(b"0123456789abcdef"[usize::from(digit)])).collect()
}
