//! Once the faults and the readers have stopped: no crash, and no transaction, connection, file or memory left behind.

use std::fs;

use fastrand::Rng;
use muster_tests::{Server, eventually, mariadb};

use super::reader::{Question, Reader};
use super::world::World;

/// Buffers that the allocator keeps. A leak of a job's buffer passes this within a few dozen faults.
const MEMORY_ALLOWANCE_KB: u64 = 96 << 10;

/// The memory of the hub's coordinator once it has run every query.
pub struct Baseline(u64);

pub fn coordinator(server: &Server) -> Option<String> {
    server.admin().lines("SELECT pid FROM pg_stat_activity WHERE backend_type = 'muster coordinator'").pop()
}

fn memory_kb(server: &Server) -> u64 {
    let Some(pid) = coordinator(server) else { return 0 };
    let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    let line = status.lines().find(|line| line.starts_with("RssAnon:")).unwrap();
    line.split_whitespace().nth(1).unwrap().parse().unwrap()
}

/// The coordinator's spill files, and the sockets that it has accepted from backends.
fn holdings(server: &Server) -> Vec<String> {
    let Some(pid) = coordinator(server) else { return Vec::new() };
    let sockets = fs::read_to_string("/proc/net/unix").unwrap();
    let accepted = sockets.lines().map(|line| line.split_whitespace().collect::<Vec<_>>());
    let accepted: Vec<_> = accepted
        .filter(|fields| matches!(fields[..], [_, _, _, _, _, "03", _, path] if path.starts_with("pg_stat_tmp/muster")))
        .map(|fields| format!("socket:[{}]", fields[6]))
        .collect();
    let open = fs::read_dir(format!("/proc/{pid}/fd")).unwrap().flatten();
    let open = open.filter_map(|entry| Some(fs::read_link(entry.path()).ok()?.display().to_string()));
    open.filter(|target| target.contains("pgsql_tmp") || accepted.contains(target)).collect()
}

fn answer_all(world: &World, questions: &[Question]) {
    let mut reader = Reader::new(world, Rng::with_seed(0));
    for question in questions {
        eventually("every query has its whole answer", || reader.ask(question, false));
    }
}

impl Baseline {
    pub fn take(world: &World, questions: &[Question]) -> Self {
        answer_all(world, questions);
        Self(memory_kb(world.hub))
    }

    pub fn assert_nothing_is_left(&self, world: &World, questions: &[Question]) {
        for server in world.sites() {
            let log = server.log();
            let sign = ["terminated by signal", "panicked", "reinitializing"].iter().find_map(|sign| log.find(sign));
            let before = log.floor_char_boundary(sign.unwrap_or(0).saturating_sub(3000));
            assert!(sign.is_none(), "a crash: {:.5000}", &log[before..]);
        }
        answer_all(world, questions);

        let busy = "SELECT FROM pg_stat_activity
                    WHERE backend_type = 'client backend' AND state <> 'idle' AND pid <> pg_backend_pid()";
        for server in world.sites().into_iter().chain([world.host, &world.standby]) {
            eventually("no statement or transaction is left", || server.admin().rows(busy).is_empty());
            eventually("no job or file is left", || holdings(server).is_empty());
            let memory = memory_kb(server);
            assert!(memory <= self.0 + MEMORY_ALLOWANCE_KB, "a coordinator grew from {} to {memory} kB", self.0);
        }
        let busy = format!(
            "SELECT id FROM information_schema.processlist WHERE db = '{}' AND command <> 'Sleep'",
            world.fleet.database("maria")
        );
        eventually("no statement is left on MariaDB", || mariadb().run("mysql", &busy).is_empty());

        // One that `disconnect` cannot close is neither idle nor in use.
        eventually("no connection is left", || {
            world.fleet.call("disconnect", &[]);
            world.nodes.iter().for_each(|node| node.server.admin().run("SELECT muster.disconnect()"));
            let proxies = world.links().into_iter().map(|(proxy, _)| proxy);
            proxies.chain([&world.to_standby]).all(|proxy| proxy.open_connections() == 0)
        });
    }
}
