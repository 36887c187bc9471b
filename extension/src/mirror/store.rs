//! The segments of one original on one node.

use std::collections::HashMap;

use muster_coordinator::protocol::Failure;
use muster_segment::Segment;

use super::member::{Answer, Peer, reason};
use super::{HUB, hex};
use crate::catalog::Setup;
use crate::executor::error_of;
use crate::pg::{self, Error};

pub struct Store<'a> {
    name: &'a str,
    node: &'a str,
    /// `None` for the hub, where changes are part of the caller's transaction.
    peer: Option<Peer<'a>>,
}

impl<'a> Store<'a> {
    pub fn open(setup: &'a Setup, name: &'a str, node: &'a str) -> Result<Store<'a>, Error> {
        let peer = match setup.node(node) {
            _ if node == HUB => None,
            Some(server) => Some(Peer::new(setup, setup.try_node_login(server, pg::current_role())?)),
            None => return Err(Error::new("42704", format!("node \"{node}\" does not exist"))),
        };
        Ok(Store { name, node, peer })
    }

    fn run(&self, sql: &str, arguments: &[&str]) -> Result<Answer, Error> {
        let arguments = [&[self.name], arguments].concat();
        let Some(peer) = &self.peer else {
            return Ok(pg::execute_as_owner(sql, &arguments.into_iter().map(Some).collect::<Vec<_>>()));
        };
        peer.change(sql, &arguments).map_err(|failure| self.refusal(&failure))
    }

    fn refusal(&self, failure: &Failure) -> Error {
        let mut error = error_of(failure);
        let reason = reason(failure, self.node);
        error.message = format!("could not store or delete segments on node \"{}\": {reason}", self.node);
        error.hint(match &*failure.sqlstate {
            "3F000" | "42883" => "Run CREATE EXTENSION muster in the node's database.",
            "42501" => "Have the node's superuser run muster.grant_node() for the role in the node's URI.",
            _ => "Check that the node is up, and its URI.",
        })
    }

    /// The size of each segment that the node has all `parts` of, undamaged.
    pub fn list(&self, parts: usize) -> Result<HashMap<i64, u64>, Error> {
        let rows = self.run("SELECT * FROM muster._list_segments($1, $2::int)", &[&parts.to_string()])?;
        Ok(rows
            .iter()
            .filter_map(|row| Some((row[0].as_ref()?.parse().ok()?, row[1].as_ref()?.parse().ok()?)))
            .collect())
    }

    pub fn put(&self, id: i64, segment: &Segment) -> Result<(), Error> {
        let parts = [&segment.summary].into_iter().chain(&segment.columns).map(|part| hex(part));
        let parts = parts.collect::<Vec<_>>().join(" ");
        self.run("SELECT muster._put_segment($1, $2::int8, $3)", &[&id.to_string(), &parts]).map(drop)
    }

    /// Deletes all other segments.
    pub fn keep(&self, ids: impl Iterator<Item = i64>) -> Result<(), Error> {
        self.run("SELECT muster._keep_segments($1, $2::int8[])", &[&numbers(ids)]).map(drop)
    }
}

/// An array's text.
pub fn numbers<T: ToString>(numbers: impl IntoIterator<Item = T>) -> String {
    format!("{{{}}}", numbers.into_iter().map(|number| number.to_string()).collect::<Vec<_>>().join(","))
}
