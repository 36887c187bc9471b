//! Connections to nodes. Each leads to a backend there that relays calls to its coordinator, or runs a task.
//!
//! They take no slot: a statement needs several on each node at once, and two that held some would wait for each other.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use muster_fragment::Facts;
use tokio::time::timeout;

use super::protocol::{Call, Response};
use crate::connect::connect_timeout;
use crate::connection::{self, COURTESY};
use crate::database::Database;
use crate::failure::Cause;
use crate::lock;
use crate::pool::Pool;
use crate::postgres::Connection;
use crate::protocol::{self, Limits, Member};
use crate::slots::Key;

/// The longest that a call goes unanswered by a peer that is alive, and that a link goes without a call.
pub const HEARTBEAT: Duration = Duration::from_secs(1);
/// A peer that says nothing for this long is dead.
pub const SILENCE: Duration = Duration::from_secs(20);
/// The idle connections that are kept to one node.
const MOST_IDLE: usize = 4;

/// No data waits unread on these connections, so a timeout on it cannot be mistaken for a slow reader.
macro_rules! statement {
    ($function:literal) => {
        concat!(
            "SET statement_timeout = 0; SET client_connection_check_interval = 200; SET tcp_user_timeout = 20000; ",
            "SET tcp_keepalives_idle = 5; SET tcp_keepalives_interval = 3; SET tcp_keepalives_count = 5; ",
            "SELECT muster.",
            $function,
            "('",
            env!("CARGO_PKG_VERSION"),
            "')"
        )
    };
}

#[derive(Clone, Copy)]
pub enum Purpose {
    Relay,
    Work,
}

#[derive(Default)]
pub struct Tunnels(Mutex<Vec<(Key, Instant, Connection)>>);

pub struct Tunnel {
    pub connection: Connection,
    pub facts: Arc<Facts>,
    key: Key,
    frame: Vec<u8>,
}

impl Tunnels {
    pub async fn open(&self, pool: &Pool, node: &Member, limits: Limits, purpose: Purpose) -> Result<Tunnel, Cause> {
        let database = pool.database(&node.endpoint, Instant::now())?;
        let limit = connect_timeout(node, &database, limits);
        let begin = async |mut connection: Connection| {
            let facts = connection.known_profile().await?.facts.clone();
            let sql = match purpose {
                Purpose::Relay => statement!("_node_relay"),
                Purpose::Work => statement!("_node_work"),
            };
            connection.begin_copy(sql).await?;
            connection.expect_frames(256 << 10);
            Ok(Tunnel { connection, facts, key: database.key, frame: Vec::new() })
        };
        let begin = async |connection| timeout(limit, begin(connection)).await.unwrap_or(Err(Cause::Timeout(limit)));
        while let Some(idle) = self.take(database.key) {
            match begin(idle).await {
                // It was dead before it was used.
                Err(Cause::Cut(_)) => {}
                Err(Cause::Said(said)) if said.fatal => {}
                result => return result,
            }
        }
        begin(log_in(&database, limit).await?).await
    }

    fn take(&self, key: Key) -> Option<Connection> {
        let mut idle = lock(&self.0);
        let position = idle.iter().rposition(|(own, ..)| *own == key)?;
        Some(idle.remove(position).2)
    }

    /// For a connection whose function has returned.
    pub fn keep(&self, Tunnel { mut connection, key, .. }: Tunnel) {
        let mut idle = lock(&self.0);
        if connection.is_poolable() && idle.iter().filter(|(own, ..)| *own == key).count() < MOST_IDLE {
            connection.rest();
            idle.push((key, Instant::now(), connection));
        }
    }

    /// For a relay that owes no answer.
    pub async fn release(&self, mut tunnel: Tunnel) {
        tunnel.connection.end_frames();
        if matches!(timeout(COURTESY, tunnel.connection.receive_frame()).await, Ok(Ok(None))) {
            self.keep(tunnel);
        }
    }

    /// The idle connections that should be closed, by their key and how long they have been idle.
    pub fn retire(&self, unwanted: impl Fn(Key, Duration) -> bool) -> Vec<Connection> {
        lock(&self.0).extract_if(.., |(key, since, _)| unwanted(*key, since.elapsed())).map(|idle| idle.2).collect()
    }
}

async fn log_in(database: &Database, limit: Duration) -> Result<Connection, Cause> {
    let mut cause = Cause::refused("it is not a PostgreSQL server");
    for (server, address) in database.servers.iter().zip(&database.config.addresses) {
        match Box::pin(server.log_in((&database.config, address), "any", limit, Instant::now())).await {
            Ok(Some(connection::Connection::Postgres(connection))) => return Ok(connection),
            Ok(_) => {}
            Err(found) => cause = found,
        }
    }
    Err(cause)
}

impl Tunnel {
    pub(super) async fn call(&mut self, call: Call) -> Result<Response, Cause> {
        self.frame.clear();
        protocol::encode(&call, &mut self.frame);
        drop(call);
        self.connection.send_frame(&self.frame[4..]);
        let frame = timeout(SILENCE, self.connection.receive_frame()).await.map_err(|_| Cause::Timeout(SILENCE))??;
        frame.and_then(|frame| protocol::decode(frame).ok()).ok_or_else(|| Cause::protocol("a malformed frame"))
    }
}
