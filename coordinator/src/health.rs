//! Whether a server has gone silent, so that one query pays the timeout for that and the next ones do not.

use std::sync::Arc;
use std::time::{Duration, Instant};

use postgres_protocol::message::frontend;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::sync::watch;
use tokio::time::timeout;

use crate::failure::Cause;
use crate::postgres::{Address, Config, dial};

/// A failure that comes sooner is cheap to repeat, and may be one connection's alone.
const SLOW: Duration = Duration::from_millis(500);
/// How long a query waits for a silent server to stir: at first, and once it has been silent for `LONG_SILENCE`.
const PATIENCE: (Duration, Duration) = (Duration::from_millis(500), Duration::from_millis(50));
const LONG_SILENCE: Duration = Duration::from_secs(30);
/// The least time between two knocks.
const KNOCK_INTERVAL: Duration = Duration::from_millis(250);
/// A silence that nothing has confirmed for this long says nothing about the present.
const MEMORY: Duration = Duration::from_secs(600);

#[derive(Clone, Default)]
pub struct Health(Arc<watch::Sender<State>>);

#[derive(Default)]
struct State {
    answered: Option<Instant>,
    /// What the last login that worked took.
    login_time: Duration,
    silence: Option<Silence>,
    knocked: Option<Instant>,
}

struct Silence {
    since: Instant,
    confirmed: Instant,
    cause: Cause,
}

impl Silence {
    /// Whoever would wait longer than anyone has may yet get an answer.
    fn settles(&self, limit: Duration) -> bool {
        !matches!(self.cause, Cause::Timeout(waited) if waited < limit)
    }
}

impl Health {
    /// `login_time` is given if it let us in.
    pub fn answered(&self, login_time: Option<Duration>) {
        self.0.send_modify(|state| {
            (state.answered, state.silence) = (Some(Instant::now()), None);
            state.login_time = login_time.unwrap_or(state.login_time);
        });
    }

    /// An attempt that began at `started` has ended with no word from the server.
    pub fn unanswered(&self, started: Instant, limit: Duration, cause: &Cause) {
        let is_silence = matches!(cause, Cause::Timeout(_) | Cause::Cut(_)) && started.elapsed() >= SLOW.min(limit);
        self.0.send_modify(|state| {
            let (now, known) = (Instant::now(), state.silence.take());
            state.silence = match known {
                _ if !is_silence || state.answered >= Some(started) => None,
                Some(known) if known.settles(limit) => Some(Silence { confirmed: now, ..known }),
                _ => Some(Silence { since: now, confirmed: now, cause: cause.clone() }),
            };
        });
    }

    /// Those who queued while the server was found silent share that finding, or each wave would wait for it again.
    pub fn found_silent_after(&self, asked: Instant, limit: Duration) -> Option<Cause> {
        let state = self.0.borrow();
        let silence = state.silence.as_ref().filter(|silence| silence.confirmed > asked && silence.settles(limit));
        silence.map(|silence| silence.cause.clone())
    }

    /// Fails soon if the server is known to be silent, and does not stir now.
    pub async fn check(&self, (config, address): (&Config, &Address), limit: Duration) -> Result<(), Cause> {
        let (since, patience) = {
            let state = self.0.borrow();
            let known = state.silence.as_ref().filter(|own| own.settles(limit) && own.confirmed.elapsed() < MEMORY);
            let Some(Silence { since, confirmed, .. }) = known else { return Ok(()) };
            let is_long = since.elapsed() > LONG_SILENCE && confirmed.elapsed() < LONG_SILENCE;
            (*since, (if is_long { PATIENCE.1 } else { PATIENCE.0 }).max(state.login_time))
        };
        // With so short a limit there is nothing to save.
        if patience >= limit {
            return Ok(());
        }
        self.knock(config, address, limit.min(LONG_SILENCE));
        let mut states = self.0.subscribe();
        let stirred = timeout(patience, states.wait_for(|state| state.silence.is_none())).await.is_ok();
        stirred.then_some(()).ok_or_else(|| Cause::Silent(since.elapsed()))
    }

    /// Tries for any word from the server, for longer than the query waits. It does not log in, and so needs no slot.
    fn knock(&self, config: &Config, address: &Address, limit: Duration) {
        let mut is_due = false;
        self.0.send_if_modified(|state| {
            is_due = state.knocked.is_none_or(|knocked| knocked.elapsed() >= KNOCK_INTERVAL);
            state.knocked = if is_due { Some(Instant::now()) } else { state.knocked };
            false
        });
        if !is_due {
            return;
        }
        let (health, config, address, started) = (self.clone(), config.clone(), address.clone(), Instant::now());
        tokio::spawn(async move {
            match timeout(limit, first_byte(&config, &address)).await.unwrap_or(Err(Cause::Timeout(limit))) {
                Ok(_) => health.answered(None),
                Err(cause) => health.unanswered(started, limit, &cause),
            }
        });
    }
}

async fn first_byte(config: &Config, address: &Address) -> Result<u8, Cause> {
    let (mut socket, _) = dial(config, address).await?;
    // MySQL speaks first.
    if !config.is_mysql() {
        let mut request = bytes::BytesMut::new();
        frontend::ssl_request(&mut request);
        socket.write_all(&request).await?;
    }
    Ok(socket.read_u8().await?)
}
