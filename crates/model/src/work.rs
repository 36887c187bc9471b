//! What a scan of the members asks of each kind of server, wherever those members turn out to be.

use serde::{Deserialize, Serialize};

use crate::{HostLoad, Load, Rates, price};

/// Work is in milliseconds on a reference core.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Work {
    /// How many the table has, before any is pruned.
    pub members: f64,
    /// On the hub, before the members are asked.
    pub before: f64,
    /// Reading the members' tables whole, of which pruning saves its share.
    pub scanning: f64,
    /// On each member that is read, whatever its size.
    pub on_each: f64,
    /// All else on the members, summed over them.
    pub on_members: f64,
    /// How many nodes share the plan: 0 if it is the hub's alone.
    pub nodes: usize,
    /// On each of those.
    pub on_node: f64,
    /// On the hub, while rows arrive and after.
    pub after: f64,
    /// What the members send.
    pub rows: f64,
    pub bytes: f64,
}

impl Work {
    /// Both, in the same visits.
    pub fn with(self, other: Work) -> Work {
        Work {
            members: self.members.max(other.members),
            before: self.before + other.before,
            scanning: self.scanning + other.scanning,
            on_each: self.on_each + other.on_each,
            on_members: self.on_members + other.on_members,
            nodes: self.nodes.max(other.nodes),
            on_node: self.on_node + other.on_node,
            after: self.after + other.after,
            rows: self.rows + other.rows,
            bytes: self.bytes + other.bytes,
        }
    }

    /// The members send these rows, to the hub or to their nodes.
    pub fn sending(self, rows: f64, width: f64) -> Work {
        Work {
            on_members: self.on_members + rows * price::send(width),
            rows: self.rows + rows,
            bytes: self.bytes + rows * price::wire_bytes(width),
            ..self
        }
    }

    /// The hub receives these rows.
    pub fn receiving(self, rows: f64, width: f64, rates: &Rates) -> Work {
        Work { after: self.after + rows * price::receive(width) * rates.receiving, ..self }
    }

    /// With equal members, spread evenly over typical servers.
    pub fn load(self, rates: &Rates) -> Load {
        let members = self.members.max(1.0);
        let hosts = members.min(rates.hosts as f64);
        let each = (self.scanning + self.on_members) / members + self.on_each;
        let host = HostLoad {
            site: rates.host,
            alike: hosts,
            members: members / hosts,
            // Logins are the same for every plan of a statement.
            databases: 1.0,
            work: each * members / hosts,
            longest: each,
            bytes: self.bytes / hosts,
        };
        Load {
            hosts: vec![host],
            before: self.before,
            nodes: self.nodes,
            on_node: self.on_node,
            on_mirrors: 0.0,
            after: self.after,
        }
    }
}
