//! What backends and the coordinator say to each other over a Unix socket.
//!
//! A frame is a little-endian `u32` length and that many bytes of postcard. A socket carries one job or one lease,
//! which ends when the backend closes it.

use std::collections::BTreeMap;
use std::sync::Arc;

pub use muster_fragment::wire::{AS_TEXT, HAS_TEXT};
use muster_fragment::{Fragment, Mapping, Session, Shape, Value};
use serde::{Deserialize, Serialize};

use crate::mirror::{MirrorPart, Mirrors};
use crate::monitor::protocol::{Answer, Origin, Question};

/// An index into [`Job::members`].
pub type MemberId = u32;
/// An index into [`Job::scans`].
pub type ScanId = u32;
pub type LeaseId = u64;

/// Starts a query for MySQL whose rows are wanted as one JSON object each.
pub const AS_JSON: &str = "/* as JSON */ ";

#[derive(Serialize, Deserialize)]
pub enum Request {
    /// The first frame of a job's socket. It has no reply of its own.
    Start(Box<Job>),
    /// Asks for one [`Reply::Delivery`] of about `max_bytes` at most. A stream has one pull outstanding at most.
    Pull { stream: Stream, max_bytes: u32 },
    /// Answers a [`MirrorPart::Offer`]: the rows are kept, unless the segments were not `sound`.
    Mirrored { scan: ScanId, loan: u64, sound: bool },
    /// The first frame of a lease's socket, answered by [`Reply::Lease`].
    ///
    /// Jobs that name the lease find their members' transactions still open, so they share one snapshot per member.
    /// Slots for `members` are taken now, all or none, with no waiting; a job takes any others that it needs.
    Lease { members: Vec<Member>, limits: Limits },
    /// The first frame of a socket that takes part in a distributed plan.
    Exchange(crate::exchange::protocol::Opening),
    /// Closes idle connections to these endpoints, or to all; answered by [`Reply::Done`].
    Disconnect(Option<Vec<Endpoint>>),
    /// Answered by [`Reply::Monitor`].
    Monitor(Question),
}

#[derive(Serialize, Deserialize)]
pub enum Reply {
    Delivery(Delivery),
    /// The job is over, and this is its last frame.
    Failed {
        member: Option<MemberId>,
        failure: Failure,
    },
    /// `None` when the cap forbids it.
    Lease(Option<LeaseId>),
    Done,
    Monitor(Answer),
}

/// All that one statement reads from its members. Each member is read in one visit.
#[derive(Serialize, Deserialize)]
pub struct Job {
    pub members: Vec<Member>,
    pub scans: Vec<Scan>,
    pub session: Session,
    pub limits: Limits,
    pub on_error: OnError,
    pub lease: Option<LeaseId>,
    pub origin: Origin,
    /// On a node, for each member. Else empty.
    pub quotas: Vec<Quota>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Limits {
    pub connect_timeout_ms: u32,
    /// 0 is no limit.
    pub member_timeout_ms: u32,
    /// Of the job's spill file.
    pub max_spill_bytes: Option<u64>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum OnError {
    /// The first failure ends the job.
    Fail,
    /// Rows are held until their visit ends. An [unavailable](Failure::unavailable) member yields none, and is
    /// reported in its [`Outcome`]; any other failure ends the job.
    Skip,
    /// Like `Skip`, for every failure.
    Report,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Member {
    pub name: Arc<str>,
    pub endpoint: Arc<Endpoint>,
    /// The hub's roles by which the credentials were chosen.
    pub roles: [u32; 2],
    /// Where the member's unqualified table names resolve.
    pub schema: Option<Arc<str>>,
    /// These override the job's [`Limits`].
    pub connect_timeout_ms: Option<u32>,
    pub member_timeout_ms: Option<u32>,
    /// The standbys that may take its visit.
    pub replicas: Vec<Replica>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Replica {
    pub name: Arc<str>,
    pub endpoint: Arc<Endpoint>,
    pub max_lag_ms: u32,
}

/// A database and the credentials for it. Equal endpoints share connections. Not `Debug`: it holds a password.
#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Endpoint {
    /// By libpq's keywords.
    pub options: BTreeMap<String, String>,
    /// Whether the login may rest on the hub's own OS identity or files. If not, the member must ask for the password.
    pub trusted: bool,
}

#[derive(Serialize, Deserialize)]
pub struct Scan {
    pub work: Work,
    /// The distinct mappings that `readers` refer to.
    pub mappings: Vec<Arc<Mapping>>,
    pub readers: Vec<Reader>,
    pub mirrors: Mirrors,
}

/// A member's part in a scan.
#[derive(Serialize, Deserialize)]
pub struct Reader {
    pub member: MemberId,
    /// For each source of the scan, an index into [`Scan::mappings`], or `None` where it has no rows on this member.
    pub sources: Vec<Option<u32>>,
}

#[derive(Serialize, Deserialize)]
pub enum Work {
    /// Binary rows. With `separate`, every member's rows come as a [`Part::Separate`], as a merge needs them.
    Fragment { fragment: Fragment, values: Vec<Value>, separate: bool },
    /// A query in the member's own dialect; rows in text format.
    Query(String),
    /// One of our own statements for PostgreSQL, with its parameters. It writes, and is committed. Rows are as text.
    Change(String, Vec<String>),
    /// A [`Part::Shapes`] from each reader. A mapping that does not run is no failure of the visit.
    Describe,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Stream {
    /// Whatever any member has ready for this scan.
    Scan(ScanId),
    /// The rows of one of the statements that a [`Part::Separate`] announced.
    Piece { scan: ScanId, member: MemberId, piece: u32 },
}

#[derive(Serialize, Deserialize)]
pub struct Delivery {
    pub stream: Stream,
    pub parts: Vec<Part>,
    /// Visits that ended since the last delivery of any stream.
    pub outcomes: Vec<Outcome>,
    /// The stream is whole: nothing follows. A scan's stream may end before the pieces that it announced.
    pub end: bool,
}

#[derive(Serialize, Deserialize)]
pub enum Part {
    /// `count` rows, each the body of a DataRow message: a 16-bit field count, then a 32-bit length and bytes per field.
    Rows {
        member: MemberId,
        count: u32,
        #[serde(with = "serde_bytes")]
        data: Vec<u8>,
    },
    /// This member's rows are pulled as [`Stream::Piece`]s; announced once the first piece has rows or has ended.
    /// With `rest`, the runner makes the scan's rows from them; without, there is one piece, of the scan's rows.
    Separate { member: MemberId, rest: Option<Arc<Fragment>> },
    /// This member's rows come from that standby.
    Replica { member: MemberId, name: Arc<str> },
    /// One entry for each of the reader's sources that is not `None`.
    Shapes { member: MemberId, shapes: Vec<Result<Shape, Failure>> },
    /// About the segments of this member that are mirrored.
    Mirror { member: MemberId, part: MirrorPart },
}

#[derive(Serialize, Deserialize)]
pub struct Outcome {
    pub member: MemberId,
    /// From getting a slot to the visit's end.
    pub micros: u64,
    pub failure: Option<Failure>,
}

/// An error ready to be raised. Its message names the member; nothing in it holds a password.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Failure {
    pub sqlstate: String,
    pub message: String,
    pub detail: Option<String>,
    pub hint: Option<String>,
    /// The member is down, cut off, full or too slow, as opposed to bad data, SQL or credentials.
    pub unavailable: bool,
}

/// A node's part of the cap on a member's host, so that all nodes together stay under it.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Quota {
    /// The hub's `max_host_connections`.
    pub configured: u32,
    /// How many nodes read from that host.
    pub sharers: u32,
}

impl Member {
    /// Has it log in by password alone.
    pub fn distrust(&mut self) {
        let replicas = self.replicas.iter_mut().map(|replica| &mut replica.endpoint);
        replicas.chain([&mut self.endpoint]).for_each(|endpoint| Arc::make_mut(endpoint).trusted = false);
    }
}

impl Job {
    /// Has every login of the job rest on a password alone.
    pub fn distrust(&mut self) {
        let nodes = self.scans.iter_mut().flat_map(|scan| &mut scan.mirrors.nodes).flat_map(|node| &mut node.login);
        self.members.iter_mut().chain(nodes).for_each(Member::distrust);
    }
}

/// Appends `message` to `out` as one frame.
pub fn encode<T: Serialize>(message: &T, out: &mut Vec<u8>) {
    let start = out.len();
    out.extend_from_slice(&[0; 4]);
    postcard::to_io(message, &mut *out).expect("writing to memory cannot fail");
    let length = u32::try_from(out.len() - start - 4).expect("a value is under 1 GB, so a frame is under 4");
    out[start..start + 4].copy_from_slice(&length.to_le_bytes());
}

/// Reads a frame's body.
pub fn decode<'a, T: Deserialize<'a>>(body: &'a [u8]) -> Result<T, postcard::Error> {
    postcard::from_bytes(body)
}
