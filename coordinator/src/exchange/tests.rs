//! The post's promises: back-pressure, no deadlock, and every row in order.

use std::sync::Arc;
use std::time::Duration;

use serde_bytes::ByteBuf;

use super::post::Post;
use super::protocol::{Answer, HUB, Parcel, Site, Take, Turn};

const MEGABYTE: usize = 1 << 20;

fn post() -> Arc<Post> {
    Post::new(std::env::temp_dir().to_str().unwrap())
}

fn parcel(channel: u32, byte: u8, last: bool) -> Parcel {
    Parcel { channel, rows: ByteBuf::from(vec![byte; MEGABYTE]), last }
}

fn sending(site: Site) -> Turn {
    Turn { parcels: (0..3).map(|_| (site, parcel(0, 0, false))).collect(), ..Turn::default() }
}

fn taking(channel: u32) -> Turn {
    Turn { take: Some(Take { channel, senders: 1, wait: true }), ..Turn::default() }
}

async fn is_ready(future: impl Future) -> bool {
    tokio::time::timeout(Duration::ZERO, future).await.is_ok()
}

async fn full_post() -> Arc<Post> {
    let post = post();
    for _ in 0..3 {
        post.deliver(parcel(0, 0, false)).await;
    }
    post
}

#[tokio::test]
async fn a_full_pile_holds_back_its_own_senders_until_it_is_read() {
    let post = full_post().await;
    assert!(!is_ready(post.room(&[0])).await && is_ready(post.room(&[1])).await);
    post.turn(taking(0), 0).await;
    post.turn(taking(0), 0).await;
    assert!(is_ready(post.room(&[0])).await);
}

#[tokio::test]
async fn a_backend_that_waits_for_a_node_holds_nobody_back() {
    for turn in [taking(1), sending(1)] {
        let post = full_post().await;
        let mut waiting = std::pin::pin!(post.turn(turn, 0));
        assert!(!is_ready(&mut waiting).await && is_ready(post.room(&[0])).await);
    }
}

#[tokio::test]
async fn a_hub_that_does_not_read_holds_everybody_back() {
    let post = full_post().await;
    let mut waiting = std::pin::pin!(post.turn(sending(HUB), 0));
    assert!(!is_ready(&mut waiting).await && !is_ready(post.room(&[0])).await);
    post.outgoing(HUB).await;
    post.outgoing(HUB).await;
    assert!(is_ready(&mut waiting).await);
}

#[tokio::test]
async fn rows_that_spill_come_back_in_order_and_end_with_the_last() {
    let post = post();
    for byte in 0..20 {
        post.deliver(parcel(0, byte, byte == 19)).await;
    }
    for byte in 0..20 {
        let Answer::Taken { rows, end } = post.turn(taking(0), 0).await else { panic!("the post failed") };
        assert!(rows == [vec![byte; MEGABYTE]] && end == (byte == 19));
    }
}

#[tokio::test]
async fn a_spill_that_fails_is_an_error_and_no_end() {
    let post = post();
    post.limit_spill(Some(0));
    for byte in 0..20 {
        post.deliver(parcel(0, byte, byte == 19)).await;
    }
    assert!(matches!(post.turn(taking(0), 0).await, Answer::Failed { .. }));
}
