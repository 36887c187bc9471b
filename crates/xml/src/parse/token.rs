//! The next piece of a text.
//!
//! quick-xml validates each event as UTF-8 again and keeps a stack of names of its own, which on short tags costs more
//! than all our other work. So text and ordinary tags are taken here, and it gets the rest and every fault.

use quick_xml::Reader;
use quick_xml::errors::{Error as XmlError, IllFormedError};
use quick_xml::events::Event;
use quick_xml::parser::{ElementParser, Parser};

use crate::error::Kind;
use crate::syntax;

pub enum Token<'a> {
    /// The name is valid.
    Start {
        name: &'a str,
        is_empty: bool,
    },
    End(&'a str),
    Text,
    Reference(&'a str),
    CData(&'a str),
    Comment(&'a str),
    Instruction {
        target: &'a str,
    },
    /// The XML declaration or the DOCTYPE, which were read on the way here.
    Declaration,
}

/// The token that `text` starts with, and its length. `text` is not empty.
#[inline]
pub fn next(text: &str) -> Result<(Token<'_>, usize), Kind> {
    let bytes = text.as_bytes();
    match bytes {
        [b'<', b'/', rest @ ..] => {
            let end = 2 + syntax::ascii_name_length(rest);
            if bytes.get(end) == Some(&b'>') {
                return Ok((Token::End(&text[2..end]), end + 1));
            }
        }
        [b'<', b'a'..=b'z' | b'A'..=b'Z', rest @ ..] => {
            let end = 2 + syntax::ascii_name_length(rest);
            let last = match bytes.get(end) {
                Some(b'>') => Some(end),
                Some(b' ' | b'\n' | b'\t' | b'/') => ElementParser::Outside.feed(&bytes[end..]).map(|last| end + last),
                _ => None,
            };
            if let Some(last) = last {
                return Ok((Token::Start { name: &text[1..end], is_empty: bytes[last - 1] == b'/' }, last + 1));
            }
        }
        [b'<' | b'&', ..] => {}
        [_, b'<', ..] => return Ok((Token::Text, 1)),
        _ => return Ok((Token::Text, memchr::memchr2(b'<', b'&', bytes).unwrap_or(bytes.len()))),
    }
    other(text)
}

fn other(text: &str) -> Result<(Token<'_>, usize), Kind> {
    let mut reader = Reader::from_str(text);
    reader.config_mut().allow_unmatched_ends = true;
    let event = reader.read_event().map_err(describe)?;
    let length = reader.buffer_position() as usize;
    let inner = |open: &str, close: &str| &text[open.len()..length - close.len()];
    let checked = |name| syntax::check_name(name).map(|()| name);
    let token = match event {
        Event::Start(_) => Token::Start { name: checked(syntax::leading_name(inner("<", ">")))?, is_empty: false },
        Event::Empty(_) => Token::Start { name: checked(syntax::leading_name(inner("<", "/>")))?, is_empty: true },
        Event::End(_) => Token::End(inner("</", ">").trim_end_matches(syntax::is_space)),
        Event::GeneralRef(_) => Token::Reference(inner("&", ";")),
        Event::CData(_) => Token::CData(inner("<![CDATA[", "]]>")),
        Event::Comment(_) => Token::Comment(inner("<!--", "-->")),
        Event::PI(instruction) => Token::Instruction { target: checked(&text[2..2 + instruction.target().len()])? },
        Event::Decl(_) | Event::DocType(_) => Token::Declaration,
        Event::Text(_) | Event::Eof => unreachable!("the text starts with markup or a reference"),
    };
    Ok((token, length))
}

fn describe(error: XmlError) -> Kind {
    match error {
        XmlError::IllFormed(IllFormedError::UnclosedReference) => syntax::bare_ampersand(),
        XmlError::IllFormed(error) => Kind::malformed(error),
        XmlError::Syntax(error) => Kind::malformed(error),
        error => Kind::malformed(error),
    }
}
