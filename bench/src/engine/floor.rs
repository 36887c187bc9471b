//! The floor: ideal hand-written SQL, sent to all members at once over open connections, and combined in Rust.

use std::time::Instant;

use anyhow::{Context, Result};
use futures_util::future::try_join_all;
use tokio::runtime::{Builder, Runtime};
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{Client, NoTls};

use super::text_client::TextClient;
use super::{Engine, Manner, Outcome, Query, Row};
use crate::answer::Rows;
use crate::federation::Federation;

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
    /// One of the two is empty.
    clients: Vec<Client>,
    text_clients: Vec<TextClient>,
    // One thread leaves the other cores to the members, and wakes nobody to hand over a result.
    runtime: Runtime,
}

impl Floor {
    pub fn connect(federation: &Federation) -> Result<Self> {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let (mut clients, mut text_clients) = (Vec::new(), Vec::new());
        for member in &federation.members {
            if federation.on_mariadb {
                text_clients.push(runtime.block_on(TextClient::connect(member))?);
                continue;
            }
            let (client, connection) = runtime.block_on(tokio_postgres::connect(&member.uri(), NoTls))?;
            runtime.spawn(connection);
            clients.push(client);
        }
        Ok(Self { clients, text_clients, runtime })
    }
}

impl Engine for Floor {
    fn run(&mut self, query: &Query, manner: Manner) -> Result<Outcome> {
        let ideal = query.ideal.as_ref().context("the query has no hand-written form")?;
        let parameters: Vec<_> =
            ideal.keys.iter().map(|keys| (keys as &(dyn ToSql + Sync), Type::INT8_ARRAY)).collect();
        let keys: Vec<_> = ideal.keys.iter().flatten().map(i64::to_string).collect();
        let inlined = ideal.sql.replace("= ANY ($1)", &format!("IN ({})", keys.join(",")));
        let started = Instant::now();
        let asked = self.clients.iter().map(|client| client.query_typed(&ideal.sql, &parameters));
        let typed = self.runtime.block_on(try_join_all(asked))?;
        let asked = self.text_clients.iter_mut().map(|client| client.query(&inlined));
        let mut results = self.runtime.block_on(try_join_all(asked))?;
        results.extend(typed.into_iter().map(|rows| rows.into_iter().map(Row::Postgres).collect()));
        let combined = ideal.combine.as_ref().map(|combine| combine(&results));
        let elapsed = started.elapsed();
        let rows = match combined {
            Some(rows) => rows,
            None if manner.want_rows => results.iter().flatten().map(Row::values).collect(),
            None => Vec::new(),
        };
        Ok(Outcome::Done(elapsed, rows))
    }
}
