//! Parses a part of a file into rows, and checks that it is well-formed.

mod rows;
mod tag;

use quick_xml::Reader;
use quick_xml::errors::{Error as XmlError, IllFormedError};
use quick_xml::events::Event;

use self::rows::Rows;
use self::tag::{Namespaces, Tag};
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
    /// Where in `text` the current event starts. Inside an entity, that is the reference to it.
    offset: usize,
    /// The last offset whose position is known.
    located: (usize, Position),
}

impl<'a> Parser<'a> {
    fn run(&mut self, ancestors: &'a str, is_last: bool) -> Result<(), Kind> {
        self.events(ancestors, false)?;
        self.events(self.text, true)?;
        match self.open.last() {
            Some(name) if is_last => Err(Kind::malformed(format_args!("the file ends inside <{}>", excerpt(name)))),
            None if is_last && !self.root_seen => Err(Kind::malformed("the file has no root element")),
            _ => Ok(()),
        }
    }

    /// `is_part` says that `text` is the part's own, and not its ancestors or an entity.
    fn events(&mut self, text: &'a str, is_part: bool) -> Result<(), Kind> {
        let forbidden = if is_part { syntax::find_forbidden(text) } else { None };
        // quick-xml would drop this character as a byte-order mark, and not count it in its offsets.
        let skipped = text.len() - text.trim_start_matches('\u{FEFF}').len();
        self.rows.text(&text[..skipped]);

        let mut reader = Reader::from_str(&text[skipped..]);
        reader.config_mut().check_end_names = false;
        reader.config_mut().allow_unmatched_ends = true;
        let mut start = skipped;
        loop {
            self.stop.check()?;
            let event = reader.read_event();
            let end = skipped + reader.buffer_position() as usize;
            if is_part {
                self.offset = start;
            }
            let event = event.map_err(describe)?;
            if let Some((offset, c)) = forbidden.filter(|&(offset, _)| offset < end) {
                self.offset = offset;
                return Err(syntax::forbidden(c));
            }
            let raw = &text[start..end];
            match event {
                Event::Start(_) => self.start(raw, false)?,
                Event::Empty(_) => self.start(raw, true)?,
                Event::End(name) => self.end(&name, raw)?,
                Event::Text(_) if self.open.is_empty() => self.outside(raw, is_part)?,
                Event::Text(_) => self.rows.text(raw),
                Event::CData(_) | Event::GeneralRef(_) if self.open.is_empty() => self.outside(raw, is_part)?,
                Event::CData(content) => self.rows.encoded_text(&content, raw),
                Event::GeneralRef(name) => self.reference(&name, raw)?,
                Event::Comment(content) => self.rows.comment(&content, raw),
                Event::PI(instruction) => {
                    syntax::check_name(instruction.target())?;
                    self.rows.instruction(instruction.target(), raw);
                }
                Event::Decl(_) | Event::DocType(_) if self.root_seen => {
                    return Err(Kind::malformed("a declaration must come before the root element"));
                }
                Event::Decl(_) | Event::DocType(_) => {}
                Event::Eof => return Ok(()),
            }
            start = end;
        }
    }

    fn outside(&mut self, raw: &str, is_part: bool) -> Result<(), Kind> {
        let Some(offset) = raw.find(|c| !syntax::is_space(c)) else { return Ok(()) };
        if is_part {
            self.offset += offset;
        }
        Err(Kind::malformed("there is text outside the root element"))
    }

    fn start(&mut self, raw: &'a str, is_empty: bool) -> Result<(), Kind> {
        self.tag.parse(raw, is_empty, self.dtd)?;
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
        self.events(self.dtd.entity(name)?, false)?;
        if self.open.len() != std::mem::replace(&mut self.floor, outer) {
            return Err(Kind::malformed(format_args!("entity \"{name}\" leaves an element open")));
        }
        Ok(())
    }
}

fn describe(error: XmlError) -> Kind {
    match error {
        XmlError::IllFormed(IllFormedError::UnclosedReference) => syntax::bare_ampersand(),
        XmlError::IllFormed(error) => Kind::malformed(error),
        XmlError::Syntax(error) => Kind::malformed(error),
        error => Kind::malformed(error),
    }
}
