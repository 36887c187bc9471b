//! Reading this server's segments: only the columns that are needed, and only where the conditions can hold.

use std::cell::Cell;
use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::OnceLock;

use muster_fragment::{ColumnId, Expr, Rel, Type, Value};
use muster_segment::{Scan, Stored, Summary, rayon};
use serde::{Deserialize, Serialize};

use super::hex;
use crate::executor::{Labels, Layout, Rows};
use crate::pg::{self, Error, Memory, Slot};

/// Leads the text of a selection, so that another version of muster does not misread it.
const VERSION: &str = concat!(env!("CARGO_PKG_VERSION"), " ");
/// Decoding is a small part of the work on a row, so more threads would only wait for the executor.
const MAX_THREADS: usize = 4;

#[derive(Serialize, Deserialize)]
pub struct Selection {
    /// Of all stored columns.
    pub types: Vec<Type>,
    /// Those that are read, each with its place among them.
    pub columns: Vec<(ColumnId, usize)>,
    /// Rows that fail these may be left out.
    pub conditions: Vec<Expr>,
    pub values: Vec<Value>,
}

impl Selection {
    pub fn to_text(&self) -> String {
        format!("{VERSION}{}", hex(&postcard::to_stdvec(self).expect("a selection can be serialised")))
    }

    pub fn from_text(text: &str) -> Selection {
        let byte = |digits: &[u8]| u8::from_str_radix(str::from_utf8(digits).ok()?, 16).ok();
        let bytes =
            text.strip_prefix(VERSION).and_then(|hex| hex.as_bytes().chunks(2).map(byte).collect::<Option<Vec<_>>>());
        let selection = bytes.and_then(|bytes| postcard::from_bytes::<Selection>(&bytes).ok());
        selection.filter(|own| own.columns.iter().all(|column| column.1 < own.types.len())).unwrap_or_else(|| {
            Error::new("08P01", "this node cannot read the hub's request for segments")
                .hint("Install the same version of muster on the hub and on its nodes.")
                .raise()
        })
    }

    pub fn output(&self) -> Vec<(ColumnId, Type)> {
        self.columns.iter().map(|&(id, position)| (id, self.types[position])).collect()
    }

    /// The rows of these segments. If one is missing or damaged, they end there and `damaged` is set; with no such
    /// flag that is an error.
    pub fn rows(&self, ids: Vec<i64>, damaged: Option<Rc<Cell<bool>>>, memory: Memory) -> Box<dyn Rows> {
        let mut scan = Scan::new(&self.types, &self.columns.iter().map(|column| column.1).collect::<Vec<_>>());
        let position = |id: ColumnId| self.columns.iter().find(|column| column.0 == id).map(|column| column.1);
        self.conditions.iter().for_each(|condition| scan.filter(condition, &position, &self.values));
        let (output, ids, decoded) = (self.output(), ids.into(), VecDeque::new());
        Box::new(SegmentRows { scan, output, ids, decoded, offset: 0, layout: None, damaged, memory })
    }
}

struct SegmentRows {
    scan: Scan,
    output: Vec<(ColumnId, Type)>,
    ids: VecDeque<i64>,
    /// Segments as rows on the wire, and how far the first has been read.
    decoded: VecDeque<Vec<u8>>,
    offset: usize,
    layout: Option<Layout>,
    damaged: Option<Rc<Cell<bool>>>,
    memory: Memory,
}

/// `None` if there is one processor, or threads cannot be had.
fn threads() -> Option<&'static rayon::ThreadPool> {
    static POOL: OnceLock<Option<rayon::ThreadPool>> = OnceLock::new();
    let start = || {
        let count = std::thread::available_parallelism().ok().filter(|count| count.get() > 1)?.get().min(MAX_THREADS);
        pg::with_signals_blocked(|| rayon::ThreadPoolBuilder::new().num_threads(count).build().ok())
    };
    POOL.get_or_init(start).as_ref()
}

impl SegmentRows {
    /// Decodes the next few segments that the conditions do not rule out.
    fn decode(&mut self) -> Result<(), String> {
        let (mut batch, needs) = (Vec::new(), self.scan.needs());
        while batch.len() < MAX_THREADS
            && let Some(id) = self.ids.pop_front()
        {
            pg::check_for_interrupts();
            let part = |number: usize| pg::segment_part(id, number as i32).ok_or(format!("segment {id} is missing"));
            let summary = Summary::parse(&part(0)?).map_err(|error| error.to_string())?;
            if !self.scan.skips(&summary) {
                let columns = needs.iter().map(|column| part(column + 1).map(Into::into)).collect::<Result<_, _>>()?;
                batch.push(Stored { summary, columns });
            }
        }
        let read = match (batch.len() > 1).then(threads).flatten() {
            Some(pool) => self.scan.read_all(pool, &batch),
            None => batch.iter().map(|stored| self.scan.read(stored)).collect(),
        };
        for rows in read {
            self.decoded.push_back(rows.map_err(|error| error.to_string())?.data);
        }
        Ok(())
    }
}

impl Rows for SegmentRows {
    fn next(&mut self, slot: Slot) -> bool {
        loop {
            match self.decoded.front() {
                Some(data) if self.offset < data.len() => {
                    let layout = self.layout.get_or_insert_with(|| {
                        let labels = Labels::of(&Rel::Input { index: 0, columns: Vec::new() });
                        Layout::of_columns(&Layout::in_order(self.output.clone()), labels, slot, self.memory)
                    });
                    self.offset += layout.decode(&data[self.offset..], "mirror", slot);
                    return true;
                }
                Some(_) => (_, self.offset) = (self.decoded.pop_front(), 0),
                None if self.ids.is_empty() => return false,
                None => match (self.decode(), &self.damaged) {
                    (Ok(()), _) => {}
                    (Err(_), Some(damaged)) => {
                        damaged.set(true);
                        self.close();
                    }
                    (Err(reason), None) => Error::new("58030", format!("a mirror is damaged: {reason}"))
                        .hint("Repair it with muster.refresh_mirrors().")
                        .raise(),
                },
            }
        }
    }

    fn rewind(&mut self) {
        assert!(self.layout.is_none(), "rows that were not kept are asked for again");
    }

    fn close(&mut self) {
        self.ids.clear();
        self.decoded.clear();
    }
}
