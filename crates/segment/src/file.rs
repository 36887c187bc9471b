//! A Parquet file of one column.

use std::collections::HashSet;
use std::hash::Hash;
use std::sync::Arc;

use bytes::Bytes;
use parquet::basic::{Compression, Encoding, GzipLevel, Repetition, Type as Physical};
use parquet::data_type::{ByteArray, ByteArrayType, DataType, Int64Type};
use parquet::errors::{ParquetError, Result};
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::types::Type as Schema;

/// Seeking to single rows pays when fewer than one in this many are wanted. Words are unpacked fastest in bulk.
fn sparse<T: DataType>() -> usize {
    if T::get_physical_type() == Physical::INT64 { 400 } else { 16 }
}

/// Some rows of a column.
#[derive(Default)]
pub struct Cells<T> {
    /// One for each row, null or not.
    pub values: Vec<T>,
    /// For each row, 0 if it is null. Empty if the column has no nulls.
    pub levels: Vec<i16>,
}

impl<T: Clone> Cells<T> {
    #[inline]
    pub fn get(&self, row: usize) -> Option<&T> {
        (self.levels.get(row) != Some(&0)).then(|| &self.values[row])
    }

    pub fn pick(&self, rows: &[u32]) -> Cells<T> {
        Cells {
            values: rows.iter().map(|row| self.values[*row as usize].clone()).collect(),
            levels: rows.iter().map_while(|row| self.levels.get(*row as usize).copied()).collect(),
        }
    }
}

/// Bit-packed, as differences or through a dictionary. Compressing that again would save little and slow the scan.
pub fn write_words(words: &[i64], levels: &[i16]) -> Result<Vec<u8>> {
    let write = |encoding| write::<Int64Type>(words, levels, encoding, Compression::UNCOMPRESSED);
    let differences = write(Some(Encoding::DELTA_BINARY_PACKED))?;
    let dictionary = is_repetitive(words.iter()).then(|| write(None)).transpose()?;
    Ok(dictionary.filter(|file| file.len() < differences.len()).unwrap_or(differences))
}

pub fn write_bytes(values: &[ByteArray], levels: &[i16]) -> Result<Vec<u8>> {
    let encoding = (!is_repetitive(values.iter().map(ByteArray::data))).then_some(Encoding::DELTA_LENGTH_BYTE_ARRAY);
    write::<ByteArrayType>(values, levels, encoding, Compression::GZIP(GzipLevel::default()))
}

fn is_repetitive<T: Eq + Hash>(mut values: impl ExactSizeIterator<Item = T>) -> bool {
    let (most, mut distinct) = (values.len() / 4, HashSet::new());
    values.all(|value| !distinct.insert(value) || distinct.len() <= most)
}

/// `values` leaves out the nulls. With no `encoding`, they go through a dictionary.
fn write<T: DataType>(
    values: &[T::T],
    levels: &[i16],
    encoding: Option<Encoding>,
    compression: Compression,
) -> Result<Vec<u8>> {
    let levels = (values.len() < levels.len()).then_some(levels);
    let repetition = if levels.is_some() { Repetition::OPTIONAL } else { Repetition::REQUIRED };
    let field = Schema::primitive_type_builder("value", T::get_physical_type()).with_repetition(repetition).build()?;
    let schema = Schema::group_type_builder("column").with_fields(vec![Arc::new(field)]).build()?;
    let properties = WriterProperties::builder()
        .set_created_by("muster".to_owned())
        .set_statistics_enabled(EnabledStatistics::None)
        .set_offset_index_disabled(true)
        .set_compression(compression)
        .set_dictionary_enabled(encoding.is_none())
        .set_encoding(encoding.unwrap_or(Encoding::PLAIN));
    let mut file = SerializedFileWriter::new(Vec::new(), Arc::new(schema), Arc::new(properties.build()))?;
    let mut group = file.next_row_group()?;
    let mut column = group.next_column()?.expect("the schema has a column");
    column.typed::<T>().write_batch(values, levels, None)?;
    column.close()?;
    group.close()?;
    file.into_inner()
}

/// Reads the `wanted` ones, in rising order, of the file's `rows`; or all.
pub fn read<T: DataType>(file: Bytes, rows: usize, wanted: Option<&[u32]>) -> Result<Cells<T::T>> {
    let unlike = || ParquetError::General("a column is not what its summary says".to_owned());
    let file = SerializedFileReader::new(file)?;
    let mut reader = T::get_column_reader(file.get_row_group(0)?.get_column_reader(0)?).ok_or_else(unlike)?;
    let sparse = wanted.filter(|wanted| wanted.len() < rows / sparse::<T>());
    let count = sparse.map_or(rows, <[u32]>::len);
    let (mut values, mut levels) = (Vec::with_capacity(count), Vec::new());
    let mut next = 0;
    let mut read = |start: usize, count: usize| {
        let skipped = reader.skip_records(start - next)?;
        let (read, _, _) = reader.read_records(count, Some(&mut levels), None, &mut values)?;
        next += skipped + read;
        if next == start + count { Ok(()) } else { Err(unlike()) }
    };
    match sparse {
        Some(wanted) => wanted.chunk_by(|a, b| a + 1 == *b).try_for_each(|run| read(run[0] as usize, run.len()))?,
        None => read(0, rows)?,
    }
    if values.len() < count {
        let mut present = values.into_iter();
        values =
            levels.iter().map(|level| if *level == 0 { None } else { present.next() }.unwrap_or_default()).collect();
    }
    let cells = Cells { values, levels };
    Ok(match (wanted, sparse) {
        (Some(wanted), None) => cells.pick(wanted),
        _ => cells,
    })
}
