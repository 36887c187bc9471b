//! What the threads of one stream share.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::SyncSender;
use std::thread::{self, JoinHandle};

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::batch::Batch;
use crate::error::{Kind, Result};
use crate::spec::Options;

/// Tells the threads that nobody wants their work any more.
#[derive(Clone, Default)]
pub struct Stop(Arc<AtomicBool>);

impl Stop {
    pub fn set(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    #[inline]
    pub fn check(&self) -> Result<(), Kind> {
        if self.0.load(Ordering::Relaxed) { Err(Kind::Stopped) } else { Ok(()) }
    }
}

pub struct Task<'a> {
    pub pool: &'a ThreadPool,
    pub part_bytes: usize,
    pub stop: &'a Stop,
    output: &'a SyncSender<Batch>,
}

impl Task<'_> {
    /// Runs `work` with a pool of its own, whose threads have all ended when this returns.
    pub fn run(
        options: Options,
        stop: &Stop,
        output: &SyncSender<Batch>,
        work: impl FnOnce(&Task) -> Result<()>,
    ) -> Result<()> {
        // Declared before the pool, so dropped after it.
        let mut threads = Threads(Vec::new());
        let pool = ThreadPoolBuilder::new()
            .num_threads(options.threads.max(1))
            .spawn_handler(|worker| {
                threads.0.push(thread::Builder::new().name("muster-xml".to_owned()).spawn(|| worker.run())?);
                Ok(())
            })
            .build()
            .map_err(|error| Kind::Thread(error.to_string()))?;
        // A panic in rayon's own start handler would abort the process.
        pool.broadcast(|_| (options.on_thread_start)());
        work(&Task { pool: &pool, part_bytes: options.part_bytes, stop, output })
    }

    /// Hands rows to the caller, and waits while it is behind.
    pub fn emit(&self, batch: Batch) -> Result<()> {
        if batch.is_empty() { Ok(()) } else { self.output.send(batch).map_err(|_| Kind::Stopped.into()) }
    }
}

/// Waits for a pool's threads, which dropping the pool only tells to end.
struct Threads(Vec<JoinHandle<()>>);

impl Drop for Threads {
    fn drop(&mut self) {
        for thread in self.0.drain(..) {
            let _ = thread.join();
        }
    }
}
