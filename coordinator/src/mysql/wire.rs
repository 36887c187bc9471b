//! Packets in both directions, and where in an answer the next one belongs.
//!
//! All progress is kept here and not in a future, so that any wait can be abandoned and taken up again.

use std::future::poll_fn;
use std::io;
use std::pin::{Pin, pin};
use std::task::Poll;
use std::time::Duration;

use bytes::{Buf, BufMut, BytesMut};
use tokio::io::{AsyncReadExt, AsyncWrite};

use super::error;
use super::packet::Fields;
use crate::failure::Cause;
use crate::postgres::Socket;

/// A packet of this length is continued by the next.
const FULL: usize = 0xff_ffff;
/// No value of PostgreSQL is bigger.
const MAX_PAYLOAD: usize = 1 << 30;
const SMALL_READ: usize = 4 << 10;
const IN_TRANSACTION: u16 = 1;
const DEADLOCK: u16 = 1213;

const QUIT: u8 = 0x01;
pub const INIT_DB: u8 = 0x02;
pub const QUERY: u8 = 0x03;
pub const RESET: u8 = 0x1f;

pub struct Wire {
    socket: Socket,
    input: BytesMut,
    output: BytesMut,
    unflushed: bool,
    /// That of the last packet received.
    pub sequence: u8,
    phase: Phase,
    /// The commands whose answers have not ended.
    pub unanswered: usize,
    /// `None` after an error, which does not say.
    pub in_transaction: Option<bool>,
    /// A deadlock has ended a transaction, though the next statement may have begun another.
    pub rolled_back: bool,
    pub read_size: usize,
}

#[derive(Clone, Copy)]
enum Phase {
    Start,
    Columns,
    Rows,
}

pub enum Event {
    Column(BytesMut),
    Row(BytesMut),
    /// The end of one command's answer.
    Done,
}

impl Wire {
    pub fn new(socket: Socket) -> Wire {
        Wire {
            socket,
            input: BytesMut::new(),
            output: BytesMut::new(),
            unflushed: false,
            sequence: 0,
            phase: Phase::Start,
            unanswered: 0,
            in_transaction: Some(false),
            rolled_back: false,
            read_size: SMALL_READ,
        }
    }

    /// Fails if more has come than was taken: it was not encrypted, and must not pass for what is.
    pub fn into_socket(self) -> Result<Socket, Cause> {
        if self.input.is_empty() { Ok(self.socket) } else { Err(error::protocol("data before the TLS handshake")) }
    }

    pub fn shrink(&mut self) {
        (self.input, self.output) = (BytesMut::from(&self.input[..]), BytesMut::from(&self.output[..]));
    }

    /// It is sent while the next packet is waited for.
    pub fn queue(&mut self, mut sequence: u8, payload: &[u8]) {
        let ending = payload.len().is_multiple_of(FULL).then_some(&[][..]);
        for part in payload.chunks(FULL).chain(ending) {
            self.output.put_u32_le(part.len() as u32 | u32::from(sequence) << 24);
            self.output.put_slice(part);
            sequence = sequence.wrapping_add(1);
        }
    }

    pub fn command(&mut self, command: u8, argument: &str) {
        self.queue(0, &[&[command], argument.as_bytes()].concat());
        self.unanswered += 1;
    }

    /// Reads what has come, while writing: the server may not read on until its answers have been taken.
    async fn fill(&mut self) -> io::Result<()> {
        if self.input.capacity() - self.input.len() < SMALL_READ / 4 {
            self.input.reserve(self.read_size);
        }
        poll_fn(|context| {
            // If writing fails, the server may have left its reason to be read.
            while !self.output.is_empty() {
                match Pin::new(&mut self.socket).poll_write(context, &self.output) {
                    Poll::Ready(Ok(count @ 1..)) => self.output.advance(count),
                    Poll::Ready(_) => self.output.clear(),
                    Poll::Pending => break,
                }
                self.unflushed = true;
            }
            self.unflushed = self.unflushed && Pin::new(&mut self.socket).poll_flush(context).is_pending();
            pin!(self.socket.read_buf(&mut self.input)).poll(context).map(|count| match count? {
                0 => Err(io::Error::new(io::ErrorKind::UnexpectedEof, "the server closed the connection")),
                _ => Ok(()),
            })
        })
        .await
    }

    /// The next payload, if all of it has come.
    fn take(&mut self) -> Result<Option<BytesMut>, Cause> {
        let (mut end, mut parts) = (0, 0);
        loop {
            let Some(&[a, b, c, sequence]) = self.input.get(end..).and_then(|rest| rest.first_chunk()) else {
                return Ok(None);
            };
            let length = u32::from_le_bytes([a, b, c, 0]) as usize;
            (end, parts, self.sequence) = (end + 4 + length, parts + 1, sequence);
            if end > MAX_PAYLOAD {
                return Err(error::protocol("a row of more than 1 GB"));
            } else if length < FULL {
                break;
            }
        }
        if self.input.len() < end {
            return Ok(None);
        }
        let mut packets = self.input.split_to(end);
        if parts > 1 {
            return Ok(Some(packets.chunks(4 + FULL).flat_map(|packet| &packet[4..]).collect()));
        }
        packets.advance(4);
        Ok(Some(packets))
    }

    /// For the login, whose packets are no answers to commands.
    pub async fn packet(&mut self) -> Result<BytesMut, Cause> {
        loop {
            match self.take()? {
                Some(payload) if payload.first() == Some(&0xff) => return Err(error::said(&payload)),
                Some(payload) => return Ok(payload),
                None => self.fill().await?,
            }
        }
    }

    /// The next event, if it has come. An error of the server ends a command's answer.
    pub fn ready(&mut self) -> Result<Option<Event>, Cause> {
        while let Some(payload) = self.take()? {
            let mut fields = Fields(payload.get(1..).unwrap_or_default());
            let status = match (self.phase, payload.first()) {
                (_, Some(0xff)) => {
                    self.rolled_back |= fields.u16() == Some(DEADLOCK);
                    self.end(None);
                    return Err(error::said(&payload));
                }
                (Phase::Start, Some(0)) => fields.number().and(fields.number()).and(fields.u16()),
                (Phase::Start, Some(0xfb) | None) => return Err(error::protocol("a request for a file of the hub")),
                (Phase::Start, _) => {
                    self.phase = Phase::Columns;
                    continue;
                }
                (Phase::Columns, Some(0xfe)) => {
                    self.phase = Phase::Rows;
                    continue;
                }
                (Phase::Columns, _) => return Ok(Some(Event::Column(payload))),
                // A row starts with this byte only if its first value is of 16 MB.
                (Phase::Rows, Some(0xfe)) if payload.len() < 9 => fields.u16().and(fields.u16()),
                (Phase::Rows, _) => return Ok(Some(Event::Row(payload))),
            };
            self.end(status.map(|status| status & IN_TRANSACTION != 0));
            return Ok(Some(Event::Done));
        }
        Ok(None)
    }

    fn end(&mut self, in_transaction: Option<bool>) {
        (self.phase, self.in_transaction) = (Phase::Start, in_transaction);
        self.unanswered = self.unanswered.saturating_sub(1);
    }

    /// `limit` is the longest silence.
    pub async fn next(&mut self, limit: Option<Duration>) -> Result<Event, Cause> {
        loop {
            match (self.ready()?, limit) {
                (Some(event), _) => return Ok(event),
                (None, Some(limit)) => {
                    tokio::time::timeout(limit, self.fill()).await.or(Err(Cause::Timeout(limit)))??
                }
                (None, None) => self.fill().await?,
            }
        }
    }

    /// Reads one command's answer, and gives its last row.
    pub async fn result(&mut self, limit: Option<Duration>) -> Result<Option<BytesMut>, Cause> {
        let mut last = None;
        loop {
            match self.next(limit).await? {
                Event::Column(_) => {}
                Event::Row(row) => last = Some(row),
                Event::Done => return Ok(last),
            }
        }
    }

    /// Discards answers until all have come, which it says, or until `budget` bytes have.
    pub async fn drain(&mut self, mut budget: usize) -> Result<bool, Cause> {
        while self.unanswered > 0 && budget > 0 {
            match self.next(None).await {
                Ok(Event::Row(row)) => budget = budget.saturating_sub(row.len() + 4),
                Err(Cause::Said(said)) if !said.fatal => {}
                other => drop(other?),
            }
        }
        Ok(self.unanswered == 0)
    }

    /// Returns once the server has hung up.
    pub async fn quit(&mut self) {
        self.command(QUIT, "");
        while self.fill().await.is_ok() {
            self.input.clear();
        }
    }
}
