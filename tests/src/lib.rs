//! Real servers for the suites. Most tests make a [`Fleet`] and compare its answers with a plain database's.
//!
//! `MUSTER_PG_BIN` is the bindir of a PostgreSQL with muster installed, and `MUSTER_OLD_PG_BIN` that of
//! PostgreSQL 12. `MUSTER_MARIADBD` and `MUSTER_MYSQLD` are those servers' programs, and `MUSTER_CLIENTS` is what
//! `scripts/fetch-clients` prints. `make test` sets them all.

mod answer;
mod fleet;
mod mysql;
mod pooler;
mod proxy;
mod server;
mod session;

use std::net::TcpListener;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

pub use answer::Answer;
pub use fleet::Fleet;
pub use mysql::{MySql, mariadb, mysql};
pub use pooler::{Pooler, client};
pub use proxy::{Proxy, Trap};
pub use server::{PASSWORD, Server, host, hub, old_host};
pub use session::{Refusal, Session};

/// `text` as an SQL string literal.
pub fn literal(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

/// `name` as an SQL identifier.
pub fn identifier(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// The number in an environment variable, by which a seeded test is made longer or other.
pub fn knob(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().unwrap_or_else(|_| panic!("{name} is not a number")))
}

/// Listens on a port that this process has not used before and that the system gives to no outgoing connection, so
/// that a stopped server or a closed proxy keeps its address.
fn listen() -> TcpListener {
    const FIRST: u32 = 12_000;
    const COUNT: u32 = 20_000;
    static TRIED: AtomicU32 = AtomicU32::new(0);
    let next = || FIRST + (std::process::id() % COUNT * 997 + TRIED.fetch_add(1, Ordering::Relaxed)) % COUNT;
    (0..COUNT).find_map(|_| TcpListener::bind(("127.0.0.1", next() as u16)).ok()).expect("no port is free")
}

/// Waits for something that another process is about to do. The deadline only keeps a failure from hanging.
#[track_caller]
pub fn eventually(what: &str, mut happened: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(30);
    while !happened() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(25));
    }
}
