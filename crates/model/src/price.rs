//! What work costs, in milliseconds on a reference core: one whose [`Site::speed`](crate::Site::speed) is 1.

const NS: f64 = 1e-6;

/// Passing a row through one operator of which nothing more is known.
pub const STEP: f64 = 125.0 * NS;
/// A member's part in a visit: its transaction, and parsing and planning a simple statement.
pub const VISIT: f64 = 0.3;
/// The hub's part in a visit.
pub const DISPATCH: f64 = 0.03;
/// Starting a member's process and filling its caches.
pub const LOGIN: f64 = 10.0;
/// Starting a fragment on one more node.
pub const NODE_START: f64 = 4.0;
/// Opening the stream from one node to another.
pub const NODE_LINK: f64 = 0.5;

/// The bytes on the wire of a row whose values have this many.
pub fn wire_bytes(width: f64) -> f64 {
    10.0 + width * 1.5
}

/// Encoding a row and writing it to a socket.
pub fn send(width: f64) -> f64 {
    (150.0 + 4.0 * width) * NS
}

/// Reading a row from a socket and decoding it.
pub fn receive(width: f64) -> f64 {
    (250.0 + 4.0 * width) * NS
}

/// Printing a row into an array for a member, or parsing it there.
pub fn ship(width: f64) -> f64 {
    (300.0 + 20.0 * width) * NS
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
    45.0 * NS + cache_misses(table_rows)
}

/// Yielding a row of a join.
pub const EMIT: f64 = 50.0 * NS;
