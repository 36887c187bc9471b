//! A socket as messages. Every wait here can be dropped and resumed with no byte lost.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use postgres_protocol::message::frontend;
use tokio::io::{AsyncRead, ReadBuf};

use super::message;
use super::outbox::Outbox;
use super::socket::Socket;
use crate::failure::Cause;

const HEADER: usize = 5;
const SMALL_BUFFER: usize = 4 << 10;
/// A server's own limit, with room for a header.
const MAX_MESSAGE: usize = (1 << 30) + 1024;

pub struct Wire {
    socket: Socket,
    pub out: Outbox,
    buffer: Vec<u8>,
    /// The unread bytes of `buffer`.
    start: usize,
    end: usize,
    /// The buffer grows to this while the server keeps it full.
    pub read_size: usize,
    max_message: usize,
    /// Of the last ReadyForQuery: `I` when idle, `T` in a transaction, `E` in a failed one.
    pub status: u8,
    pub reported: Reported,
    /// The statements at the head of the pipeline whose answers nobody reads.
    unheeded: usize,
}

/// The settings that the server reports whenever they change.
#[derive(Default)]
pub struct Reported {
    pub version: u32,
    pub iso_dates: bool,
    pub postgres_intervals: bool,
}

impl Wire {
    pub fn new(socket: Socket) -> Wire {
        Wire {
            socket,
            out: Outbox::default(),
            buffer: vec![0; SMALL_BUFFER],
            start: 0,
            end: 0,
            read_size: SMALL_BUFFER,
            // Until the login is done, a long message means that this is not PostgreSQL.
            max_message: 64 << 10,
            status: b'I',
            reported: Reported::default(),
            unheeded: 0,
        }
    }

    pub fn logged_in(&mut self) {
        self.max_message = MAX_MESSAGE;
    }

    /// Sends a statement ahead of the next pipeline, at no cost in round trips, and ignores how it goes.
    pub fn tell(&mut self, sql: &str) {
        frontend::query(sql, &mut self.out.tail).expect("our own SQL has no zero byte");
        self.unheeded += 1;
    }

    /// Gives back the memory of a large result or request.
    pub fn shrink(&mut self) {
        if self.buffer.len() > SMALL_BUFFER && self.start == self.end {
            (self.buffer, self.start, self.end) = (vec![0; SMALL_BUFFER], 0, 0);
        }
        if self.out.tail.is_empty() && self.out.tail.try_reclaim(4 * SMALL_BUFFER) {
            self.out.tail = Default::default();
        }
    }

    /// The tag and the whole size of the message at `at`, if its header is here.
    fn header(&self, at: usize) -> Option<(u8, usize)> {
        let &[tag, a, b, c, d] = self.buffer[at..self.end].first_chunk::<HEADER>()?;
        Some((tag, u32::from_be_bytes([a, b, c, d]) as usize + 1))
    }

    /// The tag of the next message, if all of it is here. What the server says unasked is dealt with on the way.
    pub fn peek(&mut self) -> Result<Option<u8>, Cause> {
        while let Some((tag, size)) = self.header(self.start) {
            if !(HEADER..=self.max_message).contains(&size) {
                return Err(Cause::protocol("a message of an impossible length"));
            }
            match tag {
                _ if self.start + size > self.end => break,
                b'N' | b'A' => self.start += size,
                b'S' => {
                    message::parameter(&self.buffer[self.start + HEADER..self.start + size], &mut self.reported);
                    self.start += size;
                }
                _ if self.unheeded > 0 => {
                    self.unheeded -= usize::from(tag == b'Z');
                    self.start += size;
                }
                _ => return Ok(Some(tag)),
            }
        }
        Ok(None)
    }

    /// Like [`Wire::peek`], but waits.
    pub async fn wait(&mut self, limit: Option<Duration>) -> Result<u8, Cause> {
        if let Some(tag) = self.peek()? {
            return Ok(tag);
        }
        let arrival = poll_fn(|context| {
            loop {
                ready!(self.poll_fill(context))?;
                if let Some(tag) = self.peek()? {
                    return Poll::Ready(Ok(tag));
                }
            }
        });
        match limit {
            Some(limit) => tokio::time::timeout(limit, arrival).await.unwrap_or(Err(Cause::Timeout(limit))),
            None => arrival.await,
        }
    }

    /// Consumes the message that was peeked at, and gives its body.
    pub fn take(&mut self) -> &[u8] {
        let (tag, size) = self.header(self.start).expect("a message was peeked at");
        let body = &self.buffer[self.start + HEADER..self.start + size];
        self.start += size;
        if tag == b'Z' {
            self.status = body.first().copied().unwrap_or(b'E');
            self.out.unanswered = self.out.unanswered.saturating_sub(1);
        }
        body
    }

    /// Appends the bodies of the DataRows that are here to `data`, and counts them.
    pub fn take_rows(&mut self, data: &mut Vec<u8>) -> u32 {
        let (mut stop, mut count) = (self.start, 0);
        while let Some((b'D', size @ HEADER..)) = self.header(stop)
            && stop + size <= self.end
        {
            stop += size;
            count += 1;
        }
        data.reserve(stop - self.start - HEADER * count);
        while self.start < stop {
            data.extend_from_slice(self.take());
        }
        count as u32
    }

    /// Writes while it reads: a server that is blocked on sending its answers would never take the rest of a pipeline.
    fn poll_fill(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Cause>> {
        let sent = self.out.poll_send(&mut self.socket, context);
        self.make_room();
        let mut free = ReadBuf::new(&mut self.buffer[self.end..]);
        match (Pin::new(&mut self.socket).poll_read(context, &mut free)?, sent) {
            // A server's last words say more than our broken pipe, so they are read first.
            (Poll::Pending, Poll::Ready(Err(error))) => Poll::Ready(Err(error.into())),
            (Poll::Pending, _) => Poll::Pending,
            _ if free.filled().is_empty() => Poll::Ready(Err(Cause::Cut("the server closed the connection".into()))),
            _ => {
                self.end += free.filled().len();
                Poll::Ready(Ok(()))
            }
        }
    }

    fn make_room(&mut self) {
        let was_full = self.end == self.buffer.len();
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
        }
        let wanted = if was_full { (self.buffer.len() * 4).min(self.read_size) } else { 0 };
        // A length is believed only as far as bytes bear it out: a garbled one must not cost a gigabyte.
        let wanted = wanted.max(self.header(0).map_or(0, |(_, size)| size.min(self.end * 8)));
        if wanted > self.buffer.len() {
            self.buffer.reserve_exact(wanted - self.buffer.len());
            self.buffer.resize(wanted, 0);
        }
    }
}
