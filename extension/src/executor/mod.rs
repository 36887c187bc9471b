//! Executing a plan: binding its parameters, choosing its members, and reading what they send.

mod asker;
mod defaults;
mod explain;
mod feed;
mod job;
mod layout;
mod link;
mod local;
mod lookup;
mod merge;
mod origin;
mod replay;
mod report;
mod roster;
mod scan;
mod side;
mod sieve;
mod statement;
mod stored;

pub use asker::Asker;
pub use defaults::Defaults;
pub use feed::{Context, FIRST_SHIPPED, Feed, MemberRows, Piece};
pub use job::{Item, Job, Order, Reader, session};
pub use layout::{Labels, Layout, fields};
pub use link::Link;
pub use local::Local;
pub use origin::origin;
pub use replay::Replay;
pub use report::{Entry, Report, error_of};
pub use roster::Roster;
pub use statement::{Lease, Statement, end_transaction, transaction_lease};
pub use stored::Stored;

use crate::pg::{Scan, ScanNode, Slot};
use crate::plan::Payload;

pub trait Rows {
    /// Stores the next row, if there is one.
    fn next(&mut self, slot: Slot) -> bool;
    /// Starts again. Rows that are not kept allow this only before the first is read.
    fn rewind(&mut self);
    /// Releases what PostgreSQL would otherwise report as leaked. Not called after an error.
    fn close(&mut self);
}

pub fn begin(node: ScanNode, flags: i32) -> Box<dyn Scan> {
    let scan: Box<dyn Scan> = match Payload::from_bytes(node.payload()) {
        Payload::Fleet(plan) => Box::new(scan::FleetScan::begin(*plan, node, flags)),
        Payload::Input(index) => crate::runner::begin_input(index, node, flags),
        Payload::Segments(selection, ids) => crate::mirror::begin_rows(&selection, ids, node, flags),
        Payload::Xml(plan) => crate::xml::begin_scan(plan, node, flags),
    };
    sieve::sifted(scan, node, flags)
}
