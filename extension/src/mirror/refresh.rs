//! Bringing the mirrors of one original up to date, at one snapshot of its member.
//!
//! Changed segments are added to a node under new ids. They count once the hub's transaction commits, and only then
//! are the old ones deleted, so an interrupted copy leaves the old mirror whole. An unchanged one that is missing or
//! damaged there is copied again under the id that it has.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use muster_balance::first_held;
use muster_coordinator::mirror::{Check, Cut, shape_digest};
use muster_coordinator::protocol::{OnError, Work};
use muster_fragment::{ColumnId, Expr, Fragment, Mapping, Rel, Source, SourceColumn};
use muster_segment::{Segment, Writer};

use super::cutting::{Cutter, empty_segment, new_id};
use super::definition::Subject;
use super::member::{Peer, first};
use super::record::save;
use super::store::Store;
use super::tracker::{Tracker, changes};
use crate::catalog::{Definition, Freshness, Original, Setup};
use crate::executor::Item;
use crate::pg::{self, Error};

/// How often a long copy says how far it is.
const PROGRESS: Duration = Duration::from_secs(5);
/// A segment travels as one value, in hexadecimal, and is decoded whole.
const MAX_SEGMENT_BYTES: usize = 400 << 20;

pub struct Refresh<'a> {
    pub setup: &'a Setup,
    pub subject: Subject<'a>,
    /// The member as the role that installs the tracker logs in to it.
    pub owner: &'a Peer<'a>,
    /// A node whose failure is an error, and not only a warning.
    pub required: Option<&'a str>,
}

/// One mirror while it is filled.
pub struct Target<'a> {
    /// `None` once its node has failed.
    pub store: Option<Store<'a>>,
    /// The number of the first segment that it should have.
    pub first: usize,
    /// The sizes of those that it has, by id.
    pub sizes: HashMap<i64, u64>,
}

pub fn restless(table: &str, member: &str) -> ! {
    Error::new("40001", format!("table \"{table}\" on member \"{member}\" was altered while it was being mirrored"))
        .hint("Make the call again.")
        .raise()
}

/// For each of the old segments, whether `peer` still shows it as it was copied. `None` if nothing is known to.
pub fn unchanged(old: &Original, subject: &Subject, peer: &Peer) -> Option<Vec<bool>> {
    let (cut, last) = (&old.cut, old.cut.segments.len() - 1);
    match (old.freshness, &old.definition.log) {
        (_, Some(log)) => {
            let changed = peer.ask(&changes(log, cut, &old.snapshot, &old.mark, false));
            cut.freshness(changed.iter().map(|row| row[0].as_deref()))
        }
        (Freshness::Immutable, _) => {
            let later = format!("SELECT count(*) FROM {} m WHERE {}", subject.relation(), cut.keys(last..last + 1));
            let is_same = first(peer.ask(&later)) == Some(cut.segments[last].rows.to_string());
            Some((0..=last).map(|index| index < last || is_same).collect())
        }
        _ => None,
    }
}

/// Whether the old segments are copies of the table as it is defined now, on the hub and on the member.
pub fn is_intact(old: &Original, subject: &Subject) -> bool {
    let Definition { tables, log, .. } = old.definition.clone();
    let holds = |(query, was): &(String, String)| first(subject.peer.ask(query)).as_ref() == Some(was);
    old.definition == Definition { tables, log, ..subject.definition() }
        && old.cut.shape == shape_digest(&subject.shape)
        && old.cut.check.fingerprint.as_ref().is_some_and(holds)
}

impl Refresh<'_> {
    /// `original` is the old one, with the mirrors that are wanted.
    pub fn run(&self, mut original: Original) {
        let (subject, store) = (&self.subject, original.store.clone());
        let (table, member) = (subject.table, &*subject.peer.member.name);
        let tracker = Tracker { peer: subject.peer, name: &store, table };
        let is_intact = is_intact(&original, subject);
        // A node that cannot be used should be found out before anything is installed on the member.
        let nodes: Vec<_> = original.mirrors.iter().map(|mirror| mirror.node.clone()).collect();
        let parts = subject.definition().columns.len() + 1;
        let mut targets: Vec<_> = nodes.iter().map(|node| self.target(&store, node, parts)).collect();

        let mut fingerprint = original.cut.check.fingerprint.clone();
        if !is_intact {
            subject.key_column(&original.key);
            original.definition = subject.definition();
            match original.freshness {
                Freshness::Tracked => {
                    subject.track(&Tracker { peer: self.owner, ..tracker }, &original.key, &mut original.definition)
                }
                _ => original.definition.tables = subject.tables(),
            }
            let query = subject.fingerprint(&original.definition, &store);
            fingerprint = first(subject.peer.ask(&query)).map(|found| (query, found));
        }
        let (mark, log) = (new_id().to_string(), original.definition.log.clone().map(|log| log.0));
        log.iter().for_each(|log| tracker.begin_mark(log, &mark));

        // Describing the mapping locks its tables until the copy ends.
        let peer = subject.peer.at_one_snapshot();
        let shape = shape_digest(&peer.shape(&subject.mapping));
        let found = fingerprint.as_ref().map(|(query, _)| peer.ask(query).remove(0)).unwrap_or_default();
        if shape != shape_digest(&subject.shape)
            || fingerprint.as_ref().is_none_or(|was| found[0].as_ref() != Some(&was.1))
        {
            restless(table, member);
        }
        let snapshot = log.as_ref().and_then(|_| first(peer.ask("SELECT pg_catalog.txid_current_snapshot()")));
        let copied_at = pg::now();
        let check = Check { fingerprint, changes: None };
        let mut cut = Cut { key: subject.name(&original.key), segments: vec![empty_segment(None)], shape, check };
        let fresh = is_intact.then(|| unchanged(&original, subject, &peer)).flatten();
        if fresh.is_some() {
            cut.segments.clone_from(&original.cut.segments);
        }
        // Only a trigger can tell that a row has not moved.
        let spans = log.is_some() && subject.own_table().is_some() && found[1].as_deref() == Some("t");
        let cutter = Cutter { subject, peer: &peer, key: &original.key, segment_rows: original.segment_rows, spans };
        cut.segments = cutter.recut(&cut, fresh.unwrap_or(vec![false]));

        for (target, mirror) in targets.iter_mut().zip(&original.mirrors) {
            target.first = first_held(cut.segments.len() as u32 - 1, mirror.fraction) as usize;
            if target.store.is_none() {
                let held = original.cut.segments.iter().zip(&*mirror.held).filter(|(_, held)| **held);
                target.sizes = held.map(|(segment, _)| (segment.id, 0)).collect();
            }
        }
        self.fill(&peer, &cut, &original.definition, &mut targets, &nodes);
        drop(peer);
        log.iter().for_each(|log| tracker.finish_mark(log, &mark));
        save(
            table,
            member,
            &Original { copied_at, snapshot: snapshot.unwrap_or_default(), mark, cut: Arc::new(cut), ..original },
            &targets,
        );
    }

    fn target<'s>(&'s self, store: &'s str, node: &'s str, parts: usize) -> Target<'s> {
        let opened = Store::open(self.setup, store, node).and_then(|store| Ok((store.list(parts)?, store)));
        let (sizes, store) = opened.map_err(|error| self.lose(node, error)).ok().unzip();
        Target { store, first: 0, sizes: sizes.unwrap_or_default() }
    }

    fn lose(&self, node: &str, error: Error) {
        if self.required == Some(node) {
            error.raise();
        }
        let (table, member) = (self.subject.table, &self.subject.peer.member.name);
        let message =
            format!("the mirror of table \"{table}\" of member \"{member}\" on node \"{node}\" was not refreshed");
        Error::new("01000", message).detail(format!("{}.", error.message)).warn();
    }

    /// Reads each segment that some node lacks once, and sends it to all that do.
    fn fill(&self, peer: &Peer, cut: &Cut, definition: &Definition, targets: &mut [Target], nodes: &[String]) {
        let lacks = |target: &Target, index: usize| {
            let segment = &cut.segments[index];
            target.store.is_some()
                && index >= target.first
                && segment.rows > 0
                && !target.sizes.contains_key(&segment.id)
        };
        let wanted: Vec<_> = (0..cut.segments.len()).filter(|&i| targets.iter().any(|own| lacks(own, i))).collect();
        let mut reported = Instant::now();
        for (done, &index) in wanted.iter().enumerate() {
            if reported.elapsed() >= PROGRESS {
                let (table, member, all) = (self.subject.table, &peer.member.name, wanted.len());
                Error::new(
                    "00000",
                    format!("copied {done} of {all} segments of table \"{table}\" of member \"{member}\""),
                )
                .notify();
                reported = Instant::now();
            }
            let (id, segment) = (cut.segments[index].id, self.read(peer, cut, index, definition));
            let size = segment.columns.iter().chain([&segment.summary]).map(|part| part.len() as u64).sum();
            for (target, node) in targets.iter_mut().zip(nodes).filter(|(target, _)| lacks(target, index)) {
                match target.store.iter().try_for_each(|store| store.put(id, &segment)) {
                    Ok(()) => drop(target.sizes.insert(id, size)),
                    Err(error) => {
                        self.lose(node, error);
                        target.store = None;
                    }
                }
            }
        }
    }

    fn read(&self, peer: &Peer, cut: &Cut, index: usize, definition: &Definition) -> Segment {
        let column = |(id, (name, ty, typmod)): (u32, &(String, _, _))| SourceColumn {
            id: ColumnId(id),
            name: name.clone(),
            ty: *ty,
            typmod: *typmod,
            colocations: Vec::new(),
        };
        let columns: Vec<_> = (0..).zip(&definition.columns).map(column).collect();
        let (output, types): (_, Vec<_>) = columns.iter().map(|own| (Expr::Column(own.id, own.ty), own.ty)).unzip();
        let rel = Rel::Source(Source { index: 0, table: self.subject.table.to_owned(), replicated: false, columns });
        let work = Work::Fragment { fragment: Fragment { rel, output }, values: Vec::new(), separate: false };
        let conditions: Vec<_> = cut.pages(index..index + 1).into_iter().chain([cut.keys(index..index + 1)]).collect();
        let mapping = Mapping { restriction: Some(conditions.join(" AND ")), ..self.subject.mapping.clone() };

        let (mut reader, mut writer, mut size) =
            (peer.start(work, Some(mapping), OnError::Fail), Writer::new(&types), 0);
        let refuse = |reason: &dyn std::fmt::Display| -> ! {
            let (table, member) = (self.subject.table, &peer.member.name);
            Error::new("54000", format!("cannot make a segment of table \"{table}\" of member \"{member}\": {reason}"))
                .hint("Pass a smaller segment_rows, or a key with more distinct values.")
                .raise()
        };
        loop {
            let counted = reader.received.0;
            let Some(Item::Row(_, data)) = reader.next() else { break };
            let data = data.to_vec();
            size += data.len();
            if size > MAX_SEGMENT_BYTES {
                refuse(&format!("it has more than {} MB", MAX_SEGMENT_BYTES >> 20));
            }
            writer.push((reader.received.0 - counted) as u32, &data).unwrap_or_else(|error| refuse(&error));
            reader.advance(data.len());
            pg::check_for_interrupts();
        }
        writer.finish().unwrap_or_else(|error| refuse(&error))
    }
}
