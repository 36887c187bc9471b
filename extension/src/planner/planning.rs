//! What is known while one statement is planned.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use muster_fragment::rules::Ids;
use muster_fragment::{ColumnId, Shipped};

use super::Refusal;
use super::lifted::{Binding, Lifted};
use crate::catalog::{self, Setup, Table};
use crate::pg::{Node, Oid, Path, RelInfo, Root};

pub struct Planning {
    pub setup: Rc<Setup>,
    pub ids: RefCell<Ids>,
    /// By number: the expression that the hub evaluates, or `None` for the array or an end of the range of a shipped column.
    pub params: RefCell<Vec<Option<Node>>>,
    /// By the source's index.
    pub reads: RefCell<Vec<Read>>,
    /// By the shipped side's index.
    pub sides: RefCell<Vec<Side>>,
    /// Conditions that follow from those on other tables.
    pub inferred: RefCell<HashMap<RelInfo, Vec<Node>>>,
    /// The tables that have no statistics.
    pub unanalyzed: RefCell<Vec<Oid>>,
    /// The joins and groupings whose own paths have been sized and priced as ours are.
    pub repriced: RefCell<HashSet<RelInfo>>,
    lifted: RefCell<HashMap<RelInfo, Vec<Rc<Lifted>>>>,
    notes: RefCell<Vec<Note>>,
}

pub struct Read {
    pub table: Rc<Table>,
    pub role: Option<Oid>,
    pub member_tests: Vec<Node>,
    pub conditions: Option<String>,
}

/// A relation whose rows can be sent to the members.
#[derive(Clone)]
pub struct Side {
    pub rel: RelInfo,
    pub path: Path,
    pub shipped: Shipped,
    pub bindings: Vec<Binding>,
    /// Computing it reads no member.
    pub self_contained: bool,
}

/// Why a relation is computed on the hub, if it turns out to be.
struct Note {
    rel: RelInfo,
    sources: Vec<u32>,
    text: String,
    offered: bool,
}

thread_local! {
    static PLANNINGS: RefCell<HashMap<usize, Rc<Planning>>> = RefCell::default();
}

/// Forgets a statement's planning when its memory goes.
struct Expiry(usize);

impl Drop for Expiry {
    fn drop(&mut self) {
        let _expired = PLANNINGS.try_with(|plannings| plannings.borrow_mut().remove(&self.0));
    }
}

impl Planning {
    /// `None` unless the statement reads one of our tables.
    pub fn of(root: Root) -> Option<Rc<Planning>> {
        PLANNINGS.with_borrow(|plannings| plannings.get(&root.statement()).cloned())
    }

    pub fn begin(root: Root) -> Rc<Planning> {
        Planning::of(root).unwrap_or_else(|| {
            let (ids, params, reads, sides, inferred, unanalyzed, repriced, lifted, notes) = Default::default();
            let planning = Rc::new(Planning {
                setup: catalog::setup(),
                ids,
                params,
                reads,
                sides,
                inferred,
                unanalyzed,
                repriced,
                lifted,
                notes,
            });
            planning.setup.catalog_tables.iter().for_each(|&table| root.depend_on(table));
            super::cost::use_rates(crate::predict::rates(&planning.setup));
            root.memory().own(Expiry(root.statement()));
            PLANNINGS.with_borrow_mut(|plannings| plannings.insert(root.statement(), planning.clone()));
            planning
        })
    }

    pub fn fresh_id(&self) -> ColumnId {
        self.ids.borrow_mut().fresh()
    }

    pub fn param(&self, expr: Option<Node>) -> u32 {
        let mut params = self.params.borrow_mut();
        let known = params.iter().position(|known| expr.is_some() && *known == expr);
        known.unwrap_or_else(|| {
            params.push(expr);
            params.len() - 1
        }) as u32
    }

    pub fn lifted(&self, rel: RelInfo) -> Vec<Rc<Lifted>> {
        self.lifted.borrow().get(&rel).cloned().unwrap_or_default()
    }

    /// Keeps the cheapest way of each form, since the rules above differ by form. Says whether this one was kept.
    pub fn keep(&self, rel: RelInfo, lifted: &Rc<Lifted>) -> bool {
        let mut all = self.lifted.borrow_mut();
        let known = all.entry(rel).or_default();
        let form = |lifted: &Lifted| (std::mem::discriminant(&lifted.rel), lifted.joined_on_hub.len());
        // A member plans a join of its own tables from real statistics, where the hub has only estimates.
        let rank = |lifted: &Lifted| (!lifted.is_inside_members(), lifted.cost.total());
        let same_form = |other: &Rc<Lifted>| form(other) == form(lifted);
        match known.iter_mut().find(|other| same_form(other)) {
            Some(other) if rank(other) <= rank(lifted) => return false,
            Some(other) => *other = lifted.clone(),
            None => known.push(lifted.clone()),
        }
        true
    }

    /// Records how an attempt to move `what`, which computes `rel` from these sources, ended.
    pub fn note(&self, rel: RelInfo, sources: Vec<u32>, what: &str, outcome: Result<(), Refusal>) {
        let mut notes = self.notes.borrow_mut();
        let (offered, why) = (outcome.is_ok(), outcome.err().unwrap_or_else(|| "it is cheaper here".to_owned()));
        let note = Note { rel, sources, text: format!("{what}, as {why}"), offered };
        match notes.iter_mut().find(|known| known.rel == rel) {
            Some(known) if offered && !known.offered => *known = note,
            Some(known) => known.sources.extend(note.sources),
            None => notes.push(note),
        }
    }

    /// The notes on what lies above a scan of `lifted`.
    pub fn notes_above(&self, lifted: &Lifted) -> Vec<String> {
        let (sources, mut texts) = (lifted.sources(), Vec::new());
        for note in self.notes.borrow().iter() {
            if !lifted.covers.contains(&note.rel)
                && sources.iter().all(|source| note.sources.contains(source))
                && !texts.contains(&note.text)
            {
                texts.push(note.text.clone());
            }
        }
        texts
    }
}
