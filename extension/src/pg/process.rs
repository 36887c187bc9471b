//! Waiting, signals and limits of this process.

use std::os::fd::RawFd;

use pgrx::pg_sys;

/// Waits until the socket may be ready, or something else has happened. Cancel and timeouts work meanwhile.
pub fn wait_for_socket(socket: RawFd, to_write: bool) {
    let ready = if to_write { pg_sys::WL_SOCKET_WRITEABLE } else { pg_sys::WL_SOCKET_READABLE };
    wait(ready, socket, -1);
}

/// Like [`wait_for_socket`] for reading, but for no longer than this.
pub fn wait_to_read(socket: RawFd, ms: i64) {
    wait(pg_sys::WL_SOCKET_READABLE | pg_sys::WL_TIMEOUT, socket, ms);
}

pub fn sleep_ms(ms: i64) {
    wait(pg_sys::WL_TIMEOUT, -1, ms);
}

fn wait(event: u32, socket: RawFd, timeout: i64) {
    let events = event | pg_sys::WL_LATCH_SET | pg_sys::WL_EXIT_ON_PM_DEATH;
    // SAFETY: the latch is this process's own, and the socket is used only if its event is asked for.
    unsafe {
        pg_sys::WaitLatchOrSocket(pg_sys::MyLatch, events as i32, socket, timeout, pg_sys::PG_WAIT_EXTENSION);
        pg_sys::ResetLatch(pg_sys::MyLatch);
    }
    check_for_interrupts();
}

pub fn check_for_interrupts() {
    pgrx::check_for_interrupts!();
}

/// Raises an error before a recursion overflows the stack.
pub fn check_stack() {
    // SAFETY: it only compares addresses.
    unsafe { pg_sys::check_stack_depth() };
}

pub fn reload_settings() {
    // SAFETY: this is what a process does on SIGHUP.
    unsafe { pg_sys::ProcessConfigFile(pg_sys::GucContext::PGC_SIGHUP) };
}

/// For every thread but the main one: PostgreSQL's signal handlers must not run on it.
pub fn block_signals() {
    // SAFETY: `sigfillset` initialises the set.
    unsafe {
        let mut all = std::mem::MaybeUninit::uninit();
        libc::sigfillset(all.as_mut_ptr());
        libc::pthread_sigmask(libc::SIG_BLOCK, all.as_ptr(), std::ptr::null_mut());
    }
}

/// For a process whose other threads may still run when it exits. On a server with TLS, OpenSSL's exit handler would
/// free what they use. PostgreSQL has cleaned up by then, and asks nothing of a worker's status but that it is no crash.
pub fn skip_exit_handlers() {
    extern "C" fn leave() {
        // SAFETY: it only ends the process.
        unsafe { libc::_exit(0) }
    }
    // SAFETY: the library is never unloaded. The handler that is registered last runs first.
    unsafe { libc::atexit(leave) };
}

/// The inherited limit is usually 1,024, and there is a socket for each member.
pub fn allow_all_open_files() {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: both calls only use the struct.
    unsafe {
        if libc::getrlimit(libc::RLIMIT_NOFILE, &mut limit) == 0 {
            libc::setrlimit(libc::RLIMIT_NOFILE, &libc::rlimit { rlim_cur: limit.rlim_max, ..limit });
        }
    }
}

/// The processor time that this thread has used.
pub fn processor_ms() -> f64 {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: it only fills the struct.
    unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut time) };
    time.tv_sec as f64 * 1e3 + time.tv_nsec as f64 / 1e6
}

/// When the client's latest command arrived.
pub fn command_start() -> i64 {
    // SAFETY: it only reads a variable.
    unsafe { pg_sys::GetCurrentStatementStartTimestamp() }
}

/// Under `RUST_BACKTRACE`, pgrx would put a stack trace in the detail of every ordinary error.
pub fn omit_backtraces() {
    const NAME: &str = "RUST_LIB_BACKTRACE";
    if std::env::var_os(NAME).is_none() {
        // SAFETY: no thread of ours has started yet. This library's standard library reads the variable only once.
        unsafe {
            std::env::set_var(NAME, "0");
            drop(std::backtrace::Backtrace::capture());
            std::env::remove_var(NAME);
        }
    }
}
