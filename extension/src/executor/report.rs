//! What happened to each member in one statement: `muster.last_query`, and the rules for skipping.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;
use std::sync::Arc;

use muster_coordinator::protocol::Failure;
use serde::{Deserialize, Serialize};

use crate::pg::Error;
use crate::settings;

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum State {
    #[default]
    Pruned,
    Ok,
    Skipped,
    Failed,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Entry {
    pub state: State,
    /// The node that read it, unless the hub did.
    pub node: Option<Arc<str>>,
    pub rows: u64,
    /// The rows of the segments that mirrors read in its place.
    pub mirror_rows: u64,
    /// How many of its segments were read, by table and by node. No node is the member itself.
    pub segments: BTreeMap<(String, Option<Arc<str>>), u64>,
    pub bytes: u64,
    pub micros: Option<u64>,
    pub error: Option<String>,
    /// The standby that was read in its place.
    pub replica: Option<Arc<str>>,
}

#[derive(Default)]
pub struct Report {
    entries: RefCell<HashMap<Arc<str>, Entry>>,
    skipped: Cell<i32>,
}

thread_local! {
    static LAST: RefCell<Rc<Report>> = RefCell::default();
}

pub fn error_of(failure: &Failure) -> Error {
    let mut error = Error::new(&failure.sqlstate, failure.message.clone());
    (error.detail, error.hint) = (failure.detail.clone(), failure.hint.clone());
    error
}

impl State {
    pub fn word(self) -> &'static str {
        match self {
            State::Pruned => "pruned",
            State::Ok => "ok",
            State::Skipped => "skipped",
            State::Failed => "failed",
        }
    }
}

impl Report {
    pub fn last() -> Rc<Report> {
        LAST.with_borrow(Rc::clone)
    }

    pub fn publish(self: &Rc<Report>) {
        LAST.set(self.clone());
    }

    /// By name.
    pub fn entries(&self) -> Vec<(Arc<str>, Entry)> {
        let mut entries: Vec<_> = self.entries.borrow().clone().into_iter().collect();
        entries.sort_by(|a, b| a.0.cmp(&b.0));
        entries
    }

    /// The milliseconds of each member whose visit has ended.
    pub fn times(&self) -> Vec<(Arc<str>, f64)> {
        let entries = self.entries.borrow();
        entries.iter().filter_map(|(name, entry)| Some((name.clone(), entry.micros? as f64 / 1000.0))).collect()
    }

    pub fn has_skipped(&self) -> bool {
        self.skipped.get() > 0
    }

    pub fn entry(&self, member: &str) -> Entry {
        self.entries.borrow().get(member).cloned().unwrap_or_default()
    }

    fn update(&self, member: &Arc<str>, state: State, change: impl FnOnce(&mut Entry)) {
        let mut entries = self.entries.borrow_mut();
        let entry = entries.entry(member.clone()).or_default();
        entry.state = entry.state.max(state);
        change(entry);
    }

    pub fn pruned(&self, member: &Arc<str>) {
        self.update(member, State::Pruned, |_| {});
    }

    pub fn read_by(&self, member: &Arc<str>, node: &Arc<str>) {
        self.update(member, State::Ok, |entry| entry.node = Some(node.clone()));
    }

    /// Takes a node's own account of a member, which no other site reads in this statement.
    pub fn merge(&self, member: &Arc<str>, found: &Entry, node: &Arc<str>) {
        self.update(member, found.state, |entry| *entry = Entry { node: Some(node.clone()), ..found.clone() });
    }

    pub fn received(&self, member: &Arc<str>, rows: u64, bytes: u64) {
        self.update(member, State::Ok, |entry| (entry.rows, entry.bytes) = (entry.rows + rows, entry.bytes + bytes));
    }

    pub fn read_segments(&self, member: &Arc<str>, table: &str, node: Option<&Arc<str>>, segments: u32, rows: u64) {
        self.update(member, State::Ok, |entry| {
            entry.mirror_rows += rows;
            *entry.segments.entry((table.to_owned(), node.cloned())).or_default() += u64::from(segments);
        });
    }

    /// The member is unavailable, and its mirrors answer for it.
    pub fn stood_in(&self, member: &Arc<str>, failure: &Failure) {
        if self.entry(member).error.is_none() {
            let message = format!("member \"{member}\" is unavailable, so its aged mirror answers for it");
            Error::new("01000", message).detail(format!("{}.", failure.message)).warn();
        }
        self.update(member, State::Ok, |entry| entry.error = Some(failure.message.clone()));
    }

    pub fn visited(&self, member: &Arc<str>, micros: u64) {
        self.update(member, State::Ok, |entry| entry.micros = Some(entry.micros.unwrap_or(0) + micros));
    }

    pub fn replaced(&self, member: &Arc<str>, replica: Arc<str>) {
        self.update(member, State::Ok, |entry| entry.replica = Some(replica));
    }

    pub fn failed(&self, member: &Arc<str>, message: &str) {
        self.update(member, State::Failed, |entry| entry.error = Some(message.to_owned()));
    }

    pub fn skipped(&self, member: &Arc<str>, failure: &Failure) {
        if self.entry(member).state == State::Skipped {
            return;
        }
        self.skipped.set(self.skipped.get() + 1);
        let most = settings::MAX_SKIPPED.get();
        if (0..self.skipped.get()).contains(&most) {
            self.failed(member, &failure.message);
            error_of(failure).hint(format!("It cannot be skipped, because muster.max_skipped is {most}.")).raise();
        }
        self.update(member, State::Skipped, |entry| entry.error = Some(failure.message.clone()));
        Error::new("01000", format!("skipped member \"{member}\"")).detail(format!("{}.", failure.message)).warn();
    }
}
