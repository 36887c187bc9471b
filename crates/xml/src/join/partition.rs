//! Tuples divided by hash, in a temporary file.
//!
//! All partitions share one file, since a backend has few descriptors to spare. Each block there starts with the
//! extent of the one before it in its partition, so a partition of any size takes three numbers in memory.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, OnceLock, PoisonError};

use super::block::Block;
use crate::error::{Error, Kind, Result};
use crate::spec::Spill;

/// Each level of division takes this many bits from the top of the hash. Tables use the bottom.
const BITS: u32 = 5;
const FANOUT: usize = 1 << BITS;
pub const LAST_LEVEL: u32 = 6;

pub struct Store<'a> {
    spill: &'a Spill,
    file: OnceLock<File>,
    length: AtomicU64,
}

impl<'a> Store<'a> {
    pub fn new(spill: &'a Spill) -> Self {
        Self { spill, file: OnceLock::new(), length: AtomicU64::new(0) }
    }

    fn with_file<T>(&self, action: impl FnOnce(&File) -> io::Result<T>) -> Result<T> {
        let directory = &self.spill.directory;
        let attempt = || match self.file.get() {
            Some(file) => action(file),
            None => {
                fs::create_dir_all(directory)?;
                let file = tempfile::tempfile_in(directory)?;
                action(self.file.get_or_init(|| file))
            }
        };
        attempt().map_err(|source| Error::from(Kind::Spill { directory: directory.clone(), source }))
    }

    /// Returns the offset of `length` bytes that nobody else will write.
    fn reserve(&self, length: u64) -> Result<u64> {
        let offset = self.length.fetch_add(length, Ordering::Relaxed);
        match self.spill.limit {
            Some(limit) if offset + length > limit => Err(Kind::SpillLimit(limit).into()),
            _ => Ok(offset),
        }
    }
}

/// The offset and length of a block in the file.
type Extent = [u64; 2];

#[derive(Clone, Copy, Default)]
pub struct Partition {
    last: Extent,
    /// All that was ever added.
    pub bytes: u64,
}

impl Partition {
    fn push(&mut self, block: &Block, store: &Store) -> Result<()> {
        let mut bytes = Vec::with_capacity(block.bytes() + size_of::<Extent>() + size_of::<u64>());
        bytes.extend(self.last.map(u64::to_ne_bytes).as_flattened());
        block.encode(&mut bytes);
        let length = bytes.len() as u64;
        let offset = store.reserve(length)?;
        store.with_file(|file| file.write_all_at(&bytes, offset))?;
        *self = Self { last: [offset, length], bytes: self.bytes + length };
        Ok(())
    }

    /// Takes the last block. The file keeps it, so a copy of the partition can read it again.
    pub fn pop(&mut self, store: &Store) -> Result<Option<Block>> {
        let [offset, length] = self.last;
        if length == 0 {
            return Ok(None);
        }
        store.with_file(|file| {
            let mut bytes = vec![0; length as usize];
            file.read_exact_at(&mut bytes, offset)?;
            let (previous, block) = bytes.split_at(size_of::<Extent>());
            self.last = std::array::from_fn(|index| u64::from_ne_bytes(previous.as_chunks().0[index]));
            Block::decode(block).map(Some).ok_or_else(|| io::ErrorKind::InvalidData.into())
        })
    }
}

/// Partitions that many threads are adding to.
pub struct Partitions {
    level: u32,
    partitions: Vec<Mutex<Partition>>,
}

impl Partitions {
    pub fn new(level: u32) -> Self {
        Self { level, partitions: (0..FANOUT).map(|_| Mutex::default()).collect() }
    }

    pub fn add(&self, block: &Block, store: &Store) -> Result<()> {
        let mut pieces: [Block; FANOUT] = Default::default();
        for tuple in block.tuples() {
            pieces[(tuple.hash << (self.level * BITS) >> (u64::BITS - BITS)) as usize].push(tuple);
        }
        for (piece, partition) in pieces.iter().zip(&self.partitions).filter(|(piece, _)| !piece.is_empty()) {
            partition.lock().unwrap_or_else(PoisonError::into_inner).push(piece, store)?;
        }
        Ok(())
    }

    pub fn finish(self) -> impl Iterator<Item = Partition> {
        self.partitions.into_iter().map(|partition| partition.into_inner().unwrap_or_else(PoisonError::into_inner))
    }
}
