//! What the caller asks for.

use std::path::PathBuf;

use crate::error::Result;
use crate::path::Path;

/// A sequence of tuples.
#[derive(Clone, Debug)]
pub struct Spec {
    /// A file, or a pattern with `*`, `?`, `[…]` and `**`.
    pub files: String,
    /// The path from the document to each row's element.
    pub rows: String,
    pub columns: Vec<Column>,
}

#[derive(Clone, Debug)]
pub struct Column {
    /// The path from the row's element.
    pub path: String,
    /// The element whole, rather than its text.
    pub xml: bool,
    /// Every match, rather than the only one.
    pub list: bool,
}

impl Column {
    pub fn text(path: &str) -> Self {
        Self { path: path.to_owned(), xml: false, list: false }
    }

    pub fn xml(path: &str) -> Self {
        Self { xml: true, ..Self::text(path) }
    }

    pub fn list(self) -> Self {
        Self { list: true, ..self }
    }
}

/// One input of a join.
#[derive(Clone, Debug)]
pub struct Side {
    pub files: String,
    pub rows: String,
    /// The path from the row's element to the value that is compared.
    pub key: String,
}

/// When and where a join leaves memory.
#[derive(Clone, Debug)]
pub struct Spill {
    /// Bytes that hash tables may take, all threads together.
    pub memory: usize,
    /// Made if it is needed and missing. The file in it has no name, so not even a crash leaves it behind.
    pub directory: PathBuf,
    /// Bytes that the file may take.
    pub limit: Option<u64>,
}

#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// Threads that parse. One more thread, which mostly sleeps, puts their results in order.
    pub threads: usize,
    /// About how much of a file a thread takes at a time. Results do not depend on it.
    pub part_bytes: usize,
    /// Runs first on each thread.
    pub on_thread_start: fn(),
}

impl Default for Options {
    fn default() -> Self {
        // Beyond this the skim of one file, or the one thread that takes the rows, is the bottleneck.
        let threads = std::thread::available_parallelism().map_or(1, |cores| cores.get().min(8));
        Self { threads, part_bytes: 256 << 10, on_thread_start: || {} }
    }
}

/// A [`Spec`] with its paths parsed.
pub(crate) struct Plan {
    pub files: String,
    pub rows: Path,
    pub columns: Vec<(Column, Path)>,
}

impl Plan {
    pub fn new(spec: Spec) -> Result<Self> {
        let rows = Path::of_rows(&spec.rows)?;
        let columns = spec.columns.into_iter().map(|column| Path::of_column(&column.path).map(|path| (column, path)));
        Ok(Self { files: spec.files, rows, columns: columns.collect::<Result<_, _>>()? })
    }

    pub fn copies_elements(&self) -> bool {
        self.columns.iter().any(|(column, _)| column.xml)
    }
}
