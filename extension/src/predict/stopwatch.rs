//! Timing a statement, and recording it when it ends.

use std::cell::Cell;
use std::time::Instant;

use muster_model::history::Run;

use super::history::{self, Record};
use super::prediction::Prediction;
use super::{advice, rates};
use crate::executor::Statement;
use crate::pg;

/// The time between two of the client's commands is the client's, so only a statement that one command runs is timed.
#[derive(Default)]
pub struct Stopwatch {
    /// When its first row was asked for, and by which command.
    started: Cell<Option<(Instant, i64)>>,
    /// When a scan last ran out of rows during that command.
    lap: Cell<Option<f64>>,
    pub(super) is_shown: Cell<bool>,
}

impl Stopwatch {
    pub fn start(&self) {
        self.started.set(self.started.get().or_else(|| Some((Instant::now(), pg::command_start()))));
    }

    pub(super) fn elapsed_ms(&self) -> Option<f64> {
        let (started, _) = self.started.get().filter(|(_, command)| *command == pg::command_start())?;
        Some(started.elapsed().as_secs_f64() * 1000.0)
    }

    pub fn lap(&self) {
        self.lap.set(self.elapsed_ms());
    }

    /// Called as each scan ends. In a transaction block, the extended protocol ends a statement only at the next one.
    pub fn stop(&self, statement: &Statement) {
        let Some(ms) = self.elapsed_ms().or(self.lap.take()) else { return };
        self.started.take();
        self.lap.take();
        let (setup, askers, entries) = (&statement.setup, statement.askers(), statement.report.times());
        if entries.is_empty() || statement.report.has_skipped() {
            return;
        }
        let prediction = Prediction::of(askers[0].node.tree(), &askers, setup, &rates(setup));
        let findings = advice::find(&askers, entries, &prediction, ms);
        history::append(
            setup,
            &Record { stamp: setup.figures().stamp, run: Run { likeness: prediction.likeness, ms }, findings },
        );
    }
}
