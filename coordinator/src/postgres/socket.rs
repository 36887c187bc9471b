//! Dialling a server.

use std::io;
use std::net::SocketAddr;

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpStream, UnixStream, lookup_host};

use super::config::{Address, Config};
use super::liveness::Watched;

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
    let peer = Peer::Tcp(stream.peer_addr()?);
    Ok((Box::new(Watched::new(stream, config)?), peer))
}
