//! Follows the paths through a stream of elements, and collects what they match.

use std::path::Path;
use std::sync::Arc;

use super::tag::{self, Namespaces, Tag};
use crate::batch::Batch;
use crate::error::Kind;
use crate::path::{self, States};
use crate::position::Position;
use crate::spec::Plan;
use crate::{limits, syntax};

pub struct Rows<'a> {
    plan: &'a Plan,
    batch: Batch,
    /// The depth and number of the outermost open row. It and the rows after it are not complete.
    unfinished: Option<(usize, usize)>,
    /// One for each open element.
    frames: Vec<Frame>,
    /// The searches that are alive at each open element, outermost first.
    searches: Vec<Search>,
    text: Recorder,
    markup: Recorder,
}

struct Frame {
    row_states: States,
    first_search: usize,
}

/// A column's path on its way down from a row's element.
#[derive(Clone, Copy)]
struct Search {
    row: usize,
    column: usize,
    states: States,
}

/// Records content while any element that wants it is open. Nested elements share the recording.
#[derive(Default)]
struct Recorder {
    content: String,
    captures: Vec<Capture>,
}

struct Capture {
    depth: usize,
    value: usize,
    start: usize,
    /// Namespace declarations, and how far from the start they belong.
    insert: (String, usize),
}

impl Recorder {
    fn is_on(&self) -> bool {
        !self.captures.is_empty()
    }

    fn begin(&mut self, depth: usize, value: usize, insert: (String, usize)) {
        self.captures.push(Capture { depth, value, start: self.content.len(), insert });
    }

    #[inline]
    fn record(&mut self, content: &str) {
        if self.is_on() {
            self.content.push_str(content);
        }
    }

    fn end(&mut self, depth: usize, batch: &mut Batch) -> Result<(), Kind> {
        while let Some(capture) = self.captures.pop_if(|capture| capture.depth == depth) {
            let (head, tail) = self.content[capture.start..].split_at(capture.insert.1);
            batch.set_value(capture.value, |out| out.extend([head, &capture.insert.0, tail]));
            check_size(batch)?;
            if !self.is_on() {
                self.content.clear();
            }
        }
        Ok(())
    }
}

fn check_size(batch: &Batch) -> Result<(), Kind> {
    if batch.bytes() > limits::VALUE_BYTES { Err(Kind::LongValues) } else { Ok(()) }
}

impl<'a> Rows<'a> {
    pub fn new(plan: &'a Plan, file: &Arc<Path>) -> Self {
        Self {
            plan,
            batch: Batch::new(Some(file.clone()), plan.columns.iter().map(|(column, _)| column.list).collect()),
            unfinished: None,
            frames: Vec::new(),
            searches: Vec::new(),
            text: Recorder::default(),
            markup: Recorder::default(),
        }
    }

    pub fn finish(mut self) -> Batch {
        if let Some((_, row)) = self.unfinished {
            self.batch.truncate(row);
        }
        self.batch
    }

    pub fn start(&mut self, tag: &Tag, namespaces: &Namespaces, locate: impl FnOnce() -> Position) -> Result<(), Kind> {
        let (above, inherited) = self.frames.last().map_or((path::START, 0), |it| (it.row_states, it.first_search));
        let row_states = self.plan.rows.descend(above, tag.name);
        let first_search = self.searches.len();
        self.frames.push(Frame { row_states, first_search });

        for index in inherited..first_search {
            let search = self.searches[index];
            let states = self.plan.columns[search.column].1.descend(search.states, tag.name);
            if states != 0 {
                self.reach(Search { states, ..search }, tag, namespaces)?;
            }
        }
        if self.plan.rows.accepts(row_states) {
            // A row takes its place when it starts, so it comes before the rows inside it.
            let row = self.batch.add_row(locate());
            self.unfinished.get_or_insert((self.frames.len(), row));
            check_size(&self.batch)?;
            for column in 0..self.plan.columns.len() {
                self.reach(Search { row, column, states: path::START }, tag, namespaces)?;
            }
        }
        if self.markup.is_on() {
            tag.check_prefixes(namespaces)?;
            tag.write(&mut self.markup.content);
            if self.markup.content.len() > limits::VALUE_BYTES {
                return Err(Kind::LongValues);
            }
        }
        Ok(())
    }

    /// Brings a search to the element that has just started.
    fn reach(&mut self, search: Search, tag: &Tag, namespaces: &Namespaces) -> Result<(), Kind> {
        self.searches.push(search);
        let (column, path) = &self.plan.columns[search.column];
        if !path.accepts(search.states) {
            return Ok(());
        }
        let add_value = |batch: &mut Batch| {
            check_size(batch)?;
            batch.add_value(search.row, search.column).ok_or_else(|| Kind::Repeated(column.path.clone()))
        };
        if let Some(wanted) = path.attribute() {
            for (_, text) in
                tag.attributes.iter().filter(|(name, _)| wanted.matches(name) && !tag::is_declaration(name))
            {
                let value = add_value(&mut self.batch)?;
                self.batch
                    .set_value(value, |out| if column.xml { syntax::escape(text, out) } else { out.push_str(text) });
            }
            return Ok(());
        }
        let value = add_value(&mut self.batch)?;
        if column.xml {
            self.markup.begin(self.frames.len(), value, (namespaces.inherited(), 1 + tag.name.len()));
        } else if !tag.is_nil(namespaces) {
            self.text.begin(self.frames.len(), value, Default::default());
        }
        Ok(())
    }

    #[inline]
    pub fn end(&mut self, raw: &str) -> Result<(), Kind> {
        let depth = self.frames.len();
        if self.markup.is_on() {
            self.markup.record(raw);
            self.markup.end(depth, &mut self.batch)?;
        }
        if self.text.is_on() {
            self.text.end(depth, &mut self.batch)?;
        }
        self.searches.truncate(self.frames.pop().map_or(0, |frame| frame.first_search));
        self.unfinished.take_if(|(row_depth, _)| *row_depth == depth);
        Ok(())
    }

    #[inline]
    pub fn text(&mut self, text: &str) {
        self.text.record(text);
        if self.markup.is_on() {
            self.copy_text(text);
        }
    }

    /// `]]>` may not appear in text, and the text on either side of an entity's edge can form it.
    fn copy_text(&mut self, mut text: &str) {
        let out = &mut self.markup.content;
        while let Some(found) = memchr::memchr(b'>', text.as_bytes()) {
            out.push_str(&text[..found]);
            out.push_str(if out.ends_with("]]") { "&gt;" } else { ">" });
            text = &text[found + 1..];
        }
        out.push_str(text);
    }

    /// Text that is written as `raw`: a CDATA section or a reference to a character.
    pub fn encoded_text(&mut self, text: &str, raw: &str) {
        self.text.record(text);
        self.markup.record(raw);
    }

    /// People write `--` in comments though XML forbids it. That harms no value, but a copy must leave it out.
    pub fn comment(&mut self, content: &str, raw: &str) {
        if self.markup.is_on() && !content.contains("--") && !content.ends_with('-') {
            self.markup.record(raw);
        }
    }

    /// A copy leaves out an instruction with the reserved name, for the same reason.
    pub fn instruction(&mut self, target: &str, raw: &str) {
        if !target.eq_ignore_ascii_case("xml") {
            self.markup.record(raw);
        }
    }
}
