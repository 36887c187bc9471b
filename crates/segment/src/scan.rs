//! From segments to rows.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use bytes::Bytes;
use muster_fragment::{ColumnId, Expr, Type, Value};
use rayon::ThreadPool;
use rayon::prelude::*;

use crate::Error;
use crate::column::Decoded;
use crate::condition::{Condition, Sieve};
use crate::filter::Filter;
use crate::summary::{Summary, checksum};

pub struct Scan {
    types: Vec<Type>,
    output: Vec<usize>,
    conditions: Vec<Condition>,
}

/// As much of a segment as a scan needs.
pub struct Stored {
    pub summary: Summary,
    /// In the order of [`Scan::needs`].
    pub columns: Vec<Bytes>,
}

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Rows {
    pub count: u32,
    pub data: Vec<u8>,
}

impl Scan {
    /// `output` are indexes into `types`, the types of all stored columns.
    pub fn new(types: &[Type], output: &[usize]) -> Scan {
        Scan { types: types.to_vec(), output: output.to_vec(), conditions: Vec::new() }
    }

    /// Leaves out rows that are certain to fail `expr`. Others may fail it too, so the caller must still apply it.
    pub fn filter(&mut self, expr: &Expr, column_of: &dyn Fn(ColumnId) -> Option<usize>, values: &[Value]) {
        self.conditions.extend(Filter { types: &self.types, column_of, values }.conditions(expr));
    }

    /// The stored columns that it reads, in rising order.
    pub fn needs(&self) -> Vec<usize> {
        let tested = self.conditions.iter().map(|condition| condition.column);
        let mut needs: Vec<usize> = self.output.iter().copied().chain(tested).collect();
        needs.sort_unstable();
        needs.dedup();
        needs
    }

    /// Whether the summary alone shows that the segment has no rows for it.
    pub fn skips(&self, summary: &Summary) -> bool {
        let excludes = |condition: &Condition| matches!(condition.sieve(summary), Sieve::Nothing);
        self.fits(summary) && (summary.rows == 0 || self.conditions.iter().any(excludes))
    }

    fn fits(&self, summary: &Summary) -> bool {
        summary.columns.iter().map(|column| &column.ty).eq(&self.types)
    }

    /// Decodes the tested columns first, and of each column only the rows that have passed so far.
    pub fn read(&self, Stored { summary, columns: files }: &Stored) -> Result<Rows, Error> {
        if !self.fits(summary) {
            return Err(Error::damaged("its columns are not the mirror's"));
        }
        let needs = self.needs();
        let decode = |index: usize, wanted: Option<&[u32]>| {
            let file = needs.binary_search(&index).ok().and_then(|place| files.get(place));
            let (column, file) =
                summary.columns.get(index).zip(file).ok_or_else(|| Error::damaged("it lacks a column"))?;
            if checksum(file) != column.checksum {
                return Err(Error::damaged(format!("column {} fails its checksum", index + 1)));
            }
            Decoded::new(column.form, file.clone(), summary.rows as usize, wanted)
        };

        let mut sieves: Vec<_> = self.conditions.iter().map(|test| (test.column, test.sieve(summary))).collect();
        sieves.retain(|(_, sieve)| !matches!(sieve, Sieve::All));
        if summary.rows == 0 || sieves.iter().any(|(_, sieve)| matches!(sieve, Sieve::Nothing)) {
            return Ok(Rows::default());
        }
        // Words are cheaper to decode than text.
        sieves.sort_by_key(|(_, sieve)| !matches!(sieve, Sieve::Words(_)));

        // Each decoded column holds just the rows that are still wanted.
        let (mut decoded, mut wanted) = (BTreeMap::new(), None::<Vec<u32>>);
        for (index, sieve) in &sieves {
            let column = match decoded.entry(*index) {
                Entry::Occupied(entry) => entry.into_mut(),
                Entry::Vacant(entry) => entry.insert(decode(*index, wanted.as_deref())?),
            };
            let Some(passed) = column.sift(sieve, self.types[*index]) else { continue };
            if passed.is_empty() {
                return Ok(Rows::default());
            }
            decoded.values_mut().for_each(|column| column.keep(&passed));
            wanted = Some(match wanted {
                Some(rows) => passed.iter().map(|place| rows[*place as usize]).collect(),
                None => passed,
            });
        }
        for index in &self.output {
            if let Entry::Vacant(entry) = decoded.entry(*index) {
                entry.insert(decode(*index, wanted.as_deref())?);
            }
        }
        let columns: Vec<&Decoded> = self.output.iter().map(|index| &decoded[index]).collect();
        Ok(rows(&columns, wanted.map_or(summary.rows as usize, |rows| rows.len())))
    }

    /// Reads the segments at once, on the pool's threads. The results are in their order.
    pub fn read_all(&self, pool: &ThreadPool, segments: &[Stored]) -> Vec<Result<Rows, Error>> {
        pool.install(|| segments.par_iter().map(|segment| self.read(segment)).collect())
    }
}

fn rows(columns: &[&Decoded], count: usize) -> Rows {
    let mut data = Vec::with_capacity(2 * count + columns.iter().map(|column| column.size()).sum::<usize>());
    for row in 0..count {
        let start = data.len();
        data.extend_from_slice(&(columns.len() as u16).to_be_bytes());
        columns.iter().for_each(|column| column.put(row, start, &mut data));
    }
    Rows { count: count as u32, data }
}
