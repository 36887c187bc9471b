//! XML files as streams of tuples, and the join by value of two such streams.
//!
//! A file is decoded to UTF-8 (`source`), skimmed and cut between rows into parts (`cutter`), and the parts are
//! parsed on many threads (`parse`) and put back in order (`scan`). The skim is sequential within a file, so a part
//! never starts on a guess: it comes with the start tags of the elements that are open around it.
//!
//! ```no_run
//! use muster_xml::{Column, Options, Poll, Spec, Tuples};
//!
//! let columns = vec![Column::text("@id"), Column::text("address/city")];
//! let spec = Spec { files: "/data/*.xml".into(), rows: "//person".into(), columns };
//! let mut tuples = Tuples::open(spec, Options::default())?;
//! loop {
//!     match tuples.next_batch(std::time::Duration::from_millis(20))? {
//!         Poll::Ready(batch) => (0..batch.len()).for_each(|row| println!("{:?}", batch.cell(row, 1))),
//!         Poll::Pending => continue,
//!         Poll::Done => break,
//!     }
//! }
//! # Ok::<(), muster_xml::Error>(())
//! ```

#![forbid(unsafe_code)]

mod batch;
mod cutter;
mod dtd;
mod error;
mod files;
mod gzip;
mod join;
pub mod limits;
mod markup;
mod parse;
mod path;
mod position;
mod scan;
mod source;
mod spec;
mod syntax;
mod task;
mod tuples;

pub use batch::{Batch, Cell, List};
pub use error::{Error, Kind};
pub use position::{Place, Position};
pub use spec::{Column, Options, Side, Spec, Spill};
pub use tuples::{Poll, Tuples};
