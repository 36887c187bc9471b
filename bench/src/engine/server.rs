//! An engine that is a database on a PostgreSQL server.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use muster_tests::{PASSWORD, Server};
use postgres::error::SqlState;
use postgres::{Client, Config, NoTls};

use super::{Engine, Manner, Outcome, Query};
use crate::answer::decode;
use crate::federation::EVERYONE;

pub struct OnServer {
    pub uri: String,
    config: Config,
    client: Client,
    _own: Option<Server>,
}

impl OnServer {
    /// Starts an empty hub. Both muster and postgres_fdw get these settings.
    pub fn start_hub(more_settings: &[&str]) -> Server {
        let common = ["shared_buffers = 256MB", "work_mem = 256MB", "max_files_per_process = 8000"];
        Server::start(&[&common, more_settings].concat())
    }

    pub fn hub(server: Server, timeout: Duration) -> Self {
        let engine = Self::connect(&server, "postgres", timeout);
        Self { _own: Some(server), ..engine }
    }

    pub fn connect(server: &Server, database: &str, timeout: Duration) -> Self {
        let mut config = Config::new();
        config.host("127.0.0.1").port(server.port).dbname(database).user("postgres").password(PASSWORD);
        config.options(&format!("-c search_path={EVERYONE},public -c statement_timeout={}", timeout.as_millis()));
        let client = config.connect(NoTls).expect("the server has just started");
        Self { uri: server.uri(database, "postgres"), config, client, _own: None }
    }

    /// Opens a session, as a function from `EXPLAIN`'s options and a query to its plan.
    pub fn explainer(&self) -> Result<impl FnMut(&str, &Query) -> Result<String> + use<>> {
        let mut client = self.config.connect(NoTls)?;
        Ok(move |options: &str, query: &Query| {
            let lines = client.query_typed(&format!("EXPLAIN ({options}) {}", query.sql), &[])?;
            Ok(lines.iter().map(|line| line.get(0)).collect::<Vec<&str>>().join("\n"))
        })
    }
}

impl Engine for OnServer {
    fn run(&mut self, query: &Query, manner: Manner) -> Result<Outcome> {
        if self.client.is_closed() {
            self.client = self.config.connect(NoTls).context("the server is gone")?;
        }
        let started = Instant::now();
        let mut new_session = manner.new_session.then(|| self.config.connect(NoTls)).transpose()?;
        // One round trip, planned every time, as for psql or a reporting tool.
        let result = new_session.as_mut().unwrap_or(&mut self.client).query_typed(&query.sql, &[]);
        let elapsed = started.elapsed();
        match result {
            Ok(rows) if manner.want_rows => Ok(Outcome::Done(elapsed, rows.iter().map(decode).collect())),
            Ok(_) => Ok(Outcome::Done(elapsed, Vec::new())),
            Err(error) if error.code() == Some(&SqlState::QUERY_CANCELED) => Ok(Outcome::TimedOut),
            Err(error) => Err(error.into()),
        }
    }

    fn on_server(&self) -> Option<&OnServer> {
        Some(self)
    }
}
