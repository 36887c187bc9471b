//! Shares the cutting and parsing of files among threads, and puts the results back in order.
//!
//! A thread takes a file's cutter, cuts one part, gives the cutter back and parses that part while it is still in
//! its cache. So one file keeps many threads busy, and a thread that finds the cutter taken starts the next file.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

use crate::batch::Batch;
use crate::cutter::{Cutter, Ending};
use crate::error::{Error, Kind, Result};
use crate::parse::parse;
use crate::spec::Plan;
use crate::task::Task;

/// Parts that may wait for their turn, for each thread. This is what bounds memory.
const PARTS_PER_THREAD: usize = 4;

/// Passes each batch through `stage` on the thread that parsed it, then to `deliver` on this one, in document order.
pub fn scan<T: Send>(
    task: &Task,
    plan: &Plan,
    files: &[Arc<Path>],
    stage: impl Fn(Batch) -> Result<T> + Sync,
    mut deliver: impl FnMut(T) -> Result<()>,
) -> Result<()> {
    let threads = task.pool.current_num_threads();
    let queue = Queue { lanes: VecDeque::new(), finished: 0, waiting: 0, closed: false };
    let scan =
        Scan { task, plan, files, threads, queue: Mutex::new(queue), claimable: Condvar::new(), ready: Condvar::new() };
    task.pool.in_place_scope(|scope| {
        let _closer = Closer(&scan);
        for _ in 0..threads {
            scope.spawn(|_| scan.work(&stage));
        }
        while let Some((staged, fault)) = scan.next() {
            staged.map(&mut deliver).transpose()?;
            if let Some(fault) = fault {
                return Err(fault);
            }
        }
        Ok(())
    })
}

/// What came of a part: its rows, a fault, or the rows before a fault.
type Outcome<T> = (Option<T>, Option<Error>);

struct Scan<'a, T> {
    task: &'a Task<'a>,
    plan: &'a Plan,
    files: &'a [Arc<Path>],
    threads: usize,
    queue: Mutex<Queue<'a, T>>,
    claimable: Condvar,
    ready: Condvar,
}

struct Queue<'a, T> {
    /// The files that are started and not wholly delivered, in order.
    lanes: VecDeque<Lane<'a, T>>,
    /// Files before those.
    finished: usize,
    /// Parts that are claimed and not delivered, in all lanes.
    waiting: usize,
    closed: bool,
}

struct Lane<'a, T> {
    /// `None` while a thread is cutting, and after the last part.
    cutter: Option<Box<Cutter<'a>>>,
    all_cut: bool,
    delivered: usize,
    /// The parts after those; `None` until parsed.
    parts: VecDeque<Option<Outcome<T>>>,
}

struct Claim<'a> {
    cutter: Box<Cutter<'a>>,
    file: usize,
    part: usize,
}

/// Releases the threads however the delivery ends, even by a panic.
struct Closer<'s, 'a, T>(&'s Scan<'a, T>);

impl<T> Drop for Closer<'_, '_, T> {
    fn drop(&mut self) {
        self.0.lock().closed = true;
        self.0.claimable.notify_all();
    }
}

impl<'a, T> Scan<'a, T> {
    fn lock(&self) -> MutexGuard<'_, Queue<'a, T>> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn work(&self, stage: &impl Fn(Batch) -> Result<T>) {
        while let Some(Claim { mut cutter, file, part }) = self.claim() {
            let attempt = catch_unwind(AssertUnwindSafe(|| {
                let cut = cutter.cut(self.task.stop);
                let more = matches!(cut.ending, Ending::More);
                let cutter = more.then_some(cutter);
                self.update(file, |lane| (lane.cutter, lane.all_cut) = (cutter, !more));
                self.claimable.notify_one();

                let (batch, fault) = parse(self.plan, cut, self.task.stop);
                match stage(batch) {
                    Ok(staged) => (Some(staged), fault),
                    Err(error) => (None, Some(error)),
                }
            }));
            let outcome = attempt.unwrap_or_else(|payload| (None, Some(Kind::panic(payload).into())));
            self.update(file, |lane| lane.parts[part - lane.delivered] = Some(outcome));
            self.ready.notify_one();
        }
    }

    fn update(&self, file: usize, change: impl FnOnce(&mut Lane<'a, T>)) {
        let queue = &mut *self.lock();
        change(&mut queue.lanes[file - queue.finished]);
    }

    fn claim(&self) -> Option<Claim<'a>> {
        let mut queue = self.lock();
        while !queue.closed {
            if let Some(claim) = self.try_claim(&mut queue) {
                return Some(claim);
            }
            queue = self.claimable.wait(queue).unwrap_or_else(PoisonError::into_inner);
        }
        None
    }

    fn try_claim(&self, queue: &mut Queue<'a, T>) -> Option<Claim<'a>> {
        let window = self.threads * PARTS_PER_THREAD;
        let has_room = queue.waiting < window;
        // The first file has a window of its own, or later files could fill it with parts that must wait for the first.
        let idle = (queue.lanes.iter().enumerate())
            .position(|(index, lane)| lane.cutter.is_some() && (has_room || (index == 0 && lane.parts.len() < window)));
        let index = match idle {
            Some(index) => index,
            None if has_room => {
                let file = self.files.get(queue.finished + queue.lanes.len())?;
                let cutter = Some(Box::new(Cutter::new(self.plan, file.clone(), self.task.part_bytes)));
                queue.lanes.push_back(Lane { cutter, all_cut: false, delivered: 0, parts: VecDeque::new() });
                queue.lanes.len() - 1
            }
            None => return None,
        };
        let lane = &mut queue.lanes[index];
        let claim = Claim {
            cutter: lane.cutter.take()?,
            file: queue.finished + index,
            part: lane.delivered + lane.parts.len(),
        };
        lane.parts.push_back(None);
        queue.waiting += 1;
        Some(claim)
    }

    /// Waits for the next part in document order.
    fn next(&self) -> Option<Outcome<T>> {
        let mut queue = self.lock();
        while queue.finished < self.files.len() {
            if let Some(lane) = queue.lanes.front_mut()
                && let Some(outcome) = lane.parts.pop_front_if(|part| part.is_some())
            {
                lane.delivered += 1;
                if lane.all_cut && lane.parts.is_empty() {
                    queue.lanes.pop_front();
                    queue.finished += 1;
                }
                queue.waiting -= 1;
                self.claimable.notify_one();
                return outcome;
            }
            queue = self.ready.wait(queue).unwrap_or_else(PoisonError::into_inner);
        }
        None
    }
}
