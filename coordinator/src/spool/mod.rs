//! A job's rows, between the members that yield them and the backend that pulls them.

mod file;
mod loans;
mod queue;
mod sink;
#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;

pub use file::{Extent, SPILL_DIRECTORY, SpillFile};
use queue::{Chunk, Queue};
pub use sink::{Rivals, Sink, Waiting};
use tokio::sync::{Notify, watch};
use tokio::time::{Instant, timeout_at};

use crate::monitor::protocol::Volume;
use crate::protocol::{Delivery, Failure, MemberId, Outcome, Reply, ScanId, Stream};
use crate::{failure, lock};

/// The rows that a job keeps in memory, apart from a little for each stream.
const MEMORY: usize = 4 << 20;
/// How long a few rows wait for more, so that the backend is not woken once per member.
const LINGER: Duration = Duration::from_micros(500);

pub struct Spool {
    state: Mutex<State>,
    file: Arc<SpillFile>,
    /// Wakes [`Spool::next`].
    ready: Notify,
    /// Wakes every blocked writer.
    room: Notify,
    /// Wakes the writer of one member's pieces: a merge would otherwise wake all of them for each pull.
    room_for: Vec<Notify>,
    ended: watch::Sender<bool>,
    /// For each scan, the last loan that the backend has answered for, and whether it could read it.
    receipts: watch::Sender<HashMap<ScanId, (u64, bool)>>,
}

#[derive(Default)]
struct State {
    queues: HashMap<Stream, Queue>,
    /// The streams with a pull outstanding, oldest first.
    pulls: Vec<Stream>,
    memory: usize,
    received: Volume,
    outcomes: Vec<Outcome>,
    failure: Option<(Option<MemberId>, Failure)>,
}

pub struct Load {
    pub received: Volume,
    pub spilled_bytes: u64,
    /// The backend has yet to take some.
    pub holds_rows: bool,
}

enum Next {
    Deliver(Delivery, Vec<Chunk>),
    Fail(Reply),
    Linger,
    Wait,
}

impl Spool {
    /// `readers` has the number of members that read each scan.
    pub fn new(readers: impl Iterator<Item = usize>, members: usize, directory: &Path) -> Arc<Spool> {
        let queues = readers.enumerate().map(|(scan, count)| (Stream::Scan(scan as ScanId), Queue::new(count)));
        Arc::new(Spool {
            state: Mutex::new(State { queues: queues.collect(), ..State::default() }),
            file: SpillFile::new(directory),
            ready: Notify::new(),
            room: Notify::new(),
            room_for: (0..members).map(|_| Notify::new()).collect(),
            ended: watch::Sender::new(false),
            receipts: watch::Sender::default(),
        })
    }

    pub fn limit_spill(&self, bytes: Option<u64>) {
        self.file.limit(bytes);
    }

    pub fn load(&self) -> Load {
        let (spilled_bytes, state) = (self.file.size(), lock(&self.state));
        Load { received: state.received, spilled_bytes, holds_rows: state.memory > 0 || spilled_bytes > 0 }
    }

    /// Tells the job's visits that nobody wants their rows.
    pub fn end(&self) {
        self.ended.send_replace(true);
    }

    pub fn has_ended(&self) -> bool {
        *self.ended.borrow()
    }

    pub async fn ended(&self) {
        let _ = self.ended.subscribe().wait_for(|ended| *ended).await;
    }

    pub fn fail(&self, member: Option<MemberId>, failure: Failure) {
        lock(&self.state).failure.get_or_insert((member, failure));
        self.ready.notify_one();
        self.end();
    }

    pub fn pull(&self, stream: Stream, max_bytes: u32) {
        let mut state = lock(&self.state);
        let Some(queue) = state.queues.get_mut(&stream).filter(|queue| queue.pull.is_none()) else {
            drop(state);
            return self.fail(None, failure::internal("a stream was pulled twice, or before it was announced"));
        };
        queue.pull = Some(max_bytes as usize);
        match queue.is_starved() {
            true => self.wake_writers(stream),
            false => self.ready.notify_one(),
        }
        state.pulls.push(stream);
    }

    fn wake_writers(&self, stream: Stream) {
        match stream {
            Stream::Scan(_) => self.room.notify_waiters(),
            Stream::Piece { member, .. } => self.room_for[member as usize].notify_waiters(),
        }
    }

    /// The next frame for the backend.
    pub async fn next(&self) -> Reply {
        let (mut due, mut overdue) = (None, false);
        loop {
            match self.choose(overdue) {
                Next::Wait => self.ready.notified().await,
                Next::Linger => {
                    let due = *due.get_or_insert_with(|| Instant::now() + LINGER);
                    overdue = timeout_at(due, self.ready.notified()).await.is_err();
                }
                Next::Fail(reply) => return reply,
                Next::Deliver(delivery, chunks) => match load(chunks).await {
                    Ok(parts) => return Reply::Delivery(Delivery { parts, ..delivery }),
                    Err(error) => self.fail(None, failure::spill(&error)),
                },
            }
        }
    }

    fn choose(&self, overdue: bool) -> Next {
        let state = &mut *lock(&self.state);
        let delivery = |stream, outcomes: &mut Vec<Outcome>, end| Delivery {
            stream,
            parts: Vec::new(),
            outcomes: std::mem::take(outcomes),
            end,
        };
        if let Some((member, failure)) = state.failure.clone() {
            // The backend shows what each member did even when the statement fails.
            return match state.pulls.pop().filter(|_| !state.outcomes.is_empty()) {
                Some(stream) => Next::Deliver(delivery(stream, &mut state.outcomes, false), Vec::new()),
                None => Next::Fail(Reply::Failed { member, failure }),
            };
        }
        let mut pulled = state.pulls.iter().map(|stream| &state.queues[stream]);
        let Some(index) = pulled.clone().position(|queue| queue.is_ripe() || overdue && !queue.is_empty()) else {
            return if pulled.all(Queue::is_empty) { Next::Wait } else { Next::Linger };
        };
        let stream = state.pulls.remove(index);
        let queue = state.queues.get_mut(&stream).expect("a pull is of a known stream");
        let (chunks, end) = queue.take();
        if queue.is_empty() {
            self.wake_writers(stream);
        }
        self.free(state, chunks.iter().map(Chunk::memory).sum());
        Next::Deliver(delivery(stream, &mut state.outcomes, end), chunks)
    }

    fn free(&self, state: &mut State, bytes: usize) {
        // Writers resume at the half-way mark, so that each wake-up is good for many chunks.
        if state.memory >= MEMORY / 2 && state.memory - bytes < MEMORY / 2 {
            self.room.notify_waiters();
        }
        state.memory -= bytes;
    }
}

async fn load(chunks: Vec<Chunk>) -> std::io::Result<Vec<crate::protocol::Part>> {
    let spilled = chunks.iter().any(|chunk| matches!(chunk, Chunk::Spilled { .. }));
    let load = || chunks.into_iter().map(Chunk::load).collect();
    if spilled { tokio::task::spawn_blocking(load).await? } else { load() }
}
