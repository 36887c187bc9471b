//! The runner's inputs. In SQL each is a call of `muster._runner_input`, whose scan is replaced by one of ours,
//! because a function's scan would store all its rows first.

use std::cell::RefCell;
use std::collections::HashMap;
use std::thread::LocalKey;

use crate::executor::{Replay, Rows};
use crate::pg::{CustomPath, Drafted, RelInfo, Root, Scan, ScanNode, Slot};
use crate::plan::Payload;

thread_local! {
    static SIZES: RefCell<HashMap<u32, Size>> = RefCell::default();
    static ROWS: RefCell<HashMap<u32, Box<dyn Rows>>> = RefCell::default();
}

pub(super) struct Size {
    rows: f64,
    /// The positions of the columns that joins compare.
    keys: Vec<usize>,
}

impl Size {
    pub fn new(input: u32, rows: f64, keys: &[(u32, usize)]) -> Size {
        Size { rows, keys: keys.iter().filter(|key| key.0 == input).map(|key| key.1).collect() }
    }
}

/// Such a column is taken to be unique. PostgreSQL would assume 200 values, and so sort what it should hash.
pub fn is_join_key(root: Root, rel: RelInfo, position: usize) -> bool {
    let is_key = |index| SIZES.with_borrow(|sizes| sizes[&index].keys.contains(&position));
    !SIZES.with_borrow(HashMap::is_empty) && rel.input_number(root).is_some_and(is_key)
}

/// Empties the map again, after an error too.
struct Lent<T: 'static>(&'static LocalKey<RefCell<HashMap<u32, T>>>);

impl<T> Drop for Lent<T> {
    fn drop(&mut self) {
        self.0.take();
    }
}

pub(super) fn planning<R>(sizes: HashMap<u32, Size>, body: impl FnOnce() -> R) -> R {
    SIZES.set(sizes);
    let _lent = Lent(&SIZES);
    body()
}

pub(super) fn starting<R>(rows: HashMap<u32, Box<dyn Rows>>, body: impl FnOnce() -> R) -> R {
    ROWS.set(rows);
    let _lent = Lent(&ROWS);
    body()
}

/// Called for every scan of a function.
pub fn plan_input(root: Root, rel: RelInfo) {
    if SIZES.with_borrow(HashMap::is_empty) {
        return;
    }
    let Some(index) = rel.input_number(root) else { return };
    plan_stream(root, rel, SIZES.with_borrow(|sizes| sizes[&index].rows), &Payload::Input(index));
}

/// Replaces the scan of a function by one of ours, of about `size` rows.
pub fn plan_stream(root: Root, rel: RelInfo, size: f64, payload: &Payload) {
    rel.estimate_from(root, size);
    rel.forget_paths();
    let (columns, payload) = (rel.function_columns(root), payload.to_bytes());
    let draft = move |conditions| Drafted {
        columns: Some(columns.clone()),
        conditions,
        exprs: Vec::new(),
        payload: payload.clone(),
    };
    let (target, rows) = (rel.target(), rel.rows());
    CustomPath {
        target,
        rows,
        startup_cost: 0.0,
        total_cost: size * 0.01,
        sorted: false,
        children: Vec::new(),
        draft: Box::new(draft),
    }
    .add_to(root, rel);
}

struct Input(Box<dyn Rows>);

pub fn begin_input(index: u32, node: ScanNode, flags: i32) -> Box<dyn Scan> {
    let rows = ROWS.with_borrow_mut(|rows| rows.remove(&index)).expect("each input is scanned once");
    scan_of(rows, node, flags)
}

/// A plan node that yields these rows, and keeps them if they may be asked for again.
pub fn scan_of(rows: Box<dyn Rows>, node: ScanNode, flags: i32) -> Box<dyn Scan> {
    Box::new(Input(if node.may_rescan(flags) { Box::new(Replay::new(rows, node.memory())) } else { rows }))
}

impl Scan for Input {
    fn next(&mut self, slot: Slot) -> bool {
        self.0.next(slot)
    }

    fn rescan(&mut self) {
        self.0.rewind();
    }

    fn end(&mut self) {
        self.0.close();
    }
}
