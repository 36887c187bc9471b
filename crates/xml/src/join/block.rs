//! Elements with their keys, in a form that can be written out as it is.

use std::hash::{BuildHasher, RandomState};

use crate::batch::{Batch, Cell};

#[derive(Clone, Copy)]
pub struct Tuple<'a> {
    pub hash: u64,
    pub key: &'a str,
    pub element: &'a str,
}

#[derive(Default)]
pub struct Block {
    /// For each tuple: its hash, and where in `text` its key and its element end.
    index: Vec<[u64; 3]>,
    text: String,
}

impl Block {
    /// The rows of a batch of keys and elements, less those without a key, which join nothing.
    pub fn keyed(batch: &Batch, hasher: &RandomState) -> Self {
        let mut block = Self { index: Vec::with_capacity(batch.len()), text: String::with_capacity(batch.bytes()) };
        for row in 0..batch.len() {
            if let (Cell::Text(key), Cell::Text(element)) = (batch.cell(row, 0), batch.cell(row, 1)) {
                block.push(Tuple { hash: hasher.hash_one(key), key, element });
            }
        }
        block.index.shrink_to_fit();
        block.text.shrink_to_fit();
        block
    }

    pub fn concat(blocks: &[Self]) -> Self {
        let mut all = Self::default();
        blocks.iter().flat_map(Self::tuples).for_each(|tuple| all.push(tuple));
        all
    }

    pub fn push(&mut self, tuple: Tuple) {
        self.text.push_str(tuple.key);
        let key_end = self.text.len();
        self.text.push_str(tuple.element);
        self.index.push([tuple.hash, key_end as u64, self.text.len() as u64]);
    }

    pub fn len(&self) -> usize {
        self.index.len()
    }

    pub fn is_empty(&self) -> bool {
        self.index.is_empty()
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.index[..]) + self.text.len()
    }

    pub fn tuple(&self, number: usize) -> Tuple<'_> {
        let start = number.checked_sub(1).map_or(0, |previous| self.index[previous][2] as usize);
        let [hash, key_end, end] = self.index[number];
        Tuple { hash, key: &self.text[start..key_end as usize], element: &self.text[key_end as usize..end as usize] }
    }

    pub fn tuples(&self) -> impl Iterator<Item = Tuple<'_>> {
        (0..self.len()).map(|number| self.tuple(number))
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        out.extend((self.len() as u64).to_ne_bytes());
        self.index.as_flattened().iter().for_each(|word| out.extend(word.to_ne_bytes()));
        out.extend(self.text.as_bytes());
    }

    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let (count, rest) = bytes.split_first_chunk()?;
        let (index, text) =
            rest.split_at_checked((u64::from_ne_bytes(*count) as usize).checked_mul(size_of::<[u64; 3]>())?)?;
        let index = index.as_chunks().0.as_chunks().0.iter().map(|words| words.map(u64::from_ne_bytes)).collect();
        Some(Self { index, text: str::from_utf8(text).ok()?.to_owned() })
    }
}
