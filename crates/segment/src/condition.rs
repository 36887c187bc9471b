//! A test of one column, and what it comes to in one segment.

use crate::constant::Constant;
use crate::form::{self, Form};
use crate::summary::Summary;

pub struct Condition {
    pub column: usize,
    pub test: Test,
}

pub enum Test {
    IsNull,
    IsNotNull,
    /// With any of the constants. Only equality has more than one.
    Compare(Operator, Vec<Constant>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Operator {
    Equal,
    Less,
    AtMost,
    Greater,
    AtLeast,
}

impl Operator {
    /// With its sides exchanged.
    pub fn mirrored(self) -> Operator {
        match self {
            Operator::Equal => Operator::Equal,
            Operator::Less => Operator::Greater,
            Operator::AtMost => Operator::AtLeast,
            Operator::Greater => Operator::Less,
            Operator::AtLeast => Operator::AtMost,
        }
    }
}

/// The rows of a segment that are kept.
pub enum Sieve<'a> {
    /// All pass, or the column's form does not tell which.
    All,
    Nothing,
    /// Whether the nulls are kept, or the others.
    Nulls(bool),
    /// Those within one of these ranges, ends included. The ranges are in order, and do not overlap.
    Words(Vec<(i64, i64)>),
    /// Those among these, which are in order.
    Bytes(Vec<&'a [u8]>),
}

impl Condition {
    pub fn sieve(&self, summary: &Summary) -> Sieve<'_> {
        let Some(column) = summary.columns.get(self.column) else { return Sieve::All };
        let (has_nulls, has_values) = (column.nulls > 0, column.nulls < summary.rows);
        let (operator, constants) = match &self.test {
            Test::IsNull if has_nulls => return Sieve::Nulls(true),
            Test::IsNull => return Sieve::Nothing,
            _ if !has_values => return Sieve::Nothing,
            Test::IsNotNull if has_nulls => return Sieve::Nulls(false),
            Test::IsNotNull => return Sieve::All,
            Test::Compare(operator, constants) => (*operator, constants),
        };
        let (least, greatest) = (column.least, column.greatest);
        match column.form {
            Form::Words(word) => {
                let mut ranges = Vec::with_capacity(constants.len());
                for constant in constants {
                    let Some((first, last)) = constant.between(word) else { return Sieve::All };
                    let (low, high) = match operator {
                        Operator::Equal => (first, last),
                        Operator::Less => (i128::MIN, first - 1),
                        Operator::AtMost => (i128::MIN, last),
                        Operator::Greater => (last + 1, i128::MAX),
                        Operator::AtLeast => (first, i128::MAX),
                    };
                    let (low, high) = (low.max(least.into()), high.min(greatest.into()));
                    ranges.extend((low <= high).then_some((low as i64, high as i64)));
                }
                ranges.sort_unstable();
                ranges.dedup();
                match ranges[..] {
                    [] => Sieve::Nothing,
                    [range] if range == (least, greatest) && !has_nulls => Sieve::All,
                    _ => Sieve::Words(ranges),
                }
            }
            Form::Bytes => {
                let mut values = Vec::with_capacity(constants.len());
                for constant in constants {
                    let Constant::Bytes(value) = constant else { return Sieve::All };
                    values.extend((least..=greatest).contains(&form::prefix(value)).then_some(&value[..]));
                }
                values.sort_unstable();
                if values.is_empty() { Sieve::Nothing } else { Sieve::Bytes(values) }
            }
            Form::Tagged => Sieve::All,
        }
    }
}
