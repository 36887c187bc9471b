//! Sharing a member's part of a scan with the nodes that mirror it.
//!
//! The visit at `home` finds out which segments of the `cut` are still current, and puts them on the scan's `board`.
//! Each node's `agent` borrows segments from there while it is idle. A loan counts only once its rows are complete, and
//! the member reads whatever is not returned in time, so a node that is slow, down or damaged costs only speed.

mod agent;
mod board;
mod cut;
mod home;
mod protocol;
mod selective;
mod visit;

pub(crate) use board::Board;
pub use cut::{Check, Cut, Segment, shape_digest};
pub(crate) use home::{Answer, Home, read};
pub use protocol::{Holder, MirrorNode, MirrorPart, Mirrored, Mirrors};
pub(crate) use visit::Sharing;
