//! Rows on their way between the sites of a distributed plan.
//!
//! Each site has a `post` for the statement. Its backend sends and takes parcels there, and `courier`s push them to
//! other posts through `tunnel`s: ordinary connections, whose backends relay calls to their own coordinators.

mod courier;
mod post;
pub mod protocol;
mod relay;
#[cfg(test)]
mod tests;
mod trouble;
mod tunnel;

use std::collections::HashMap;
use std::io;
use std::sync::{Arc, Mutex};

use courier::Courier;
use post::Post;
use protocol::{Address, Answer, Call, HUB, Opening, Peer, Site, Tasks};
pub(crate) use tunnel::Tunnels;
use tunnel::{Purpose, Tunnel};

use crate::backend::{Replies, Requests, Shared};
use crate::failure::{self, Cause};
use crate::protocol::{Failure, Limits, Member};
use crate::spool::SPILL_DIRECTORY;
use crate::{Finally, lock};

/// The posts that hubs have opened here.
#[derive(Default)]
pub(crate) struct Posts(Mutex<HashMap<Address, Arc<Post>>>);

pub(crate) async fn serve(
    opening: Opening,
    shared: &Arc<Shared>,
    requests: &mut Requests<'_>,
    replies: &mut Replies<'_>,
) -> io::Result<()> {
    match opening {
        Opening::Lead { nodes, limits } => lead(nodes, limits, shared, requests, replies).await,
        Opening::Join { site, peers, limits } => join(site, &peers, limits, shared, requests, replies).await,
        Opening::Relay => relay::serve(&shared.posts, requests, replies).await,
    }
}

async fn open_post(shared: Arc<Shared>, node: Member, limits: Limits) -> Result<(Address, Tunnel), Failure> {
    let opened = async {
        let mut address = Address::default();
        openssl::rand::rand_bytes(&mut address).map_err(|error| Cause::refused(error.to_string()))?;
        let mut tunnel = shared.pool.tunnels.open(&shared.pool, &node, limits, Purpose::Relay).await?;
        tunnel.call(Call::Open(address)).await?;
        Ok((address, tunnel))
    };
    opened.await.map_err(|cause| trouble::connecting(&node.name, None, &cause))
}

async fn lead(
    nodes: Vec<Member>,
    limits: Limits,
    shared: &Arc<Shared>,
    requests: &mut Requests<'_>,
    replies: &mut Replies<'_>,
) -> io::Result<()> {
    let post = Post::new(SPILL_DIRECTORY);
    post.limit_spill(limits.max_spill_bytes);
    let _ending = Finally(|| post.end());
    // Each link calls from the moment that it is open, or a node would give up while another is waited for.
    let openings = nodes.iter().map(|node| {
        let (shared, node, post) = (shared.clone(), node.clone(), post.clone());
        let (begin, begun) = tokio::sync::oneshot::channel();
        tokio::spawn(async move {
            let (address, tunnel) = open_post(shared.clone(), node.clone(), limits).await?;
            let (facts, courier) =
                (tunnel.facts.clone(), Courier { shared, post, peer: Peer { node, address }, from: None, limits });
            tokio::spawn(courier.clone().fetch(tunnel, begun));
            Ok::<_, Failure>((courier, facts, begin))
        })
    });
    let mut opened = Vec::new();
    for opening in openings.collect::<Vec<_>>() {
        opened.push(opening.await.unwrap_or_else(|_| Err(failure::internal("opening a node panicked"))));
    }
    let found = opened.iter().map(|opened| match opened {
        Ok((courier, facts, _)) => Ok((courier.peer.address, (**facts).clone())),
        Err(failure) => Err(failure.clone()),
    });
    replies.send(Answer::Opened(found.collect())).await?;
    let mut opened: Vec<_> = opened.into_iter().map(Result::ok).collect();
    for ((node, task), site) in requests.next::<Tasks>().await?.into_iter().zip(0..) {
        let (courier, _, begin) = opened.get_mut(node).and_then(Option::take).ok_or(io::ErrorKind::InvalidData)?;
        let _ = begin.send(());
        tokio::spawn(courier.clone().work(task));
        tokio::spawn(courier.push(site));
    }
    drop(opened);
    take_turns(&post, HUB, requests, replies).await
}

async fn join(
    own: Site,
    peers: &[Peer],
    limits: Limits,
    shared: &Arc<Shared>,
    requests: &mut Requests<'_>,
    replies: &mut Replies<'_>,
) -> io::Result<()> {
    let Peer { node, address } = peers.get(own as usize).ok_or(io::ErrorKind::InvalidData)?;
    let known = lock(&shared.posts.0).get(address).cloned();
    let post = known.unwrap_or_else(|| {
        let post = Post::new(SPILL_DIRECTORY);
        post.fail(trouble::stranger(&node.name, None));
        post.end();
        post
    });
    post.limit_spill(limits.max_spill_bytes);
    let _leaving = Finally(|| post.vacate());
    for (peer, site) in peers.iter().cloned().zip(0..).filter(|(_, site)| *site != own) {
        let from = Some(node.name.clone());
        tokio::spawn(Courier { shared: shared.clone(), post: post.clone(), peer, from, limits }.push(site));
    }
    take_turns(&post, own, requests, replies).await
}

async fn take_turns(post: &Post, own: Site, requests: &mut Requests<'_>, replies: &mut Replies<'_>) -> io::Result<()> {
    loop {
        let turn = requests.next().await?;
        let answer = tokio::select! {
            biased;
            answer = post.turn(turn, own) => answer,
            // A backend that waits for its answer sends nothing, so this comes only when it has gone.
            gone = requests.next::<()>() => return gone,
        };
        replies.send(answer).await?;
    }
}
