//! A mirror's segments: rows in PostgreSQL's binary format, kept as one Parquet file for each column.
//!
//! A [`Summary`] beside the files says how each column is stored, its least and greatest value, and its checksum. So a
//! [`Scan`] fetches nothing of a segment that its filter excludes, and only its own columns of the others.
//!
//! Rows are the bodies of DataRow messages: a 16-bit field count, then a 32-bit length and bytes for each field.
//! Whatever bytes go in come out again, since a column gets a typed form only if all its values return from it intact.

#![forbid(unsafe_code)]

mod column;
mod condition;
mod constant;
mod file;
mod filter;
mod form;
mod numeric;
mod scan;
mod summary;
mod writer;

pub use bytes::Bytes;
pub use muster_fragment::wire::{AS_TEXT, HAS_TEXT};
pub use rayon;
pub use scan::{Rows, Scan, Stored};
pub use summary::Summary;
pub use writer::{Segment, Writer};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("a segment is damaged: {0}")]
    Damaged(String),
    #[error("rows for a segment are cut short, or have the wrong number of columns")]
    BadRows,
    #[error("a column of one segment would take more than {} MB", writer::MAX_COLUMN_BYTES >> 20)]
    TooBig,
}

impl Error {
    fn damaged(cause: impl ToString) -> Error {
        Error::Damaged(cause.to_string())
    }
}
