//! A socket to the coordinator. Waiting on it never blocks a cancel or a timeout.

use std::cell::RefCell;
use std::io::{ErrorKind, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::rc::{Rc, Weak};

use muster_coordinator::protocol;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::pg::{self, Error};

const HEADER: usize = 4;
const LOOKOUT_MS: i64 = 200;

thread_local! {
    static LOOKOUTS: RefCell<Vec<Weak<dyn Fn()>>> = RefCell::default();
}

pub struct Link {
    socket: UnixStream,
    buffer: Vec<u8>,
    /// The part of `buffer` that is read but not yet decoded.
    unread: std::ops::Range<usize>,
}

impl Link {
    pub fn open() -> Link {
        Link::over(crate::worker::connect())
    }

    pub fn over(socket: UnixStream) -> Link {
        socket.set_nonblocking(true).unwrap_or_else(|error| lost(&error.to_string()));
        Link { socket, buffer: vec![0; 8 << 10], unread: 0..0 }
    }

    /// Until the result is dropped, every link that waits to read calls `lookout` now and then, which may raise an error.
    pub fn meanwhile(lookout: impl Fn() + 'static) -> Rc<dyn Fn()> {
        let lookout: Rc<dyn Fn()> = Rc::new(lookout);
        LOOKOUTS.with_borrow_mut(|all| all.push(Rc::downgrade(&lookout)));
        lookout
    }

    fn wait_to_read(&self, is_first: bool) {
        let lookouts: Vec<_> = LOOKOUTS.with_borrow_mut(|all| {
            all.retain(|lookout| lookout.strong_count() > 0);
            all.iter().filter_map(Weak::upgrade).collect()
        });
        if lookouts.is_empty() {
            return pg::wait_for_socket(self.socket.as_raw_fd(), false);
        }
        if !is_first {
            lookouts.iter().for_each(|lookout| lookout());
        }
        pg::wait_to_read(self.socket.as_raw_fd(), LOOKOUT_MS);
    }

    pub fn send(&mut self, request: &impl Serialize) {
        let mut frame = Vec::new();
        protocol::encode(request, &mut frame);
        self.write(&frame);
    }

    /// For a frame's body that another server has made.
    pub fn send_frame(&mut self, body: &[u8]) {
        self.write(&(body.len() as u32).to_le_bytes());
        self.write(body);
    }

    fn write(&mut self, mut rest: &[u8]) {
        while !rest.is_empty() {
            match self.socket.write(rest) {
                Ok(written) => rest = &rest[written..],
                Err(error) if is_pause(&error) => pg::wait_for_socket(self.socket.as_raw_fd(), true),
                // The coordinator has closed the socket, and what it said first explains why.
                Err(_) => return,
            }
        }
    }

    pub fn receive_frame(&mut self) -> &[u8] {
        self.fill(HEADER);
        let header = self.buffer[self.unread.clone()].first_chunk().expect("the header has been read");
        let length = HEADER + u32::from_le_bytes(*header) as usize;
        self.fill(length);
        let body = &self.buffer[self.unread.start..][HEADER..length];
        self.unread.start += length;
        body
    }

    pub fn receive<T: DeserializeOwned>(&mut self) -> T {
        protocol::decode(self.receive_frame()).unwrap_or_else(|_| {
            Error::new("08P01", "the muster coordinator runs another version of muster")
                .hint("Terminate the process of type \"muster coordinator\" and reconnect; the next query starts a new one.")
                .raise()
        })
    }

    fn fill(&mut self, wanted: usize) {
        if self.unread.start + wanted > self.buffer.len() || self.unread.is_empty() {
            self.buffer.copy_within(self.unread.clone(), 0);
            self.unread = 0..self.unread.len();
            self.buffer.resize(self.buffer.len().max(wanted), 0);
        }
        let mut is_first = true;
        while self.unread.len() < wanted {
            match self.socket.read(&mut self.buffer[self.unread.end..]) {
                Ok(0) => lost("It closed the connection."),
                Ok(read) => self.unread.end += read,
                Err(error) if is_pause(&error) => self.wait_to_read(std::mem::take(&mut is_first)),
                Err(error) => lost(&error.to_string()),
            }
        }
    }
}

fn is_pause(error: &std::io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
}

fn lost(why: &str) -> ! {
    Error::new("08006", "lost the muster coordinator")
        .detail(why)
        .hint("Run the statement again, which starts a new one.")
        .raise()
}
