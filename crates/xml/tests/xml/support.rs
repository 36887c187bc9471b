//! Scratch files, and streams as lines of text.

use std::io::Write;
use std::time::Duration;

use flate2::Compression;
use flate2::write::GzEncoder;
use muster_xml::{Cell, Column, Error, Options, Poll, Spec, Tuples};
use tempfile::TempDir;

pub struct Folder(TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn path(&self, name: &str) -> String {
        format!("{}/{name}", self.0.path().display())
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> String {
        let path = self.0.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, content).unwrap();
        self.path(name)
    }
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

pub fn options(threads: usize, part_bytes: usize) -> Options {
    Options { threads, part_bytes, ..Options::default() }
}

/// A column's path may start with `xml ` and end with `[]`.
pub fn spec(files: &str, rows: &str, columns: &[&str]) -> Spec {
    let column = |text: &&str| Column {
        path: text.trim_start_matches("xml ").trim_end_matches("[]").to_owned(),
        xml: text.starts_with("xml "),
        list: text.ends_with("[]"),
    };
    Spec { files: files.to_owned(), rows: rows.to_owned(), columns: columns.iter().map(column).collect() }
}

#[derive(Default)]
pub struct Answer {
    /// Cells are separated by `|`, and a null is `~`.
    pub rows: Vec<String>,
    pub places: Vec<String>,
    pub error: Option<Error>,
}

pub fn drain(mut tuples: Tuples, width: usize) -> Answer {
    let mut answer = Answer::default();
    loop {
        let batch = match tuples.next_batch(Duration::from_secs(1)) {
            Ok(Poll::Ready(batch)) => batch,
            Ok(Poll::Pending) => continue,
            end => return Answer { error: end.err(), ..answer },
        };
        for row in 0..batch.len() {
            let cells = (0..width).map(|column| match batch.cell(row, column) {
                Cell::Null => "~".to_owned(),
                Cell::Text(text) => text.to_owned(),
                Cell::List(list) => format!("{{{}}}", list.map(|it| it.unwrap_or("~")).collect::<Vec<_>>().join(",")),
            });
            answer.rows.push(cells.collect::<Vec<_>>().join("|"));
            answer.places.extend(batch.place(row).map(|at| format!("{}:{}", at.position.line, at.position.column)));
        }
    }
}

pub fn run(spec: &Spec, options: Options) -> Answer {
    match Tuples::open(spec.clone(), options) {
        Ok(tuples) => drain(tuples, spec.columns.len()),
        Err(error) => Answer { error: Some(error), ..Answer::default() },
    }
}

/// Reads in one part on one thread, and checks that each of `sizes` gives the same rows, places and error on three.
#[track_caller]
pub fn run_split(spec: &Spec, sizes: impl IntoIterator<Item = usize>) -> Answer {
    let whole = run(spec, options(1, usize::MAX));
    let message = |answer: &Answer| answer.error.as_ref().map(Error::to_string);
    for size in sizes {
        let split = run(spec, options(3, size));
        let context =
            || format!("in parts of {size}: {}", String::from_utf8_lossy(&std::fs::read(&spec.files).unwrap()));
        assert_eq!(message(&split), message(&whole), "{}", context());
        assert_eq!((&split.rows, &split.places), (&whole.rows, &whole.places), "{}", context());
    }
    whole
}

#[track_caller]
pub fn answer(content: impl AsRef<[u8]>, rows: &str, columns: &[&str]) -> Answer {
    run_split(&spec(&Folder::new().write("a.xml", content), rows, columns), [1, 7, 64])
}

#[track_caller]
pub fn read(content: impl AsRef<[u8]>, rows: &str, columns: &[&str]) -> Vec<String> {
    let answer = answer(content, rows, columns);
    assert!(answer.error.is_none(), "{}", answer.error.unwrap());
    answer.rows
}
