//! Eight servers on equal shares of a processor. Each is a member, and a node that mirrors the tails of the others.

use anyhow::Result;
use muster_tests::{Server, Session};

use crate::engine::muster;
use crate::federation::{EVERYONE, Federation};
use crate::options::Options;
use crate::shares::Share;
use crate::store::patient;

pub const SERVERS: usize = 8;
pub const FRACTION: f64 = 0.8;
pub const SEGMENT_ROWS: u64 = 10_000;

pub struct Cluster {
    /// Sessions of the hub, which is not held to a share.
    pub balanced: Session,
    pub unbalanced: Session,
    servers: Vec<Server>,
    hub: Server,
}

impl Cluster {
    pub fn start(options: &Options) -> Cluster {
        let hub = muster::hub(&Federation::default(), 0, options);
        let [balanced, unbalanced] = [(); 2].map(|()| patient(hub.admin()));
        unbalanced.run("SET muster.balance = off");
        let servers = for_each_server(|_| {
            // More processes would not make a share any larger.
            let server = Server::start(&["shared_buffers = 128MB", "max_parallel_workers_per_gather = 0"]);
            server.admin().run("CREATE EXTENSION muster");
            server.create_database("member", "");
            server
        });
        for (index, server) in servers.iter().enumerate() {
            let (node, member) = (server.uri("postgres", "postgres"), server.uri("member", "app"));
            balanced.run(&format!("SELECT muster.add_node('node{index}', '{node}')"));
            balanced.run(&format!("SELECT muster.add_member('member{index}', '{member}', node => 'node{index}')"));
        }
        balanced.run(&format!("SELECT muster.alter_group('{EVERYONE}', names => '%')"));
        Cluster { balanced, unbalanced, servers, hub }
    }

    /// Makes a table with so many rows on each member, and its mirrors.
    pub fn table(&self, name: &str, rows: &[u64]) {
        let (servers, hub) = (&self.servers, &self.hub);
        for_each_server(|index| {
            let member = patient(servers[index].connect("member", "app"));
            member.run(&format!(
                "CREATE TABLE {name} (id int, kind int, amount numeric(12,2), rate numeric(4,2));
                 INSERT INTO {name} SELECT id, hashint4(id) & 7, (hashint4(-id) & 1048575) * 0.01, id % 11 * 0.01
                 FROM generate_series(1, {}) id;
                 ALTER TABLE {name} ADD PRIMARY KEY (id)",
                rows[index]
            ));
            member.run(&format!("VACUUM (FREEZE, ANALYZE) {name}"));
        });
        self.balanced.run(&format!("SELECT muster.import_tables('member0', '{{{name}}}')"));
        for_each_server(|member| {
            let session = patient(hub.admin());
            for node in (0..SERVERS).filter(|node| *node != member) {
                session.run(&format!(
                    "SELECT muster.add_mirror('{name}', 'member{member}', 'node{node}', 'tracked', {FRACTION},
                                              segment_rows => {SEGMENT_ROWS})"
                ));
            }
        });
        // Writing all that out would otherwise count against the shares.
        for_each_server(|index| servers[index].admin().run("CHECKPOINT"));
    }

    /// Holds each server to `cpus` until the shares are dropped.
    pub fn hold(&self, cpus: f64) -> Result<Vec<Share>> {
        self.servers.iter().map(|server| Share::new(server, cpus)).collect()
    }
}

fn for_each_server<T: Send>(work: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let work = &work;
    std::thread::scope(|scope| {
        let threads: Vec<_> = (0..SERVERS).map(|index| scope.spawn(move || work(index))).collect();
        threads.into_iter().map(|thread| thread.join().expect("a server's set-up failed")).collect()
    })
}
