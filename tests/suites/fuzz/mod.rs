//! Seeded garbage for each parser and decoder. `MUSTER_SEED` picks other cases, and `MUSTER_FUZZ` multiplies them.

mod frames;
mod texts;

use fastrand::Rng;
use muster_tests::{Refusal, knob};

/// A generator for each case, which depends on the seed and the case's number alone.
fn cases(count: u64) -> impl Iterator<Item = Rng> {
    let seed = knob("MUSTER_SEED", 1);
    (0..count * knob("MUSTER_FUZZ", 1)).map(move |case| Rng::with_seed(seed << 32 | case))
}

#[track_caller]
fn assert_ordinary(refusal: &Refusal, input: &str) {
    let broke = refusal.sqlstate.is_empty() || refusal.sqlstate.starts_with("XX") || refusal.text.contains("is a bug");
    assert!(!broke, "{input}\nbroke down with {}: {}", refusal.sqlstate, refusal.text);
}
