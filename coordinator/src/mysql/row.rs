//! MySQL's rows as the backend reads them.

use bytes::BufMut;
use muster_fragment::Type;
use muster_fragment::mysql::{Fault, Field, Form, Kind};

use super::decimal;
use super::packet::Fields;
use super::value::{self, Encoded};
use crate::protocol::{AS_TEXT, HAS_TEXT};

/// Appends a row of the types that the hub expects.
pub fn typed<'f>(
    payload: &[u8],
    fields: &'f [Field],
    null_zero_dates: bool,
    out: &mut Vec<u8>,
) -> Result<(), (&'f Field, Fault)> {
    let (start, mut values) = (out.len(), Fields(payload));
    out.put_u16(fields.len() as u16);
    for field in fields {
        let value = values.value().ok_or((field, Fault::Malformed))?;
        if value.is_some_and(|value| put_plain(value, field, out).is_some()) {
            continue;
        }
        match value.map(|value| value::encode(value, field)) {
            None => out.put_i32(-1),
            Some(Err(Fault::ZeroDate)) if null_zero_dates => out.put_i32(-1),
            Some(Err(fault)) => return Err((field, fault)),
            Some(Ok(Encoded::Word(word, width))) => put(&word.to_be_bytes()[8 - width..], out),
            Some(Ok(Encoded::Bytes(bytes))) => put(bytes, out),
            Some(Ok(Encoded::Text(text))) => {
                out[start] |= HAS_TEXT.to_be_bytes()[0];
                out.put_i32((4 + text.len() as i32) | AS_TEXT);
                out.put_i32(field.typmod);
                out.put_slice(text.as_bytes());
            }
        }
    }
    Ok(())
}

/// Appends one of the commonest values, which need neither rounding nor a look at their letters.
fn put_plain(value: &[u8], field: &Field, out: &mut Vec<u8>) -> Option<()> {
    let integer = || {
        let (sign, digits) = value.strip_prefix(b"-").map_or((1, value), |digits| (-1, digits));
        let next = |sum: i64, digit: &u8| digit.is_ascii_digit().then(|| sum * 10 + i64::from(digit - b'0'));
        Some(sign * Some(digits).filter(|digits| (1..=18).contains(&digits.len()))?.iter().try_fold(0, next)?)
    };
    let fits = |length: usize| usize::try_from(field.typmod - 4).ok().is_none_or(|most| length <= most);
    match (field.form, field.ty) {
        (Form::Number, Type::NUMERIC) => return decimal::put(value, field.typmod, out),
        (Form::Number, Type::INT4) => put(&i32::try_from(integer()?).ok()?.to_be_bytes(), out),
        (Form::Number, Type::INT8) => put(&integer()?.to_be_bytes(), out),
        (Form::Text, Type::TEXT | Type::VARCHAR)
            if fits(value.len()) && value.iter().fold(true, |plain, &byte| plain & (byte as i8 > 0)) =>
        {
            put(value, out)
        }
        _ => return None,
    }
    Some(())
}

/// Appends a row of text, as PostgreSQL would read each value.
pub fn text(payload: &[u8], columns: &[(String, Kind)], out: &mut Vec<u8>) -> Result<(), Fault> {
    let mut values = Fields(payload);
    out.put_u16(columns.len() as u16);
    for (_, kind) in columns {
        match values.value().ok_or(Fault::Malformed)? {
            Some(bytes) => put(value::printed(bytes, *kind)?.as_bytes(), out),
            None => out.put_i32(-1),
        }
    }
    Ok(())
}

#[inline(always)]
pub fn put(bytes: &[u8], out: &mut Vec<u8>) {
    out.extend_from_slice(&(bytes.len() as i32).to_be_bytes());
    out.extend_from_slice(bytes);
}
