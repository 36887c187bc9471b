//! DuckDB with every member attached, driven through `python/duckdb_driver.py`.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use serde::Deserialize;
use serde_json::json;

use super::{Engine, Manner, Outcome, Query};
use crate::answer::Rows;
use crate::federation::{EVERYONE, Federation, Member, Spread, Table};
use crate::options::Options;
use crate::store;

const SOURCES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/python");

pub struct Duckdb {
    driver: Child,
    replies: BufReader<ChildStdout>,
    setup: String,
    attached: bool,
    timeout: Duration,
}

#[derive(Deserialize)]
enum Reply {
    Done { seconds: f64, rows: Rows },
    TimedOut,
    Failed(String),
}

impl Duckdb {
    pub fn start(federation: &Federation, options: &Options) -> Result<Self> {
        let mut driver = Command::new(python()?)
            .arg(Path::new(SOURCES).join("duckdb_driver.py"))
            .current_dir(store::directory()?)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        let replies = BufReader::new(driver.stdout.take().context("the driver has no output")?);
        Ok(Self { driver, replies, setup: setup(federation), attached: false, timeout: options.timeout })
    }
}

impl Engine for Duckdb {
    fn run(&mut self, query: &Query, manner: Manner) -> Result<Outcome> {
        let request = json!({
            "setup": (manner.new_session || !self.attached).then_some(&self.setup),
            "query": query.sql,
            "timeout_seconds": self.timeout.as_secs_f64(),
            "want_rows": manner.want_rows,
        });
        let requests = self.driver.stdin.as_mut().context("the driver has no input")?;
        requests.write_all(format!("{request}\n").as_bytes())?;
        self.attached = true;
        let mut line = String::new();
        self.replies.read_line(&mut line)?;
        match serde_json::from_str(&line).context("the driver ended")? {
            Reply::Done { seconds, rows } => Ok(Outcome::Done(Duration::from_secs_f64(seconds), rows)),
            Reply::TimedOut => Ok(Outcome::TimedOut),
            Reply::Failed(message) => bail!(message),
        }
    }
}

impl Drop for Duckdb {
    fn drop(&mut self) {
        // Waiting closes the driver's input first, which ends it.
        self.driver.wait().ok();
    }
}

/// The interpreter of a virtual environment that has the pinned packages.
fn python() -> Result<PathBuf> {
    let environment = store::directory()?.join("venv");
    let (wanted, installed) = (Path::new(SOURCES).join("requirements.txt"), environment.join("requirements.txt"));
    if fs::read(&installed).ok() != Some(fs::read(&wanted)?) {
        eprintln!("installing DuckDB in {}", environment.display());
        store::execute(Command::new("python3").args(["-m", "venv"]).arg(&environment))?;
        let install = ["install", "--quiet", "--disable-pip-version-check", "--requirement"];
        store::execute(Command::new(environment.join("bin/pip")).args(install).arg(&wanted))?;
        fs::copy(wanted, installed)?;
    }
    Ok(environment.join("bin/python"))
}

fn setup(federation: &Federation) -> String {
    let mut script = vec![
        // A union is as deep as it has members.
        "SET max_expression_depth = 100000".to_string(),
        "SET pg_experimental_filter_pushdown = true".into(),
        "SET enable_progress_bar = false".into(),
    ];
    for member in &federation.members {
        script.push(format!(
            "ATTACH '{}' AS {} (TYPE postgres, READ_ONLY, SCHEMA 'public')",
            member.uri(),
            member.name
        ));
    }
    let everyone = (EVERYONE, 0..federation.members.len());
    for (group, range) in federation.groups.iter().chain([&everyone]) {
        script.push(format!("CREATE SCHEMA {group}"));
        for table in &federation.tables {
            let members = &federation.members[range.clone()];
            script.push(format!("CREATE VIEW {group}.{} AS {}", table.name, union(table, members)));
        }
    }
    script.push(federation.hub_tables.clone());
    script.push(format!("SET search_path = '{EVERYONE},main'"));
    script.join(";\n")
}

fn union(table: &Table, members: &[Member]) -> String {
    let part =
        |Member { name, .. }: &Member| format!("SELECT *, '{name}' AS _member FROM {name}.public.{}", table.name);
    match table.spread {
        Spread::Replicated => format!("FROM {}.public.{}", members[0].name, table.name),
        _ => members.iter().map(part).collect::<Vec<_>>().join(" UNION ALL "),
    }
}
