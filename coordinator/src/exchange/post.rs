//! One statement's parcels on one site: those that wait for its backend, and those that wait to leave.
//!
//! A full pile holds its senders back only while the backend here is not itself waiting for another node. So whoever
//! waits for room waits for a backend that is running, and no order of reading can deadlock.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use serde_bytes::ByteBuf;
use tokio::sync::watch;

use super::protocol::{Answer, Channel, HUB, Parcel, Site, TALLIES, Take, Turn};
use crate::failure;
use crate::protocol::Failure;
use crate::spool::{Extent, SpillFile};

/// The bytes of a pile or an outbox at which those who fill it wait.
const ROOM: usize = 2 << 20;
/// A pile keeps this much in memory, and the rest in a file.
const MEMORY: usize = 8 << 20;
/// About how many bytes move in one call.
const BATCH: usize = 1 << 20;

pub struct Post {
    state: watch::Sender<State>,
    file: Arc<SpillFile>,
}

#[derive(Default)]
struct State {
    piles: HashMap<Channel, Pile>,
    outboxes: HashMap<Site, Outbox>,
    is_waiting: bool,
    /// The backend has left, and what comes for it is dropped.
    is_vacant: bool,
    failure: Option<Failure>,
    has_ended: bool,
}

#[derive(Default)]
struct Pile {
    chunks: VecDeque<Chunk>,
    bytes: usize,
    memory: usize,
    finished_senders: u32,
    is_closed: bool,
}

enum Chunk {
    Memory(ByteBuf),
    Spilled(Extent),
}

#[derive(Default)]
struct Outbox {
    parcels: VecDeque<Parcel>,
    bytes: usize,
}

impl State {
    fn full_outboxes(&self) -> impl Iterator<Item = Site> {
        self.outboxes.iter().filter(|(_, outbox)| outbox.bytes >= ROOM).map(|(site, _)| *site)
    }

    fn can_answer(&self, take: Option<Take>) -> bool {
        let pile = take.and_then(|take| self.piles.get(&take.channel));
        let has_ended = |take: Take| pile.map_or(0, |pile| pile.finished_senders) >= take.senders;
        self.failure.is_some()
            || pile.is_some_and(|pile| !pile.chunks.is_empty())
            || (self.full_outboxes().next().is_none() && take.is_none_or(|take| !take.wait || has_ended(take)))
    }
}

impl Pile {
    fn take(&mut self, most: usize) -> Vec<Chunk> {
        let (mut taken, before) = (Vec::new(), self.bytes);
        while before - self.bytes < most
            && let Some(chunk) = self.chunks.pop_front()
        {
            match &chunk {
                Chunk::Memory(rows) => (self.bytes, self.memory) = (self.bytes - rows.len(), self.memory - rows.len()),
                Chunk::Spilled(extent) => self.bytes -= extent.length,
            }
            taken.push(chunk);
        }
        taken
    }
}

impl Post {
    pub fn new(directory: &str) -> Arc<Post> {
        Arc::new(Post { state: watch::Sender::default(), file: SpillFile::new(directory.as_ref()) })
    }

    pub fn limit_spill(&self, bytes: Option<u64>) {
        self.file.limit(bytes);
    }

    fn change<R>(&self, change: impl FnOnce(&mut State) -> R) -> R {
        let mut result = None;
        self.state.send_modify(|state| result = Some(change(state)));
        result.expect("the change has been made")
    }

    async fn until(&self, holds: impl FnMut(&State) -> bool) {
        let _ = self.state.subscribe().wait_for(holds).await;
    }

    pub fn fail(&self, failure: Failure) {
        self.change(|state| _ = state.failure.get_or_insert(failure));
    }

    pub fn failure(&self) -> Option<Failure> {
        self.state.borrow().failure.clone()
    }

    /// Nobody wants the statement's rows any more.
    pub fn end(&self) {
        self.fail(failure::plain("08006", "the hub has left".to_owned(), "The hub's log may say why."));
        self.change(|state| (state.has_ended, state.is_vacant) = (true, true));
    }

    pub async fn ended(&self) {
        self.until(|state| state.has_ended).await;
    }

    pub fn vacate(&self) {
        self.change(|state| (state.is_vacant, state.piles) = (true, HashMap::new()));
    }

    /// Takes in a parcel for the backend. It never waits for room.
    pub async fn deliver(&self, Parcel { channel, rows, last }: Parcel) {
        let length = rows.len();
        let fits = self.state.borrow().piles.get(&channel).is_none_or(|pile| pile.memory < MEMORY);
        let chunk = match fits || length == 0 {
            true => Chunk::Memory(rows),
            false => match self.file.write(rows.into_vec()).await {
                Ok(extent) => Chunk::Spilled(extent),
                Err(error) => return self.fail(failure::spill(&error)),
            },
        };
        self.change(|state| {
            let pile = state.piles.entry(channel).or_default();
            pile.finished_senders += u32::from(last);
            if length > 0 && !pile.is_closed && !state.is_vacant {
                pile.bytes += length;
                pile.memory += if matches!(chunk, Chunk::Memory(_)) { length } else { 0 };
                pile.chunks.push_back(chunk);
            }
        });
    }

    /// Comes once the senders to these channels may go on.
    pub async fn room(&self, channels: &[Channel]) {
        let is_full = |state: &State, channel| state.piles.get(channel).is_some_and(|pile| pile.bytes >= ROOM);
        self.until(|state| state.is_waiting || !channels.iter().any(|channel| is_full(state, channel))).await;
    }

    /// The next parcels for `site`, once there are any. Dropping it loses none.
    pub async fn outgoing(&self, site: Site) -> Vec<Parcel> {
        self.until(|state| state.outboxes.get(&site).is_some_and(|outbox| !outbox.parcels.is_empty())).await;
        self.change(|state| {
            let (outbox, mut parcels) = (state.outboxes.entry(site).or_default(), Vec::new());
            let before = outbox.bytes;
            while before - outbox.bytes < BATCH
                && let Some(parcel) = outbox.parcels.pop_front()
            {
                outbox.bytes -= parcel.rows.len();
                parcels.push(parcel);
            }
            parcels
        })
    }

    /// For the backend, which is the site `own`.
    pub async fn turn(&self, Turn { parcels, closed, take }: Turn, own: Site) -> Answer {
        let (kept, leaving): (Vec<_>, Vec<_>) = parcels.into_iter().partition(|(site, _)| *site == own);
        for (_, parcel) in kept {
            self.deliver(Parcel { last: false, ..parcel }).await;
        }
        self.change(|state| {
            for (site, parcel) in leaving {
                let outbox = state.outboxes.entry(site).or_default();
                outbox.bytes += parcel.rows.len();
                outbox.parcels.push_back(parcel);
            }
            for channel in closed {
                state.piles.insert(channel, Pile { is_closed: true, ..Pile::default() });
            }
            // A hub that does not read is no part of a cycle, and should hold the whole plan back.
            let is_held = state.full_outboxes().any(|site| site != HUB) || take.is_some_and(|take| take.wait);
            state.is_waiting = is_held && !state.can_answer(take);
        });
        self.until(|state| state.can_answer(take)).await;
        let (failure, chunks, end) = self.change(|state| {
            state.is_waiting = false;
            let take =
                if state.failure.is_some() { Some((TALLIES, 0)) } else { take.map(|it| (it.channel, it.senders)) };
            let Some((channel, senders)) = take else { return (None, Vec::new(), false) };
            let pile = state.piles.entry(channel).or_default();
            let chunks = pile.take(BATCH);
            (state.failure.clone(), chunks, pile.chunks.is_empty() && pile.finished_senders >= senders)
        });
        match (load(chunks).await, failure) {
            (Ok(rows), None) => Answer::Taken { rows, end },
            (Ok(tallies), Some(failure)) => Answer::Failed { failure, tallies },
            (Err(error), _) => Answer::Failed { failure: failure::spill(&error), tallies: Vec::new() },
        }
    }
}

async fn load(chunks: Vec<Chunk>) -> std::io::Result<Vec<ByteBuf>> {
    let is_spilled = chunks.iter().any(|chunk| matches!(chunk, Chunk::Spilled(_)));
    let load = || {
        let load = |chunk| match chunk {
            Chunk::Memory(rows) => Ok(rows),
            Chunk::Spilled(extent) => extent.read().map(ByteBuf::from),
        };
        chunks.into_iter().map(load).collect()
    };
    if is_spilled { tokio::task::spawn_blocking(load).await? } else { load() }
}
