//! Markdown tables of times and their ratios, printed a row at a time.

use std::time::Duration;

use crate::options::Kind;

#[derive(Clone, Copy)]
pub enum Score {
    Time(Duration),
    TimedOut,
    Wrong,
    Failed,
}

impl Score {
    /// A peer may be slow or fail, but nobody may disagree.
    pub fn is_fault(self, kind: Kind) -> bool {
        match self {
            Self::Time(_) => false,
            Self::Wrong => true,
            Self::TimedOut | Self::Failed => kind == Kind::Muster,
        }
    }
}

/// The best time of some engines over the best time of others.
struct Ratio {
    heading: String,
    above: Vec<Kind>,
    below: Vec<Kind>,
    values: Vec<f64>,
}

pub struct Report {
    kinds: Vec<Kind>,
    ratios: Vec<Ratio>,
    timeout: Duration,
    rows: usize,
}

pub fn heading(title: &str, columns: &[String]) {
    println!("### {title}\n");
    line(columns);
    println!("| --- |{}", " ---: |".repeat(columns.len() - 1));
}

pub fn line(cells: &[String]) {
    println!("| {} |", cells.join(" | "));
}

fn label(kind: Kind) -> &'static str {
    match kind {
        Kind::Floor => "floor",
        Kind::Postgres => "one PostgreSQL",
        Kind::Muster => "muster",
        Kind::Fdw => "postgres_fdw",
        Kind::MysqlFdw => "mysql_fdw",
        Kind::Duckdb => "DuckDB",
    }
}

/// Three significant digits, or all of the whole ones.
pub fn figure(value: f64) -> String {
    format!("{value:.*}", if value >= 100.0 { 0 } else { 1 + usize::from(value < 10.0) })
}

impl Report {
    pub fn begin(title: &str, kinds: Vec<Kind>, timeout: Duration) -> Self {
        let mut ratios = Vec::new();
        let mut ratio = |heading, above, below| ratios.push(Ratio { heading, above, below, values: Vec::new() });
        if kinds.contains(&Kind::Muster) {
            let (peers, baselines): (Vec<_>, Vec<_>) = kinds
                .iter()
                .filter(|kind| **kind != Kind::Muster)
                .partition(|kind| matches!(kind, Kind::Fdw | Kind::MysqlFdw | Kind::Duckdb));
            for baseline in baselines {
                ratio(format!("muster / {}", label(baseline)), vec![Kind::Muster], vec![baseline]);
            }
            for &peer in &peers {
                ratio(format!("{} / muster", label(peer)), vec![peer], vec![Kind::Muster]);
            }
            if peers.len() > 1 {
                ratio("best peer / muster".into(), peers, vec![Kind::Muster]);
            }
        }
        let mut columns = vec!["query".to_string()];
        columns.extend(kinds.iter().map(|kind| format!("{}, ms", label(*kind))));
        columns.extend(ratios.iter().map(|ratio| ratio.heading.clone()));
        heading(title, &columns);
        Self { kinds, ratios, timeout, rows: 0 }
    }

    pub fn row(&mut self, name: &str, scores: &[Score]) {
        let mut cells = vec![name.to_string()];
        cells.extend(scores.iter().map(|score| match score {
            Score::Time(time) => figure(time.as_secs_f64() * 1e3),
            Score::TimedOut => format!("> {}", self.timeout.as_millis()),
            Score::Wrong => "WRONG".into(),
            Score::Failed => "failed".into(),
        }));
        // A query that was given up counts as the timeout, which makes its ratio a bound.
        let best = |kinds: &[Kind]| {
            let scores = self.kinds.iter().zip(scores).filter(|(kind, _)| kinds.contains(kind));
            let times = scores.filter_map(|(_, score)| match score {
                Score::Time(time) => Some((*time, false)),
                Score::TimedOut => Some((self.timeout, true)),
                Score::Wrong | Score::Failed => None,
            });
            times.min()
        };
        for ratio in &mut self.ratios {
            cells.push(match (best(&ratio.above), best(&ratio.below)) {
                (Some((above, at_least)), Some((below, at_most))) if !(at_least && at_most) => {
                    let value = above.div_duration_f64(below);
                    ratio.values.push(value);
                    let bound = [(at_least, "> "), (at_most, "< ")].into_iter().find(|(holds, _)| *holds);
                    format!("{}{}", bound.map_or("", |(_, sign)| sign), figure(value))
                }
                _ => String::new(),
            });
        }
        self.rows += 1;
        line(&cells);
    }

    pub fn end(self) {
        if self.rows > 1 && !self.ratios.is_empty() {
            let mut cells = vec![String::new(); 1 + self.kinds.len()];
            cells[0] = "geometric mean".into();
            cells.extend(self.ratios.iter().map(|Ratio { values, .. }| {
                let mean = (values.iter().map(|value| value.ln()).sum::<f64>() / values.len() as f64).exp();
                match values.len() {
                    0 => String::new(),
                    count if count < self.rows => format!("{} (of {count})", figure(mean)),
                    _ => figure(mean),
                }
            }));
            line(&cells);
        }
        println!();
    }
}
