//! Answers in a form that all engines share.

use std::cmp::Ordering;
use std::error::Error;

use postgres::Row;
use postgres::types::{FromSql, Type};
use serde::Deserialize;

/// Every number is a float and a date is its days since 2000, because DuckDB's result types are not PostgreSQL's.
#[derive(Clone, Debug, Deserialize, PartialEq, PartialOrd)]
#[serde(untagged)]
pub enum Value {
    Null,
    Number(f64),
    Text(String),
}

pub type Rows = Vec<Vec<Value>>;

impl Value {
    pub fn number(&self) -> f64 {
        if let Self::Number(number) = self { *number } else { f64::NAN }
    }

    fn agrees(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Number(a), Self::Number(b)) => (a - b).abs() <= 1e-11 * a.abs().max(b.abs()),
            // DuckDB drops the padding of char(n).
            (Self::Text(a), Self::Text(b)) => a.trim_end() == b.trim_end(),
            _ => self == other,
        }
    }
}

type Decoded = Result<Value, Box<dyn Error + Sync + Send>>;

impl FromSql<'_> for Value {
    fn from_sql(type_: &Type, raw: &[u8]) -> Decoded {
        Ok(match *type_ {
            Type::INT4 | Type::DATE => Self::Number(i32::from_be_bytes(raw.try_into()?).into()),
            Type::INT8 => Self::Number(i64::from_be_bytes(raw.try_into()?) as f64),
            Type::NUMERIC => Self::Number(numeric(raw)),
            Type::TEXT | Type::VARCHAR | Type::BPCHAR => Self::Text(str::from_utf8(raw)?.into()),
            _ => return Err(format!("cannot compare values of type {type_}").into()),
        })
    }

    fn from_sql_null(_: &Type) -> Decoded {
        Ok(Self::Null)
    }

    fn accepts(_: &Type) -> bool {
        true
    }
}

/// A finite `numeric` on the wire is 16-bit words: length, weight, sign, scale, then digits in base 10,000.
fn numeric(raw: &[u8]) -> f64 {
    let word = |index: usize| i16::from_be_bytes([raw[2 * index], raw[2 * index + 1]]);
    let digits = (0..word(0)).fold(0.0, |sum, index| sum * 1e4 + f64::from(word(4 + index as usize)));
    let exponent = i32::from(word(1) + 1 - word(0));
    let magnitude = if exponent < 0 { digits / 1e4_f64.powi(-exponent) } else { digits * 1e4_f64.powi(exponent) };
    if word(2) == 0 { magnitude } else { -magnitude }
}

pub fn decode(row: &Row) -> Vec<Value> {
    (0..row.len()).map(|index| row.get(index)).collect()
}

pub fn sort(rows: &mut Rows) {
    rows.sort_unstable_by(|a, b| a.partial_cmp(b).unwrap_or(Ordering::Equal));
}

/// Describes the first difference.
pub fn difference(got: &Rows, wanted: &Rows) -> Option<String> {
    if got.len() != wanted.len() {
        return Some(format!("{} rows and not {}", got.len(), wanted.len()));
    }
    let same = |a: &[Value], b: &[Value]| a.len() == b.len() && a.iter().zip(b).all(|(a, b)| a.agrees(b));
    got.iter().zip(wanted).find(|(a, b)| !same(a, b)).map(|(a, b)| format!("{a:?} and not {b:?}"))
}
