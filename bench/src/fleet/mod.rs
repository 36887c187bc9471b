//! A fleet of clinics with a database each, on four servers.

pub mod data;
pub mod mariadb;
pub mod queries;

use std::time::Duration;

use anyhow::{Context, Result};

use crate::engine::{self, Entrant, Manner, Query};
use crate::options::{Kind, Mode, Options};
use crate::report::{Report, Score};
use crate::{delay, race};
pub use data::Size;
use data::{CONNECTIONS_PER_MEMBER, SERVERS};

pub const ROUND_TRIP: Duration = Duration::from_millis(20);

/// What a server with PostgreSQL's default `max_connections` gets from muster's default.
const USUAL_CAP: usize = 25;

/// The queries whose time is mostly connections and round trips, which is what the modes other than warm vary.
const SHORT_QUERIES: &[&str] = &["lookup", "count"];

pub fn run(options: &Options, size: Size) -> Result<u32> {
    let servers = data::open(size)?;
    let ports: Vec<_> = servers.iter().map(|kept| kept.server.port).collect();
    let modes = match &options.modes {
        Some(modes) => &modes.0[..],
        // postgres_fdw takes minutes to log in to a thousand distant members.
        None if size.members >= 1000 => &[Mode::Warm, Mode::Planning, Mode::Waves],
        None => &[Mode::Warm, Mode::Session, Mode::Latency, Mode::Waves],
    };
    let bench = Bench { options, size };
    let everyone = [Kind::Floor, Kind::Muster, Kind::Fdw, Kind::Duckdb];
    let per_server = size.members.div_ceil(SERVERS);
    let lifted = per_server * CONNECTIONS_PER_MEMBER / 2;
    let mut faults = 0;

    if [Mode::Warm, Mode::Session, Mode::Planning].iter().any(|mode| modes.contains(mode)) {
        let timed = modes.contains(&Mode::Warm) || modes.contains(&Mode::Session);
        let mut entrants = bench.start(if timed { &everyone } else { &[Kind::Muster, Kind::Fdw] }, &ports, lifted)?;
        if modes.contains(&Mode::Warm) {
            faults += bench.race(Mode::Warm, "warm", &mut entrants)?;
        }
        if modes.contains(&Mode::Session) {
            faults += bench.race(Mode::Session, "a new session per query", &mut entrants)?;
        }
        if modes.contains(&Mode::Planning) {
            bench.planning(&entrants)?;
        }
    }
    if modes.contains(&Mode::Latency) {
        let distant: Vec<_> = ports.iter().map(|port| delay::link(*port, ROUND_TRIP)).collect::<Result<_>>()?;
        let title = format!("{} ms round trips", ROUND_TRIP.as_millis());
        faults += bench.race(Mode::Latency, &title, &mut bench.start(&everyone, &distant, lifted)?)?;
    }
    if modes.contains(&Mode::Waves) {
        let cap = (per_server / 5).clamp(1, USUAL_CAP);
        let title = format!("muster in waves of {cap} connections per server");
        faults += bench.race(Mode::Waves, &title, &mut bench.start(&[Kind::Floor, Kind::Muster], &ports, cap)?)?;
    }
    Ok(faults)
}

struct Bench<'a> {
    options: &'a Options,
    size: Size,
}

impl Bench<'_> {
    fn start(&self, offered: &[Kind], ports: &[u16], cap: usize) -> Result<Vec<Entrant>> {
        let federation = data::federation(self.size, ports);
        let mut entrants = engine::start(&self.options.engines(offered), &federation, cap, self.options)?;
        race::warm_up(&mut entrants, &queries::count());
        Ok(entrants)
    }

    fn queries(&self, mode: Mode) -> Vec<Query> {
        let all = matches!(mode, Mode::Warm | Mode::Planning) || self.options.queries.is_some();
        let wanted = |name: &str| self.options.wants_query(name) && (all || SHORT_QUERIES.contains(&name));
        queries::all(self.size).into_iter().filter(|query| wanted(&query.name)).collect()
    }

    fn title(&self, mode: &str) -> String {
        let Size { members, persons } = self.size;
        format!("{members} members of {persons} persons and {} visits: {mode}", self.size.visits())
    }

    fn race(&self, mode: Mode, title: &str, entrants: &mut [Entrant]) -> Result<u32> {
        let manner = Manner { new_session: mode == Mode::Session, ..Manner::default() };
        race::run(&self.title(title), entrants, &self.queries(mode), manner, self.options)
    }

    fn planning(&self, entrants: &[Entrant]) -> Result<()> {
        let (kinds, servers): (Vec<_>, Vec<_>) =
            entrants.iter().filter_map(|(kind, engine)| Some((*kind, engine.on_server()?))).unzip();
        let mut explainers: Vec<_> = servers.iter().map(|server| server.explainer()).collect::<Result<_>>()?;
        let mut report = Report::begin(&self.title("planning time"), kinds, self.options.timeout);
        for query in self.queries(Mode::Planning) {
            let mut scores = Vec::new();
            for explain in &mut explainers {
                let mut times = Vec::new();
                while times.len() < self.options.runs.max(1)
                    && times.iter().sum::<Duration>() <= self.options.budget / 4
                {
                    times.push(planning_time(&explain("SUMMARY, COSTS OFF", &query)?)?);
                }
                scores.push(Score::Time(race::median(times)));
            }
            report.row(&query.name, &scores);
        }
        report.end();
        Ok(())
    }
}

fn planning_time(plan: &str) -> Result<Duration> {
    let line = plan.lines().find_map(|line| line.strip_prefix("Planning Time: ")?.strip_suffix(" ms"));
    Ok(Duration::from_secs_f64(line.context("the plan has no planning time")?.parse::<f64>()? / 1e3))
}
