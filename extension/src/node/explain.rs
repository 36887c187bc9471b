//! A distributed plan in `EXPLAIN`.

use muster_fragment::Route;
use muster_fragment::rules::Stages;

use super::{Lead, home};
use crate::executor::Asker;
use crate::pg::Explain;

/// `lead` is that of the execution, if it has had one. `obstacle` says why the hub runs the plan alone.
pub fn explain(asker: &Asker, stages: &Stages, lead: Option<&Lead>, obstacle: Option<&str>, output: Explain) {
    output.text("Strategy", stages.strategy());
    let word = |route: &Route| match route {
        Route::Gather => Some("gather"),
        Route::Keep => None,
        Route::Broadcast => Some("broadcast"),
        Route::Hash(_) => Some("hash"),
    };
    output.text("Exchanges", &stages.list.iter().filter_map(|stage| word(&stage.route)).collect::<Vec<_>>().join(", "));
    let planned = || home::candidates(&asker.setup, asker.rosters()).into_iter().take(asker.plan.nodes);
    let mut names = lead.map_or_else(|| planned().map(|node| node.name.clone()).collect(), |lead| lead.names.clone());
    names.sort();
    let obstacle = obstacle.or((lead.is_none() && asker.is_launched.get()).then_some("none could take part"));
    output.text("Nodes", &obstacle.map_or_else(|| names.join(", "), |why| format!("none, as {why}")));
    let Some(lead) = lead.filter(|_| output.is_analyzed()) else { return };
    for name in names {
        for tally in lead.tallies.borrow().iter().filter(|tally| lead.names[tally.site as usize] == name) {
            let read = tally.members.iter().fold((0, 0), |sum, (_, entry)| (sum.0 + entry.rows, sum.1 + entry.bytes));
            let traffic = tally.traffic;
            let received =
                (traffic.taken.0.saturating_sub(traffic.kept.0), traffic.taken.1.saturating_sub(traffic.kept.1));
            let [read, sent, received, gathered] = [read, traffic.to_nodes, received, traffic.to_hub]
                .map(|(rows, bytes)| format!("{rows} rows ({bytes} bytes)"));
            let ms = tally.micros as f64 / 1000.0;
            let line = format!("read {read}, sent {sent}, received {received}, gave the hub {gathered}, {ms:.1} ms");
            output.text(&format!("Node {name}"), &line);
        }
    }
}
