//! What one stream has ready for the backend.

use std::collections::VecDeque;
use std::io;

use super::file::Extent;
use crate::mirror::MirrorPart;
use crate::protocol::{MemberId, Part};

/// A part's cost in memory beyond its rows, which matters when thousands hold one row each.
const OVERHEAD: usize = 64;

pub enum Chunk {
    Memory(Part),
    Spilled { member: MemberId, count: u32, extent: Extent },
}

impl Chunk {
    pub fn memory(&self) -> usize {
        match self {
            Chunk::Memory(Part::Rows { data, .. }) => data.capacity() + OVERHEAD,
            _ => 0,
        }
    }

    fn bytes(&self) -> usize {
        match self {
            Chunk::Memory(Part::Rows { data, .. }) => data.len(),
            Chunk::Memory(_) => OVERHEAD,
            Chunk::Spilled { extent, .. } => extent.length,
        }
    }

    /// Blocks if it was spilled.
    pub fn load(self) -> io::Result<Part> {
        match self {
            Chunk::Memory(part) => Ok(part),
            Chunk::Spilled { member, count, extent } => Ok(Part::Rows { member, count, data: extent.read()? }),
        }
    }
}

#[derive(Default)]
pub struct Queue {
    chunks: VecDeque<Chunk>,
    pub bytes: usize,
    /// The visits that may still add to it.
    pub writers: usize,
    /// The size asked for by the pull that is outstanding.
    pub pull: Option<usize>,
    /// Its chunks wait for more. The first rows do not, and nor does what sets the backend to work on a mirror.
    may_linger: bool,
}

impl Queue {
    pub fn new(writers: usize) -> Queue {
        Queue { writers, ..Queue::default() }
    }

    pub fn push(&mut self, chunk: Chunk) {
        self.bytes += chunk.bytes();
        self.may_linger &= !matches!(chunk, Chunk::Memory(Part::Mirror { part: MirrorPart::Offer { .. }, .. }));
        self.may_linger &=
            !matches!(chunk, Chunk::Memory(Part::Mirror { part: MirrorPart::Read { loan: Some(_), .. }, .. }));
        self.chunks.push_back(chunk);
    }

    pub fn is_empty(&self) -> bool {
        self.chunks.is_empty()
    }

    pub fn is_starved(&self) -> bool {
        self.pull.is_some() && self.is_empty() && self.writers > 0
    }

    /// Whether nothing is gained by waiting for more.
    pub fn is_ripe(&self) -> bool {
        let enough = |max_bytes: usize| !self.is_empty() && (!self.may_linger || self.bytes >= max_bytes / 2);
        self.pull.is_some_and(|max_bytes| self.writers == 0 || enough(max_bytes))
    }

    /// Answers the pull, and says whether the stream is then whole.
    pub fn take(&mut self) -> (Vec<Chunk>, bool) {
        let max_bytes = self.pull.take().unwrap_or(0);
        let (mut taken, mut bytes) = (Vec::new(), 0);
        while let Some(chunk) = self.chunks.pop_front_if(|next| bytes == 0 || bytes + next.bytes() <= max_bytes) {
            bytes += chunk.bytes();
            taken.push(chunk);
        }
        self.bytes -= bytes;
        self.may_linger = true;
        (taken, self.writers == 0 && self.is_empty())
    }
}
