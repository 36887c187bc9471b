//! The contestants.

mod duckdb;
mod fdw;
mod floor;
pub mod muster;
mod row;
mod server;
mod text_client;

use std::time::Duration;

use anyhow::Result;

use crate::answer::Rows;
use crate::federation::Federation;
use crate::options::{Kind, Options};
pub use floor::Ideal;
pub use row::Row;
pub use server::OnServer;
pub use text_client::USER as FLOOR_USER;

pub struct Query {
    pub name: String,
    pub sql: String,
    /// Whether the order of the rows is part of the answer.
    pub ordered: bool,
    /// How the floor answers it.
    pub ideal: Option<Ideal>,
}

impl Query {
    pub fn unordered(name: &str, sql: impl Into<String>) -> Self {
        Self { name: name.into(), sql: sql.into(), ordered: false, ideal: None }
    }
}

#[derive(Clone, Copy, Default)]
pub struct Manner {
    /// Connect first, on the clock. The floor keeps its connections: it is what any new session is held to.
    pub new_session: bool,
    /// Return the rows. They are received in any case.
    pub want_rows: bool,
}

pub enum Outcome {
    Done(Duration, Rows),
    TimedOut,
}

pub trait Engine {
    fn run(&mut self, query: &Query, manner: Manner) -> Result<Outcome>;

    /// For what only a PostgreSQL server can do.
    fn on_server(&self) -> Option<&OnServer> {
        None
    }
}

pub type Entrant = (Kind, Box<dyn Engine>);

/// Sets up the engines that read members. `cap` is muster's limit on connections to one host.
pub fn start(kinds: &[Kind], federation: &Federation, cap: usize, options: &Options) -> Result<Vec<Entrant>> {
    let mut entrants: Vec<Entrant> = Vec::new();
    for &kind in kinds {
        let engine: Box<dyn Engine> = match kind {
            Kind::Floor => Box::new(floor::Floor::connect(federation)?),
            Kind::Muster => Box::new(muster::start(federation, cap, options)),
            Kind::MysqlFdw if !fdw::has_mysql_fdw() => {
                eprintln!("leaving out mysql_fdw, which this PostgreSQL lacks; bench/README.md says how to add it");
                continue;
            }
            Kind::Fdw | Kind::MysqlFdw => Box::new(fdw::start(federation, options)),
            Kind::Duckdb => Box::new(duckdb::Duckdb::start(federation, options)?),
            Kind::Postgres => continue,
        };
        entrants.push((kind, engine));
    }
    Ok(entrants)
}
