//! The coordinator's process: a background worker that the first query starts.

use std::fs::File;
use std::os::unix::net::{UnixListener, UnixStream};
use std::time::{Duration, Instant};

use muster_coordinator::Coordinator;
use pgrx::bgworkers::{BackgroundWorker, BackgroundWorkerBuilder, BgWorkerStartTime, SignalWakeFlags};

use crate::pg::{self, Error};
use crate::predict::history;
use crate::settings;

// Relative to the data directory, so that a long one still fits a socket's address. Base backups skip this folder.
// Each version has a coordinator of its own, since sessions from before an upgrade keep the old library.
const SOCKET: &str = concat!("pg_stat_tmp/muster-", env!("CARGO_PKG_VERSION"), ".socket");
const RUNNING: &str = concat!("pg_stat_tmp/muster-", env!("CARGO_PKG_VERSION"), ".running");
const STARTING: &str = concat!("pg_stat_tmp/muster-", env!("CARGO_PKG_VERSION"), ".starting");

const START_TIMEOUT: Duration = Duration::from_secs(30);
/// A worker that starts while its predecessor is still leaving exits at once, so another is asked for after this.
const RETRY: Duration = Duration::from_millis(500);
/// How often it looks for dropped databases, whose connections and passwords it should not keep.
const DATABASE_CHECK: Duration = Duration::from_secs(1);

pub fn run() {
    let Some(_running) = try_lock(RUNNING) else { return };
    pg::allow_all_open_files();
    BackgroundWorker::attach_signal_handlers(SignalWakeFlags::SIGHUP | SignalWakeFlags::SIGTERM);
    BackgroundWorker::connect_worker_to_spi(None, None);
    pg::skip_exit_handlers();
    // It is there only if a predecessor was killed.
    let _ = std::fs::remove_file(SOCKET);
    let started = UnixListener::bind(SOCKET)
        .and_then(|listener| Coordinator::start(listener, settings::coordinator(), pg::block_signals));
    let coordinator = started.unwrap_or_else(|error| failed("could not start the muster coordinator", &error));
    pg::dropped_databases(history::databases()).into_iter().for_each(history::remove);
    while BackgroundWorker::wait_latch(Some(DATABASE_CHECK)) {
        // DROP DATABASE waits for every process to take note of it.
        pg::check_for_interrupts();
        for hub in pg::dropped_databases(coordinator.hubs()) {
            coordinator.forget(hub);
            history::remove(hub);
        }
        if BackgroundWorker::sighup_received() {
            pg::reload_settings();
            coordinator.configure(settings::coordinator());
        }
    }
    let _ = std::fs::remove_file(SOCKET);
    coordinator.shutdown();
}

/// A socket to the coordinator, if it runs.
pub fn try_connect() -> Option<UnixStream> {
    UnixStream::connect(SOCKET).ok()
}

/// A socket to the coordinator, which is started if need be.
pub fn connect() -> UnixStream {
    let (began, mut starting, mut asked) = (Instant::now(), None, None::<Instant>);
    loop {
        let error = match UnixStream::connect(SOCKET) {
            Ok(socket) => return socket,
            Err(error) => error,
        };
        if began.elapsed() > START_TIMEOUT {
            failed("could not reach the muster coordinator", &error);
        }
        // Without this lock, simultaneous first queries would take every worker slot.
        starting = starting.or_else(|| try_lock(STARTING));
        if starting.is_some() && asked.is_none_or(|asked| asked.elapsed() > RETRY) && try_lock(RUNNING).is_some() {
            start();
            asked = Some(Instant::now());
        }
        pg::sleep_ms(2);
    }
}

fn start() {
    let worker = BackgroundWorkerBuilder::new("muster coordinator")
        .set_library("muster")
        .set_function("muster_coordinator_main")
        .enable_spi_access()
        // After `enable_spi_access`, which sets a start time that a standby never reaches.
        .set_start_time(BgWorkerStartTime::ConsistentState)
        .set_restart_time(None);
    if worker.load_dynamic().is_err() {
        Error::new("53400", "could not start the muster coordinator")
            .detail("No background worker slot is free.")
            .hint("Raise max_worker_processes by one.")
            .raise();
    }
}

fn try_lock(path: &str) -> Option<File> {
    let file = File::create(path).unwrap_or_else(|error| failed(&format!("could not open \"{path}\""), &error));
    file.try_lock().is_ok().then_some(file)
}

fn failed(what: &str, error: &std::io::Error) -> ! {
    Error::new("58000", format!("{what}: {error}")).hint("The hub's log may say more.").raise()
}
