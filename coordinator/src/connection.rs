//! A connection to a member of either kind.

use std::collections::VecDeque;
use std::time::Duration;

use crate::database::Database;
use crate::slots::Host;
use crate::spool::Rivals;
use crate::visit::Visit;
use crate::{mysql, postgres};

/// An unwanted result that ends within this time and size costs less than a cancel and a new login.
pub const GRACE: Duration = Duration::from_millis(50);
pub const GRACE_BYTES: usize = 1 << 20;
/// How long a server gets for what takes it no work.
pub const COURTESY: Duration = Duration::from_secs(2);

pub enum Connection {
    Postgres(postgres::Connection),
    MySql(mysql::Connection),
}

/// Why a connection can serve no more visits. Those that are left have yielded nothing, and can be made again.
pub enum Break {
    /// It was dead before it was used.
    Stale,
    Lost,
}

macro_rules! either {
    ($connection:expr, $own:ident => $body:expr) => {
        match $connection {
            Connection::Postgres($own) => $body,
            Connection::MySql($own) => $body,
        }
    };
}

impl Connection {
    /// Readies it to lie unused.
    pub fn rest(&mut self) {
        either!(self, own => own.rest());
    }

    pub fn is_poolable(&self) -> bool {
        either!(self, own => own.is_poolable())
    }

    /// Whether its open transaction is a lease's, and has yielded a result.
    pub fn is_pinned(&self) -> bool {
        either!(self, own => own.pinned)
    }

    /// Stops whatever runs and undoes what failed, keeping a lease's snapshot. Says whether the session can go on.
    pub async fn settle(&mut self, leased: bool) -> bool {
        either!(self, own => own.settle(leased).await)
    }

    /// Returns once the server has hung up.
    pub async fn close(self) {
        either!(self, own => own.close().await);
    }

    /// Ends each of `visits`, well or not. Dropping it leaves the connection fit to be settled.
    pub async fn read(
        &mut self,
        visits: &mut VecDeque<Visit>,
        (database, host): (&Database, &Host<Connection>),
        rivals: &dyn Rivals,
        leased: bool,
    ) -> Result<(), Break> {
        match self {
            Connection::Postgres(connection) => {
                postgres::Reading { connection, database, host, rivals, leased }.run(visits).await
            }
            Connection::MySql(connection) => mysql::Reading { connection, database, rivals, leased }.run(visits).await,
        }
    }
}
