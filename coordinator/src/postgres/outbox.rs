//! Messages on their way to a server.

use std::collections::VecDeque;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::{Buf, BufMut, Bytes, BytesMut};
use postgres_protocol::message::frontend;
use tokio::io::AsyncWrite;

use super::socket::Socket;

/// A parameter of this size is shared by all the members that it goes to, not copied for each.
const LARGE: usize = 16 << 10;

#[derive(Default)]
pub struct Outbox {
    sealed: VecDeque<Bytes>,
    pub tail: BytesMut,
    /// The ReadyForQuery messages that are yet to come.
    pub unanswered: usize,
}

#[derive(Clone, Copy)]
pub enum Format {
    Text = 0,
    Binary = 1,
}

impl Outbox {
    fn parse(&mut self, sql: &str) {
        frontend::parse("", sql, [], &mut self.tail).expect("SQL from PostgreSQL's text has no zero byte");
    }

    /// Answered by a RowDescription.
    pub fn describe(&mut self, sql: &str) {
        self.parse(sql);
        frontend::describe(b'S', "", &mut self.tail).expect("the name is empty");
    }

    /// Answered by rows and a CommandComplete.
    pub fn execute(&mut self, sql: &str, args: &[Option<Bytes>], format: Format) {
        self.parse(sql);
        let values: usize = args.iter().map(|arg| 4 + arg.as_ref().map_or(0, Bytes::len)).sum();
        self.tail.put_u8(b'B');
        self.tail.put_i32(i32::try_from(14 + values).expect("parameters that big are withheld"));
        // The unnamed portal and statement, and no parameter formats: all are text.
        self.tail.put_slice(&[0; 4]);
        self.tail.put_u16(u16::try_from(args.len()).expect("a statement has at most 65,535 parameters"));
        for arg in args {
            self.tail.put_i32(arg.as_ref().map_or(-1, |value| value.len() as i32));
            match arg {
                Some(value) if value.len() >= LARGE => self.sealed.extend([self.tail.split().freeze(), value.clone()]),
                Some(value) => self.tail.put_slice(value),
                None => {}
            }
        }
        self.tail.put_i16(1);
        self.tail.put_i16(format as i16);
        frontend::execute("", 0, &mut self.tail).expect("the name is empty");
    }

    /// Has the server send what it has so far, which would otherwise wait for the statements that follow.
    pub fn flush(&mut self) {
        frontend::flush(&mut self.tail);
    }

    /// After an error the server skips to here.
    pub fn sync(&mut self) {
        frontend::sync(&mut self.tail);
        self.unanswered += 1;
    }

    pub fn simple_query(&mut self, sql: &'static str) {
        frontend::query(sql, &mut self.tail).expect("our own SQL has no zero byte");
        self.unanswered += 1;
    }

    pub fn poll_send(&mut self, socket: &mut Socket, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        loop {
            let next = self.sealed.front().map_or(&self.tail[..], |sealed| sealed);
            if next.is_empty() {
                return Poll::Ready(Ok(()));
            }
            match (ready!(Pin::new(&mut *socket).poll_write(context, next))?, self.sealed.front_mut()) {
                (0, _) => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                (sent, Some(sealed)) if sent < sealed.len() => sealed.advance(sent),
                (_, Some(_)) => drop(self.sealed.pop_front()),
                (sent, None) => self.tail.advance(sent),
            }
        }
    }
}
