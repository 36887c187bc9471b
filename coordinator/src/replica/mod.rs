//! Standbys that take a member's whole visit, when the member is down or every slot of its host is taken.

mod lag;
mod route;
mod visit;

use std::sync::Arc;
use std::time::Duration;

pub use lag::{Replication, Standing};
pub use route::Route;

use crate::connection::Connection;
use crate::database::Database;
use crate::slots::{Owner, Slot};

/// How often a visit that waits looks whether the cap of its host has become known.
const CAP_CHECK: Duration = Duration::from_millis(50);

/// A slot on the standby, for a visit that is kept waiting for one on its member.
pub async fn relief((member, standby): (Arc<Database>, Arc<Database>), owner: Owner) -> Slot<Connection> {
    // The member is asked first.
    tokio::task::yield_now().await;
    while member.servers[0].host.cap().is_none() {
        tokio::time::sleep(CAP_CHECK).await;
    }
    standby.servers[0].host.acquire(standby.key, owner).await
}
