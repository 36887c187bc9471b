//! The tasks that carry a post's parcels to and from other sites, and that watch a node's backend for the hub.

use std::sync::Arc;

use serde_bytes::ByteBuf;
use tokio::sync::oneshot;
use tokio::time::timeout;

use super::post::Post;
use super::protocol::{Address, Call, Parcel, Peer, Response, Site, TALLIES};
use super::trouble;
use super::tunnel::{HEARTBEAT, Purpose, Tunnel};
use crate::backend::Shared;
use crate::connection::COURTESY;
use crate::failure::Cause;
use crate::protocol::{Failure, Limits};

#[derive(Clone)]
pub struct Courier {
    pub shared: Arc<Shared>,
    pub post: Arc<Post>,
    pub peer: Peer,
    /// The node that this runs on, or `None` on the hub.
    pub from: Option<Arc<str>>,
    pub limits: Limits,
}

impl Courier {
    async fn open(&self, purpose: Purpose) -> Result<Tunnel, Failure> {
        let opened = self.shared.pool.tunnels.open(&self.shared.pool, &self.peer.node, self.limits, purpose).await;
        opened.map_err(|cause| match trouble::connecting(&self.peer.node.name, self.from.as_deref(), &cause) {
            // It was up at the start.
            failure if failure.unavailable => Failure { sqlstate: "08006".to_owned(), ..failure },
            failure => failure,
        })
    }

    fn lost(&self, cause: &Cause) -> Failure {
        trouble::lost(&self.peer.node.name, self.from.as_deref(), cause)
    }

    /// Runs `errand`, which fails the post if it fails. Once the post has ended, it gets a moment to end in order.
    async fn run(&self, patience: std::time::Duration, errand: impl Future<Output = Result<(), Failure>>) {
        let overdue = async {
            self.post.ended().await;
            tokio::time::sleep(patience).await;
        };
        tokio::select! {
            result = errand => result.err().into_iter().for_each(|failure| self.post.fail(failure)),
            () = overdue => {}
        }
    }

    async fn call(&self, tunnel: &mut Tunnel, call: Call) -> Result<Response, Failure> {
        match tunnel.call(call).await.map_err(|cause| self.lost(&cause))? {
            Response::Failed(failure) => Err(trouble::passed_on(&self.peer.node.name, failure)),
            Response::Unknown => Err(trouble::stranger(&self.peer.node.name, self.from.as_deref())),
            response => Ok(response),
        }
    }

    /// Pushes the parcels for `site`. It connects when the first is due.
    pub async fn push(self, site: Site) {
        let address: Address = self.peer.address;
        let errand = async {
            let mut parcels =
                tokio::select! { due = self.post.outgoing(site) => due, () = self.post.ended() => return Ok(()) };
            let mut tunnel = self.open(Purpose::Relay).await?;
            loop {
                let call = Call::Push { address, parcels: std::mem::take(&mut parcels) };
                let has_room = matches!(self.call(&mut tunnel, call).await?, Response::Room(true));
                tokio::select! {
                    biased;
                    () = self.post.ended() => break,
                    () = async {}, if !has_room => {}
                    due = timeout(HEARTBEAT, self.post.outgoing(site)) => parcels = due.unwrap_or_default(),
                }
            }
            self.shared.pool.tunnels.release(tunnel).await;
            Ok(())
        };
        self.run(COURTESY, errand).await;
    }

    /// On the hub: fetches the node's results over the link that opened its post, and so keeps that post alive.
    /// If `begun` is dropped, the node has been left out.
    pub async fn fetch(self, mut tunnel: Tunnel, mut begun: oneshot::Receiver<()>) {
        let mut is_alive = true;
        let is_used = loop {
            match timeout(HEARTBEAT, &mut begun).await {
                Ok(begun) => break begun.is_ok(),
                Err(_) => is_alive = is_alive && tunnel.call(Call::Fetch { wanted: false }).await.is_ok(),
            }
        };
        if !is_used {
            return self.shared.pool.tunnels.release(tunnel).await;
        }
        let errand = async {
            let (mut channels, mut is_whole) = (Vec::new(), false);
            loop {
                let wanted = tokio::select! {
                    biased;
                    () = self.post.ended() => break,
                    () = self.post.room(&channels), if !is_whole => true,
                    () = tokio::time::sleep(HEARTBEAT) => false,
                };
                let Response::Parcels(parcels) = self.call(&mut tunnel, Call::Fetch { wanted }).await? else {
                    return Err(self.lost(&Cause::protocol("an unexpected frame")));
                };
                for parcel in parcels {
                    (channels, is_whole) = (vec![parcel.channel], parcel.last);
                    self.post.deliver(parcel).await;
                }
            }
            self.shared.pool.tunnels.release(tunnel).await;
            Ok(())
        };
        self.run(COURTESY, errand).await;
    }

    /// On the hub: has a backend of the node run its task. Hanging up is what stops it.
    pub async fn work(self, task: ByteBuf) {
        let errand = async {
            let mut tunnel = self.open(Purpose::Work).await?;
            tunnel.connection.send_frame(&task);
            drop(task);
            let tally = |rows: &[u8], last| Parcel { channel: TALLIES, rows: ByteBuf::from(rows), last };
            while let Some(frame) = tunnel.connection.receive_frame().await.map_err(|cause| self.lost(&cause))? {
                self.post.deliver(tally(frame, false)).await;
            }
            self.shared.pool.tunnels.keep(tunnel);
            self.post.deliver(tally(&[], true)).await;
            Ok(())
        };
        self.run(std::time::Duration::ZERO, errand).await;
    }
}
