//! A session on a member: its settings, stopping what it runs, and leaving.

use std::sync::Arc;
use std::time::Duration;

use muster_fragment::{Facts, Locale, mysql};
use tokio::time::timeout;

use super::error;
use super::login::{Admitted, Login};
use super::packet::Fields;
use super::wire::{QUERY, Wire};
use crate::connection::{COURTESY, GRACE, GRACE_BYTES};
use crate::failure::Cause;
use crate::postgres::{Address, Config, Peer};

/// A `KILL QUERY` stops one statement, and none if it lands between two, so it is sent again at this interval.
const KILL_INTERVAL: Duration = Duration::from_millis(100);
const MAX_KILLS: usize = 20;

const PROFILE: &str = "SELECT @@version, @@max_connections, @@max_allowed_packet, @@read_only, \
    IF(@@time_zone = 'SYSTEM', @@system_time_zone, @@time_zone)";

pub struct Connection {
    pub(super) wire: Box<Wire>,
    /// Its id, and how to log in again to the very server that knows it by that.
    killer: Box<(u32, Config, Address)>,
    pub(super) facts: Arc<Facts>,
    pub max_connections: u32,
    read_only: bool,
    /// The default database, where it is known.
    pub(super) database: Option<String>,
    /// It lay unused, and nothing has come from it since: it may have been dead all along.
    pub(super) rested: bool,
    /// Something that a rollback does not undo may be left in the session, such as a kill on its way.
    pub(super) tainted: bool,
    /// Its open transaction is a lease's, and has yielded a result.
    pub pinned: bool,
}

/// Queues the session's settings, and gives their number. `sql_mode` and the time zone stay, for the mappings.
pub(super) fn queue_settings(wire: &mut Wire) -> usize {
    // With no character set for results, descriptions tell the columns' own. A slow reader must not be hung up on.
    // MariaDB hashes joins only when it is told to, and fails to see that some expressions are those that it groups by.
    // Its hash join loses rows under a rowid filter.
    let variables = format!(
        "SET character_set_results = NULL, autocommit = 0, completion_type = 0, sql_auto_is_null = 0, \
         sql_select_limit = 18446744073709551615, max_sort_length = {}, net_write_timeout = 31536000 \
         /*M! , join_cache_level = GREATEST(@@join_cache_level, 4), in_predicate_conversion_threshold = 0, \
         optimizer_switch = 'rowid_filter=off', \
         sql_mode = REPLACE(@@sql_mode, 'ONLY_FULL_GROUP_BY', '') */",
        mysql::MAX_SORT_LENGTH
    );
    let settings =
        ["SET NAMES utf8mb4", "SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY", &variables];
    settings.iter().for_each(|sql| wire.command(QUERY, sql));
    settings.len()
}

impl Connection {
    pub(super) async fn new(admitted: Admitted, config: &Config, address: &Address) -> Result<Connection, Cause> {
        let Admitted { mut wire, peer, id } = admitted;
        wire.command(QUERY, PROFILE);
        let settings = queue_settings(&mut wire);
        let row = wire.result(None).await?.unwrap_or_default();
        let mut fields = Fields(&row);
        let [version, max_connections, max_packet, read_only, zone] =
            [(); 5].map(|()| String::from_utf8_lossy(fields.value().flatten().unwrap_or_default()));
        let version = supported(&version)?;
        for _ in 0..settings {
            wire.result(None).await?;
        }
        let malformed = |_| error::protocol("no description of itself");
        let own = mysql::Facts {
            max_statement: max_packet.parse().map_err(malformed)?,
            fixed_zone: zone == "UTC" || zone.starts_with(['+', '-']) && zone.contains(':'),
            null_zero_dates: config.get("zero_dates") == Some("null"),
        };
        let encoding = "UTF8".to_owned();
        let facts = Facts { version, encoding, locale: Locale::Unknown, catalog_first: false, mysql: Some(own) };
        let host = if let Peer::Tcp(peer) = peer { peer.ip().to_string() } else { address.host.clone() };
        Ok(Connection {
            wire: Box::new(wire),
            killer: Box::new((id, config.clone(), Address { host, ..address.clone() })),
            facts: Arc::new(facts),
            max_connections: max_connections.parse().map_err(malformed)?,
            read_only: !matches!(&*read_only, "0" | "OFF"),
            database: None,
            rested: false,
            tainted: false,
            pinned: false,
        })
    }

    /// Whether the server is what this value of `target_session_attrs` asks for.
    pub fn is(&self, wanted: &str) -> bool {
        wanted == "any" || self.read_only == matches!(wanted, "standby" | "read-only")
    }

    /// Whether it would not have to change its default database.
    pub fn is_in(&self, database: Option<&str>) -> bool {
        self.database.as_deref() == database
    }

    /// Readies it to lie unused.
    pub fn rest(&mut self) {
        self.rested = true;
        self.wire.shrink();
    }

    pub fn is_poolable(&self) -> bool {
        !self.tainted && self.wire.unanswered == 0 && self.wire.in_transaction == Some(false)
    }

    /// Stops whatever runs, keeping a lease's snapshot. Says whether the session can go on.
    pub async fn settle(&mut self, leased: bool) -> bool {
        if self.wire.unanswered > 0 && !Box::pin(self.interrupt()).await {
            return false;
        }
        if std::mem::take(&mut self.wire.rolled_back) && self.pinned {
            return false;
        }
        match (self.wire.in_transaction, leased) {
            (Some(true), true) | (Some(false), false) => true,
            (Some(false), true) => !self.pinned,
            // A few errors end the transaction, and the next answer tells. A kill may have hit this setting, and one
            // that found nothing running may yet hit the next statement.
            (None, true) => {
                self.wire.command(QUERY, "DO 0");
                self.command("SET character_set_results = NULL").await.is_some_and(|open| open || !self.pinned)
            }
            (_, false) => {
                self.pinned = false;
                self.command("ROLLBACK").await == Some(false)
            }
        }
    }

    /// Whether a transaction is open after it.
    async fn command(&mut self, sql: &str) -> Option<bool> {
        self.wire.command(QUERY, sql);
        timeout(COURTESY, self.wire.drain(usize::MAX)).await.ok()?.ok().and(self.wire.in_transaction)
    }

    async fn interrupt(&mut self) -> bool {
        match timeout(GRACE, self.wire.drain(GRACE_BYTES)).await {
            Ok(Ok(true)) => return true,
            Ok(Err(_)) => return false,
            Ok(Ok(false)) | Err(_) => self.tainted = true,
        }
        let (id, config, address) = &*self.killer;
        let Ok(Ok(Admitted { wire: mut killer, .. })) = timeout(COURTESY, Login::new(config, address).admit()).await
        else {
            return false;
        };
        let mut stopped = false;
        for _ in 0..MAX_KILLS {
            killer.command(QUERY, &format!("KILL QUERY {id}"));
            if !matches!(timeout(COURTESY, killer.result(None)).await, Ok(Ok(_))) {
                break;
            }
            if let Ok(drained) = timeout(KILL_INTERVAL, self.wire.drain(usize::MAX)).await {
                stopped = drained.is_ok();
                break;
            }
        }
        let _ = timeout(GRACE, killer.quit()).await;
        self.wire.in_transaction = None;
        stopped
    }

    /// Returns once the server has hung up.
    pub async fn close(mut self) {
        let patience = if self.wire.unanswered > 0 { GRACE } else { COURTESY };
        let _ = timeout(patience, self.wire.quit()).await;
    }
}

/// The major version.
fn supported(version: &str) -> Result<u32, Cause> {
    let mut numbers = version.split('.').map(|number| number.parse::<u32>().unwrap_or(0));
    let found = (numbers.next().unwrap_or(0), numbers.next().unwrap_or(0));
    if found >= if version.contains("MariaDB") { (10, 6) } else { (8, 0) } {
        Ok(found.0)
    } else {
        Err(Cause::refused(format!("its version, {version}, is older than MySQL 8.0 or MariaDB 10.6")))
    }
}
