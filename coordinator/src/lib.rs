//! The coordinator owns every connection to the members, and runs the jobs that backends send it.
//!
//! A `backend` socket brings a job, whose `run` makes a `visit` for each member. The visits to one `database` are made
//! by `lane`s, which `connect` within the `slots` of its `server` or use a `lease`. `postgres` or `mysql` speaks to the
//! member, and the rows wait in the job's `spool` until the backend pulls them.
#![forbid(unsafe_code)]

mod backend;
mod connect;
mod connection;
mod coordinator;
mod database;
pub mod exchange;
mod failure;
mod health;
mod lane;
mod lease;
pub mod mirror;
pub mod monitor;
mod mysql;
pub mod options;
mod pool;
mod postgres;
pub mod protocol;
mod replica;
mod run;
mod server;
mod slots;
mod spool;
pub mod uri;
mod visit;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use coordinator::{Coordinator, Settings};
pub use failure::misfit;

/// Ignores poisoning: a panic must fail its own job, not all that come after it.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Calls its function when it is dropped, however its task ends.
struct Finally<F: FnMut()>(F);

impl<F: FnMut()> Drop for Finally<F> {
    fn drop(&mut self) {
        self.0();
    }
}
