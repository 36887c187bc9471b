//! Finds where a piece of markup ends, as quickly as can be and without checking it.

use memchr::memmem;
use quick_xml::Reader;
use quick_xml::errors::{Error as XmlError, SyntaxError};
use quick_xml::events::Event;

use crate::dtd::Dtd;
use crate::error::Kind;
use crate::syntax;

pub enum Markup {
    Start,
    Empty,
    End,
    Doctype(Box<Dtd>),
    Other,
}

/// The markup that `text` starts with and its length, or `None` if it goes on beyond `text`.
#[inline]
pub fn skim(text: &str) -> Result<Option<(Markup, usize)>, Kind> {
    let bytes = text.as_bytes();
    let until = |from: usize, close: &[u8]| {
        memmem::find(&bytes[from..], close).map(|found| (Markup::Other, from + found + close.len()))
    };
    Ok(match bytes.get(1) {
        Some(b'?') => until(2, b"?>"),
        Some(b'!') if bytes.starts_with(b"<!--") => until(4, b"-->"),
        Some(b'!') if bytes.starts_with(b"<![CDATA[") => until(9, b"]]>"),
        Some(b'!') => doctype(text)?,
        Some(b'/') => tag_length(bytes)?.map(|length| (Markup::End, length)),
        _ => tag_length(bytes)?
            .map(|length| (if bytes[length - 2] == b'/' { Markup::Empty } else { Markup::Start }, length)),
    })
}

/// No tag contains `<`, so stopping there reports a lost quote where it is, and not at the end of the file.
#[inline]
fn tag_length(bytes: &[u8]) -> Result<Option<usize>, Kind> {
    // Most tags are a short name, on which a vectorised search costs more to start than it saves.
    let mut next = if bytes.starts_with(b"</") { 2 } else { 1 };
    next += syntax::ascii_name_length(&bytes[next..]);
    if bytes.get(next) == Some(&b'>') {
        return Ok(Some(next + 1));
    }
    loop {
        let Some(found) = memchr::memchr3(b'>', b'"', b'\'', &bytes[next..]) else { return Ok(None) };
        next += found + 1;
        if bytes[next - 1] == b'>' {
            return Ok(Some(next));
        }
        let Some(found) = memchr::memchr2(bytes[next - 1], b'<', &bytes[next..]) else { return Ok(None) };
        next += found + 1;
        if bytes[next - 1] == b'<' {
            return Err(Kind::malformed("a tag has an unclosed quote, or a < that should be written as &lt;"));
        }
    }
}

#[cold]
fn doctype(text: &str) -> Result<Option<(Markup, usize)>, Kind> {
    const OPEN: &[u8] = b"<!DOCTYPE";
    match text.as_bytes().get(..OPEN.len()) {
        None => return Ok(None),
        Some(open) if open.eq_ignore_ascii_case(OPEN) => {}
        Some(_) => return Err(Kind::malformed("<! starts neither a comment, a CDATA section nor a DOCTYPE")),
    }
    let mut reader = Reader::from_str(text);
    match reader.read_event() {
        Ok(Event::DocType(content)) => {
            Ok(Some((Markup::Doctype(Box::new(Dtd::parse(&content)?)), reader.buffer_position() as usize)))
        }
        Err(XmlError::Syntax(SyntaxError::UnclosedDoctype)) => Ok(None),
        _ => Err(Kind::malformed("the DOCTYPE is invalid")),
    }
}
