//! A decoded column: which of its rows pass a sieve, and its values as fields.

use bytes::Bytes;
use muster_fragment::Type;
use parquet::data_type::{ByteArray, ByteArrayType, Int64Type};

use crate::condition::Sieve;
use crate::file::{self, Cells};
use crate::form::{self, Form, Word};
use crate::{AS_TEXT, Error, HAS_TEXT};

const NULL: [u8; 4] = (-1_i32).to_be_bytes();

pub enum Decoded {
    Words(Word, Cells<i64>),
    Bytes { cells: Cells<ByteArray>, tagged: bool },
}

impl Decoded {
    /// Decodes the `wanted` ones of the file's `rows`, or all.
    pub fn new(form: Form, file: Bytes, rows: usize, wanted: Option<&[u32]>) -> Result<Decoded, Error> {
        let decoded = match form {
            Form::Words(word) => file::read::<Int64Type>(file, rows, wanted).map(|cells| Decoded::Words(word, cells)),
            Form::Bytes | Form::Tagged => file::read::<ByteArrayType>(file, rows, wanted)
                .map(|cells| Decoded::Bytes { cells, tagged: form == Form::Tagged }),
        };
        decoded.map_err(Error::damaged)
    }

    pub fn keep(&mut self, rows: &[u32]) {
        match self {
            Decoded::Words(_, cells) => *cells = cells.pick(rows),
            Decoded::Bytes { cells, .. } => *cells = cells.pick(rows),
        }
    }

    /// The rows that pass, or `None` for all.
    pub fn sift(&self, sieve: &Sieve, ty: Type) -> Option<Vec<u32>> {
        Some(match (self, sieve) {
            (Decoded::Words(_, cells), Sieve::Words(ranges)) => match ranges[..] {
                [(low, high)] => passing(cells, false, |word| word.wrapping_sub(low) as u64 <= high.abs_diff(low)),
                _ => passing(cells, false, |word| {
                    ranges.get(ranges.partition_point(|range| range.1 < *word)).is_some_and(|range| range.0 <= *word)
                }),
            },
            (Decoded::Bytes { cells, .. }, Sieve::Bytes(values)) => {
                passing(cells, false, |value| values.binary_search(&form::significant(ty, value.data())).is_ok())
            }
            (Decoded::Words(_, cells), Sieve::Nulls(nulls)) => passing(cells, *nulls, |_| !nulls),
            (Decoded::Bytes { cells, .. }, Sieve::Nulls(nulls)) => passing(cells, *nulls, |_| !nulls),
            _ => return None,
        })
    }

    /// Appends a field to the row that begins at `start`.
    #[inline]
    pub fn put(&self, row: usize, start: usize, out: &mut Vec<u8>) {
        match self {
            Decoded::Words(word, cells) => match cells.get(row) {
                Some(value) => word.put(*value, out),
                None => out.extend_from_slice(&NULL),
            },
            Decoded::Bytes { cells, tagged } => {
                let (mark, value) = match cells.get(row).map(ByteArray::data) {
                    None => return out.extend_from_slice(&NULL),
                    Some([0, value @ ..]) if *tagged => (0, value),
                    Some([_, value @ ..]) if *tagged => {
                        out[start] |= HAS_TEXT.to_be_bytes()[0];
                        (AS_TEXT, value)
                    }
                    Some(value) => (0, value),
                };
                out.extend_from_slice(&(value.len() as i32 | mark).to_be_bytes());
                out.extend_from_slice(value);
            }
        }
    }

    /// About how many bytes its fields take.
    pub fn size(&self) -> usize {
        match self {
            Decoded::Words(Word::Numeric(_), cells) => 18 * cells.values.len(),
            Decoded::Words(_, cells) => 12 * cells.values.len(),
            Decoded::Bytes { cells, .. } => {
                (0..cells.values.len()).map(|row| 4 + cells.get(row).map_or(0, ByteArray::len)).sum()
            }
        }
    }
}

/// Tests 64 rows into one mask, with no branch on the result, which a processor could not predict.
fn passing<T: Clone>(cells: &Cells<T>, nulls: bool, test: impl Fn(&T) -> bool) -> Vec<u32> {
    let mut rows = Vec::new();
    for (start, values) in (0..).step_by(64).zip(cells.values.chunks(64)) {
        let push = |mask: u64, passes: bool| mask * 2 + u64::from(passes);
        let mut mask = match cells.levels.is_empty() {
            true => values.iter().rev().map(&test).fold(0, push),
            false => (start..start + values.len()).rev().map(|row| cells.get(row).map_or(nulls, &test)).fold(0, push),
        };
        while mask != 0 {
            rows.push(start as u32 + mask.trailing_zeros());
            mask &= mask - 1;
        }
    }
    rows
}
