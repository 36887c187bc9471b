//! A side of a join that the hub computes first, and what the members are told of it.

use muster_fragment::{Shipped, Type, Value};

use super::Stored;
use crate::pg::{self, ArrayBuilder, Child, Datum, Memory};

/// The least and the greatest value so far, of a type that is stored as a signed integer.
struct Range {
    column: usize,
    ty: Type,
    params: [u32; 2],
    ends: Option<[Datum; 2]>,
}

impl Range {
    fn number(&self, value: Datum) -> i64 {
        match self.ty {
            Type::INT2 => (value.as_int8() as i16).into(),
            Type::INT4 | Type::DATE => (value.as_int8() as i32).into(),
            _ => value.as_int8(),
        }
    }

    fn include(&mut self, value: Option<Datum>) {
        let Some(value) = value else { return };
        let ([least, most], number) = (self.ends.unwrap_or([value; 2]), self.number(value));
        self.ends = Some([
            if number < self.number(least) { value } else { least },
            if number > self.number(most) { value } else { most },
        ]);
    }
}

/// Keeps the child's rows for the runner, and sets the side's `values`. Beyond `most_bytes` its arrays are withheld.
pub fn collect(side: &Shipped, child: Child, most_bytes: u64, values: &mut [Value], memory: Memory) -> Stored {
    let mut rows = Stored::new(memory);
    let range = |(column, &(id, ty, _)): (usize, &(_, Type, u32))| {
        let &(_, params) = side.ranges.iter().find(|range| range.0 == id)?;
        Some(Range { column, ty, params, ends: None })
    };
    let mut ranges: Vec<_> = side.columns.iter().enumerate().filter_map(range).collect();
    Memory::scratch(|| {
        let builder = |column: &(_, Type, _)| ArrayBuilder::new(column.1.oid().into(), Memory::current());
        let mut arrays: Vec<_> = side.columns.iter().map(builder).collect();
        while let Some(row) = child.next() {
            rows.push(row);
            if rows.bytes() > most_bytes {
                arrays.clear();
            }
            arrays.iter_mut().enumerate().for_each(|(column, array)| array.push(row.value(column)));
            ranges.iter_mut().for_each(|range| range.include(row.value(range.column)));
        }
        for (array, column) in arrays.into_iter().zip(&side.columns) {
            values[column.2 as usize] = Value::Text(array.print());
        }
        for Range { ty, params, ends, .. } in ranges {
            for (end, param) in params.into_iter().enumerate() {
                values[param as usize] =
                    ends.map_or(Value::Null, |ends| Value::Text(pg::print(ends[end], ty.oid().into())));
            }
        }
    });
    rows
}
