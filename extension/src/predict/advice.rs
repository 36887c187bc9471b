//! What would have made a finished statement quicker. `muster.advise()` adds these up.

use std::rc::Rc;
use std::sync::Arc;

use muster_model::mirror::{Lender, shares_taken};
use serde::{Deserialize, Serialize};

use super::history;
use super::prediction::Prediction;
use crate::catalog;
use crate::executor::Asker;
use crate::pg::Call;

/// A member holds a statement up if it takes this many times as long as the usual one, and this share of the whole.
const SLOWER: f64 = 2.0;
const OF_WHOLE: f64 = 0.5;
/// A smaller lag, in milliseconds, is chance.
const LEAST_LAG: f64 = 20.0;
/// No more are named for one statement.
const MOST_SLOW: usize = 3;
/// The default of `add_mirror`.
const MIRRORED: f64 = 0.8;

/// A foreign table, and the number of one of its columns.
type Column = (u32, i16);

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub enum Hint {
    /// The table had no statistics, or these many rows by them and far from that in fact.
    Analyze { table: u32, rows: Option<f64> },
    /// It was compared with a constant, and the table has no bounds.
    Bound(Column),
    /// They were joined across members.
    Colocate(Column, Column),
    /// The table is given if a mirror of it would have served.
    Slow { member: String, table: Option<u32> },
}

#[derive(Serialize, Deserialize)]
pub struct Finding {
    hint: Hint,
    /// The most that acting on it would have saved.
    gain: f64,
}

/// `visits` has each member's time, and `ms` is the statement's.
pub fn find(askers: &[Rc<Asker>], visits: Vec<(Arc<str>, f64)>, prediction: &Prediction, ms: f64) -> Vec<Finding> {
    let (on_members, on_hub) = (ms * prediction.members_share, ms * (1.0 - prediction.members_share));
    let (mut findings, joins) =
        (slow_members(askers, visits, ms), askers.iter().flat_map(|asker| &asker.plan.reads).count() > 1);
    for hint in askers.iter().flat_map(|asker| asker.plan.forecast.hints.iter().cloned().chain(stale_size(asker))) {
        let gain = match hint {
            Hint::Bound(_) => on_members,
            // The members would join in its place, side by side and with nothing to decode.
            Hint::Colocate(..) => 0.8 * on_hub,
            // Only a join has a choice of plans that sizes decide.
            _ => f64::from(joins) * 0.5 * on_hub,
        };
        if findings.iter().all(|known| known.hint != hint) {
            findings.push(Finding { hint, gain });
        }
    }
    findings
}

/// A scan that read a whole table has counted it.
fn stale_size(asker: &Asker) -> Option<Hint> {
    let (rows, received) = (asker.plan.forecast.whole_table?, asker.received().0 as f64);
    (received > 2.0 * rows + 1000.0).then(|| Hint::Analyze { table: asker.plan.reads[0].table, rows: Some(rows) })
}

fn slow_members(askers: &[Rc<Asker>], mut visits: Vec<(Arc<str>, f64)>, ms: f64) -> Vec<Finding> {
    visits.sort_by(|a, b| b.1.total_cmp(&a.1));
    let (setup, usual) = (&askers[0].setup, visits[visits.len() / 2].1);
    let limit = (SLOWER * usual).max(OF_WHOLE * ms).max(usual + LEAST_LAG);
    let slow = visits.iter().take(MOST_SLOW).take_while(|(_, own)| *own > limit).count();
    let Some(&(_, next)) = visits.get(slow).filter(|_| slow > 0) else { return Vec::new() };
    let rates = setup.figures().rates();
    let finding = |(member, own): &(Arc<str>, f64)| {
        let id = setup.server(member);
        // A mirror serves a scan of one table, and not a join inside the member.
        let read = askers.iter().find_map(|asker| {
            let is_read = asker.rosters().iter().flat_map(|roster| &roster.readers).any(|reader| reader.0 == id);
            matches!(&asker.plan.reads[..], [_] if is_read)
                .then(|| (asker.plan.reads[0].table, asker.plan.forecast.work))
        });
        let helped = read.map_or(next, |(_, work)| {
            let on_node = (work.scanning + work.on_members) / visits.len() as f64 / rates.hub.speed;
            let lender = Lender { home: *own, away: on_node.max(usual), fraction: MIRRORED };
            (own * (1.0 - shares_taken(&[lender], 1.0)[0])).max(next)
        });
        let hint = Hint::Slow { member: member.to_string(), table: read.map(|read| read.0) };
        Finding { hint, gain: (own.min(ms) - helped).max(0.0) / slow as f64 }
    };
    visits[..slow].iter().map(finding).collect()
}

/// A row for each finding of each recorded statement.
pub fn findings(call: Call) {
    let mut rows = call.rows();
    for record in history::read(&catalog::setup()) {
        for Finding { hint, gain } in record.findings {
            let column = |(table, attno): Column| [Some(table.to_string()), Some(attno.to_string())];
            let table = |table: Option<u32>| [table.map(|table| table.to_string()), None];
            let (kind, own, other, detail) = match hint {
                Hint::Analyze { table: own, rows } => {
                    ("analyze", table(Some(own)), table(None), rows.map(|n| n.to_string()))
                }
                Hint::Bound(own) => ("bound", column(own), table(None), None),
                Hint::Colocate(own, other) => ("colocate", column(own), column(other), None),
                Hint::Slow { member, table: own } => ("slow", table(own), table(None), Some(member)),
            };
            let times = [record.run.ms, gain].map(|ms| Some(ms.to_string()));
            let fields = [&[Some(kind.to_owned())][..], &own, &other, &[detail], &times].concat();
            rows.push(&fields.iter().map(Option::as_deref).collect::<Vec<_>>());
        }
    }
}
