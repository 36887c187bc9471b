//! Which nodes can take part in a statement.

use muster_coordinator::exchange::protocol::{Address, Answer, Opening, Peer};
use muster_coordinator::protocol::{Failure, Member, OnError, Request};
use muster_fragment::rules::Stages;
use muster_fragment::{Facts, sql};

use super::home;
use crate::executor::{Asker, Job, Link, error_of};
use crate::pg::{self, Call, Error};
use crate::{catalog, settings};

/// Why this session's statements cannot use nodes just now.
pub fn obstacle() -> Option<&'static str> {
    if pg::is_repeatable_read() {
        Some("only the hub keeps members' snapshots for a whole transaction")
    } else if Job::on_error() == OnError::Skip {
        Some("only the hub skips members")
    } else {
        None
    }
}

type Opened = Result<(Address, Facts), Failure>;

/// Opens a post on each node. They last as long as the link.
fn open(nodes: &[Member]) -> (Link, Vec<Opened>) {
    let mut link = Link::open();
    link.send(&Request::Exchange(Opening::Lead { nodes: nodes.to_vec(), limits: settings::limits() }));
    let Answer::Opened(opened) = link.receive() else { unreachable!("an opening is answered as one") };
    (link, opened)
}

/// Of the nodes that the plan wants, those that can take part, each with its place among them all.
pub fn enlist(asker: &Asker, stages: &Stages) -> (Link, Vec<(usize, Peer, Facts)>) {
    let candidates = home::candidates(&asker.setup, asker.rosters()).into_iter().take(asker.plan.nodes);
    let nodes: Vec<_> = candidates.map(|node| asker.setup.node_login(node, asker.role)).collect();
    let ((link, opened), mut able) = (open(&nodes), Vec::new());
    // A node also finishes whatever its members cannot.
    let gathers = asker.plan.parts.gathers.iter().map(|gather| &gather.fragment);
    let fragments: Vec<_> = gathers.chain(stages.list.iter().map(|stage| &stage.fragment)).collect();
    for (place, (node, opened)) in nodes.into_iter().zip(opened).enumerate() {
        let why = match opened {
            Err(failure) if failure.unavailable => format!("{}.", failure.message),
            Err(failure) => error_of(&failure).raise(),
            Ok((address, facts)) => {
                match fragments.iter().try_for_each(|part| sql::check_node(&part.rel, asker.setup.hub(), &facts)) {
                    Err(inexact) => format!("It might not give the hub's answer, as {}.", inexact.0),
                    Ok(()) => {
                        able.push((place, Peer { node, address }, facts));
                        continue;
                    }
                }
            }
        };
        Error::new("01000", format!("node \"{}\" is left out", node.name)).detail(why).warn();
    }
    (link, able)
}

/// The rows of `muster.check()` that are about nodes.
pub fn problems(call: Call) {
    let (setup, mut rows) = (catalog::setup(), call.rows());
    let enabled = setup.nodes.iter().filter(|node| node.is_enabled());
    let nodes: Vec<_> = enabled.map(|node| setup.node_login(node, pg::current_role())).collect();
    if nodes.is_empty() {
        return;
    }
    for (node, opened) in nodes.iter().zip(open(&nodes).1) {
        match opened {
            Err(failure) => rows.push(&[Some(&failure.message), failure.hint.as_deref()]),
            Ok((_, facts)) if facts.encoding != setup.hub().encoding => rows.push(&[
                Some(&format!("node \"{}\" has the encoding {}, so it is left out", node.name, facts.encoding)),
                Some(&format!("Give it a database of the hub's encoding, {}.", setup.hub().encoding)),
            ]),
            Ok(_) => {}
        }
    }
}
