//! Noticing, at both ends of a connection, that the other end has vanished without closing it.
//!
//! Left to the system this takes two hours, in which the member holds a snapshot and the query its slot.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;

use super::config::Config;

const IDLE_SECONDS: u32 = 10;
const INTERVAL_SECONDS: u32 = 5;
const PROBES: u32 = 3;

/// A server's system takes this much even while the server does not read.
const SURELY_BUFFERED: usize = 32 << 10;

/// A stream that fails once its peer has stopped acknowledging.
pub struct Watched {
    stream: TcpStream,
    /// Bytes written since the last read, for as long as our own limit on unacknowledged data is in force.
    burst: Option<usize>,
}

impl Watched {
    pub fn new(stream: TcpStream, config: &Config) -> io::Result<Watched> {
        let socket = SockRef::from(&stream);
        let seconds = |seconds: u32| Duration::from_secs(seconds.into());
        let mut burst = None;
        if wants_keepalives(config) {
            let [idle, interval, probes] = keepalives(config);
            let keepalive = TcpKeepalive::new().with_time(seconds(idle)).with_interval(seconds(interval));
            socket.set_tcp_keepalive(&keepalive.with_retries(probes))?;
            if config.get("tcp_user_timeout").is_none() {
                // No probe is sent while a request is unacknowledged, so that needs a limit of its own.
                socket.set_tcp_user_timeout(Some(seconds(idle + interval * probes).min(seconds(86_400))))?;
                burst = Some(0);
            }
        }
        if let Some(ms) = config.positive("tcp_user_timeout") {
            socket.set_tcp_user_timeout(Some(Duration::from_millis(ms.into())))?;
        }
        Ok(Watched { stream, burst })
    }
}

impl AsyncRead for Watched {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context<'_>, free: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        ready!(Pin::new(&mut self.stream).poll_read(context, free))?;
        self.burst = self.burst.map(|_| 0);
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Watched {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let written = ready!(Pin::new(&mut self.stream).poll_write(context, bytes))?;
        self.burst = self.burst.map(|burst| burst + written);
        // Linux applies the limit to a live server too, if that is too busy to read a long request.
        if self.burst.take_if(|burst| *burst > SURELY_BUFFERED).is_some() {
            SockRef::from(&self.stream).set_tcp_user_timeout(None)?;
        }
        Poll::Ready(Ok(written))
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}

fn wants_keepalives(config: &Config) -> bool {
    config.get("keepalives").is_none_or(|on| on.trim() != "0")
}

/// The seconds before the first probe, those between probes, and the number of probes, within what Linux takes.
fn keepalives(config: &Config) -> [u32; 3] {
    [("idle", IDLE_SECONDS, 32_767), ("interval", INTERVAL_SECONDS, 32_767), ("count", PROBES, 127)]
        .map(|(name, default, most)| config.positive(&format!("keepalives_{name}")).unwrap_or(default).min(most))
}

/// A statement that has the server probe us as we probe it, and look at the socket while it works or waits for a lock.
///
/// It does nothing behind a pooler, whose sessions are not ours to change, and which gives itself away by a cancel key
/// that does not start with the backend's process id. Other systems than Linux refuse some of these settings.
pub fn watch_us(config: &Config, version: u32, cancel_key: &[u8]) -> Option<String> {
    let process = i32::from_be_bytes(*cancel_key.first_chunk()?);
    let probes = ["tcp_keepalives_idle", "tcp_keepalives_interval", "tcp_keepalives_count"].into_iter();
    let probes = probes.zip(keepalives(config)).filter(|_| wants_keepalives(config));
    let check = (version >= 14).then_some(("client_connection_check_interval", 1000));
    let given = config.get("options").unwrap_or("").to_ascii_lowercase().replace('-', "_");
    let settings: Vec<_> = (probes.chain(check).filter(|(name, _)| !given.contains(name)))
        .map(|(name, value)| format!("pg_catalog.set_config('{name}','{value}',false)"))
        .collect();
    Some(format!(
        "SELECT {} WHERE pg_catalog.int4eq(pg_catalog.pg_backend_pid(),'{process}') \
         AND pg_catalog.textlike(pg_catalog.version(),'%linux%')",
        settings.join(",")
    ))
}
