//! Real servers for the suites. Most tests make a [`Fleet`] and compare its answers with a plain database's.
//!
//! `MUSTER_PG_BIN` is the bindir of a PostgreSQL with muster installed, and `MUSTER_OLD_PG_BIN` that of
//! PostgreSQL 12. `make test` sets both.

mod answer;
mod fleet;
mod proxy;
mod server;
mod session;

use std::time::{Duration, Instant};

pub use fleet::Fleet;
pub use proxy::Proxy;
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

/// Waits for something that another process is about to do. The deadline only keeps a failure from hanging.
#[track_caller]
pub fn eventually(what: &str, mut happened: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(30);
    while !happened() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(25));
    }
}
