//! A hash table that points into blocks, so that building it copies no text.

use super::block::{Block, Tuple};

const NONE: usize = usize::MAX;

pub struct Table {
    blocks: Vec<Block>,
    /// The first entry of each bucket. Their number is a power of two.
    buckets: Vec<usize>,
    entries: Vec<Entry>,
}

struct Entry {
    block: u32,
    tuple: u32,
    next: usize,
}

impl Table {
    /// The memory that a block takes as a part of a table.
    pub fn bytes_for(block: &Block) -> usize {
        size_of::<Block>() + block.bytes() + block.len() * (size_of::<Entry>() + 2 * size_of::<usize>())
    }

    pub fn new(blocks: Vec<Block>) -> Self {
        let count: usize = blocks.iter().map(Block::len).sum();
        let mut buckets = vec![NONE; count.next_power_of_two()];
        let mask = buckets.len() - 1;
        let mut entries = Vec::with_capacity(count);
        for (block, tuples) in (0..).zip(&blocks) {
            for (tuple, Tuple { hash, .. }) in (0..).zip(tuples.tuples()) {
                let next = std::mem::replace(&mut buckets[hash as usize & mask], entries.len());
                entries.push(Entry { block, tuple, next });
            }
        }
        Self { blocks, buckets, entries }
    }

    pub fn matches<'a>(&'a self, wanted: Tuple<'a>) -> impl Iterator<Item = Tuple<'a>> {
        let first = self.buckets[wanted.hash as usize & (self.buckets.len() - 1)];
        std::iter::successors(self.entries.get(first), |entry| self.entries.get(entry.next))
            .map(|entry| self.blocks[entry.block as usize].tuple(entry.tuple as usize))
            .filter(move |tuple| tuple.hash == wanted.hash && tuple.key == wanted.key)
    }
}
