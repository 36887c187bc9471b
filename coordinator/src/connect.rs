//! Getting a connection to a database: a slot on one of its servers, and a login unless the slot comes with one.

use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::connection::Connection;
use crate::database::Database;
use crate::failure::Cause;
use crate::protocol::{Limits, Member};
use crate::slots::{Host, Owner, Slot};

/// How long a lease waits for others to end when leases hold every slot. They may be waiting for it in turn.
const LEASE_PATIENCE: Duration = Duration::from_secs(2);
const LEASE_CHECK: Duration = Duration::from_millis(50);

/// A connection in use, and the slot that it counts against.
pub struct Link {
    pub connection: Connection,
    pub slot: Slot<Connection>,
}

impl Link {
    /// Stops what it runs, and pools it if it is as good as new.
    pub async fn release(mut self, database: &Database) {
        if !self.connection.is_poolable() {
            Box::pin(self.connection.settle(false)).await;
        }
        if self.connection.is_poolable() {
            self.connection.rest();
            self.slot.connection = Some((database.key, self.connection));
        } else {
            Box::pin(self.close()).await;
        }
    }

    pub async fn close(self) -> Slot<Connection> {
        self.connection.close().await;
        self.slot
    }
}

pub struct Connector<'a> {
    pub database: &'a Database,
    /// The job, or its lease.
    pub owner: Owner,
    pub leased: bool,
    pub timeout: Duration,
}

pub fn connect_timeout(member: &Member, database: &Database, limits: Limits) -> Duration {
    let from_uri = || database.config.positive("connect_timeout").map(|seconds| seconds.saturating_mul(1000));
    match member.connect_timeout_ms.or_else(from_uri).unwrap_or(limits.connect_timeout_ms) {
        0 => Duration::MAX,
        ms => Duration::from_millis(ms.into()),
    }
}

impl Connector<'_> {
    /// Gives `None` if `unwanted` comes while it waits for a slot. A login that has begun is seen through, since the
    /// server counts it either way.
    pub async fn connect(
        &self,
        mut held: Option<Slot<Connection>>,
        unwanted: impl Future<Output = ()>,
    ) -> Result<Option<Link>, Cause> {
        held = held.or_else(|| self.database.take_idle());
        match held.take_if(|slot| self.fits(slot)) {
            Some(slot) => Ok(Some(self.reuse(slot))),
            // Boxed, as a warm visit should not carry the state of a login.
            None => Box::pin(self.open(held, unwanted)).await,
        }
    }

    fn fits(&self, slot: &Slot<Connection>) -> bool {
        slot.connection.as_ref().is_some_and(|(key, _)| *key == self.database.key)
    }

    fn reuse(&self, mut slot: Slot<Connection>) -> Link {
        let (_, connection) = slot.connection.take().expect("the slot fits");
        self.link(connection, slot)
    }

    fn link(&self, connection: Connection, mut slot: Slot<Connection>) -> Link {
        if self.leased {
            slot.lease(self.owner);
        }
        Link { connection, slot }
    }

    async fn open(
        &self,
        mut held: Option<Slot<Connection>>,
        unwanted: impl Future<Output = ()>,
    ) -> Result<Option<Link>, Cause> {
        let (config, asked, mut unwanted) = (&self.database.config, Instant::now(), pin!(unwanted));
        let passes = match config.get("target_session_attrs").unwrap_or("any") {
            "prefer-standby" => vec!["standby", "any"],
            wanted => vec![wanted],
        };
        let mut failure = None;
        for wanted in passes {
            for (server, address) in self.database.servers.iter().zip(&config.addresses) {
                if let Err(cause) = Box::pin(server.health.check((config, address), self.timeout)).await {
                    failure = Some(cause);
                    continue;
                }
                let mut slot = match held.take().filter(|slot| Arc::ptr_eq(&slot.host, &server.host)) {
                    Some(slot) => slot,
                    None => tokio::select! {
                        biased;
                        () = &mut unwanted => return Ok(None),
                        slot = server.host.acquire(self.database.key, self.owner) => slot,
                        cause = async { Box::pin(self.deadlock(&server.host)).await }, if self.leased => return Err(cause),
                    },
                };
                if self.fits(&slot) {
                    return Ok(Some(self.reuse(slot)));
                }
                if let Some((_, evicted)) = slot.connection.take() {
                    Box::pin(evicted.close()).await;
                }
                match Box::pin(server.log_in((config, address), wanted, self.timeout, asked)).await {
                    Ok(Some(connection)) => return Ok(Some(self.link(connection, slot))),
                    Ok(None) => {
                        failure.get_or_insert(Cause::Cut(format!("none of its servers is {wanted}")));
                    }
                    // As in libpq, a server that turns the login down has spoken for all of them.
                    Err(Cause::Said(said)) if !said.is_unavailable() => return Err(Cause::Said(said)),
                    Err(cause) => failure = Some(cause),
                }
            }
        }
        Err(failure.expect("a database has at least one server"))
    }

    /// Comes once a lease should stop waiting for a slot of `host`.
    async fn deadlock(&self, host: &Host<Connection>) -> Cause {
        let mut stuck = Duration::ZERO;
        let reason = loop {
            match host.leased_out(self.owner) {
                Some((cap, true)) => {
                    break format!("the transaction needs more connections to its host than the cap of {cap}");
                }
                Some((cap, false)) if stuck >= LEASE_PATIENCE => {
                    break format!("open transactions hold all connections to its host, up to the cap of {cap}");
                }
                Some(_) => stuck += LEASE_CHECK,
                None => stuck = Duration::ZERO,
            }
            tokio::time::sleep(LEASE_CHECK).await;
        };
        let hint = "A REPEATABLE READ transaction keeps a connection to each member that it reads. \
                    Use READ COMMITTED, or raise muster.max_host_connections.";
        Cause::Refused { sqlstate: "53300", reason, hint }
    }
}
