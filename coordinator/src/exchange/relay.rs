//! Another server's calls, as a backend of this one passes them on.

use std::io;

use tokio::time::timeout;

use super::Posts;
use super::post::Post;
use super::protocol::{Call, HUB, Response};
use super::tunnel::{HEARTBEAT, SILENCE};
use crate::backend::{Replies, Requests};
use crate::spool::SPILL_DIRECTORY;
use crate::{Finally, lock};

async fn next(requests: &mut Requests<'_>) -> io::Result<Call> {
    timeout(SILENCE, requests.next()).await?
}

pub async fn serve(posts: &Posts, requests: &mut Requests<'_>, replies: &mut Replies<'_>) -> io::Result<()> {
    let mut channels = Vec::new();
    loop {
        let response = match next(requests).await? {
            Call::Open(address) => {
                let post = Post::new(SPILL_DIRECTORY);
                lock(&posts.0).insert(address, post.clone());
                let _ending = Finally(|| {
                    lock(&posts.0).remove(&address);
                    post.end();
                });
                return serve_hub(&post, requests, replies).await;
            }
            Call::Push { address, parcels } => {
                let Some(post) = lock(&posts.0).get(&address).cloned() else {
                    replies.send(Response::Unknown).await?;
                    continue;
                };
                if !parcels.is_empty() {
                    channels = parcels.iter().map(|parcel| parcel.channel).collect();
                }
                for parcel in parcels {
                    post.deliver(parcel).await;
                }
                Response::Room(timeout(HEARTBEAT, post.room(&channels)).await.is_ok())
            }
            Call::Fetch { .. } => Response::Unknown,
        };
        replies.send(response).await?;
    }
}

async fn serve_hub(post: &Post, requests: &mut Requests<'_>, replies: &mut Replies<'_>) -> io::Result<()> {
    replies.send(Response::Room(true)).await?;
    while let Call::Fetch { wanted } = next(requests).await? {
        let parcels =
            if wanted { timeout(HEARTBEAT, post.outgoing(HUB)).await.unwrap_or_default() } else { Vec::new() };
        replies.send(post.failure().map_or(Response::Parcels(parcels), Response::Failed)).await?;
    }
    Ok(())
}
