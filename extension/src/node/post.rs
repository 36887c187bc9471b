//! A backend's end of the exchange: rows go out in batches, and come in by channel.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::rc::Rc;

use muster_coordinator::exchange::protocol::{Answer, Channel, HUB, Parcel, Site, Take, Turn};
use muster_coordinator::protocol::Failure;
use muster_fragment::{ColumnId, Type};
use serde_bytes::ByteBuf;

use super::task::Traffic;
use crate::executor::{Labels, Layout, Link, Rows, error_of};
use crate::pg::{Encoder, Memory, Slot};

/// The batches of one sender together, within the limits for one.
const BATCHES: usize = 1 << 20;
const BATCH: (usize, usize) = (16 << 10, 128 << 10);

/// Is told of an error, and what nodes have said of their work before it.
pub type Witness = Box<dyn Fn(&[ByteBuf], &Failure)>;

pub struct Post {
    link: RefCell<Link>,
    next: RefCell<Turn>,
    own: Site,
    pub nodes: u32,
    pub traffic: Cell<Traffic>,
    witness: Witness,
}

impl Post {
    pub fn new(link: Link, own: Site, nodes: u32, witness: Witness) -> Rc<Post> {
        let (next, traffic) = Default::default();
        Rc::new(Post { link: RefCell::new(link), next, own, nodes, traffic, witness })
    }

    /// Whether parcels wait for the next turn.
    pub fn is_due(&self) -> bool {
        !self.next.borrow().parcels.is_empty()
    }

    pub fn close(&self, channel: Channel) {
        self.next.borrow_mut().closed.push(channel);
    }

    /// Sends what is due, and waits while the receivers are behind.
    pub fn flush(&self) {
        if self.is_due() {
            self.turn(None);
        }
    }

    /// Raises the plan's failure, if it has one. A turn that is under way does so by itself.
    pub fn check(&self) {
        if self.link.try_borrow_mut().is_ok() {
            self.turn(None);
        }
    }

    pub fn turn(&self, take: Option<Take>) -> (Vec<ByteBuf>, bool) {
        let mut link = self.link.borrow_mut();
        link.send(&Turn { take, ..self.next.take() });
        match link.receive() {
            Answer::Taken { rows, end } => (rows, end),
            Answer::Failed { failure, tallies } => {
                (self.witness)(&tallies, &failure);
                error_of(&failure).raise()
            }
            Answer::Opened(_) => unreachable!("the post is open already"),
        }
    }

    fn count(&self, which: impl FnOnce(&mut Traffic) -> &mut (u64, u64), rows: u64, bytes: usize) {
        let mut traffic = self.traffic.get();
        let counts = which(&mut traffic);
        *counts = (counts.0 + rows, counts.1 + bytes as u64);
        self.traffic.set(traffic);
    }
}

/// Gathers one channel's rows for each site. A full batch is due at the post's next turn.
pub struct Sender {
    post: Rc<Post>,
    channel: Channel,
    encoder: Encoder,
    /// For each node and then for the hub: rows, and their number.
    batches: Vec<(Vec<u8>, u64)>,
    size: usize,
}

impl Sender {
    pub fn new(post: &Rc<Post>, channel: Channel, columns: &[(ColumnId, Type)], memory: Memory) -> Sender {
        Sender {
            post: post.clone(),
            channel,
            encoder: Encoder::new(columns.iter().map(|column| column.1), memory),
            batches: vec![Default::default(); post.nodes as usize + 1],
            size: (BATCHES / post.nodes as usize).clamp(BATCH.0, BATCH.1),
        }
    }

    fn batch(&mut self, site: Site) -> &mut (Vec<u8>, u64) {
        &mut self.batches[site.min(self.post.nodes) as usize]
    }

    /// Says whether that filled a batch.
    pub fn push(&mut self, site: Site, row: Slot) -> bool {
        let (rows, count) = &mut self.batches[site.min(self.post.nodes) as usize];
        self.encoder.append(row, rows);
        *count += 1;
        let is_full = rows.len() >= self.size;
        if is_full {
            self.seal(site, false);
        }
        is_full
    }

    /// Makes the site's batch due. With `last`, no more follow.
    pub fn seal(&mut self, site: Site, last: bool) {
        let room = if last { 0 } else { self.size + self.size / 8 };
        let (rows, count) = std::mem::replace(self.batch(site), (Vec::with_capacity(room), 0));
        match site {
            HUB => self.post.count(|traffic| &mut traffic.to_hub, count, rows.len()),
            _ if site == self.post.own => self.post.count(|traffic| &mut traffic.kept, count, rows.len()),
            _ => self.post.count(|traffic| &mut traffic.to_nodes, count, rows.len()),
        }
        self.post.next.borrow_mut().parcels.push((site, Parcel { channel: self.channel, rows: rows.into(), last }));
    }
}

/// The rows that other sites send to one channel.
pub struct Receiver {
    post: Rc<Post>,
    channel: Channel,
    senders: u32,
    columns: Vec<(ColumnId, Type)>,
    layout: Option<Layout>,
    memory: Memory,
    chunks: VecDeque<ByteBuf>,
    offset: usize,
    count: u64,
    /// As of the last fetch, there are no rows but those in `chunks`.
    pub has_ended: bool,
}

impl Receiver {
    pub fn new(post: &Rc<Post>, channel: Channel, senders: u32, columns: &[(ColumnId, Type)], memory: Memory) -> Self {
        let (layout, chunks, offset, count, has_ended) = Default::default();
        let (post, columns) = (post.clone(), columns.to_vec());
        Receiver { post, channel, senders, columns, layout, memory, chunks, offset, count, has_ended }
    }

    /// Stores the next of the rows that have been fetched.
    pub fn fetched(&mut self, slot: Slot) -> bool {
        let Some(chunk) = self.chunks.front() else { return false };
        let layout = self.layout.get_or_insert_with(|| {
            Layout::of_columns(&Layout::in_order(self.columns.clone()), Labels::default(), slot, self.memory)
        });
        self.offset += layout.decode(&chunk[self.offset..], "(another node)", slot);
        self.count += 1;
        if self.offset >= chunk.len() {
            let (rows, bytes) = (std::mem::take(&mut self.count), std::mem::take(&mut self.offset));
            self.post.count(|traffic| &mut traffic.taken, rows, bytes);
            self.chunks.pop_front();
        }
        true
    }

    /// Takes a turn at the post, and says whether rows came.
    pub fn fetch(&mut self, wait: bool) -> bool {
        let (rows, end) = self.post.turn(Some(Take { channel: self.channel, senders: self.senders, wait }));
        (self.chunks, self.has_ended) = (rows.into(), end);
        !self.chunks.is_empty()
    }
}

impl Rows for Receiver {
    fn next(&mut self, slot: Slot) -> bool {
        while !self.fetched(slot) {
            if self.has_ended {
                return false;
            }
            self.fetch(true);
        }
        true
    }

    fn rewind(&mut self) {
        assert!(self.layout.is_none(), "rows that were not kept are asked for again");
    }

    fn close(&mut self) {
        self.post.close(self.channel);
    }
}
