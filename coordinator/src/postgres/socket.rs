//! Dialling a server.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpStream, UnixStream, lookup_host};

use super::config::{Address, Config};

/// The system's own is two hours, for which a member that vanished in mid-query would hold its slot.
const KEEPALIVE_IDLE_SECONDS: u32 = 60;

pub trait Duplex: AsyncRead + AsyncWrite + Send + Sync + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Sync + Unpin> Duplex for T {}

pub type Socket = Box<dyn Duplex>;

/// The very server that answered, which a name may not lead to again.
#[derive(Clone)]
pub enum Peer {
    Tcp(SocketAddr),
    Unix(String),
}

impl Peer {
    pub async fn dial(&self) -> io::Result<Socket> {
        Ok(match self {
            Peer::Tcp(address) => Box::new(TcpStream::connect(address).await?),
            Peer::Unix(path) => Box::new(UnixStream::connect(path).await?),
        })
    }
}

pub async fn dial(config: &Config, address: &Address) -> io::Result<(Socket, Peer)> {
    if address.is_socket() {
        let directory = address.host.strip_prefix('@').map_or(address.host.clone(), |name| format!("\0{name}"));
        let peer =
            Peer::Unix(if config.is_mysql() { directory } else { format!("{directory}/.s.PGSQL.{}", address.port) });
        return Ok((peer.dial().await?, peer));
    }
    let resolved: Vec<SocketAddr> = lookup_host((address.host.as_str(), address.port)).await?.collect();
    let stream = TcpStream::connect(&resolved[..]).await?;
    stream.set_nodelay(true)?;
    let seconds = |seconds: u32| Duration::from_secs(seconds.into());
    if config.get("keepalives").is_none_or(|on| on.trim() != "0") {
        let idle = config.positive("keepalives_idle").unwrap_or(KEEPALIVE_IDLE_SECONDS);
        let mut keepalive = TcpKeepalive::new().with_time(seconds(idle));
        if let Some(interval) = config.positive("keepalives_interval") {
            keepalive = keepalive.with_interval(seconds(interval));
        }
        if let Some(count) = config.positive("keepalives_count") {
            keepalive = keepalive.with_retries(count);
        }
        SockRef::from(&stream).set_tcp_keepalive(&keepalive)?;
    }
    #[cfg(target_os = "linux")]
    if let Some(ms) = config.positive("tcp_user_timeout") {
        SockRef::from(&stream).set_tcp_user_timeout(Some(Duration::from_millis(ms.into())))?;
    }
    let peer = Peer::Tcp(stream.peer_addr()?);
    Ok((Box::new(stream), peer))
}
