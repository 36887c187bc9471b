//! Safe wrappers over PostgreSQL's C API: all the `unsafe` there is.
//!
//! A wrapper holds a pointer that PostgreSQL passed to one of our callbacks, or that was read from one. Such a pointer
//! lives as long as the planning or the execution that it belongs to, and our state for each is dropped with it (see
//! [`Memory::own`]). That is what "valid" means in the reasons given here. All of it runs on the main thread.

mod aggregate;
mod cache;
mod catalog;
mod client;
mod codec;
mod custom_path;
mod custom_scan;
mod encoder;
mod error;
mod event;
mod explain;
mod fdw;
mod function;
mod hash_join;
mod hooks;
mod lookup;
mod memory;
mod nested;
mod node;
mod numeric;
mod ordering;
mod own_tables;
mod plan_tree;
mod predicate;
mod printed;
mod process;
mod query;
mod relation;
mod role;
mod row_cache;
mod server_files;
mod session;
mod slot;
mod stream;
mod symbols;
mod text;
mod value;
mod view;

pub use aggregate::{AggregateView, WindowView};
pub use cache::{accept_invalidations, invalidate, watch};
pub use catalog::{Attribute, CatalogRow, ForeignTable, scan_table, schema_exists, table_oid};
pub use client::Client;
pub use codec::{Decoder, Finisher};
pub use custom_path::{CustomPath, Drafted};
pub use custom_scan::{Child, Expression, Scan, ScanNode};
pub use encoder::Encoder;
pub use error::{Error, attempt, caught};
pub use event::Naming;
pub use explain::Explain;
pub use fdw::Sample;
pub use function::{Call, ResultRows};
pub use hooks::{Join, Stage, install_hooks};
pub use lookup::*;
pub use memory::Memory;
pub use nested::{NestedPlan, NestedQuery, describe, without_nested_loops};
pub use node::{Node, ParamKind};
pub use ordering::{Comparator, Equality, Hasher};
pub use own_tables::{execute_as_owner, now, segment_part, transaction_start};
pub use pgrx::pg_sys::Oid;
pub use plan_tree::{PlanKind, PlanNode, PlanTree, rehearse};
pub use predicate::{Predicate, refutes};
pub use process::*;
pub use query::{Equivalence, Root, SortClause};
pub use relation::{Path, RelInfo, Restriction, Target};
pub use role::{as_role, require_execute, role_named, set_time_zone};
pub use row_cache::RowCache;
pub use server_files::*;
pub use session::*;
pub use slot::{Datum, Slot};
pub use stream::{ResultColumn, RowStream, TextInput, with_signals_blocked};
pub use value::{ArrayBuilder, print};
pub use view::{Form, View};
