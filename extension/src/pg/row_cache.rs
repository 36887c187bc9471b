//! Rows kept for reading again, in any order: in memory up to `work_mem`, then in a temporary file.

use pgrx::pg_sys;

use super::{Error, Memory, Slot};

/// A temporary file is a series of segments of this size.
const SEGMENT: u64 = 1 << 30;

pub struct RowCache {
    /// Minimal tuples, each of which begins with its length.
    head: Vec<u8>,
    /// The rows after those.
    tail: *mut pg_sys::BufFile,
    size: u64,
    /// The most that is kept in memory, if not `work_mem`.
    pub head_limit: Option<usize>,
    memory: Memory,
}

impl RowCache {
    pub fn new(memory: Memory) -> RowCache {
        RowCache { head: Vec::new(), tail: std::ptr::null_mut(), size: 0, head_limit: None, memory }
    }

    /// The position of the row that will be added next.
    pub fn end(&self) -> u64 {
        self.size
    }

    pub fn push(&mut self, slot: Slot) {
        let mut is_copy = false;
        // SAFETY: the slot holds a row, whose minimal tuple has `t_len` bytes. The file is valid once it is not null.
        unsafe {
            let tuple = pg_sys::ExecFetchSlotMinimalTuple(slot.raw, &mut is_copy);
            let length = (*tuple).t_len as usize;
            if self.tail.is_null()
                && self.head.len() + length <= self.head_limit.unwrap_or(pg_sys::work_mem as usize * 1024)
            {
                self.head.extend_from_slice(std::slice::from_raw_parts(tuple.cast(), length));
            } else {
                if self.tail.is_null() {
                    self.tail = self.memory.run(|| pg_sys::BufFileCreateTemp(false));
                }
                self.seek(self.size);
                self.memory.run(|| pg_sys::BufFileWrite(self.tail, tuple.cast(), length));
            }
            self.size += length as u64;
            if is_copy {
                pg_sys::pfree(tuple.cast());
            }
        }
    }

    /// Stores the row at `position`, and returns the position of the next. Columns that the row lacks are null.
    pub fn read(&self, position: u64, slot: Slot) -> u64 {
        let mut length = [0; 4];
        self.read_bytes(position, &mut length);
        let length = u32::from_ne_bytes(length) as usize;
        // SAFETY: the allocation is filled with a tuple that `push` stored, and lasts as long as the slot's row.
        unsafe {
            let tuple = pg_sys::MemoryContextAllocZero(slot.memory.0, length);
            self.read_bytes(position, std::slice::from_raw_parts_mut(tuple.cast(), length));
            pg_sys::ExecForceStoreMinimalTuple(tuple.cast(), slot.raw, false);
        }
        position + length as u64
    }

    fn read_bytes(&self, position: u64, into: &mut [u8]) {
        if position < self.head.len() as u64 {
            return into.copy_from_slice(&self.head[position as usize..][..into.len()]);
        }
        self.seek(position);
        // SAFETY: a row that is not in memory is in the file, and `into` has room for what is asked.
        if unsafe { pg_sys::BufFileRead(self.tail, into.as_mut_ptr().cast(), into.len()) } != into.len() {
            Error::new("58030", "could not read from a temporary file").raise();
        }
    }

    fn seek(&self, position: u64) {
        assert!(!self.tail.is_null());
        let offset = position - self.head.len() as u64;
        // An offset at a segment's end is given in that segment, since the next may not exist yet.
        let segment = offset.saturating_sub(1) / SEGMENT;
        // SAFETY: the file is valid.
        if unsafe { pg_sys::BufFileSeek(self.tail, segment as i32, (offset - segment * SEGMENT) as _, libc::SEEK_SET) }
            != 0
        {
            Error::new("58030", "could not seek in a temporary file").raise();
        }
    }

    /// After an error this is not called, and the transaction's abort closes the file.
    pub fn close(&mut self) {
        if !self.tail.is_null() {
            // SAFETY: the file is valid, and is forgotten below.
            unsafe { pg_sys::BufFileClose(self.tail) };
        }
        *self = RowCache::new(self.memory);
    }
}
