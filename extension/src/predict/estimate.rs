//! `estimate()`, and the prediction in `EXPLAIN`.

use std::cell::Cell;
use std::rc::Rc;

use muster_model::Rates;

use super::prediction::Prediction;
use crate::catalog::{self, Setup};
use crate::executor::Statement;
use crate::pg::{self, Call, Error, Explain};

const MAX_NODES: i32 = 1024;

thread_local! {
    static SUPPOSED_NODES: Cell<Option<usize>> = const { Cell::new(None) };
}

/// Plans are made as if there were so many nodes, until it is dropped.
struct Supposition(Option<usize>);

impl Drop for Supposition {
    fn drop(&mut self) {
        SUPPOSED_NODES.set(self.0);
    }
}

/// The rates to plan by.
pub fn rates(setup: &Setup) -> Rc<Rates> {
    let rates = setup.figures().rates();
    Rc::new(SUPPOSED_NODES.get().map(|nodes| rates.with_nodes(nodes)).unwrap_or(rates))
}

pub fn estimate(call: Call) {
    let query =
        call.optional_text(0).unwrap_or_else(|| Error::new("22004", "argument \"query\" must not be null").raise());
    let nodes = call.optional_int(1);
    if nodes.is_some_and(|nodes| !(1..=MAX_NODES).contains(&nodes)) {
        Error::new("22023", format!("nodes must be between 1 and {MAX_NODES}"))
            .hint("The hub is not counted. Leave the argument out for the nodes that there are.")
            .raise();
    }
    let mut rows = call.rows();
    let _supposition = Supposition(SUPPOSED_NODES.replace(nodes.map(|nodes| nodes as usize)));
    pg::rehearse(&query, |tree| {
        let (setup, askers) = match Statement::running(tree.statement()) {
            Some(statement) => (statement.setup.clone(), statement.askers()),
            None => (catalog::setup(), Vec::new()),
        };
        let prediction = Prediction::of(tree, &askers, &setup, &rates(&setup));
        let (time, p95) = prediction.time(&setup);
        let times = [time.mean + prediction.planning, time.deviation(), p95 + prediction.planning];
        let [mean, deviation, p95] = times.map(|ms| format!("{:.3}", ms.max(0.001)));
        let [count, bytes] = [tree.top().rows(), prediction.bytes].map(|count| (count.round() as i64).to_string());
        rows.push(&[&*mean, &deviation, &p95, &count, &bytes, prediction.strategy].map(Some));
    });
}

/// The lines for the whole statement, which the first of its scans to be shown carries.
pub fn explain(statement: &Statement, output: Explain) {
    let askers = statement.askers();
    if !output.shows_costs() || statement.stopwatch.is_shown.replace(true) {
        return;
    }
    let actual = statement.stopwatch.elapsed_ms().filter(|_| output.is_analyzed());
    let prediction = Prediction::of(askers[0].node.tree(), &askers, &statement.setup, &rates(&statement.setup));
    let (time, p95) = prediction.time(&statement.setup);
    if output.is_text() {
        let actual = actual.map_or_else(String::new, |ms| format!(", actual {ms:.1} ms"));
        output.text("Predicted Time", &format!("{:.1} ms (p95 {p95:.1} ms){actual}", time.mean));
    } else {
        output.milliseconds("Predicted Time", time.mean);
        output.milliseconds("Predicted P95", p95);
        actual.into_iter().for_each(|ms| output.milliseconds("Actual Statement Time", ms));
    }
    if output.is_verbose() {
        output.text("Limited By", prediction.limit.words());
    }
}
