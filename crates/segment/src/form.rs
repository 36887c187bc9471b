//! How a column's values are stored.

use muster_fragment::Type;
use serde::{Deserialize, Serialize};

use crate::numeric;

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Form {
    Words(Word),
    /// As they came.
    Bytes,
    /// As they came, after a byte that is 1 for those that came as text.
    Tagged,
}

/// A way to make each value a 64-bit integer.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Word {
    /// Signed, of this many bytes.
    Integer(u8),
    /// Its bits, rearranged to sort as the number does.
    Float4,
    Float8,
    /// Of this scale.
    Numeric(u8),
}

impl Word {
    /// The way that may suit a column, going by its first value.
    pub fn of(ty: Type, first: &[u8]) -> Option<Word> {
        Some(match ty {
            Type::BOOL => Word::Integer(1),
            Type::INT2 => Word::Integer(2),
            Type::INT4 | Type::DATE | Type::OID => Word::Integer(4),
            Type::INT8 | Type::TIME | Type::TIMESTAMP | Type::TIMESTAMPTZ => Word::Integer(8),
            Type::MONEY | Type::PG_LSN => Word::Integer(8),
            Type::FLOAT4 => Word::Float4,
            Type::FLOAT8 => Word::Float8,
            Type::NUMERIC => Word::Numeric(numeric::scale_of(first)?),
            _ => return None,
        })
    }

    /// `None` unless [`put`](Self::put) would give the same bytes back.
    pub fn pack(self, value: &[u8], scratch: &mut Vec<u8>) -> Option<i64> {
        let sign = if value.first().is_some_and(|byte| *byte >= 0x80) { -1 } else { 0 };
        let signed = || value.iter().fold(sign, |word: i64, byte| word << 8 | i64::from(*byte));
        // PostgreSQL sorts every NaN last, which a word does only for those without a sign.
        let word = match self {
            Word::Integer(_) => signed(),
            Word::Float4 if value.len() == 4 && signed() < 0 && f32::from_bits(signed() as u32).is_nan() => {
                return None;
            }
            Word::Float8 if signed() < 0 && f64::from_bits(signed() as u64).is_nan() => return None,
            Word::Float4 => sortable4(signed() as i32).into(),
            Word::Float8 => sortable8(signed()),
            Word::Numeric(scale) => numeric::units(value, scale)?,
        };
        scratch.clear();
        self.put(word, scratch);
        (scratch[4..] == *value).then_some(word)
    }

    /// Appends the value as a field, with its length.
    #[inline]
    pub fn put(self, word: i64, out: &mut Vec<u8>) {
        let four = |value: i32| (4 << 32 | u64::from(value as u32)).to_be_bytes();
        let eight = |value: i64| (8 << 64 | u128::from(value as u64)).to_be_bytes();
        match self {
            Word::Integer(1) => out.extend_from_slice(&[0, 0, 0, 1, word as u8]),
            Word::Integer(2) => out.extend_from_slice(&[0, 0, 0, 2, (word >> 8) as u8, word as u8]),
            Word::Integer(4) => out.extend_from_slice(&four(word as i32)),
            Word::Integer(_) => out.extend_from_slice(&eight(word)[4..]),
            Word::Float4 => out.extend_from_slice(&four(sortable4(word as i32))),
            Word::Float8 => out.extend_from_slice(&eight(sortable8(word))[4..]),
            Word::Numeric(scale) => numeric::put(word, scale, out),
        }
    }
}

/// Turns a float's bits into an integer of the same order, and back.
pub fn sortable8(bits: i64) -> i64 {
    if bits < 0 { bits ^ i64::MAX } else { bits }
}

pub fn sortable4(bits: i32) -> i32 {
    if bits < 0 { bits ^ i32::MAX } else { bits }
}

/// The bytes that decide whether two values are equal, for the types that are compared as bytes.
pub fn significant(ty: Type, value: &[u8]) -> &[u8] {
    match ty {
        Type::BPCHAR => &value[..value.iter().rposition(|byte| *byte != b' ').map_or(0, |last| last + 1)],
        _ => value,
    }
}

/// The first eight bytes, as a word that sorts as they do.
pub fn prefix(value: &[u8]) -> i64 {
    let (mut bytes, length) = ([0; 8], value.len().min(8));
    bytes[..length].copy_from_slice(&value[..length]);
    i64::from_be_bytes(bytes) ^ i64::MIN
}
