//! A join across members, on the hub and shared among nodes.

pub mod cluster;

use std::time::Duration;

use anyhow::Result;

use crate::options::Options;
use crate::report::{self, figure};
use crate::{answer, race};
use cluster::{Cluster, NODES, Placement};

pub const SIZES: [usize; 5] = [1_000, 10_000, 30_000, 100_000, 300_000];
/// The join's output: aggregated, or this percentage of its rows.
const OUTPUTS: [Option<u32>; 3] = [None, Some(10), Some(100)];

const HUB: Placement = Placement("hub", NODES);

fn join(size: usize, output: Option<u32>) -> String {
    let join = format!("FROM l.t{size} a JOIN r.t{size} b ON a.k = b.id");
    match output {
        None => format!("SELECT a.v % 10, count(*), sum(a.v * b.v) {join} GROUP BY 1"),
        Some(100) => format!("SELECT a.id, b.v {join}"),
        Some(percent) => format!("SELECT a.id, b.v {join} WHERE (a.v + b.v) % 100 < {percent}"),
    }
}

#[derive(Default)]
struct Lane {
    times: Vec<Duration>,
    hub_bytes: u64,
    nodes_used: String,
}

impl Lane {
    fn ms(&self) -> f64 {
        race::median(self.times.clone()).as_secs_f64() * 1e3
    }
}

struct Bench<'a> {
    cluster: Cluster,
    options: &'a Options,
    faults: u32,
}

/// Returns how many answers were wrong.
pub fn run(options: &Options) -> Result<u32> {
    let sizes: Vec<_> = SIZES.into_iter().chain(options.wants_query("scale").then_some(options.rows)).collect();
    let mut bench = Bench { cluster: Cluster::start(&sizes, options)?, options, faults: 0 };
    bench.cluster.session.run("SELECT muster.calibrate()");
    if options.wants_query("scale") {
        bench.scale()?;
    }
    if options.wants_query("gain") {
        bench.gain()?;
    }
    Ok(bench.faults)
}

impl Bench<'_> {
    /// The placements take turns, and each answer is compared with the first.
    fn race<const N: usize>(&mut self, sql: &str, placements: [Placement; N]) -> Result<[Lane; N]> {
        let (mut lanes, mut reference) = (placements.map(|_| Lane::default()), None);
        // Opens the connections.
        for placement in placements {
            self.cluster.place(placement);
            self.cluster.run(&join(SIZES[0], None))?;
        }
        for _ in 0..self.options.runs.max(1) {
            for (lane, placement) in lanes.iter_mut().zip(placements) {
                if lane.times.iter().sum::<Duration>() > self.options.budget {
                    continue;
                }
                self.cluster.place(placement);
                let run = self.cluster.run(sql)?;
                lane.times.push(run.time);
                (lane.hub_bytes, lane.nodes_used) = (run.hub_bytes, self.cluster.nodes_used());
                if let Some(difference) =
                    answer::difference(&run.rows, reference.get_or_insert_with(|| run.rows.clone()))
                {
                    eprintln!("{} on {} nodes answered {sql} with {difference}", placement.0, placement.1);
                    self.faults += 1;
                }
            }
        }
        if self.options.explain {
            eprintln!("{}", self.cluster.explain(sql));
        }
        Ok(lanes)
    }

    fn scale(&mut self) -> Result<()> {
        let on = |nodes| Placement("repartition", nodes);
        let lanes = self.race(&join(self.options.rows, None), [HUB, on(1), on(2), on(4)])?;
        report::heading(
            &format!(
                "A join of 2 x {} rows, each server held to {} of a processor",
                self.options.rows, self.options.share
            ),
            &["nodes", "ms", "speed against the hub", "against 1 node", "the hub's traffic, kB"].map(String::from),
        );
        for lane in &lanes {
            let figures =
                [lane.ms(), lanes[0].ms() / lane.ms(), lanes[1].ms() / lane.ms(), lane.hub_bytes as f64 / 1e3];
            report::line(&[&[lane.nodes_used.clone()][..], &figures.map(figure)].concat());
        }
        println!();
        Ok(())
    }

    fn gain(&mut self) -> Result<()> {
        let columns = [
            "rows a side",
            "output",
            "hub, ms",
            "repartition, ms",
            "auto, ms",
            "hub / repartition",
            "hub / auto",
            "the hub's traffic in repartition, kB",
            "nodes in auto",
        ];
        report::heading(&format!("Gain on {NODES} nodes"), &columns.map(String::from));
        for output in OUTPUTS {
            for size in SIZES {
                let placements = [HUB, Placement("repartition", NODES), Placement("auto", NODES)];
                let [hub, shared, auto] = self.race(&join(size, output), placements)?;
                let case = [size.to_string(), output.map_or("aggregated".into(), |percent| format!("{percent}%"))];
                let times = [hub.ms(), shared.ms(), auto.ms()];
                let ratios = [hub.ms() / shared.ms(), hub.ms() / auto.ms(), shared.hub_bytes as f64 / 1e3];
                report::line(&[&case[..], &times.map(figure), &ratios.map(figure), &[auto.nodes_used]].concat());
            }
        }
        println!();
        Ok(())
    }
}
