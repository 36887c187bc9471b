//! The rows of a correlated subquery: fetched once for all outer rows, and looked up for each.

use std::collections::HashMap;

use super::Rows;
use crate::pg::{self, Datum, Equality, Expression, Memory, RowCache, Slot};

pub struct Key {
    pub column: usize,
    pub wanted: Expression,
    pub equality: Equality,
}

pub struct Lookup {
    /// `None` once they have all been read.
    rows: Option<Box<dyn Rows>>,
    keys: Vec<Key>,
    kept: RowCache,
    /// The positions of the rows, by the hash of their keys.
    index: HashMap<u32, Vec<u64>>,
    /// How many rows of the current hash have been tried.
    tried: usize,
}

impl Lookup {
    pub fn new(rows: Box<dyn Rows>, keys: Vec<Key>, memory: Memory) -> Lookup {
        Lookup { rows: Some(rows), keys, kept: RowCache::new(memory), index: HashMap::new(), tried: 0 }
    }

    /// `None` if any value is null, and so equals nothing.
    fn hash(&mut self, values: &[Option<Datum>], is_column: bool) -> Option<u32> {
        self.keys
            .iter_mut()
            .zip(values)
            .try_fold(0, |hash: u32, (key, value)| Some(hash.rotate_left(5) ^ key.equality.hash((*value)?, is_column)))
    }

    fn load(&mut self, mut rows: Box<dyn Rows>, slot: Slot) {
        while rows.next(slot) {
            let values: Vec<_> = self.keys.iter().map(|key| slot.value(key.column)).collect();
            if let Some(hash) = slot.memory().run(|| self.hash(&values, true)) {
                self.index.entry(hash).or_default().push(self.kept.end());
                self.kept.push(slot);
            }
            slot.recycle();
            pg::check_for_interrupts();
        }
        rows.close();
    }
}

impl Rows for Lookup {
    fn next(&mut self, slot: Slot) -> bool {
        self.rows.take().into_iter().for_each(|rows| self.load(rows, slot));
        let wanted: Vec<_> = self.keys.iter().map(|key| key.wanted.value()).collect();
        slot.memory().run(|| {
            let Some(positions) = self.hash(&wanted, false).and_then(|hash| self.index.get(&hash)) else {
                return false;
            };
            for &position in &positions[self.tried..] {
                self.tried += 1;
                self.kept.read(position, slot);
                let matches = |(key, wanted): (&mut Key, &Option<Datum>)| {
                    slot.value(key.column).zip(*wanted).is_some_and(|(own, wanted)| key.equality.holds(own, wanted))
                };
                if self.keys.iter_mut().zip(&wanted).all(matches) {
                    return true;
                }
            }
            false
        })
    }

    fn rewind(&mut self) {
        self.tried = 0;
    }

    fn close(&mut self) {
        self.rows.take().into_iter().for_each(|mut rows| rows.close());
        self.kept.close();
    }
}
