//! What a backend can ask about the coordinator's work, and the answers.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

/// The OID of a database of the hub's server. Each has its own members.
pub type Hub = u32;

/// The session that a job is for.
#[derive(Clone, Serialize, Deserialize)]
pub struct Origin {
    pub hub: Hub,
    pub pid: i32,
    pub role: u32,
    /// What members call the session: printable ASCII that can stand in a literal or a comment as it is.
    pub tag: Arc<str>,
}

#[derive(Serialize, Deserialize)]
pub enum Question {
    Activity(Hub),
    Members(Hub),
    /// Drops the figures, idle connections and credentials of one member, or of all.
    Forget(Hub, Option<String>),
    /// Sets the figures of one member, or of all, to zero.
    Reset(Hub, Option<String>),
}

#[derive(Serialize, Deserialize)]
pub enum Answer {
    Activity(Vec<Activity>),
    Members(Vec<MemberStats>),
    Done,
}

/// A job that has visits to make or rows to hand over.
#[derive(Serialize, Deserialize)]
pub struct Activity {
    pub origin: Origin,
    pub started: SystemTime,
    /// For a slot or a login.
    pub waiting: Vec<Arc<str>>,
    pub reading: Vec<Arc<str>>,
    pub done: u32,
    pub failed: u32,
    pub received: Volume,
    pub spilled_bytes: u64,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Volume {
    pub rows: u64,
    pub bytes: u64,
}

#[derive(Serialize, Deserialize)]
pub struct MemberStats {
    pub name: Arc<str>,
    pub tally: Tally,
    pub waiting: u32,
    pub reading: u32,
    /// To its database, which other members may share.
    pub idle_connections: u32,
    pub host_connections: u32,
    pub host_cap: Option<u32>,
}

/// The visits to one member that have ended.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Tally {
    /// Of the last one.
    pub health: Option<Health>,
    pub visits: u64,
    pub errors: u64,
    pub received: Volume,
    /// These three are of the visits that ended well.
    pub total_time: Duration,
    pub max_time: Duration,
    pub last_time: Duration,
    pub last_ok: Option<SystemTime>,
    pub last_error: Option<(SystemTime, String)>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Health {
    Ok,
    /// Down, cut off, full or too slow.
    Unavailable,
    /// Bad data, SQL or credentials.
    Error,
}

impl Volume {
    pub fn add(&mut self, more: Volume) {
        self.rows += more.rows;
        self.bytes += more.bytes;
    }
}
