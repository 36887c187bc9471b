//! MySQL's rows as the backend reads them.

use bytes::BufMut;
use muster_fragment::mysql::{Fault, Field, Kind};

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

pub fn put(bytes: &[u8], out: &mut Vec<u8>) {
    out.put_i32(bytes.len() as i32);
    out.put_slice(bytes);
}
