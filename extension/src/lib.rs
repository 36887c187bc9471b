//! muster: many independent databases, read as one. `docs/architecture.md` follows a query through this crate.
#![deny(unsafe_code)]

mod analyze;
mod catalog;
mod executor;
mod functions;
mod mirror;
mod node;
#[allow(unsafe_code)]
mod pg;
mod plan;
mod planner;
mod predict;
mod runner;
mod settings;
mod worker;
mod xml;

pgrx::pg_module_magic!();
