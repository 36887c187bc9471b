//! The floor: ideal hand-written SQL, sent to all members at once over open connections, and combined in Rust.

use std::time::Instant;

use anyhow::{Context, Result};
use futures_util::future::try_join_all;
use tokio::runtime::{Builder, Runtime};
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{Client, NoTls, Row};

use super::{Engine, Manner, Outcome, Query};
use crate::answer::{Rows, decode};
use crate::federation::Member;

/// Makes the answer of each member's rows.
pub type Combine = Box<dyn Fn(&[Vec<Row>]) -> Rows>;

pub struct Ideal {
    pub sql: String,
    /// The parameter `$1`, if there is one.
    pub keys: Option<Vec<i64>>,
    /// Without it, the members' rows are the answer.
    pub combine: Option<Combine>,
}

pub struct Floor {
    clients: Vec<Client>,
    // One thread leaves the other cores to the members, and wakes nobody to hand over a result.
    runtime: Runtime,
}

impl Floor {
    pub fn connect(members: &[Member]) -> Result<Self> {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let mut clients = Vec::new();
        for member in members {
            let (client, connection) = runtime.block_on(tokio_postgres::connect(&member.uri(), NoTls))?;
            runtime.spawn(connection);
            clients.push(client);
        }
        Ok(Self { clients, runtime })
    }
}

impl Engine for Floor {
    fn run(&mut self, query: &Query, manner: Manner) -> Result<Outcome> {
        let ideal = query.ideal.as_ref().context("the query has no hand-written form")?;
        let parameters: Vec<_> =
            ideal.keys.iter().map(|keys| (keys as &(dyn ToSql + Sync), Type::INT8_ARRAY)).collect();
        let started = Instant::now();
        let asked = self.clients.iter().map(|client| client.query_typed(&ideal.sql, &parameters));
        let results = self.runtime.block_on(try_join_all(asked))?;
        let combined = ideal.combine.as_ref().map(|combine| combine(&results));
        let elapsed = started.elapsed();
        let rows = match combined {
            Some(rows) => rows,
            None if manner.want_rows => results.iter().flatten().map(decode).collect(),
            None => Vec::new(),
        };
        Ok(Outcome::Done(elapsed, rows))
    }
}
