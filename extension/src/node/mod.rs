//! Distributed plans: the hub's `lead`, and the `work` of each node's backend.
//!
//! The hub gives every node the same stages and its own members. A node runs the stages as nested queries, whose
//! inputs and outputs are channels of the statement's `post`.

mod enlist;
mod explain;
mod home;
mod lead;
mod post;
mod stage;
mod task;
mod work;

pub use enlist::{obstacle, problems};
pub use explain::explain;
pub use lead::Lead;
use muster_coordinator::exchange::protocol::{Opening, VERSION};
use muster_coordinator::protocol::Request;
pub use work::work;

use crate::executor::Link;
use crate::pg::{Call, Client, Error};

/// The calling server, once it is known to speak this version's frames.
fn caller(call: Call) -> Client {
    let theirs = call.text(0);
    if theirs != VERSION {
        Error::new("0A000", format!("it runs muster {VERSION}, and the hub runs muster {theirs}"))
            .hint("Install the same version of muster on the hub and on every node.")
            .raise();
    }
    Client::begin()
}

/// Passes another server's calls to the coordinator, and its answers back.
pub fn relay(call: Call) {
    let mut client = caller(call);
    let mut link = Link::open();
    link.send(&Request::Exchange(Opening::Relay));
    while let Some(frame) = client.receive() {
        link.send_frame(frame);
        client.send(link.receive_frame());
    }
    client.end();
}
