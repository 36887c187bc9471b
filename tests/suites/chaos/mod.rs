//! Seeded faults of every kind under concurrent queries of every kind: each query gives the right answer or a clear
//! error, and nothing is left behind.
//!
//! `MUSTER_FAULTS` is the number of faults, `MUSTER_SOAK_SECONDS` the least time, and `MUSTER_SEED` the seed. A seed
//! fixes the faults and each reader's queries, not how they interleave.

mod fault;
mod leftovers;
mod reader;
mod world;

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread;
use std::time::Instant;

use fastrand::Rng;
use muster_tests::knob;

use fault::Fault;
use leftovers::Baseline;
use reader::Reader;
use world::World;

const READERS: u64 = 3;
/// The readers pause after this many faults, for the search for leftovers.
const ROUND: u64 = 200;

/// What the readers have done so far.
#[derive(Default)]
struct Tally {
    right: AtomicU64,
    refused: AtomicU64,
    /// The right answers in which nodes, mirrors and a replica had a part.
    helped: [AtomicU64; 3],
    /// A reader has failed the test, or the round is over.
    over: AtomicBool,
}

impl Tally {
    fn queries(&self) -> u64 {
        self.right.load(SeqCst) + self.refused.load(SeqCst)
    }
}

/// Ends the round for all threads however one of them ends.
struct Ending<'a>(&'a Tally);

impl Drop for Ending<'_> {
    fn drop(&mut self) {
        self.0.over.store(true, SeqCst);
    }
}

#[test]
fn every_query_is_right_or_refused_and_nothing_is_left_behind() {
    let mut rng = Rng::with_seed(knob("MUSTER_SEED", 1));
    let (wanted, seconds) = (knob("MUSTER_FAULTS", Fault::ALL.len() as u64), knob("MUSTER_SOAK_SECONDS", 0));
    let (world, tally, began) = (World::new(), Tally::default(), Instant::now());
    let questions = reader::questions(&world.fleet.plain);
    let baseline = Baseline::take(&world, &questions);

    // Each kind comes once, so that a short run has them all.
    let (mut struck, mut first) = (0, Fault::ALL.iter().map(|(fault, _)| *fault));
    while struck < wanted || began.elapsed().as_secs() < seconds {
        let end = if struck < wanted { wanted.min(struck + ROUND) } else { struck + ROUND };
        tally.over.store(false, SeqCst);
        thread::scope(|scope| {
            let _ending = Ending(&tally);
            for _ in 0..READERS {
                let (mut reader, tally, questions) = (Reader::new(&world, rng.fork()), &tally, &questions);
                scope.spawn(move || {
                    let _ending = Ending(tally);
                    while !tally.over.load(SeqCst) {
                        let is_right = reader.ask_any(questions);
                        for (count, helped) in tally.helped.iter().zip(reader.helpers) {
                            count.fetch_add(u64::from(is_right && helped), SeqCst);
                        }
                        if is_right { &tally.right } else { &tally.refused }.fetch_add(1, SeqCst);
                    }
                });
            }
            while struck < end && !tally.over.load(SeqCst) {
                let fault = first.next().unwrap_or_else(|| Fault::any(&mut rng));
                struck += u64::from(fault.strike(&world, &mut rng.fork(), &tally));
            }
        });
        baseline.assert_nothing_is_left(&world, &questions);
        let Tally { right, refused, helped: [nodes, mirrors, replica], .. } = &tally;
        eprintln!(
            "{struck} faults in {:.0?}: {refused:?} clear errors or skips, {right:?} right answers \
             ({nodes:?} with nodes, {mirrors:?} with mirrors, {replica:?} with the replica)",
            began.elapsed()
        );
    }
}
