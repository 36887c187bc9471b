//! What a column is compared with, read from the text that PostgreSQL prints for it.

use chrono::{DateTime, NaiveDate, NaiveDateTime};
use muster_fragment::Type;

use crate::form::{self, Word};

const DAY: i128 = 86_400_000_000;
/// From 1970 to 2000, where PostgreSQL's time begins, in microseconds.
const EPOCH: i128 = 10_957 * DAY;

pub enum Constant {
    /// A fraction of the column's unit, with a positive denominator.
    Exact(i128, i128),
    Float(f64),
    /// Good for equality only.
    Bytes(Vec<u8>),
}

impl Constant {
    /// `None` for whatever is not certain to compare here as it does in PostgreSQL.
    pub fn parse(text: &str, ty: Type, column: Type) -> Option<Constant> {
        let is_exact = |ty: Type| ty.is_integer() || ty == Type::NUMERIC;
        let float = |value: f64| (!value.is_nan()).then_some(Constant::Float(value));
        match (column, ty) {
            _ if is_exact(column) && is_exact(ty) => {
                let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
                let denominator = 10_i128.checked_pow(u32::try_from(fraction.len()).ok()?)?;
                Some(Constant::Exact(format!("{whole}{fraction}").parse().ok()?, denominator))
            }
            (Type::BOOL, Type::BOOL) => Some(Constant::Exact(["f", "t"].iter().position(|v| *v == text)? as i128, 1)),
            (Type::FLOAT4 | Type::FLOAT8, Type::FLOAT4) => float(text.parse::<f32>().ok()?.into()),
            (Type::FLOAT4 | Type::FLOAT8, Type::FLOAT8) => float(text.parse().ok()?),
            (Type::DATE | Type::TIMESTAMP, Type::DATE | Type::TIMESTAMP) | (Type::TIMESTAMPTZ, Type::TIMESTAMPTZ) => {
                let moment = match ty {
                    Type::DATE => NaiveDate::parse_from_str(text, "%Y-%m-%d").ok()?.into(),
                    Type::TIMESTAMP => NaiveDateTime::parse_from_str(text, "%Y-%m-%d %H:%M:%S%.f").ok()?,
                    _ => DateTime::parse_from_str(text, "%Y-%m-%d %H:%M:%S%.f%#z").ok()?.naive_utc(),
                };
                let micros = i128::from(moment.and_utc().timestamp_micros()) - EPOCH;
                Some(Constant::Exact(micros, if column == Type::DATE { DAY } else { 1 }))
            }
            (Type::TEXT | Type::VARCHAR, Type::TEXT | Type::VARCHAR) | (Type::BPCHAR, Type::BPCHAR) => {
                Some(Constant::Bytes(form::significant(ty, text.as_bytes()).to_vec()))
            }
            (Type::UUID, Type::UUID) => {
                Some(Constant::Bytes(u128::from_str_radix(&text.replace('-', ""), 16).ok()?.to_be_bytes().to_vec()))
            }
            _ => None,
        }
    }

    /// The first word that is not below it, and the last that is not above it.
    pub fn between(&self, word: Word) -> Option<(i128, i128)> {
        match (self, word) {
            (&Constant::Exact(numerator, denominator), Word::Integer(_) | Word::Numeric(_)) => {
                let scale = if let Word::Numeric(scale) = word { scale } else { 0 };
                let units = numerator.checked_mul(10_i128.checked_pow(scale.into())?)?;
                // Far beyond any word, and safe to step from.
                let floor = units.div_euclid(denominator).clamp(-1 << 64, 1 << 64);
                Some((floor + i128::from(units % denominator != 0), floor))
            }
            (&Constant::Float(value), Word::Float4 | Word::Float8) => {
                let (nearest, key): (f64, i128) = match word {
                    Word::Float4 => ((value as f32).into(), form::sortable4((value as f32).to_bits() as i32).into()),
                    _ => (value, form::sortable8(value.to_bits() as i64).into()),
                };
                // The two zeros are equal.
                let (first, last) = if nearest == 0.0 { (-1, 0) } else { (key, key) };
                Some((if nearest < value { last + 1 } else { first }, if nearest > value { first - 1 } else { last }))
            }
            _ => None,
        }
    }
}

/// The elements of a one-dimensional array as PostgreSQL prints it, less the nulls.
pub fn elements(array: &str) -> Option<Vec<String>> {
    let mut chars = array.strip_prefix('{')?.strip_suffix('}')?.chars().chain([',']);
    let (mut elements, mut element, mut in_quotes, mut was_quoted) = (Vec::new(), String::new(), false, false);
    while let Some(char) = chars.next() {
        match char {
            '\\' => element.push(chars.next()?),
            '"' => (in_quotes, was_quoted) = (!in_quotes, true),
            '{' | ' ' if !in_quotes => return None,
            ',' if !in_quotes => {
                let element = std::mem::take(&mut element);
                if std::mem::take(&mut was_quoted) || !matches!(&*element, "" | "NULL") {
                    elements.push(element);
                }
            }
            _ => element.push(char),
        }
    }
    Some(elements)
}
