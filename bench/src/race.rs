//! Runs queries on several engines in turns, so that the machine's moods touch them all alike.

use std::time::Duration;

use anyhow::Result;

use crate::answer::{self, Rows};
use crate::engine::{Entrant, Manner, Outcome, Query};
use crate::options::{Kind, Options};
use crate::report::{Report, Score};

/// Prints a table of the queries' times, and returns how many answers were wrong or missing.
/// The first engine that answers is the reference for the others.
pub fn run(title: &str, entrants: &mut [Entrant], queries: &[Query], manner: Manner, options: &Options) -> Result<u32> {
    let mut report = Report::begin(title, entrants.iter().map(|(kind, _)| *kind).collect(), options.timeout);
    let mut faults = 0;
    for query in queries {
        let scores = race(entrants, query, manner, options);
        faults += entrants.iter().zip(&scores).filter(|((kind, _), score)| score.is_fault(*kind)).count() as u32;
        report.row(&query.name, &scores);
    }
    report.end();

    let muster = entrants.iter().find(|(kind, _)| *kind == Kind::Muster).and_then(|(_, engine)| engine.on_server());
    if let Some(muster) = muster.filter(|_| options.explain) {
        let mut explain = muster.explainer()?;
        for query in queries {
            let plan = explain("ANALYZE, VERBOSE", query).unwrap_or_else(|error| format!("{error:#}"));
            println!("{}:\n```\n{plan}\n```\n", query.name);
        }
    }
    if let Some(muster) = muster.filter(|_| options.hold) {
        eprintln!("muster's hub is at {}; press Enter to go on", muster.uri);
        std::io::stdin().read_line(&mut String::new())?;
    }
    Ok(faults)
}

/// Has every engine open its connections and load its catalogs. What fails here fails again on the record.
pub fn warm_up(entrants: &mut [Entrant], query: &Query) {
    for (_, engine) in entrants {
        engine.run(query, Manner::default()).ok();
    }
}

pub fn median(mut times: Vec<Duration>) -> Duration {
    times.sort();
    times[times.len() / 2]
}

struct Lane {
    times: Vec<Duration>,
    /// Set when there is no time to report.
    ended: Option<Score>,
}

fn race(entrants: &mut [Entrant], query: &Query, manner: Manner, options: &Options) -> Vec<Score> {
    let mut reference = None;
    let mut lanes: Vec<_> = entrants.iter().map(|_| Lane { times: Vec::new(), ended: None }).collect();
    for round in 0..=options.runs.max(1) {
        for turn in 0..lanes.len() {
            // Each round starts with another engine, so that none always follows the one that empties the caches.
            let index = (turn + round) % lanes.len();
            let ((kind, engine), lane) = (&mut entrants[index], &mut lanes[index]);
            if lane.ended.is_some() || lane.times.iter().sum::<Duration>() > options.budget {
                continue;
            }
            match engine.run(query, Manner { want_rows: round == 0, ..manner }) {
                Ok(Outcome::Done(time, rows)) if round == 0 => {
                    if let Some(difference) = check(rows, query, &mut reference) {
                        eprintln!("{kind} answered {} with {difference}", query.name);
                        lane.ended = Some(Score::Wrong);
                    }
                    // The first run only warms up, unless there is no time for another.
                    lane.times.extend((time > options.budget).then_some(time));
                }
                Ok(Outcome::Done(time, _)) => lane.times.push(time),
                Ok(Outcome::TimedOut) => lane.ended = Some(Score::TimedOut),
                Err(error) => {
                    eprintln!("{kind} failed on {}: {error:#}", query.name);
                    lane.ended = Some(Score::Failed);
                }
            }
        }
    }
    lanes.into_iter().map(|lane| lane.ended.unwrap_or_else(|| Score::Time(median(lane.times)))).collect()
}

fn check(mut rows: Rows, query: &Query, reference: &mut Option<Rows>) -> Option<String> {
    if !query.ordered {
        answer::sort(&mut rows);
    }
    match reference {
        Some(wanted) => answer::difference(&rows, wanted),
        None => {
            *reference = Some(rows);
            None
        }
    }
}
