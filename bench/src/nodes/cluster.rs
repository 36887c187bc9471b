//! A hub and its nodes, each held to the same share of a processor, over two groups of members that are not held.

use std::collections::HashMap;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use muster_tests::{Server, Session};

use crate::answer::{self, Rows};
use crate::engine::{OnServer, muster};
use crate::federation::{Federation, Member};
use crate::options::Options;
use crate::shares::Share;
use crate::store::{self, Kept, patient};

pub const NODES: usize = 4;
/// In each of the groups `l` and `r`.
const MEMBERS: usize = 4;

/// Where a join runs: a value of `muster.join_strategy`, and the number of enabled nodes.
#[derive(Clone, Copy)]
pub struct Placement(pub &'static str, pub usize);

pub struct Run {
    pub time: Duration,
    pub rows: Rows,
    /// On all of the hub's connections to nodes and members, both ways.
    pub hub_bytes: u64,
}

pub struct Cluster {
    pub session: Session,
    enabled: usize,
    _shares: Vec<Share>,
    _servers: Vec<Server>,
    _members: Kept,
}

impl Cluster {
    /// For each size there is a table `t<size>` with that many rows in each group, of which `k` permutes `id`.
    pub fn start(sizes: &[usize], options: &Options) -> Result<Self> {
        let names = || (0..2 * MEMBERS).map(|index| format!("part_{index}"));
        let members = store::open("nodes", &["max_connections = 400"], |server| {
            names().for_each(|name| server.create_database(&name, ""));
            Ok(())
        })?;
        for (index, name) in names().enumerate() {
            let session = patient(members.server.connect(&name, "app"));
            for size in sizes {
                if session.value(&format!("SELECT to_regclass('t{size}') IS NULL")) == "t" {
                    session.run(&format!(
                        "CREATE TABLE t{size} AS
                         SELECT id, (id * 2654435761 % {size})::int AS k, hashint4(id + {index}) & 1023 AS v
                         FROM generate_series({}, {size} - 1, {MEMBERS}) id",
                        index % MEMBERS
                    ));
                    session.run(&format!("VACUUM (FREEZE, ANALYZE) t{size}"));
                }
            }
        }
        let federation = Federation {
            members: names().map(|name| Member { name, port: members.server.port }).collect(),
            groups: vec![("l", 0..MEMBERS), ("r", MEMBERS..2 * MEMBERS)],
            ..Federation::default()
        };
        let mut servers = vec![muster::hub(&federation, 0, options)];
        let session = patient(servers[0].admin());
        for size in sizes {
            session.run(&format!("SELECT muster.create_table('t{size}', 'id int, k int, v int')"));
            session.run(&format!("ANALYZE l.t{size}, r.t{size}"));
        }
        for number in 1..=NODES {
            let node = OnServer::start_hub(&["muster.idle_timeout = '1h'"]);
            node.admin().run("CREATE EXTENSION muster");
            session.run(&format!("SELECT muster.add_node('node{number}', '{}')", node.uri("postgres", "postgres")));
            servers.push(node);
        }
        let shares = servers.iter().map(|server| Share::new(server, options.share)).collect::<Result<_>>()?;
        Ok(Self { session, enabled: NODES, _shares: shares, _servers: servers, _members: members })
    }

    pub fn place(&mut self, Placement(strategy, nodes): Placement) {
        if std::mem::replace(&mut self.enabled, nodes) != nodes {
            self.session.run(&format!(
                "SELECT muster.alter_node('node' || n, enabled => n <= {nodes}) FROM generate_series(1, {NODES}) n"
            ));
        }
        self.session.run(&format!("SET muster.join_strategy = {strategy}"));
    }

    pub fn run(&self, sql: &str) -> Result<Run> {
        let before = self.hub_sockets()?;
        let started = Instant::now();
        let rows = self.session.client().query_typed(sql, &[])?;
        let time = started.elapsed();
        let after = self.hub_sockets()?;
        ensure!(before.keys().all(|socket| after.contains_key(socket)), "the hub closed a socket that was counted");
        let hub_bytes = after.values().sum::<u64>() - before.values().sum::<u64>();
        let mut rows = rows.iter().map(answer::decode).collect();
        answer::sort(&mut rows);
        Ok(Run { time, rows, hub_bytes })
    }

    /// How many nodes read members in the last run.
    pub fn nodes_used(&self) -> String {
        self.session.value("SELECT count(DISTINCT node) FROM muster.last_query WHERE node <> 'hub'")
    }

    pub fn explain(&self, sql: &str) -> String {
        self.session.lines(&format!("EXPLAIN (ANALYZE, VERBOSE, TIMING OFF) {sql}")).join("\n")
    }

    /// The bytes that have crossed each TCP socket of the hub's coordinator, as the kernel counts them.
    fn hub_sockets(&self) -> Result<HashMap<String, u64>> {
        let pid = self.session.value("SELECT pid FROM pg_stat_activity WHERE backend_type = 'muster coordinator'");
        let listing = Command::new("ss").arg("-tinpHO").output().context("cannot run ss, of iproute2")?.stdout;
        let socket = |line: &str| {
            let count = |word: &str| -> Option<u64> {
                word.strip_prefix("bytes_acked:").or(word.strip_prefix("bytes_received:"))?.parse().ok()
            };
            let ends = line.split_whitespace().skip(3).take(2).collect();
            (ends, line.split_whitespace().filter_map(count).sum())
        };
        Ok(String::from_utf8(listing)?
            .lines()
            .filter(|line| line.contains(&format!("pid={pid},")))
            .map(socket)
            .collect())
    }
}
