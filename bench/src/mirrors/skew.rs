//! Balancing among members of unequal size or speed: measured on eight servers, and simulated on more.

use std::cell::LazyCell;

use anyhow::Result;
use muster_balance::Tuning;
use muster_balance::simulation::{Fleet, zipf};

use super::cluster::{Cluster, FRACTION, SEGMENT_ROWS, SERVERS};
use super::{inspect, take_turns};
use crate::federation::EVERYONE;
use crate::options::Options;
use crate::report::{self, figure};

const THETAS: [f64; 4] = [0.0, 0.2, 0.5, 0.68];
const ROWS: u64 = 3_200_000;
const SLOWDOWN: f64 = 10.0;

fn query(table: &str) -> String {
    format!(
        "SELECT kind, count(*), sum(amount), sum(amount * (1 - rate)) FROM {EVERYONE}.{table} GROUP BY 1 ORDER BY 1"
    )
}

fn percent_saved(time: f64, of: f64) -> f64 {
    100.0 * (1.0 - time / of)
}

pub fn run(options: &Options) -> Result<()> {
    let (cluster, share) = (LazyCell::new(|| Cluster::start(options)), options.share / 2.0);
    let thetas: Vec<f64> = THETAS.into_iter().filter(|theta| options.wants_query(&format!("skew{theta}"))).collect();
    if !thetas.is_empty() {
        let columns = ["theta", "unbalanced, ms", "balanced, ms", "time saved, %", "bound, %", "of the bound, %"];
        let title = format!("{ROWS} rows on {SERVERS} skewed members, each held to {share} of a processor");
        report::heading(&title, &columns.map(String::from));
    }
    for (index, &theta) in thetas.iter().enumerate() {
        let fleet = Fleet { rows: zipf(ROWS, SERVERS, theta), segment_rows: SEGMENT_ROWS, fraction: FRACTION };
        let table = format!("skewed{index}");
        cluster.table(&table, &fleet.rows);
        let (query, _shares) = (query(&table), cluster.hold(share)?);
        let [off, on] =
            take_turns([&|| Ok(cluster.unbalanced.lines(&query)), &|| Ok(cluster.balanced.lines(&query))], options)?;
        let (saved, bound) = (percent_saved(on, off), percent_saved(fleet.bound(), fleet.unbalanced() as f64));
        let reached = if bound > 0.0 { format!("{:.0}", 100.0 * saved / bound) } else { String::new() };
        report::line(&[
            theta.to_string(),
            figure(off),
            figure(on),
            format!("{saved:.1}"),
            format!("{bound:.1}"),
            reached,
        ]);
        inspect(&cluster.balanced, &query, options)?;
    }
    println!();
    if options.wants_query("slow") {
        let is_made = thetas.first() == Some(&0.0);
        if !is_made {
            cluster.table("even", &zipf(ROWS, SERVERS, 0.0));
        }
        slow(&cluster, &query(if is_made { "skewed0" } else { "even" }), share, options)?;
    }
    Ok(())
}

fn slow(cluster: &Cluster, query: &str, share: f64, options: &Options) -> Result<()> {
    let shares = cluster.hold(share)?;
    let way = |session, cpus| shares[0].set(cpus).map(|()| muster_tests::Session::lines(session, query));
    let [even, off, on] = take_turns(
        [&|| way(&cluster.unbalanced, share), &|| way(&cluster.unbalanced, share / SLOWDOWN), &|| {
            way(&cluster.balanced, share / SLOWDOWN)
        }],
        options,
    )?;
    let title = format!("One of {SERVERS} equal members is {SLOWDOWN} times as slow");
    report::heading(&title, &["condition", "ms", "against none slow"].map(String::from));
    for (condition, time) in [("none slow", even), ("unbalanced", off), ("balanced", on)] {
        report::line(&[condition.to_owned(), figure(time), figure(time / even)]);
    }
    println!();
    inspect(&cluster.balanced, query, options)
}

pub fn simulate() {
    let columns = ["nodes", "theta", "time saved, %", "bound, %", "steals"];
    report::heading("Simulation of 60,000,000 rows in segments of 20,000", &columns.map(String::from));
    for nodes in [SERVERS, 64, 128] {
        for theta in THETAS {
            let fleet = Fleet { rows: zipf(60_000_000, nodes, theta), segment_rows: 20_000, fraction: FRACTION };
            let finish = fleet.run(Tuning::default());
            let [saved, bound] = [finish.makespan as f64, fleet.bound()]
                .map(|time| format!("{:.1}", percent_saved(time, fleet.unbalanced() as f64)));
            report::line(&[nodes.to_string(), theta.to_string(), saved, bound, finish.steals.to_string()]);
        }
    }
    println!();
}
