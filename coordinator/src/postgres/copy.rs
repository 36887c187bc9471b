//! A function on a node that exchanges frames with us as COPY data, which no setting of the server logs.

use bytes::BufMut;
use postgres_protocol::message::frontend;

use super::connection::Connection;
use crate::failure::Cause;

impl Connection {
    /// Runs `sql`, whose last statement calls such a function, until that asks for frames.
    pub async fn begin_copy(&mut self, sql: &'static str) -> Result<(), Cause> {
        self.wire.out.simple_query(sql);
        loop {
            match (self.answer(None).await?, self.wire.take()) {
                (b'W', _) => return Ok(()),
                (b'C' | b'T', _) => {}
                _ => return Err(Cause::protocol("no request for frames")),
            }
        }
    }

    /// It leaves while the next frame is waited for.
    pub fn send_frame(&mut self, frame: &[u8]) {
        let out = &mut self.wire.out.tail;
        out.put_u8(b'd');
        out.put_u32(frame.len() as u32 + 4);
        out.put_slice(frame);
    }

    /// `None` once the function has returned, and the connection is free.
    pub async fn receive_frame(&mut self) -> Result<Option<&[u8]>, Cause> {
        match self.answer(None).await? {
            b'd' => Ok(Some(self.wire.take())),
            b'c' => self.drain(usize::MAX).await.map(|_| None),
            _ => Err(Cause::protocol("an unexpected message among frames")),
        }
    }

    pub fn end_frames(&mut self) {
        frontend::copy_done(&mut self.wire.out.tail);
    }

    /// For a peer that sends large frames.
    pub fn expect_frames(&mut self, size: usize) {
        self.wire.read_size = size;
    }
}
