//! What is said in a distributed plan: by a backend to its coordinator, and by one coordinator to another.

use muster_fragment::Facts;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use crate::protocol::{Failure, Limits, Member};

/// Nodes work only for a hub of this very version, since nothing in a frame says how to read it.
pub const VERSION: &str = env!("CARGO_PKG_VERSION");

/// Names one statement's post on one node. It is random, so that only those who were told it can use it.
pub type Address = [u8; 16];
/// A node's place among those that share a statement, or [`HUB`].
pub type Site = u32;
pub const HUB: Site = Site::MAX;
/// The rows of one exchange, from all its senders.
pub type Channel = u32;
/// What each node says of its work, when that has ended well or not.
pub const TALLIES: Channel = Channel::MAX;

#[derive(Serialize, Deserialize)]
pub struct Parcel {
    pub channel: Channel,
    /// Bodies of DataRow messages.
    pub rows: ByteBuf,
    /// Its sender has no more for this channel.
    pub last: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Peer {
    pub node: Member,
    pub address: Address,
}

/// The first frame of a socket that takes part in an exchange.
#[derive(Serialize, Deserialize)]
pub enum Opening {
    /// From the hub's backend: opens a post on each node. [`Answer::Opened`] comes, and then [`Tasks`] go.
    Lead { nodes: Vec<Member>, limits: Limits },
    /// From the backend that works for a node, which is `peers[site]`. It has no answer.
    Join { site: Site, peers: Vec<Peer>, limits: Limits },
    /// From a backend that passes on another server's [`Call`]s. Nothing else can follow on its socket.
    Relay,
}

/// For each site in turn: its place among the nodes that were opened, and what its backend is to do.
pub type Tasks = Vec<(usize, ByteBuf)>;

/// Sends parcels, and is answered once there is room for more or there are rows to take.
#[derive(Default, Serialize, Deserialize)]
pub struct Turn {
    pub parcels: Vec<(Site, Parcel)>,
    /// The channels whose rows are no longer wanted.
    pub closed: Vec<Channel>,
    pub take: Option<Take>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Take {
    pub channel: Channel,
    /// How many other sites send to it.
    pub senders: u32,
    /// Not to be answered until there are rows, or no more can come.
    pub wait: bool,
}

#[derive(Serialize, Deserialize)]
pub enum Answer {
    Opened(Vec<Result<(Address, Facts), Failure>>),
    /// With `end`, every other sender's last parcel has been taken.
    Taken {
        rows: Vec<ByteBuf>,
        end: bool,
    },
    Failed {
        failure: Failure,
        tallies: Vec<ByteBuf>,
    },
}

/// Each is answered within about a second, so that silence means a dead peer and never a slow reader.
#[derive(Serialize, Deserialize)]
pub(super) enum Call {
    /// Makes a post, which lasts as long as this link.
    Open(Address),
    /// Asks for what the post has for the hub. If that is not `wanted`, it only shows that the hub is alive.
    Fetch { wanted: bool },
    /// With no parcels, it asks again whether there is room.
    Push { address: Address, parcels: Vec<Parcel> },
}

#[derive(Serialize, Deserialize)]
pub(super) enum Response {
    Parcels(Vec<Parcel>),
    Room(bool),
    Failed(Failure),
    /// No post has that address.
    Unknown,
}
