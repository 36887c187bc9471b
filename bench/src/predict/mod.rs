//! Predicted against measured times, and the planner's choice against every forced strategy.

mod curve;
mod plot;
mod queries;

use std::time::{Duration, Instant};

use anyhow::Result;
use muster_tests::{Session, literal};

use crate::engine::{Query, muster};
use crate::federation::{EVERYONE, Federation};
use crate::nodes::cluster::{Cluster, NODES, Placement};
use crate::options::{Layout, Options};
use crate::report::{self, figure};
use crate::store::patient;
use crate::{delay, fleet, nodes, race, tpch};
use plot::{Axis, Plot, Series};
use queries::{HELD_OUT, TUNING, numbered};

const MOST_RUNS: usize = 5;
const FORCED: [&str; 4] = ["hub", "repartition", "split", "members"];

struct Case {
    suite: &'static str,
    mean: f64,
    p95: f64,
    runs: Vec<Duration>,
    /// The prediction once the query has run.
    refined: f64,
}

impl Case {
    fn measured(&self) -> f64 {
        ms(race::median(self.runs.clone()))
    }
}

fn ms(time: Duration) -> f64 {
    time.as_secs_f64() * 1e3
}

fn timed(session: &Session, sql: &str) -> Result<Duration> {
    let started = Instant::now();
    let rows = session.client().query_typed(sql, &[])?;
    let time = started.elapsed();
    drop(rows);
    Ok(time)
}

fn estimate(session: &Session, column: &str, sql: &str) -> String {
    session.value(&format!("SELECT {column} FROM muster.estimate({})", literal(sql)))
}

struct Bench<'a> {
    options: &'a Options,
    cases: Vec<Case>,
}

pub fn run(options: &Options) -> Result<()> {
    let (set, mut bench) = (if options.tuning { TUNING } else { HELD_OUT }, Bench { options, cases: Vec::new() });
    let held_out = |queries: Vec<Query>| queries.into_iter().filter(|_| !options.tuning);
    if options.wants_query("fleet") || options.wants_query("distant") {
        let size = fleet::Size::of(options, 100, 5_000)?;
        let servers = fleet::data::open(size)?;
        let ports: Vec<_> = servers.iter().map(|kept| kept.server.port).collect();
        let queries: Vec<_> = held_out(fleet::queries::all(size)).chain(numbered("f", set.fleet)).collect();
        bench.on_hub("fleet", &fleet::data::federation(size, &ports), &queries)?;
        let ports: Vec<_> = ports.iter().map(|&port| delay::link(port, fleet::ROUND_TRIP)).collect::<Result<_>>()?;
        bench.on_hub("distant", &fleet::data::federation(size, &ports), &numbered("d", set.distant))?;
    }
    if options.wants_query("tpch") {
        let kept = tpch::data::open(options.scale, Layout::Replicated)?;
        let queries: Vec<_> = held_out(tpch::queries::all(options.scale)).chain(numbered("w", set.warehouse)).collect();
        bench.on_hub("tpch", &tpch::data::federation(&kept.server, Layout::Replicated), &queries)?;
    }
    if options.wants_query("joins") {
        let (mut cluster, joins) = (Cluster::start(&nodes::SIZES, options)?, numbered("j", set.joins));
        bench.judge("joins", &cluster.session, &joins)?;
        bench.choices(&mut cluster, &joins)?;
    }
    bench.summary();
    let curves = curve::tables();
    if let Some(directory) = &options.plots {
        std::fs::write(directory.join("prediction.svg"), plot::svg(&[bench.scatter()]))?;
        std::fs::write(directory.join("scaling.svg"), plot::svg(&curves))?;
    }
    Ok(())
}

impl Bench<'_> {
    fn on_hub(&mut self, suite: &'static str, federation: &Federation, queries: &[Query]) -> Result<()> {
        if !self.options.wants_query(suite) {
            return Ok(());
        }
        let hub = muster::hub(federation, federation.members.len(), self.options);
        let session = patient(hub.admin());
        muster::analyze(&session, federation);
        session.run(&format!("SET search_path = {EVERYONE}, public"));
        self.judge(suite, &session, queries)
    }

    /// Every prediction is made before any of the queries has run.
    fn judge(&mut self, suite: &'static str, session: &Session, queries: &[Query]) -> Result<()> {
        let calibration = timed(session, "SELECT muster.calibrate()")?;
        if self.options.explain {
            let figures = "SELECT r::text FROM muster.rates r UNION ALL SELECT c::text FROM muster._calibration c";
            eprintln!("{}", session.lines(figures).join("\n"));
        }
        let number = |column, query: &Query| estimate(session, column, &query.sql).parse::<f64>();
        let predictions: Vec<_> =
            queries.iter().map(|query| (number("mean_ms", query), number("p95_ms", query))).collect();
        let columns = ["query", "predicted, ms", "p95, ms", "measured, ms", "predicted / measured", "once it has run"];
        report::heading(&format!("Predictions: {suite}, calibrated in {calibration:.1?}"), &columns.map(String::from));
        for (query, (mean, p95)) in queries.iter().zip(predictions) {
            // The first run only warms up.
            timed(session, &query.sql)?;
            let mut runs = vec![timed(session, &query.sql)?];
            let refined = number("mean_ms", query)?;
            while runs.len() < self.options.runs.min(MOST_RUNS) && runs.iter().sum::<Duration>() < self.options.budget {
                runs.push(timed(session, &query.sql)?);
            }
            let case = Case { suite, mean: mean?, p95: p95?, runs, refined };
            let figures =
                [case.mean, case.p95, case.measured(), case.mean / case.measured(), refined / case.measured()];
            report::line(&[&[query.name.clone()][..], &figures.map(figure)].concat());
            if self.options.explain {
                eprintln!(
                    "{}",
                    session.lines(&format!("EXPLAIN (ANALYZE, VERBOSE, TIMING OFF) {}", query.sql)).join("\n")
                );
            }
            self.cases.push(case);
        }
        println!();
        Ok(())
    }

    fn choices(&self, cluster: &mut Cluster, joins: &[Query]) -> Result<()> {
        let strategies = [&["auto"][..], &FORCED].concat();
        let times = strategies.iter().map(|strategy| format!("{strategy}, ms"));
        let columns: Vec<_> =
            ["join".into(), "auto chose".into()].into_iter().chain(times).chain(["auto / best".into()]).collect();
        report::heading(&format!("The planner's choice, with {NODES} nodes"), &columns);
        let mut near = 0;
        for join in joins {
            let mut lanes = vec![Vec::<Duration>::new(); strategies.len()];
            for _ in 0..self.options.runs.max(1) {
                let best = lanes.iter().flatten().min().copied();
                for (lane, strategy) in lanes.iter_mut().zip(&strategies) {
                    // One that is far behind cannot be the best.
                    let is_behind = *strategy != "auto" && lane.iter().min() > best.map(|best| 2 * best).as_ref();
                    if !is_behind && lane.iter().sum::<Duration>() < self.options.budget {
                        cluster.place(Placement(strategy, NODES));
                        lane.push(timed(&cluster.session, &join.sql)?);
                    }
                }
            }
            let times: Vec<_> = lanes.into_iter().map(|lane| ms(race::median(lane))).collect();
            let behind = times[0] / times[1..].iter().copied().fold(f64::INFINITY, f64::min);
            near += usize::from(behind <= 1.2);
            if self.options.explain {
                for strategy in &strategies {
                    cluster.place(Placement(strategy, NODES));
                    eprintln!("{strategy}: {}", cluster.session.lines(&format!("EXPLAIN {}", join.sql))[0]);
                }
            }
            cluster.place(Placement("auto", NODES));
            let names = [join.name.clone(), estimate(&cluster.session, "strategy", &join.sql)];
            report::line(&names.into_iter().chain(times.into_iter().chain([behind]).map(figure)).collect::<Vec<_>>());
        }
        println!("\n`auto` is within 20% of the best forced strategy on {near} of {} joins.\n", joins.len());
        Ok(())
    }

    fn suites(&self) -> Vec<(&'static str, Vec<&Case>)> {
        self.cases.chunk_by(|a, b| a.suite == b.suite).map(|cases| (cases[0].suite, cases.iter().collect())).collect()
    }

    fn summary(&self) {
        let columns = ["suite", "queries", "median error", "within 2x", "runs under p95", "median error once run"];
        report::heading("Accuracy", &columns.map(String::from));
        let all = (!self.cases.is_empty()).then(|| ("all", self.cases.iter().collect()));
        for (suite, cases) in self.suites().into_iter().chain(all) {
            let median_error = |predicted: fn(&Case) -> f64| {
                let mut errors: Vec<_> =
                    cases.iter().map(|case| (predicted(case) / case.measured() - 1.0).abs()).collect();
                errors.sort_by(f64::total_cmp);
                errors[errors.len() / 2]
            };
            let near = cases.iter().filter(|case| (0.5..=2.0).contains(&(case.mean / case.measured()))).count();
            let under: Vec<_> =
                cases.iter().flat_map(|case| case.runs.iter().map(|&run| ms(run) <= case.p95)).collect();
            let shares = [
                median_error(|case| case.mean),
                near as f64 / cases.len() as f64,
                under.iter().filter(|&&is| is).count() as f64 / under.len() as f64,
                median_error(|case| case.refined),
            ];
            let shares = shares.map(|share| format!("{:.0}%", 100.0 * share));
            report::line(&[&[suite.to_owned(), cases.len().to_string()][..], &shares].concat());
        }
        println!();
    }

    fn scatter(&self) -> Plot {
        let series = |(suite, cases): (&str, Vec<&Case>)| Series {
            name: suite.to_owned(),
            points: cases.iter().map(|case| (case.measured(), case.mean)).collect(),
        };
        let axis = |title| Axis { title, powers: 0..4 };
        let series = self.suites().into_iter().map(series).collect();
        Plot { x: axis("measured, ms"), y: axis("predicted, ms"), series, is_scatter: true }
    }
}
