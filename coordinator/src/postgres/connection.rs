//! A session on a member: asking it small things, stopping what it runs, and leaving.

use std::sync::Arc;
use std::time::Duration;

use postgres_protocol::message::frontend;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;

use super::message;
use super::outbox::Format;
use super::profile::Profile;
use super::socket::Peer;
use super::wire::Wire;
use crate::connection::{COURTESY, GRACE, GRACE_BYTES};
use crate::failure::Cause;

/// A cancel that lands between two statements is ignored, so it is sent again after each of these waits.
const CANCEL_WAITS_MS: [u64; 4] = [100, 200, 400, 800];
/// Ends a lease's visit that was given up between two statements.
const UNPAUSE: &str =
    "SET LOCAL search_path TO DEFAULT; SET LOCAL max_parallel_workers_per_gather TO DEFAULT; RELEASE SAVEPOINT muster";
const CANCEL_REQUEST: u32 = 80_877_102;

pub struct Connection {
    pub(super) wire: Box<Wire>,
    peer: Box<Peer>,
    cancel_key: Box<[u8]>,
    /// What this very session was found to be. Another, begun after an `ALTER DATABASE`, may differ.
    pub(super) profile: Option<Arc<Profile>>,
    /// It lay unused, and nothing has come from it since: it may have been dead all along.
    pub(super) rested: bool,
    /// Something that a rollback does not undo may be left in the session, such as a cancel on its way.
    pub(super) tainted: bool,
    /// Its open transaction is a lease's, and has yielded a result.
    pub pinned: bool,
    /// A visit has sent some of its statements, and not yet its end.
    pub(super) paused: bool,
}

impl Connection {
    pub(super) fn new(wire: Wire, peer: Peer, cancel_key: Vec<u8>) -> Connection {
        // Every slot has room for a connection, so its rarely moved parts are boxed.
        let (wire, peer, cancel_key) = (Box::new(wire), Box::new(peer), cancel_key.into());
        Connection {
            wire,
            peer,
            cancel_key,
            profile: None,
            rested: false,
            tainted: false,
            pinned: false,
            paused: false,
        }
    }

    /// Readies it to lie unused.
    pub fn rest(&mut self) {
        self.rested = true;
        self.wire.shrink();
    }

    pub fn is_poolable(&self) -> bool {
        !self.tainted && self.wire.out.unanswered == 0 && self.wire.status == b'I'
    }

    /// The tag of the next message that answers a step of a pipeline, which is left to be taken.
    pub(super) async fn answer(&mut self, limit: Option<Duration>) -> Result<u8, Cause> {
        loop {
            match self.wire.wait(limit).await? {
                b'E' => return Err(message::error(self.wire.take())),
                // ParseComplete, BindComplete and ParameterDescription.
                b'1' | b'2' | b't' => self.wire.take(),
                tag => return Ok(tag),
            };
            self.rested = false;
        }
    }

    /// Reads the result of one statement, and gives its last row if it is `wanted`.
    pub(super) async fn result(&mut self, wanted: bool, limit: Option<Duration>) -> Result<Vec<Option<String>>, Cause> {
        let mut row = Vec::new();
        loop {
            match (self.answer(limit).await?, self.wire.take()) {
                (b'D', body) if wanted => row = message::text_row(body),
                (b'D', _) => {}
                (b'C', _) => return Ok(row),
                _ => return Err(Cause::protocol("an unexpected message in a result")),
            }
        }
    }

    async fn ask(&mut self, sql: &str) -> Result<Vec<Option<String>>, Cause> {
        self.wire.out.execute(sql, &[], Format::Text);
        self.wire.out.sync();
        let row = self.result(true, None).await?;
        self.drain(usize::MAX).await?;
        Ok(row)
    }

    pub async fn ask_profile(&mut self) -> Result<Arc<Profile>, Cause> {
        let profile =
            Profile::new(self.wire.reported.version, self.ask(&Profile::sql(self.wire.reported.version)).await?)?;
        Ok(self.profile.insert(Arc::new(profile)).clone())
    }

    pub async fn known_profile(&mut self) -> Result<Arc<Profile>, Cause> {
        match self.profile.clone() {
            Some(profile) => Ok(profile),
            None => self.ask_profile().await,
        }
    }

    /// Whether the server is what this value of `target_session_attrs` asks for.
    pub async fn is(&mut self, wanted: &str) -> Result<bool, Cause> {
        let sql = match wanted {
            "primary" | "standby" => "SELECT pg_catalog.pg_is_in_recovery()",
            "read-write" | "read-only" => "SELECT pg_catalog.current_setting('transaction_read_only')::boolean",
            _ => return Ok(true),
        };
        let passive = self.ask(sql).await? == [Some("t".to_owned())];
        Ok(passive == matches!(wanted, "standby" | "read-only"))
    }

    /// Discards answers until all have come, which it says, or until `budget` bytes have.
    pub(super) async fn drain(&mut self, mut budget: usize) -> Result<bool, Cause> {
        while self.wire.out.unanswered > 0 && budget > 0 {
            self.wire.wait(None).await?;
            budget = budget.saturating_sub(self.wire.take().len());
        }
        Ok(self.wire.out.unanswered == 0)
    }

    /// Stops whatever runs and undoes what failed, keeping a lease's snapshot. Says whether the session can go on.
    pub async fn settle(&mut self, leased: bool) -> bool {
        // As a rule all that is left is a ReadyForQuery, which came with the rows.
        if matches!(self.wire.peek(), Ok(Some(b'Z'))) {
            self.wire.take();
        }
        if self.wire.out.unanswered > 0 && !Box::pin(self.interrupt()).await {
            return false;
        }
        let paused = std::mem::take(&mut self.paused);
        match (self.wire.status, leased) {
            (b'T', true) if paused => self.command(UNPAUSE, b'T').await,
            (b'E', true) => self.command("ROLLBACK TO SAVEPOINT muster; RELEASE SAVEPOINT muster", b'T').await,
            (b'I', true) => !self.pinned,
            (b'I', false) | (_, true) => true,
            (_, false) => {
                self.pinned = false;
                self.command("ROLLBACK", b'I').await
            }
        }
    }

    async fn command(&mut self, sql: &'static str, status: u8) -> bool {
        self.wire.out.simple_query(sql);
        matches!(timeout(COURTESY, self.drain(usize::MAX)).await, Ok(Ok(true))) && self.wire.status == status
    }

    async fn interrupt(&mut self) -> bool {
        match timeout(GRACE, self.drain(GRACE_BYTES)).await {
            Ok(Ok(true)) => return true,
            Ok(Err(_)) => return false,
            Ok(Ok(false)) | Err(_) => self.tainted = true,
        }
        for wait in CANCEL_WAITS_MS {
            // A cancel that is not known to have landed could hit the next statement.
            if !matches!(timeout(COURTESY, self.cancel()).await, Ok(Ok(()))) {
                return false;
            }
            if let Ok(drained) = timeout(Duration::from_millis(wait), self.drain(usize::MAX)).await {
                return drained.is_ok();
            }
        }
        false
    }

    /// In the clear, as libpq's `PQcancel` is: a TLS handshake would need answers from a server that may be stalled.
    async fn cancel(&self) -> std::io::Result<()> {
        let length = 8 + self.cancel_key.len() as u32;
        let mut socket = self.peer.dial().await?;
        socket
            .write_all(&[&length.to_be_bytes()[..], &CANCEL_REQUEST.to_be_bytes(), &self.cancel_key].concat())
            .await?;
        // The server hangs up once it has signalled the session.
        let _ = socket.read_u8().await;
        Ok(())
    }

    /// Returns once the server has hung up, which it does only after it stops counting the session.
    pub async fn close(mut self) {
        // One that still owes answers is dying, or has ignored our cancels and will notice only a closed socket.
        let patience = if self.wire.out.unanswered > 0 { GRACE } else { COURTESY };
        frontend::terminate(&mut self.wire.out.tail);
        self.wire.out.unanswered = usize::MAX;
        let _ = timeout(patience, self.drain(usize::MAX)).await;
    }
}
