//! Rows in a few allocations.

use std::fmt;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use crate::position::{Place, Position};

/// An index that points nowhere.
const NONE: u32 = u32::MAX;

pub(crate) const CELL_BYTES: usize = size_of::<Chain>();

/// Consecutive rows.
pub struct Batch {
    /// `None` for the rows of a join, which come from two files.
    file: Option<Arc<Path>>,
    /// For each column, whether it is a list.
    lists: Vec<bool>,
    positions: Vec<Position>,
    cells: Vec<Chain>,
    values: Vec<Value>,
    text: String,
}

/// A cell's values. They are linked because the matches of different columns and nested rows come interleaved.
#[derive(Clone, Copy)]
struct Chain {
    first: u32,
    last: u32,
}

struct Value {
    /// `None` for an element that is marked `xsi:nil`.
    text: Option<Range<u32>>,
    next: u32,
}

#[derive(Clone, Debug)]
pub enum Cell<'a> {
    /// The path matches nothing, or an element that is marked `xsi:nil`.
    Null,
    Text(&'a str),
    List(List<'a>),
}

/// The matches of a list column, in document order; there is at least one.
#[derive(Clone)]
pub struct List<'a> {
    batch: &'a Batch,
    next: u32,
}

impl<'a> Iterator for List<'a> {
    type Item = Option<&'a str>;

    fn next(&mut self) -> Option<Self::Item> {
        let value = self.batch.values.get(self.next as usize)?;
        self.next = value.next;
        Some(value.text.as_ref().map(|range| &self.batch.text[range.start as usize..range.end as usize]))
    }
}

impl fmt::Debug for List<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.clone()).finish()
    }
}

impl Batch {
    pub fn len(&self) -> usize {
        self.positions.len()
    }

    pub fn is_empty(&self) -> bool {
        self.positions.is_empty()
    }

    pub fn cell(&self, row: usize, column: usize) -> Cell<'_> {
        let mut list = List { batch: self, next: self.cells[row * self.lists.len() + column].first };
        if self.lists[column] && list.next != NONE {
            return Cell::List(list);
        }
        list.next().flatten().map_or(Cell::Null, Cell::Text)
    }

    /// Where the row's element starts; `None` for a row of a join.
    pub fn place(&self, row: usize) -> Option<Place> {
        Some(Place { file: self.file.clone()?, position: self.positions[row] })
    }

    pub(crate) fn new(file: Option<Arc<Path>>, lists: Vec<bool>) -> Self {
        Self { file, lists, positions: Vec::new(), cells: Vec::new(), values: Vec::new(), text: String::new() }
    }

    pub(crate) fn bytes(&self) -> usize {
        self.text.len() + size_of_val(&self.cells[..]) + size_of_val(&self.values[..])
    }

    /// Adds a row of nulls, and returns its number.
    pub(crate) fn add_row(&mut self, position: Position) -> usize {
        self.cells.resize(self.cells.len() + self.lists.len(), Chain { first: NONE, last: NONE });
        self.positions.push(position);
        self.len() - 1
    }

    /// Adds a null value to a cell and returns its number, or `None` if the cell can take no more.
    pub(crate) fn add_value(&mut self, row: usize, column: usize) -> Option<usize> {
        let number = self.values.len();
        let cell = &mut self.cells[row * self.lists.len() + column];
        match cell.last {
            NONE => cell.first = number as u32,
            last if self.lists[column] => self.values[last as usize].next = number as u32,
            _ => return None,
        }
        cell.last = number as u32;
        self.values.push(Value { text: None, next: NONE });
        Some(number)
    }

    /// Gives a value the text that `write` appends. The callers' limits keep a batch far below 4 GB.
    pub(crate) fn set_value(&mut self, value: usize, write: impl FnOnce(&mut String)) {
        let offset = |text: &String| u32::try_from(text.len()).expect("a batch is smaller than 4 GB");
        let start = offset(&self.text);
        write(&mut self.text);
        self.values[value].text = Some(start..offset(&self.text));
    }

    pub(crate) fn truncate(&mut self, rows: usize) {
        self.positions.truncate(rows);
        self.cells.truncate(rows * self.lists.len());
    }
}
