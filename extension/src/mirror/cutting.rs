//! Cutting the changed stretches of a member's table into new segments.

use std::hash::{BuildHasher, RandomState};
use std::ops::Range;

use muster_coordinator::mirror::{Cut, Segment};
use muster_fragment::mysql::{self, Kind};
use muster_fragment::quote;

use super::definition::Subject;
use super::member::{Peer, first};
use crate::pg;

pub struct Cutter<'a> {
    pub subject: &'a Subject<'a>,
    /// The member at the copy's snapshot.
    pub peer: &'a Peer<'a>,
    pub key: &'a str,
    pub segment_rows: u64,
    /// Whether to note where each segment's rows lie.
    pub spans: bool,
}

/// A number that no other segment or mark has, on any hub.
pub fn new_id() -> i64 {
    (RandomState::new().hash_one((pg::now(), std::process::id())) >> 1) as i64
}

pub fn empty_segment(upper: Option<String>) -> Segment {
    Segment { id: new_id(), upper, rows: 0, span: None }
}

impl Cutter<'_> {
    /// The segments of the table now. Those that are `fresh` are kept.
    pub fn recut(&self, old: &Cut, mut fresh: Vec<bool>) -> Vec<Segment> {
        // New rows fill up a short segment at the end, or frequent refreshes would leave many small ones.
        if let [.., short, false] = &mut fresh[..] {
            *short &= old.segments[old.segments.len() - 2].rows >= self.segment_rows;
        }
        let (mut segments, mut start) = (Vec::new(), 0);
        for stretch in fresh.chunk_by(|a, b| a == b) {
            let range = start..start + stretch.len();
            start = range.end;
            segments.extend(if stretch[0] { old.segments[range].to_vec() } else { self.cut(old, range) });
        }
        segments
    }

    fn cut(&self, old: &Cut, stretch: Range<usize>) -> Vec<Segment> {
        let (key, relation, size) = (&old.key, self.subject.relation(), self.segment_rows);
        // Equal keys have one rank, so they stay in one segment.
        let (last_key, group) = match self.subject.is_mysql {
            true => ("MAX(k)", format!("(r - 1) DIV {size}")),
            false => ("(pg_catalog.array_agg(k ORDER BY r DESC))[1]", format!("(r - 1) / {size}")),
        };
        let (place, span) = if self.spans { (", ctid AS p", ", min(p), max(p)") } else { ("", "") };
        let answer = self.peer.ask(&format!(
            "SELECT {last_key}, count(*){span} FROM (SELECT {key} AS k, rank() OVER (ORDER BY {key}) AS r{place} \
             FROM {relation} m WHERE {} AND {key} IS NOT NULL) s GROUP BY {group} ORDER BY min(r)",
            old.keys(stretch.clone())
        ));
        let segment = |row: &Vec<Option<String>>| Segment {
            id: new_id(),
            upper: row[0].as_deref().map(|value| self.literal(value)),
            rows: row[1].as_ref().and_then(|count| count.parse().ok()).unwrap_or(0),
            span: row.get(2..4).and_then(|ends| Some([tid(ends[0].as_ref()?)?, tid(ends[1].as_ref()?)?])),
        };
        let mut segments: Vec<_> = answer.iter().map(segment).collect();

        let Some(upper) = old.segments[stretch.end - 1].upper.clone() else {
            let nulls = first(self.peer.ask(&format!("SELECT count(*) FROM {relation} m WHERE {key} IS NULL")));
            segments
                .push(Segment { rows: nulls.and_then(|count| count.parse().ok()).unwrap_or(0), ..empty_segment(None) });
            return segments;
        };
        // The stretch must end where it did, and a few more rows in it do not make a segment of their own.
        let mut last = segments.pop().unwrap_or_else(|| empty_segment(None));
        if let Some(before) = segments.pop_if(|_| last.rows < size / 2) {
            last.rows += before.rows;
            last.span = last.span.zip(before.span).map(|(a, b)| [a[0].min(b[0]), a[1].max(b[1])]);
        }
        segments.push(Segment { upper: Some(upper), ..last });
        segments
    }

    /// A key as the member printed it, as its SQL.
    fn literal(&self, value: &str) -> String {
        match self.subject.key_column(self.key).mysql.map(|column| column.kind) {
            None => quote::text(value),
            Some(Kind::Integer { .. } | Kind::Decimal { .. }) => value.to_owned(),
            Some(Kind::Bytes(_)) => format!("x'{}'", value.trim_start_matches("\\x")),
            Some(_) => mysql::text(value),
        }
    }
}

fn tid(text: &str) -> Option<(u32, u16)> {
    let (block, offset) = text.trim_matches(['(', ')']).split_once(',')?;
    Some((block.parse().ok()?, offset.parse().ok()?))
}
