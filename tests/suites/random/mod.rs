//! Random queries, each compared with a plain database under every setting that moves work elsewhere.
//!
//! A query is a function of its seed alone. `MUSTER_RANDOM_SEED` is the first seed and `MUSTER_RANDOM_COUNT` the
//! number of seeds, so `MUSTER_RANDOM_SEED=7 MUSTER_RANDOM_COUNT=1 make test ARGS=random::` repeats one failure.
//! A long run says how far it has come, and can be resumed from there. A hang fails by the sessions' timeout.

mod aggregate;
mod expression;
mod generator;
mod mixed;
mod select;
mod source;
mod types;
mod world;

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};

use muster_tests::{Answer, Fleet, eventually, hub, knob};

use generator::Case;

/// Those after the third matter only to joins.
const SETTINGS: [(&str, &str); 6] =
    [("on", "auto"), ("off", "auto"), ("on", "repartition"), ("on", "hub"), ("on", "members"), ("on", "split")];
const REPORT_EVERY: usize = 500;

#[test]
fn even_seeds_on_a_hub_that_sorts_by_bytes() {
    check(world::build(""), seeds().filter(|seed| seed % 2 == 0));
}

#[test]
fn odd_seeds_on_a_hub_that_sorts_like_a_dictionary() {
    check(world::build(world::ENGLISH), seeds().filter(|seed| seed % 2 == 1));
}

#[test]
fn every_seed_on_a_group_with_mysql_and_mariadb() {
    let mut fleet = world::build("");
    mixed::move_members(&mut fleet);
    fleet.same(mixed::HASHED_OUTER_JOIN);
    check(fleet, seeds());
}

fn seeds() -> Range<u64> {
    let first = knob("MUSTER_RANDOM_SEED", 0);
    first..first + knob("MUSTER_RANDOM_COUNT", 400)
}

fn check(mut fleet: Fleet, seeds: impl Iterator<Item = u64>) {
    let mut failed = Vec::new();
    for (seed, count) in seeds.zip(1..) {
        let case = Case::generate(seed);
        let (mut answers, mut wrong) = (None, Vec::new());
        for (pushdown, strategy) in &SETTINGS[..if case.has_join { 6 } else { 3 }] {
            let setting = format!("SET muster.pushdown = {pushdown}; SET muster.join_strategy = {strategy}");
            // The panic has printed the difference; catching it lets one run find every kind of failure.
            if catch_unwind(AssertUnwindSafe(|| compare(&fleet, &case, &setting, &mut answers))).is_err() {
                wrong.push(format!("pushdown {pushdown} with strategy {strategy}"));
                reconnect(&mut fleet);
            }
        }
        if !wrong.is_empty() {
            eprintln!(
                "seed {seed} failed under {}:\n{};\n{}\n",
                wrong.join(", "),
                case.setup,
                case.queries.join(";\n")
            );
            failed.push(seed);
        }
        if count % REPORT_EVERY == 0 {
            eprintln!("{count} seeds checked, up to {seed}; {} failed", failed.len());
        }
    }
    assert!(failed.is_empty(), "{} seeds failed: {failed:?}", failed.len());
}

/// The first call for a case finds its `answers`.
fn compare(fleet: &Fleet, case: &Case, setting: &str, answers: &mut Option<Vec<Answer>>) {
    // Preparing again, after the setting, keeps a cached plan from standing in for this one.
    let setup = format!("RESET ALL; DEALLOCATE ALL; {setting}; {}", case.setup);
    fleet.hub.run(&setup);
    let answers = answers.get_or_insert_with(|| {
        fleet.plain.run(&setup);
        let answers: Vec<_> = case.queries.iter().map(|query| Answer::of(&fleet.plain, query)).collect();
        answers[0].assert_types(&fleet.hub);
        answers
    });
    answers.iter().for_each(|answer| answer.assert_rows(&fleet.hub));
}

/// A crash ends both sessions, and the server then takes a moment to accept new ones.
fn reconnect(fleet: &mut Fleet) {
    if fleet.hub.try_rows("SELECT").is_ok() {
        return;
    }
    let open = || [fleet.session("postgres"), hub().connect(&format!("{}plain", fleet.name), "postgres")];
    let mut sessions = None;
    eventually("the hub is back", || {
        sessions = catch_unwind(AssertUnwindSafe(open)).ok();
        sessions.is_some()
    });
    [fleet.hub, fleet.plain] = sessions.unwrap();
}
