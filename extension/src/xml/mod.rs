//! `xml_tuples` and `xml_join`. Other threads parse; this one makes their texts into values.

mod scan;

use std::time::Duration;

use muster_xml::{Batch, Cell, Column, Options, Poll, Side, Spec, Spill, Tuples};
pub use scan::{XmlPlan, begin_scan, plan_scan};

use crate::pg::{self, Call, Datum, Error, ResultColumn, RowStream, TextInput};
use crate::settings;

/// How long a cancel may go unnoticed.
const PATIENCE: Duration = Duration::from_millis(20);

pub struct XmlTuples(Reader);

impl XmlTuples {
    fn open(files: String, rows: String, paths: Vec<String>, columns: Vec<ResultColumn>) -> Self {
        if paths.len() != columns.len() {
            Error::new("42804", "xml_tuples needs one path for each column")
                .detail(format!("Paths that are not null: {}. Columns: {}.", paths.len(), columns.len()))
                .raise();
        }
        let wanted = paths.into_iter().zip(&columns);
        let wanted =
            wanted.map(|(path, column)| Column { path, xml: column.input.is_xml, list: column.input.is_array });
        let spec = Spec { files, rows, columns: wanted.collect() };
        Self(Reader::new(columns, |options| Tuples::open(spec, options)))
    }
}

impl RowStream for XmlTuples {
    fn start(call: Call, columns: Vec<ResultColumn>) -> Self {
        Self::open(call.text(0), call.text(1), call.texts(2), columns)
    }

    fn next(&mut self, row: &mut [Option<Datum>]) -> bool {
        self.0.next(row)
    }
}

pub struct XmlJoin(Reader);

impl RowStream for XmlJoin {
    fn start(call: Call, columns: Vec<ResultColumn>) -> Self {
        let side = |first| Side { files: call.text(first), rows: call.text(first + 1), key: call.text(first + 2) };
        let (left, right) = (side(0), side(3));
        let spill =
            Spill { memory: pg::work_mem_bytes(), directory: pg::temp_directory(), limit: pg::temp_file_limit_bytes() };
        Self(Reader::new(columns, |options| Tuples::join(left, right, spill, options)))
    }

    fn next(&mut self, row: &mut [Option<Datum>]) -> bool {
        self.0.next(row)
    }
}

struct Reader {
    tuples: Tuples,
    columns: Vec<ResultColumn>,
    batch: Option<Batch>,
    /// How many of the batch's rows have been returned.
    taken: usize,
}

impl Reader {
    fn new(columns: Vec<ResultColumn>, open: impl FnOnce(Options) -> Result<Tuples, muster_xml::Error>) -> Self {
        if !pg::may_read_server_files() {
            Error::new("42501", "permission denied to read XML files")
                .detail("Only roles with the privileges of pg_read_server_files may read files on the server.")
                .raise();
        }
        let mut options = Options { on_thread_start: pg::block_signals, ..Options::default() };
        if let threads @ 1.. = settings::XML_THREADS.get() {
            options.threads = threads as usize;
        }
        let tuples = pg::with_signals_blocked(|| open(options)).unwrap_or_else(|error| raise(error));
        Self { tuples, columns, batch: None, taken: 0 }
    }

    fn next(&mut self, row: &mut [Option<Datum>]) -> bool {
        let batch = loop {
            if let Some(batch) = self.batch.as_ref().filter(|batch| self.taken < batch.len()) {
                break batch;
            }
            pg::check_for_interrupts();
            match self.tuples.next_batch(PATIENCE).unwrap_or_else(|error| raise(error)) {
                Poll::Ready(batch) => (self.batch, self.taken) = (Some(batch), 0),
                Poll::Pending => {}
                Poll::Done => return false,
            }
        };
        let number = self.taken;
        self.taken += 1;

        let mut current = 0;
        let converted = pg::caught(|| {
            for (index, column) in self.columns.iter_mut().enumerate() {
                current = index;
                row[index] = convert(batch.cell(number, index), &mut column.input);
            }
        });
        if let Err(mut error) = converted {
            let place = batch.place(number).map_or(String::new(), |place| format!("{place}: "));
            error.message = format!("{place}value for \"{}\": {}", self.columns[current].name, error.message);
            error.raise();
        }
        true
    }
}

fn convert<'a>(cell: Cell<'a>, input: &mut TextInput) -> Option<Datum> {
    // Around a number or a date, white space is only layout, and `<price/>` has no value.
    let verbatim = input.is_string || input.is_xml;
    let clean =
        |text: &'a str| if verbatim { Some(text) } else { Some(text.trim_ascii()).filter(|text| !text.is_empty()) };
    match cell {
        Cell::Text(text) => input.scalar(clean(text)),
        Cell::List(list) => input.array(Some(list.map(|text| text.and_then(clean)))),
        Cell::Null if input.is_array => input.array(None::<std::iter::Empty<_>>),
        Cell::Null => input.scalar(None),
    }
}

fn raise(error: muster_xml::Error) -> ! {
    let mut report = Error::new(error.kind.sqlstate(), error.to_string());
    report.hint = error.kind.hint().map(str::to_owned);
    report.raise()
}
