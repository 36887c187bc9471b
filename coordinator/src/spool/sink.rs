//! One visit's way into the spool. It decides whether rows stay in memory, wait for the reader or go to the file.

use std::sync::Arc;

use muster_fragment::Fragment;
use tokio::sync::Notify;

use super::queue::{Chunk, Queue};
use super::{MEMORY, Spool, State};
use crate::mirror::MirrorPart;
use crate::monitor::protocol::Volume;
use crate::protocol::{Failure, MemberId, Outcome, Part, ScanId, Stream};
use crate::{failure, lock};

/// Who needs the connection that a visit is reading.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Waiting {
    Nobody,
    /// Other members of the same job, which can wait for as long as the backend has rows to read.
    OwnJob,
    Others,
}

pub trait Rivals: Sync {
    fn waiting(&self) -> Waiting;
    /// Signalled when someone starts to wait.
    fn arrivals(&self) -> &Notify;
}

enum Event {
    Open(Stream),
    Push(Stream, Chunk),
    Close(Stream),
}

pub struct Sink {
    spool: Arc<Spool>,
    member: MemberId,
    scans: Vec<ScanId>,
    /// The streams that it has yet to close.
    owed: Vec<Stream>,
    /// What the backend cannot see yet.
    events: Vec<Event>,
    /// Nothing is shown until the visit has ended well.
    holds: bool,
    /// The backend may have seen something of it.
    has_shown: bool,
    spilling: bool,
    pub received: Volume,
}

enum Verdict {
    Keep,
    Spill,
    Wait,
}

impl Sink {
    pub fn new(spool: Arc<Spool>, member: MemberId, scans: Vec<ScanId>, holds: bool) -> Sink {
        let owed = scans.iter().copied().map(Stream::Scan).collect();
        let (events, received) = Default::default();
        Sink { spool, member, scans, owed, events, holds, has_shown: false, spilling: false, received }
    }

    /// One more way into a scan's stream, for rows from a mirror of a member whose visit is still open. If it `holds`,
    /// the visit's own sink must [absorb](Self::absorb) it; if not, it must [leave](Self::leave).
    pub fn join(spool: Arc<Spool>, member: MemberId, scan: ScanId, holds: bool) -> Sink {
        if !holds {
            lock(&spool.state).queues.entry(Stream::Scan(scan)).and_modify(|queue| queue.writers += 1);
        }
        Sink::new(spool, member, vec![scan], holds)
    }

    pub fn leave(mut self) {
        self.events.extend(self.owed.drain(..).map(Event::Close));
        self.show();
    }

    pub fn absorb(&mut self, mut other: Sink) {
        self.events.append(&mut other.events);
    }

    pub fn holds(&self) -> bool {
        self.holds
    }

    pub fn tell(&mut self, scan: ScanId, part: MirrorPart) {
        self.events.push(Event::Push(Stream::Scan(scan), Chunk::Memory(Part::Mirror { member: self.member, part })));
        self.show();
    }

    /// Others may give the backend rows of this member from now on.
    pub fn share(&mut self) {
        self.has_shown |= !self.holds;
    }

    /// Drops all that it was given, unless some has been shown. Says whether it did.
    pub fn start_over(&mut self) -> bool {
        if !self.has_shown {
            let held = self.events.drain(..).map(|event| match event {
                Event::Push(_, chunk) => chunk.memory(),
                _ => 0,
            });
            self.spool.free(&mut lock(&self.spool.state), held.sum());
            self.owed = self.scans.iter().copied().map(Stream::Scan).collect();
        }
        !self.has_shown
    }

    pub fn discard(mut self) {
        self.start_over();
    }

    /// Whether rows given now would not reach the backend soon anyway, so that they may as well gather.
    pub fn is_unhurried(&self) -> bool {
        self.holds || self.spilling
    }

    /// Gives this member's only part of a scan.
    pub fn conclude(&mut self, scan: ScanId, part: Part) {
        self.events.push(Event::Push(Stream::Scan(scan), Chunk::Memory(part)));
        self.close(Stream::Scan(scan));
    }

    /// Gives a part to each of its scans.
    pub fn tell_all(&mut self, part: impl Fn() -> Part) {
        self.events.extend(self.scans.iter().map(|scan| Event::Push(Stream::Scan(*scan), Chunk::Memory(part()))));
    }

    pub fn announce(&mut self, scan: ScanId, pieces: usize, rest: Option<Arc<Fragment>>) {
        for piece in 0..pieces as u32 {
            let stream = Stream::Piece { scan, member: self.member, piece };
            self.owed.push(stream);
            self.events.push(Event::Open(stream));
        }
        self.conclude(scan, Part::Separate { member: self.member, rest });
    }

    /// Takes effect with the next rows, [`Sink::show`] or [`Sink::finish`].
    pub fn close(&mut self, stream: Stream) {
        self.owed.retain(|owed| *owed != stream);
        self.events.push(Event::Close(stream));
    }

    pub fn show(&mut self) {
        if !self.holds && !self.events.is_empty() {
            self.has_shown = true;
            apply(&self.spool, &mut lock(&self.spool.state), &mut self.events);
        }
    }

    /// Waits while the buffer is full and waiting harms nobody.
    pub async fn rows(&mut self, stream: Stream, count: u32, data: Vec<u8>, rivals: &dyn Rivals) {
        let (member, volume) = (self.member, Volume { rows: count.into(), bytes: data.len() as u64 });
        self.received.add(volume);
        self.show();
        let chunk = loop {
            // Made before the verdict, so that no change after it is missed.
            let (room, own_room) = (self.spool.room.notified(), self.spool.room_for[member as usize].notified());
            let arrival = rivals.arrivals().notified();
            match self.judge(stream, rivals) {
                Verdict::Keep => break Chunk::Memory(Part::Rows { member, count, data }),
                Verdict::Spill => match self.spool.file.write(data).await {
                    Ok(extent) => break Chunk::Spilled { member, count, extent },
                    Err(error) => return self.spool.fail(None, failure::spill(&error)),
                },
                Verdict::Wait => tokio::select! { () = room => {}, () = own_room => {}, () = arrival => {} },
            }
        };
        self.spilling = matches!(chunk, Chunk::Spilled { .. });
        let mut state = lock(&self.spool.state);
        state.memory += chunk.memory();
        state.received.add(volume);
        self.events.push(Event::Push(stream, chunk));
        if !self.holds {
            self.has_shown = true;
            apply(&self.spool, &mut state, &mut self.events);
        }
    }

    fn judge(&self, stream: Stream, rivals: &dyn Rivals) -> Verdict {
        let state = lock(&self.spool.state);
        if state.memory < MEMORY {
            return Verdict::Keep;
        }
        if self.holds {
            return Verdict::Spill;
        }
        // Streams that nobody reads may have filled the buffer; the one that is read must still flow.
        let allowance = if matches!(stream, Stream::Scan(_)) { MEMORY / 8 } else { 1 };
        if state.queues[&stream].bytes < allowance {
            return Verdict::Keep;
        }
        let waiting = rivals.waiting();
        let behind = |pulled: &Stream| {
            self.owed.contains(pulled) || waiting == Waiting::OwnJob && matches!(pulled, Stream::Scan(_))
        };
        let starves = state.pulls.iter().any(|pulled| behind(pulled) && state.queues[pulled].is_starved());
        if starves || waiting == Waiting::Others { Verdict::Spill } else { Verdict::Wait }
    }

    /// Ends the visit. Its last stream closes together with its outcome, so the backend never sees one without the
    /// other. A failure drops the rows that were held.
    pub fn finish(mut self, micros: u64, failure: Option<Failure>) {
        assert!(failure.is_none() || self.start_over(), "rows that were shown cannot be taken back");
        let mut state = lock(&self.spool.state);
        self.events.extend(self.owed.drain(..).map(Event::Close));
        state.outcomes.push(Outcome { member: self.member, micros, failure });
        apply(&self.spool, &mut state, &mut self.events);
    }
}

fn apply(spool: &Spool, state: &mut State, events: &mut Vec<Event>) {
    for event in events.drain(..) {
        let (Event::Open(stream) | Event::Push(stream, _) | Event::Close(stream)) = event;
        let queue = state.queues.entry(stream).or_insert_with(|| Queue::new(1));
        let was_starved = queue.is_starved();
        match event {
            Event::Open(_) => {}
            Event::Push(_, chunk) => queue.push(chunk),
            Event::Close(_) => queue.writers -= 1,
        }
        if queue.is_ripe() || was_starved && !queue.is_empty() {
            spool.ready.notify_one();
        }
    }
}
