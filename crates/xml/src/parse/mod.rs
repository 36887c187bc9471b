//! Parses a part of a file into rows, and checks that it is well-formed.

mod rows;
mod tag;
mod token;

use self::rows::Rows;
use self::tag::{Namespaces, Tag};
use self::token::Token;
use crate::batch::Batch;
use crate::cutter::{Ending, Part};
use crate::dtd::Dtd;
use crate::error::{Error, Kind};
use crate::limits;
use crate::position::Position;
use crate::spec::Plan;
use crate::syntax::{self, excerpt};
use crate::task::Stop;

/// The rows that are complete before the part's first fault, and that fault.
pub fn parse(plan: &Plan, part: Part, stop: &Stop) -> (Batch, Option<Error>) {
    let mut parser = Parser {
        dtd: &part.dtd,
        stop,
        rows: Rows::new(plan, &part.file),
        tag: Tag::default(),
        namespaces: Namespaces::default(),
        open: Vec::new(),
        floor: 0,
        root_seen: part.root_seen && part.ancestors.is_empty(),
        text: &part.text,
        offset: 0,
        located: (0, part.start),
    };
    let outcome = parser.run(&part.ancestors, matches!(part.ending, Ending::EndOfFile));
    let fault = outcome.err().map(|kind| kind.at(&part.file, part.start.after(&part.text[..parser.offset])));
    let batch = parser.rows.finish();
    match part.ending {
        Ending::Fault(later) => (batch, fault.or(Some(later))),
        _ => (batch, fault),
    }
}

struct Parser<'a> {
    dtd: &'a Dtd,
    stop: &'a Stop,
    rows: Rows<'a>,
    /// The last start tag, kept for its allocation.
    tag: Tag<'a>,
    namespaces: Namespaces<'a>,
    /// The names of the open elements.
    open: Vec<&'a str>,
    /// How many of them were open when the current entity began: it may not close those.
    floor: usize,
    root_seen: bool,
    text: &'a str,
    /// Where in `text` the current token starts. Inside an entity, that is the reference to it.
    offset: usize,
    /// The last offset whose position is known.
    located: (usize, Position),
}

impl<'a> Parser<'a> {
    fn run(&mut self, ancestors: &'a str, is_last: bool) -> Result<(), Kind> {
        self.tokens(ancestors, false)?;
        self.tokens(self.text, true)?;
        match self.open.last() {
            Some(name) if is_last => Err(Kind::malformed(format_args!("the file ends inside <{}>", excerpt(name)))),
            None if is_last && !self.root_seen => Err(Kind::malformed("the file has no root element")),
            _ => Ok(()),
        }
    }

    /// `is_part` says that `text` is the part's own, and not its ancestors or an entity.
    fn tokens(&mut self, text: &'a str, is_part: bool) -> Result<(), Kind> {
        let forbidden = if is_part { syntax::find_forbidden(text) } else { None };
        let mut start = 0;
        while start < text.len() {
            self.stop.check()?;
            if is_part {
                self.offset = start;
            }
            let (token, length) = token::next(&text[start..])?;
            let raw = &text[start..start + length];
            start += length;
            if let Some((offset, c)) = forbidden.filter(|&(offset, _)| offset < start) {
                self.offset = offset;
                return Err(syntax::forbidden(c));
            }
            match token {
                Token::Start { name, is_empty } => self.start(raw, name, is_empty)?,
                Token::End(name) => self.end(name, raw)?,
                Token::Text | Token::CData(_) | Token::Reference(_) if self.open.is_empty() => self.outside(raw)?,
                Token::Text => self.rows.text(raw),
                Token::CData(content) => self.rows.encoded_text(content, raw),
                Token::Reference(name) => self.reference(name, raw)?,
                Token::Comment(content) => self.rows.comment(content, raw),
                Token::Instruction { target } => self.rows.instruction(target, raw),
                Token::Declaration if self.root_seen => {
                    return Err(Kind::malformed("a declaration must come before the root element"));
                }
                Token::Declaration => {}
            }
        }
        if is_part {
            self.offset = start;
        }
        Ok(())
    }

    fn outside(&mut self, raw: &str) -> Result<(), Kind> {
        let Some(offset) = raw.find(|c| !syntax::is_space(c)) else { return Ok(()) };
        self.offset += offset;
        Err(Kind::malformed("there is text outside the root element"))
    }

    fn start(&mut self, raw: &'a str, name: &'a str, is_empty: bool) -> Result<(), Kind> {
        self.tag.parse(raw, name, is_empty, self.dtd)?;
        if self.open.is_empty() && std::mem::replace(&mut self.root_seen, true) {
            return Err(Kind::malformed(format_args!("<{}> is a second root element", excerpt(self.tag.name))));
        }
        if self.open.len() == limits::DEPTH {
            return Err(Kind::Depth);
        }
        self.open.push(self.tag.name);
        self.namespaces.enter(&self.tag, self.open.len());
        self.rows.start(&self.tag, &self.namespaces, || {
            let (known, position) = self.located;
            self.located = (self.offset, position.after(&self.text[known..self.offset]));
            self.located.1
        })?;
        if is_empty { self.close("") } else { Ok(()) }
    }

    fn end(&mut self, name: &str, raw: &str) -> Result<(), Kind> {
        match self.open[self.floor..].last() {
            Some(&open) if open == name => self.close(raw),
            Some(open) => {
                Err(Kind::malformed(format_args!("expected </{}>, found </{}>", excerpt(open), excerpt(name))))
            }
            None => Err(Kind::malformed(format_args!("</{}> has no start tag", excerpt(name)))),
        }
    }

    #[inline]
    fn close(&mut self, raw: &str) -> Result<(), Kind> {
        self.rows.end(raw)?;
        self.open.pop();
        self.namespaces.leave(self.open.len());
        Ok(())
    }

    fn reference(&mut self, name: &str, raw: &str) -> Result<(), Kind> {
        if let Some(c) = syntax::character(name)? {
            self.rows.encoded_text(c.encode_utf8(&mut [0; 4]), raw);
            return Ok(());
        }
        let outer = std::mem::replace(&mut self.floor, self.open.len());
        self.tokens(self.dtd.entity(name)?, false)?;
        if self.open.len() != std::mem::replace(&mut self.floor, outer) {
            return Err(Kind::malformed(format_args!("entity \"{name}\" leaves an element open")));
        }
        Ok(())
    }
}
