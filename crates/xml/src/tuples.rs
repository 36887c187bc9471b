//! The caller's end of a stream.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crate::batch::Batch;
use crate::error::{Error, Kind, Result};
use crate::files;
use crate::join::Join;
use crate::scan::scan;
use crate::spec::{Options, Plan, Side, Spec, Spill};
use crate::task::{Stop, Task};

pub enum Poll {
    /// At least one row.
    Ready(Batch),
    /// Nothing came in the time allowed.
    Pending,
    Done,
}

/// Rows that other threads are producing, a bounded way ahead of the caller. Dropping it ends those threads.
pub struct Tuples {
    stop: Stop,
    running: Option<(Receiver<Batch>, JoinHandle<Result<()>>)>,
}

impl Tuples {
    /// Starts reading, in document order. Only a fault in a path is reported here: no file is touched on this thread.
    ///
    /// Every thread descends from one that is started before this returns, and so inherits the caller's signal mask.
    pub fn open(spec: Spec, options: Options) -> Result<Self, Error> {
        let plan = Plan::new(spec)?;
        Self::start(options, move |task| {
            scan(task, &plan, &files::find(&plan.files, task.stop)?, Ok, |batch| task.emit(batch))
        })
    }

    /// Starts a join. Its rows are the key, the left element and the right element, in no particular order.
    pub fn join(left: Side, right: Side, spill: Spill, options: Options) -> Result<Self, Error> {
        let join = Join::new(left, right, spill)?;
        Self::start(options, move |task| join.run(task))
    }

    fn start(options: Options, work: impl FnOnce(&Task) -> Result<()> + Send + 'static) -> Result<Self> {
        let stop = Stop::default();
        let (output, batches) = mpsc::sync_channel(2);
        let driver = thread::Builder::new().name("muster-xml".to_owned()).spawn({
            let stop = stop.clone();
            move || {
                (options.on_thread_start)();
                Task::run(options, &stop, &output, work)
            }
        });
        let driver = driver.map_err(|error| Kind::Thread(error.to_string()))?;
        Ok(Self { stop, running: Some((batches, driver)) })
    }

    /// Waits at most `wait` for more rows. An error comes after the rows that precede it, and ends the stream.
    pub fn next_batch(&mut self, wait: Duration) -> Result<Poll, Error> {
        match self.running.as_ref().map(|(batches, _)| batches.recv_timeout(wait)) {
            Some(Ok(batch)) => Ok(Poll::Ready(batch)),
            Some(Err(RecvTimeoutError::Timeout)) => Ok(Poll::Pending),
            Some(Err(RecvTimeoutError::Disconnected)) | None => self.finish().map(|()| Poll::Done),
        }
    }

    fn finish(&mut self) -> Result<()> {
        let Some((batches, driver)) = self.running.take() else { return Ok(()) };
        self.stop.set();
        // This wakes the threads that wait to hand over a batch.
        drop(batches);
        driver.join().unwrap_or_else(|payload| Err(Kind::panic(payload).into()))
    }
}

impl Drop for Tuples {
    fn drop(&mut self) {
        let _ = self.finish();
    }
}
