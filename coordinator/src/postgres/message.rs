//! The bodies of the few messages from a server that we look into.

use std::borrow::Cow;

use muster_fragment::{Shape, ShapeColumn};

use super::wire::Reported;
use crate::failure::{Cause, Said};

/// Errors before the login come in the server's own encoding.
fn strings(body: &[u8]) -> impl Iterator<Item = Cow<'_, str>> {
    body.split(|byte| *byte == 0).map(String::from_utf8_lossy)
}

pub fn error(body: &[u8]) -> Cause {
    let mut said = Said::default();
    for field in strings(body) {
        match field.split_at_checked(1) {
            // `V` is `S` untranslated; poolers may send only `S`.
            Some(("S" | "V", severity)) => said.fatal |= matches!(severity, "FATAL" | "PANIC"),
            Some(("C", sqlstate)) => said.sqlstate = sqlstate.to_owned(),
            Some(("M", message)) => said.message = message.to_owned(),
            Some(("D", detail)) => said.detail = Some(detail.to_owned()),
            Some(("H", hint)) => said.hint = Some(hint.to_owned()),
            _ => {}
        }
    }
    Cause::Said(said)
}

pub fn parameter(body: &[u8], reported: &mut Reported) {
    let mut strings = strings(body);
    let (Some(name), Some(value)) = (strings.next(), strings.next()) else { return };
    match &*name {
        "DateStyle" => reported.iso_dates = value.starts_with("ISO"),
        "IntervalStyle" => reported.postgres_intervals = value == "postgres",
        "server_version" => {
            let major = value.split(|c: char| !c.is_ascii_digit()).next();
            reported.version = major.and_then(|major| major.parse().ok()).unwrap_or(0);
        }
        _ => {}
    }
}

/// A RowDescription's columns, as name, type and typmod.
fn columns(body: &[u8]) -> impl Iterator<Item = (&[u8], u32, i32)> {
    let mut rest = body.get(2..).unwrap_or_default();
    std::iter::from_fn(move || {
        let (name, after) = rest.split_at(rest.iter().position(|byte| *byte == 0)?);
        let (fixed, after) = after.split_first_chunk::<19>()?;
        rest = after;
        let word = |at: usize| [fixed[at], fixed[at + 1], fixed[at + 2], fixed[at + 3]];
        Some((name, u32::from_be_bytes(word(7)), i32::from_be_bytes(word(13))))
    })
}

pub fn shape(description: &[u8]) -> Shape {
    let column = |(name, type_oid, typmod)| ShapeColumn {
        name: String::from_utf8_lossy(name).into(),
        type_oid,
        typmod,
        mysql: None,
    };
    Shape { columns: columns(description).map(column).collect() }
}

/// Allocates nothing: it is asked in every visit.
pub fn describes(description: &[u8], shape: &Shape) -> bool {
    columns(description).eq(shape.columns.iter().map(|column| (column.name.as_bytes(), column.type_oid, column.typmod)))
}

/// The fields of a DataRow in text format.
pub fn text_row(body: &[u8]) -> Vec<Option<String>> {
    let mut rest = body.get(2..).unwrap_or_default();
    let field = || {
        let (length, after) = rest.split_first_chunk()?;
        let length = usize::try_from(i32::from_be_bytes(*length)).ok();
        let (value, after) = after.split_at_checked(length.unwrap_or(0))?;
        rest = after;
        Some(length.map(|_| String::from_utf8_lossy(value).into_owned()))
    };
    std::iter::from_fn(field).collect()
}
