//! Offers PostgreSQL's planner paths that run on the members.
//!
//! Each relation that the members could compute is *lifted*: kept in a side table as a fragment, for the rules to
//! build on when the planner comes to the join, the grouping or the limit above it.

mod access;
mod aggregate;
mod composite;
mod cost;
mod each;
mod forecast;
mod infer;
mod join;
mod lifted;
mod nodes;
mod offer;
mod planning;
mod price;
mod subquery;
mod table;
mod translate;
mod upper;

pub use cost::UNITS;
pub use each::each;
pub use join::join;
pub use price::{aggregate_price, node_price};
pub use subquery::subquery;
pub use table::{size, table};
pub use upper::upper;

/// Why something stays on the hub.
type Refusal = String;
