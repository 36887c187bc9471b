//! A TCP proxy in front of a server, which counts bytes and injects faults.

use std::collections::HashMap;
use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crate::listen;

pub struct Proxy {
    pub port: u16,
    state: Arc<State>,
    acceptor: Mutex<Option<JoinHandle<()>>>,
}

#[derive(Default)]
struct State {
    sent: AtomicU64,
    received: AtomicU64,
    connections: AtomicU64,
    delay_ms: AtomicU64,
    stalled: AtomicBool,
    refusing: AtomicBool,
    closed: AtomicBool,
    /// What happens when the server's output reaches this many bytes.
    trap: Mutex<Option<(u64, Trap)>>,
    clients: Mutex<HashMap<u64, TcpStream>>,
}

/// A fault at a chosen byte of the server's output.
#[derive(Clone, Copy, Debug)]
pub enum Trap {
    Cut,
    /// As [`Proxy::stall`], from the piece that holds that byte.
    Stall,
    /// Flips these bits. The connection is cut once it falls silent, as the client may wait for bytes that never come.
    Garble(u8),
}

impl Proxy {
    /// Starts a proxy to a port on loopback.
    pub fn to(target: u16) -> Self {
        let listener = listen();
        let port = listener.local_addr().unwrap().port();
        let state = Arc::new(State::default());
        let shared = Arc::clone(&state);
        let acceptor = thread::spawn(move || {
            for client in listener.incoming().flatten().take_while(|_| !shared.closed.load(SeqCst)) {
                let state = Arc::clone(&shared);
                thread::spawn(move || state.serve(&client, target));
            }
        });
        Self { port, state, acceptor: Mutex::new(Some(acceptor)) }
    }

    /// Bytes that the server has sent.
    pub fn sent(&self) -> u64 {
        self.state.sent.load(SeqCst)
    }

    /// Bytes that the server has received.
    pub fn received(&self) -> u64 {
        self.state.received.load(SeqCst)
    }

    /// Connections accepted so far.
    pub fn connections(&self) -> u64 {
        self.state.connections.load(SeqCst)
    }

    pub fn open_connections(&self) -> usize {
        self.state.clients.lock().unwrap().len()
    }

    /// Holds back each piece of the server's output for this long.
    pub fn delay(&self, delay: Duration) {
        self.state.delay_ms.store(delay.as_millis() as u64, SeqCst);
    }

    /// While stalled, the server seems to accept connections and say nothing.
    pub fn stall(&self, stalled: bool) {
        self.state.stalled.store(stalled, SeqCst);
    }

    /// Cuts a connection, once, when the server has sent this many more bytes.
    pub fn cut_after(&self, bytes: u64) {
        self.set_trap(bytes, Trap::Cut);
    }

    /// Springs, once, when the server has sent this many more bytes.
    pub fn set_trap(&self, bytes: u64, trap: Trap) {
        let mut set = self.state.trap.lock().unwrap();
        *set = Some((self.sent() + bytes, trap));
    }

    pub fn has_sprung(&self) -> bool {
        self.state.trap.lock().unwrap().is_none()
    }

    /// Takes the trap away, and ends any stall.
    pub fn clear_trap(&self) {
        self.state.trap.lock().unwrap().take();
        self.stall(false);
    }

    /// Cuts the open connections.
    pub fn cut(&self) {
        for client in self.state.clients.lock().unwrap().values() {
            client.shutdown(Shutdown::Both).ok();
        }
    }

    /// While it refuses, it hangs up on every connection.
    pub fn refuse(&self, refusing: bool) {
        self.state.refusing.store(refusing, SeqCst);
        if refusing {
            self.cut();
        }
    }

    /// Cuts the open connections and refuses new ones, like a server that is down.
    pub fn close(&self) {
        self.state.closed.store(true, SeqCst);
        if let Some(acceptor) = self.acceptor.lock().unwrap().take() {
            // Only a connection wakes a thread that is in accept().
            TcpStream::connect(("127.0.0.1", self.port)).ok();
            acceptor.join().ok();
        }
        self.cut();
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.close();
    }
}

impl State {
    fn serve(&self, client: &TcpStream, target: u16) {
        if self.refusing.load(SeqCst) {
            return;
        }
        let id = self.connections.fetch_add(1, SeqCst);
        let (Ok(server), Ok(handle)) = (TcpStream::connect(("127.0.0.1", target)), client.try_clone()) else { return };
        self.clients.lock().unwrap().insert(id, handle);
        thread::scope(|scope| {
            scope.spawn(|| pump(client, &server, |piece| self.admit_request(piece.len())));
            pump(&server, client, |piece| self.admit_response(piece, &server));
        });
        self.clients.lock().unwrap().remove(&id);
    }

    fn admit_request(&self, length: usize) -> usize {
        self.received.fetch_add(length as u64, SeqCst);
        length
    }

    fn admit_response(&self, piece: &mut [u8], server: &TcpStream) -> usize {
        while self.stalled.load(SeqCst) && !self.closed.load(SeqCst) {
            thread::sleep(Duration::from_millis(5));
        }
        thread::sleep(Duration::from_millis(self.delay_ms.load(SeqCst)));
        let mut trap = self.trap.lock().unwrap();
        let sent = self.sent.load(SeqCst);
        let admitted = match trap.take_if(|(at, _)| *at < sent + piece.len() as u64) {
            None => piece.len(),
            Some((at, Trap::Cut)) => (at - sent) as usize,
            Some((_, Trap::Stall)) => {
                self.stalled.store(true, SeqCst);
                drop(trap);
                return self.admit_response(piece, server);
            }
            Some((at, Trap::Garble(bits))) => {
                piece[(at - sent) as usize] ^= bits;
                server.set_read_timeout(Some(Duration::from_millis(30))).ok();
                piece.len()
            }
        };
        self.sent.fetch_add(admitted as u64, SeqCst);
        admitted
    }
}

/// Copies until either side ends or `admit` lets through less than it was offered, then ends both sides.
fn pump(mut from: &TcpStream, mut to: &TcpStream, admit: impl Fn(&mut [u8]) -> usize) {
    to.set_nodelay(true).ok();
    let mut buffer = vec![0; 64 * 1024];
    while let Ok(length @ 1..) = from.read(&mut buffer) {
        let admitted = admit(&mut buffer[..length]);
        if to.write_all(&buffer[..admitted]).is_err() || admitted < length {
            break;
        }
    }
    from.shutdown(Shutdown::Both).ok();
    to.shutdown(Shutdown::Both).ok();
}
