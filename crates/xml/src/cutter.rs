//! Cuts a file into parts that can be parsed independently.
//!
//! Nothing in the middle of a file tells whether it is in a comment or in a row, so the cutter skims from the start.
//! It finds only where markup ends and how deep it is, which takes a fraction of the time of parsing, and leaves
//! the checking to the parser. On a malformed file it may lose its way, but only after the fault that is reported.

use std::path::Path;
use std::sync::Arc;

use memchr::memchr;

use crate::dtd::Dtd;
use crate::error::{Error, Kind, Result};
use crate::markup::{self, Markup};
use crate::path::{self, States};
use crate::position::Position;
use crate::source::Source;
use crate::spec::Plan;
use crate::task::Stop;
use crate::{batch, limits, syntax};

/// Small enough to stay in the processor's cache from the read to the skim.
const CHUNK_BYTES: usize = 32 << 10;

/// A stretch of a file that splits no markup and no row, with all that its parser must know of what came before.
pub struct Part {
    pub file: Arc<Path>,
    pub start: Position,
    pub dtd: Arc<Dtd>,
    /// The start tags of the elements that are open at the start.
    pub ancestors: String,
    /// Whether the root element began in an earlier part.
    pub root_seen: bool,
    pub text: String,
    pub ending: Ending,
}

pub enum Ending {
    More,
    EndOfFile,
    /// Reported unless the text has a fault of its own.
    Fault(Error),
}

pub struct Cutter<'a> {
    plan: &'a Plan,
    file: Arc<Path>,
    part_bytes: usize,
    source: Option<Source>,
    /// How the source ended. It waits for the text before it, so that a file's first fault is the one reported.
    end: Option<Result<(), Kind>>,
    buffer: String,
    /// Bytes dropped from the front of the buffer.
    dropped: u64,
    /// Where in the buffer the next part starts, and that place's position.
    start: usize,
    position: Position,
    /// Where in the buffer the last possible cut was.
    boundary: usize,
    /// How much of the buffer is skimmed.
    skimmed: usize,
    dtd: Arc<Dtd>,
    doctype_seen: bool,
    root_seen: bool,
    /// The start tags of the open elements outside rows; for each, where it starts and the row path's states.
    ancestors: String,
    open: Vec<(usize, States)>,
    /// Open elements from the outermost row inwards.
    row_depth: usize,
    /// What the DOCTYPE has added to the file.
    growth: u64,
    /// What this part's batch may hold beyond the part's own bytes. It shortens the part, to bound memory.
    surplus: usize,
}

impl<'a> Cutter<'a> {
    pub fn new(plan: &'a Plan, file: Arc<Path>, part_bytes: usize) -> Self {
        Self {
            plan,
            file,
            part_bytes: part_bytes.max(1),
            source: None,
            end: None,
            buffer: String::new(),
            dropped: 0,
            start: 0,
            position: Position::START,
            boundary: 0,
            skimmed: 0,
            dtd: Arc::default(),
            doctype_seen: false,
            root_seen: false,
            ancestors: String::new(),
            open: Vec::new(),
            row_depth: 0,
            growth: 0,
            surplus: 0,
        }
    }

    /// The next part. There is none after one whose ending is not [`Ending::More`].
    pub fn cut(&mut self, stop: &Stop) -> Part {
        let (ancestors, root_seen, start) = (self.ancestors.clone(), self.root_seen, self.position);
        let ending = self.advance(stop).unwrap_or_else(Ending::Fault);
        let text = self.buffer[self.start..self.skimmed].to_owned();
        (self.start, self.position, self.surplus) = (self.skimmed, start.after(&text), 0);
        Part { file: self.file.clone(), start, dtd: self.dtd.clone(), ancestors, root_seen, text, ending }
    }

    fn advance(&mut self, stop: &Stop) -> Result<Ending> {
        while !self.skim().map_err(|kind| self.fault(kind, self.skimmed))? {
            if !self.refill(stop)? {
                // What is left is text, or markup that is cut short, which the parser will say.
                self.count_growth(self.buffer.len(), false).map_err(|kind| self.fault(kind, self.skimmed))?;
                self.skimmed = self.buffer.len();
                return Ok(Ending::EndOfFile);
            }
        }
        Ok(Ending::More)
    }

    fn fault(&self, kind: Kind, offset: usize) -> Error {
        match kind {
            Kind::Read { .. } | Kind::NotAFile(_) => kind.into(),
            _ => kind.at(&self.file, self.position.after(&self.buffer[self.start..offset])),
        }
    }

    /// Returns false at the end of the file.
    fn refill(&mut self, stop: &Stop) -> Result<bool> {
        if self.buffer.len() - self.boundary > limits::ROW_BYTES {
            return Err(self.fault(Kind::LongRow, self.boundary));
        }
        self.buffer.drain(..self.start);
        self.dropped += self.start as u64;
        self.skimmed -= self.start;
        self.boundary -= self.start;
        self.start = 0;

        // Unfinished markup is skimmed again from its start, so doubling what is there keeps the time linear.
        let before = self.buffer.len();
        let wanted = (2 * before - self.skimmed).min(self.boundary + limits::ROW_BYTES);
        while self.buffer.len() <= wanted && self.end.is_none() {
            stop.check()?;
            match self.read() {
                Ok(true) => {}
                outcome => self.end = Some(outcome.map(drop)),
            }
        }
        if self.buffer.len() > before {
            return Ok(true);
        }
        self.end.take().transpose().map(|_| false).map_err(|kind| self.fault(kind, before))
    }

    fn read(&mut self) -> Result<bool, Kind> {
        let source = match &mut self.source {
            Some(source) => source,
            unopened => unopened.insert(Source::open(&self.file, self.part_bytes.min(CHUNK_BYTES))?),
        };
        source.read(&mut self.buffer)
    }

    /// Skims to the end of the part and returns true, or as far as the buffer allows.
    fn skim(&mut self) -> Result<bool, Kind> {
        loop {
            let rest = &self.buffer.as_bytes()[self.skimmed..];
            if rest.first() != Some(&b'<') {
                let found = if rest.get(1) == Some(&b'<') { Some(1) } else { memchr(b'<', rest) };
                let Some(length) = found else { return Ok(false) };
                self.count_growth(self.skimmed + length, false)?;
                self.skimmed += length;
            }
            if self.row_depth == 0 {
                self.boundary = self.skimmed;
                if self.skimmed - self.start + self.surplus >= self.part_bytes {
                    return Ok(true);
                }
            }
            let Some((markup, length)) = markup::skim(&self.buffer[self.skimmed..])? else { return Ok(false) };
            let end = self.skimmed + length;
            match markup {
                Markup::Start | Markup::Empty => {
                    self.count_growth(end, true)?;
                    self.enter(end, matches!(markup, Markup::Empty));
                }
                Markup::End if self.row_depth > 0 => self.row_depth -= 1,
                Markup::End => self.ancestors.truncate(self.open.pop().map_or(0, |(start, _)| start)),
                Markup::Doctype(dtd) if !self.doctype_seen && !self.root_seen => {
                    (self.dtd, self.doctype_seen) = (dtd.into(), true)
                }
                Markup::Doctype(_) => {
                    return Err(Kind::malformed("a DOCTYPE may come only once, before the root element"));
                }
                Markup::Other => {}
            }
            self.skimmed = end;
        }
    }

    fn enter(&mut self, end: usize, is_empty: bool) {
        if self.row_depth > 0 {
            self.row_depth += usize::from(!is_empty);
            return;
        }
        self.root_seen = true;
        let tag = &self.buffer[self.skimmed..end];
        let states = match self.open.last().map_or(path::START, |&(_, states)| states) {
            0 => 0,
            parent => self.plan.rows.descend(parent, syntax::leading_name(&tag[1..])),
        };
        if self.plan.rows.accepts(states) {
            self.row_depth = usize::from(!is_empty);
            // A copied element takes on its ancestors' namespace declarations.
            let inherited = if self.plan.copies_elements() { self.ancestors.len() } else { 0 };
            self.surplus += inherited + batch::CELL_BYTES * self.plan.columns.len();
        } else if !is_empty {
            self.open.push((self.ancestors.len(), states));
            self.ancestors.push_str(tag);
        }
    }

    /// Accounts for the text or start tag that ends at `end`. Done here, the limit does not depend on the cuts.
    #[inline]
    fn count_growth(&mut self, end: usize, is_tag: bool) -> Result<(), Kind> {
        if self.dtd.is_empty() { Ok(()) } else { self.add_growth(end, is_tag) }
    }

    fn add_growth(&mut self, end: usize, is_tag: bool) -> Result<(), Kind> {
        let dtd = &self.dtd;
        let text = &self.buffer[self.skimmed..end];
        let added = dtd.growth(text)?.saturating_add(if is_tag { dtd.default_growth(&text[1..])? } else { 0 });
        self.growth = self.growth.saturating_add(added);
        if self.growth > limits::EXPANSION_BYTES + limits::EXPANSION_FACTOR * (self.dropped + end as u64) {
            return Err(Kind::Expansion);
        }
        self.surplus += added as usize;
        if self.surplus > limits::VALUE_BYTES { Err(Kind::LongValues) } else { Ok(()) }
    }
}
