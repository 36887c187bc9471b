//! What the hub tells a node's backend, and what that says when it has finished.

use std::sync::Arc;

use muster_coordinator::exchange::protocol::{Peer, Site};
use muster_coordinator::protocol::Job;
use muster_fragment::rules::{Gathered, Stages};
use muster_fragment::{Shipped, Value};
use serde::{Deserialize, Serialize};

use crate::executor::Entry;

#[derive(Serialize, Deserialize)]
pub struct Task {
    pub site: Site,
    /// Every node of the statement, by site.
    pub peers: Vec<Peer>,
    pub stages: Stages,
    pub shares: Vec<Share>,
    /// Reads this node's members.
    pub job: Job,
    pub values: Vec<Value>,
    /// The hub's own rows, which it sends to every node.
    pub shipped: Vec<Shipped>,
    /// The hub's default collation is C, and the node's is not.
    pub defaults_to_c: bool,
}

/// A node's part of one gather.
#[derive(Serialize, Deserialize)]
pub struct Share {
    pub gather: Gathered,
    /// Its number in the job, if any of the node's members has rows for it.
    pub scan: Option<u32>,
    /// The hub reads some members itself, and deals their rows out.
    pub from_hub: bool,
}

#[derive(Serialize, Deserialize)]
pub struct Tally {
    pub site: Site,
    pub members: Vec<(Arc<str>, Entry)>,
    pub traffic: Traffic,
    pub micros: u64,
}

/// Rows, and their bytes.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Traffic {
    pub to_nodes: (u64, u64),
    pub to_hub: (u64, u64),
    /// All that was taken from the post.
    pub taken: (u64, u64),
    /// The site's own, which waited there.
    pub kept: (u64, u64),
}
