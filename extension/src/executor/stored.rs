//! Rows that were all computed before the first is read.

use std::cell::RefCell;
use std::rc::Rc;

use super::Rows;
use crate::pg::{Memory, RowCache, Slot};

pub struct Stored {
    rows: Rc<RefCell<RowCache>>,
    pub count: u64,
    position: u64,
    /// Only the original closes the rows.
    is_copy: bool,
}

impl Stored {
    pub fn new(memory: Memory) -> Stored {
        Stored { rows: Rc::new(RefCell::new(RowCache::new(memory))), count: 0, position: 0, is_copy: false }
    }

    /// For one of many that are kept at once: all but its first few rows go to a file.
    pub fn keep_little(&mut self) {
        self.rows.borrow_mut().head_limit = Some(16 << 10);
    }

    pub fn push(&mut self, row: Slot) {
        self.rows.borrow_mut().push(row);
        self.count += 1;
    }

    pub fn bytes(&self) -> u64 {
        self.rows.borrow().end()
    }

    /// Another reader of the same rows.
    pub fn copy(&self) -> Stored {
        Stored { rows: self.rows.clone(), count: self.count, position: 0, is_copy: true }
    }

    /// As one of the runner's inputs.
    pub fn into_input(self) -> (f64, Box<dyn Rows>) {
        (self.count as f64, Box::new(self))
    }
}

impl Rows for Stored {
    fn next(&mut self, slot: Slot) -> bool {
        let more = self.position < self.bytes();
        if more {
            self.position = self.rows.borrow().read(self.position, slot);
        }
        more
    }

    fn rewind(&mut self) {
        self.position = 0;
    }

    fn close(&mut self) {
        if !self.is_copy {
            self.rows.borrow_mut().close();
        }
    }
}
