//! Rows that are fetched once, however often they are scanned.

use super::Rows;
use crate::pg::{Memory, RowCache, Slot};

pub struct Replay {
    rows: Box<dyn Rows>,
    kept: RowCache,
    position: u64,
    exhausted: bool,
}

impl Replay {
    pub fn new(rows: Box<dyn Rows>, memory: Memory) -> Replay {
        Replay { rows, kept: RowCache::new(memory), position: 0, exhausted: false }
    }
}

impl Rows for Replay {
    fn next(&mut self, slot: Slot) -> bool {
        if self.position < self.kept.end() {
            self.position = self.kept.read(self.position, slot);
            return true;
        }
        self.exhausted = self.exhausted || !self.rows.next(slot);
        if !self.exhausted {
            self.kept.push(slot);
            self.position = self.kept.end();
        }
        !self.exhausted
    }

    fn rewind(&mut self) {
        self.position = 0;
    }

    fn close(&mut self) {
        self.rows.close();
        self.kept.close();
    }
}
