//! What finished statements say of the next one's time.

use serde::{Deserialize, Serialize};

use crate::Moments;

/// The weight of a run of the same plan, of another plan on the same members, and of any other, beside the model's 1.
const WEIGHTS: [f64; 3] = [16.0, 0.5, 0.1];
/// How much less each earlier run of a kind counts.
const FADING: [f64; 3] = [0.7, 0.9, 0.9];
/// No two runs take quite the same time, however well the plan is known.
const LEAST_SPREAD: f64 = 0.15;

/// A statement, as far as the model's errors go.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Likeness {
    /// Hashes of its plan without the constants, and of the members that it reads.
    pub plan: u64,
    pub members: u64,
    /// By the model alone, in milliseconds.
    pub predicted: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Run {
    pub likeness: Likeness,
    pub ms: f64,
}

/// The statement's time, if the model errs as it did for `runs`, the latest of which is last. `spread` is the standard
/// deviation of the model's own error, as a share of the time.
pub fn refine(statement: Likeness, spread: f64, runs: &[Run]) -> Moments {
    let (mut errors, mut weights, mut seen) = (Vec::new(), WEIGHTS, Vec::new());
    for Run { likeness, ms } in runs.iter().rev().filter(|run| run.ms > 0.0 && run.likeness.predicted > 0.0) {
        let kind = match (likeness.members == statement.members, likeness.plan == statement.plan) {
            (true, true) => 0,
            // However often another plan has run, it is one piece of evidence.
            _ if seen.contains(&likeness.plan) || seen.len() == 64 => continue,
            (true, false) => 1,
            (false, _) => 2,
        };
        seen.extend((kind > 0).then_some(likeness.plan));
        // The errors of a short statement are in other figures than those of a long one.
        let distance = (likeness.predicted / statement.predicted).ln().abs();
        errors.push(((ms / likeness.predicted).ln(), weights[kind] / (1.0 + distance * distance)));
        weights[kind] *= FADING[kind];
    }
    errors.push((0.0, 1.0));
    errors.sort_by(|a, b| a.0.total_cmp(&b.0));
    // The median, since a run that logged in or met a busy server says little of the next.
    let (total, mut below) = (errors.iter().map(|error| error.1).sum::<f64>(), 0.0);
    let middle = errors.iter().find(|error| {
        below += error.1;
        below >= total / 2.0
    });
    let middle = middle.map_or(0.0, |error| error.0);
    let scatter: f64 = errors.iter().map(|(error, weight)| weight * (error - middle).abs().min(1.0).powi(2)).sum();
    let spread = ((spread * spread + scatter) / total).sqrt().max(LEAST_SPREAD);
    Moments::around(statement.predicted * middle.exp(), spread)
}
