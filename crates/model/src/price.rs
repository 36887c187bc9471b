//! What work costs, in milliseconds on a reference core: one whose [`Site::speed`](crate::Site::speed) is 1.

const NS: f64 = 1e-6;

/// Passing a row through one operator of which nothing more is known.
pub const STEP: f64 = 125.0 * NS;
/// A member's part in a visit: its transaction, and parsing and planning a simple statement.
pub const VISIT: f64 = 0.18;
/// The hub's part in a visit.
pub const DISPATCH: f64 = 0.05;
/// A member's planning of one more table in a join.
pub const PLAN_JOIN: f64 = 0.15;
/// The hub's starting and ending one scan.
pub const SCAN_START: f64 = 0.4;
/// Members run this far ahead of a reader who stops early.
pub const BUFFERED_ROWS: f64 = 50_000.0;
/// Starting a member's process and filling its caches.
pub const LOGIN: f64 = 10.0;
/// Starting a fragment on one more node.
pub const NODE_START: f64 = 0.5;
/// Opening the stream from one node to another.
pub const NODE_LINK: f64 = 0.15;

/// The bytes on the wire of a row whose values have this many.
pub fn wire_bytes(width: f64) -> f64 {
    10.0 + width * 1.5
}

/// Encoding a row and writing it to a socket.
pub fn send(width: f64) -> f64 {
    (150.0 + 4.0 * width) * NS
}

/// The coordinator's part of [`receive`].
pub const FORWARD: f64 = 60.0 * NS;

/// Reading a row from a socket and decoding it.
pub fn receive(width: f64) -> f64 {
    (250.0 + 4.0 * width) * NS
}

/// Printing a row into an array for the members.
pub fn pack(width: f64) -> f64 {
    (200.0 + 12.0 * width) * NS
}

/// Parsing it on one of them.
pub fn unpack(width: f64) -> f64 {
    (500.0 + 25.0 * width) * NS
}

/// Hashing a row's key to find its node.
pub const ROUTE: f64 = 40.0 * NS;

/// A table of more than a few thousand rows leaves the processor's caches, one level after another.
fn cache_misses(table_rows: f64) -> f64 {
    (table_rows / 8_000.0).max(1.0).log2() * 14.0 * NS
}

/// Putting a row into a hash table that will have this many.
pub fn build(table_rows: f64) -> f64 {
    80.0 * NS + cache_misses(table_rows)
}

/// Looking a row up in such a table.
pub fn probe(table_rows: f64) -> f64 {
    55.0 * NS + cache_misses(table_rows)
}

/// Yielding a row of a join.
pub const EMIT: f64 = 65.0 * NS;

/// Going down an index to one key, and fetching one row that it points to.
pub const DESCEND: f64 = 1400.0 * NS;
pub const FETCH: f64 = 900.0 * NS;
/// Starting a subquery again for another outer row.
pub const RESCAN: f64 = 20_000.0 * NS;

/// Reading a stored row of this size as far as its `column`th column.
pub fn scan(row_bytes: f64, column: f64) -> f64 {
    (45.0 + 0.15 * row_bytes + 6.0 * column) * NS
}

/// Finding a row's group among so many.
pub fn group(keys: usize, groups: f64) -> f64 {
    if keys == 0 { 10.0 * NS } else { (60.0 + 70.0 * keys as f64) * NS + 2.0 * cache_misses(groups) }
}

/// Starting a group and finishing it.
pub const NEW_GROUP: f64 = 350.0 * NS;

/// Sorting rows, of which the first `kept` are wanted.
pub fn sort(rows: f64, kept: f64) -> f64 {
    rows * (60.0 + if kept < rows { 60.0 } else { 22.0 * rows.max(2.0).log2() }) * NS
}

/// Writing a row of the result, and the client's reading it.
pub fn deliver(width: f64) -> f64 {
    (200.0 + 14.0 * width) * NS
}

/// Parsing and planning, on the hub, a statement that reads so many tables of the members.
pub fn planning(tables: f64) -> f64 {
    0.1 + 0.1 * tables + 0.05 * tables.min(12.0).powi(3) / 4.0
}

/// An operator or a function, by what it has to do.
#[derive(Clone, Copy, Debug)]
pub enum Operation {
    /// With integers, floats or dates.
    Simple,
    /// Two texts or numerics.
    Compare,
    /// Adding a numeric to a sum.
    Accumulate,
    /// A new text or numeric.
    Compute,
    /// A pattern, a document, a digest or a long division.
    Parse,
}

impl Operation {
    pub fn price(self) -> f64 {
        NS * match self {
            Operation::Simple => 8.0,
            Operation::Compare => 30.0,
            Operation::Accumulate => 55.0,
            Operation::Compute => 120.0,
            Operation::Parse => 400.0,
        }
    }
}
