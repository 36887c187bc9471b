//! Fragments: typed relational trees over members' mapped tables, the rules that rewrite them, and their SQL.
//!
//! Nothing here does I/O or knows a server, so all of it is tested without one.
#![forbid(unsafe_code)]

mod expr;
mod facts;
mod mapping;
pub mod mysql;
mod place;
pub mod quote;
mod rel;
pub mod rules;
pub mod sql;
mod types;
pub mod wire;

pub use expr::*;
pub use facts::*;
pub use mapping::*;
pub use place::*;
pub use rel::*;
pub use types::Type;
