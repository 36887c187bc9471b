//! From rows to a segment.

use bytes::Bytes;
use muster_fragment::Type;
use parquet::data_type::ByteArray;

use crate::form::{self, Form, Word};
use crate::summary::{Column, Summary, checksum};
use crate::{AS_TEXT, Error, HAS_TEXT, file};

/// A column is stored as one `bytea`, which ends at 1 GB, and may grow a little when it does not compress.
pub const MAX_COLUMN_BYTES: usize = 1000 << 20;

pub struct Segment {
    /// For [`Summary::parse`].
    pub summary: Vec<u8>,
    /// A Parquet file each.
    pub columns: Vec<Vec<u8>>,
}

pub struct Writer {
    columns: Vec<Draft>,
    rows: u32,
}

struct Draft {
    ty: Type,
    /// Each value that is not null, after its tag.
    data: Vec<u8>,
    ends: Vec<u32>,
    levels: Vec<i16>,
    has_text: bool,
}

impl Writer {
    pub fn new(types: &[Type]) -> Writer {
        let draft = |&ty| Draft { ty, data: Vec::new(), ends: Vec::new(), levels: Vec::new(), has_text: false };
        Writer { columns: types.iter().map(draft).collect(), rows: 0 }
    }

    /// Adds `count` rows. After an error, the writer is of no more use.
    pub fn push(&mut self, count: u32, mut data: &[u8]) -> Result<(), Error> {
        for _ in 0..count {
            let (fields, rest) = data.split_first_chunk().ok_or(Error::BadRows)?;
            if usize::from(u16::from_be_bytes(*fields) & !HAS_TEXT) != self.columns.len() {
                return Err(Error::BadRows);
            }
            data = self.columns.iter_mut().try_fold(rest, |rest, column| column.push(rest))?;
        }
        self.rows = self.rows.checked_add(count).ok_or(Error::TooBig)?;
        if data.is_empty() { Ok(()) } else { Err(Error::BadRows) }
    }

    pub fn rows(&self) -> u32 {
        self.rows
    }

    pub fn finish(self) -> Result<Segment, Error> {
        if self.columns.iter().any(|column| column.levels.len() != self.rows as usize) {
            return Err(Error::BadRows);
        }
        let (columns, files) = self.columns.into_iter().map(Draft::finish).collect::<Result<_, _>>()?;
        Ok(Segment { summary: Summary { rows: self.rows, columns }.to_bytes(), columns: files })
    }
}

impl Draft {
    /// Takes the field at the start of `data`, and returns what follows it.
    fn push<'a>(&mut self, data: &'a [u8]) -> Result<&'a [u8], Error> {
        let (length, rest) = data.split_first_chunk().ok_or(Error::BadRows)?;
        let length = i32::from_be_bytes(*length);
        if length == -1 {
            self.levels.push(0);
            return Ok(rest);
        }
        let (value, rest) = rest.split_at_checked((length & !AS_TEXT) as u32 as usize).ok_or(Error::BadRows)?;
        if self.data.len() + value.len() > MAX_COLUMN_BYTES {
            return Err(Error::TooBig);
        }
        let as_text = length & AS_TEXT != 0;
        self.has_text |= as_text;
        self.data.push(as_text.into());
        self.data.extend_from_slice(value);
        self.ends.push(self.data.len() as u32);
        self.levels.push(1);
        Ok(rest)
    }

    fn finish(self) -> Result<(Column, Vec<u8>), Error> {
        let Draft { ty, data, ends, levels, has_text } = self;
        let (data, starts) = (Bytes::from(data), [0].iter().chain(&ends));
        let ranges = starts.zip(&ends).map(|(start, end)| *start as usize + usize::from(!has_text)..*end as usize);
        let values = ranges.clone().map(|range| &data[range]);
        let (word, mut scratch) = (values.clone().next().and_then(|first| Word::of(ty, first)), Vec::new());
        let words = word.filter(|_| !has_text).and_then(|word| {
            Some((word, values.clone().map(|value| word.pack(value, &mut scratch)).collect::<Option<Vec<_>>>()?))
        });
        let (form, file, keys) = match words {
            Some((word, words)) => (Form::Words(word), file::write_words(&words, &levels), words),
            None => {
                let arrays: Vec<ByteArray> = ranges.map(|range| data.slice(range).into()).collect();
                let prefixes = values.map(|value| form::prefix(form::significant(ty, value))).collect();
                (if has_text { Form::Tagged } else { Form::Bytes }, file::write_bytes(&arrays, &levels), prefixes)
            }
        };
        let file = file.map_err(Error::damaged)?;
        let column = Column {
            ty,
            form,
            nulls: (levels.len() - ends.len()) as u32,
            least: keys.iter().copied().min().unwrap_or(i64::MAX),
            greatest: keys.iter().copied().max().unwrap_or(i64::MIN),
            checksum: checksum(&file),
        };
        Ok((column, file))
    }
}
