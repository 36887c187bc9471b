//! Merges the members' sorted rows.

use std::cmp::Ordering;

use super::feed::MemberRows;
use super::{Feed, Layout, Reader, Rows};
use crate::pg::{Comparator, Slot};
use crate::plan::MergeKey;

/// The batches of all members together, which are all held at once.
const MEMORY: u32 = 16 << 20;

pub struct Merge {
    feed: Feed,
    keys: Vec<(usize, Comparator)>,
    batch: u32,
    layout: Option<Layout>,
    /// A binary heap of the members that have rows left, each with its next row.
    heap: Vec<(MemberRows, Slot)>,
}

impl Merge {
    pub fn new(feed: Feed, keys: &[MergeKey], members: usize) -> Merge {
        let memory = feed.context.memory;
        let key = |key: &MergeKey| {
            (key.position, Comparator::new(key.operator.into(), key.collation.into(), key.nulls_first, memory))
        };
        let batch = (MEMORY / members.max(1) as u32).clamp(4 << 10, Reader::BATCH);
        Merge { feed, keys: keys.iter().map(key).collect(), batch, layout: None, heap: Vec::new() }
    }

    /// Gives the member at `index` its next row, or else removes it. `scratch` is only decoded into.
    fn advance(&mut self, index: usize, scratch: Slot) {
        let ((rows, head), layout) = (&mut self.heap[index], self.layout.as_mut().expect("the merge has begun"));
        if rows.next(&self.feed.context, layout, scratch) {
            head.copy_row(scratch);
        } else {
            self.heap.swap_remove(index).0.close();
        }
    }

    fn precedes(&self, a: usize, b: usize) -> bool {
        let (a, b) = (self.heap[a].1, self.heap[b].1);
        let mut orders = self.keys.iter().map(|(column, key)| key.compare(a.value(*column), b.value(*column)));
        orders.find(|order| order.is_ne()) == Some(Ordering::Less)
    }

    fn sift_down(&mut self, mut parent: usize) {
        while let Some(child) =
            (2 * parent + 1..self.heap.len().min(2 * parent + 3)).reduce(|a, b| if self.precedes(b, a) { b } else { a })
        {
            if !self.precedes(child, parent) {
                break;
            }
            self.heap.swap(parent, child);
            parent = child;
        }
    }
}

impl Rows for Merge {
    fn next(&mut self, slot: Slot) -> bool {
        if self.layout.is_none() {
            let (members, layout) = self.feed.members(self.batch, slot);
            self.heap = members.into_iter().map(|rows| (rows, slot.sibling(self.feed.context.memory))).collect();
            self.layout = Some(layout);
            (0..self.heap.len()).rev().for_each(|index| self.advance(index, slot));
            (0..self.heap.len() / 2).rev().for_each(|index| self.sift_down(index));
        } else if !self.heap.is_empty() {
            self.advance(0, slot);
            self.sift_down(0);
        }
        self.heap.first().inspect(|(_, head)| slot.borrow_row(*head)).is_some()
    }

    fn rewind(&mut self) {
        assert!(self.layout.is_none(), "rows that were not kept are asked for again");
    }

    fn close(&mut self) {
        self.heap.drain(..).for_each(|(mut rows, _)| rows.close());
        self.feed.close();
    }
}
