//! Servers that no other test uses, since any of them may be stopped.

use std::sync::LazyLock;

use muster_tests::{Fleet, PASSWORD, Proxy, Server, mariadb};

pub const POSTGRES_MEMBERS: [&str; 3] = ["clear", "secure", "other"];

const TABLE: &str = "n int, k int, s text";

pub struct World {
    pub fleet: Fleet,
    pub hub: &'static Server,
    /// Has the members `clear`, `secure` and `other`, of which the last two are read through TLS.
    pub host: &'static Server,
    /// Of `host`. It has the replica of `other`.
    pub standby: Server,
    pub to_standby: Proxy,
    pub nodes: Vec<Node>,
}

pub struct Node {
    pub server: Server,
    pub proxy: Proxy,
}

fn server_with_tls() -> Server {
    let server = Server::start(&[]);
    server.certify("server", "localhost", None);
    // By their full paths, which a standby inherits.
    let file = |setting, name| format!("{setting} = '{}'", server.directory.join(name).display());
    server.configure(&["ssl = on", &file("ssl_cert_file", "server.crt"), &file("ssl_key_file", "server.key")]);
    server.configure(&["wal_keep_size = 256MB", "wal_retrieve_retry_interval = 100"]);
    server.stop();
    server.resume();
    server
}

fn rows(member: usize) -> String {
    format!("SELECT n + {member} * 150 AS n, n % 7 AS k, md5(n::text) AS s FROM generate_series(1, 200) n")
}

impl World {
    pub fn new() -> Self {
        static HUB: LazyLock<Server> = LazyLock::new(|| Server::start(&[]));
        static HOST: LazyLock<Server> = LazyLock::new(server_with_tls);
        let mut fleet = Fleet::on_server(&HUB, "");
        for (index, name) in POSTGRES_MEMBERS.into_iter().enumerate() {
            // The wide rows are more than a job may keep in memory.
            let wide = "SELECT n, repeat('x', 20000) AS s FROM generate_series(1, 250) n";
            let script = format!("CREATE TABLE t ({TABLE}, PRIMARY KEY (n)); INSERT INTO t {}", rows(index));
            fleet.member_on(&HOST, name, "", &format!("{script}; CREATE VIEW wide AS {wide}"));
            let mode = if name == "clear" { "disable" } else { "require" };
            fleet.call("alter_member", &[name, &format!("{}?sslmode={mode}", fleet.uri(name))]);
        }
        fleet.table("t", TABLE);
        fleet.mapped_table("wide", "n int, s text", &[("secure", None), ("other", None)]);

        let script =
            format!("CREATE TABLE t ({TABLE}); INSERT t SELECT seq + 450, seq % 7, md5(seq) FROM seq_1_to_200");
        fleet.mysql_member(mariadb(), "maria", &script);
        fleet.holds("maria", "t", &rows(3));
        fleet.hub.run("SELECT muster.map('wide', 'maria', NULL); ANALYZE g.t");
        fleet.both("CREATE TABLE keys AS SELECT generate_series(1, 600, 40) n; ANALYZE keys");

        let nodes = ["node1", "node2"].map(|name| {
            let server = server_with_tls();
            server.admin().run("CREATE EXTENSION muster");
            let proxy = Proxy::to(server.port);
            let uri = format!("postgres://postgres:{PASSWORD}@127.0.0.1:{}/postgres?sslmode=require", proxy.port);
            fleet.call("add_node", &[name, &uri]);
            Node { server, proxy }
        });
        fleet.hub.run(
            "SELECT muster.add_mirror('t', 'secure', 'node1', 'tracked', segment_rows => 20);
             SELECT muster.add_mirror('t', 'clear', 'hub', 'tracked', segment_rows => 20)",
        );
        let standby = HOST.standby(HOST.port);
        let to_standby = Proxy::to(standby.port);
        fleet.call("add_replica", &["other", &format!("postgres://127.0.0.1:{}?sslmode=require", to_standby.port)]);
        Self { fleet, hub: &HUB, host: &HOST, standby, to_standby, nodes: nodes.into() }
    }

    /// The servers that run muster.
    pub fn sites(&self) -> Vec<&Server> {
        self.nodes.iter().map(|node| &node.server).chain([self.hub]).collect()
    }

    /// Each link that queries always use, and whether it would notice a garbled byte.
    pub fn links(&self) -> Vec<(&Proxy, bool)> {
        let members = POSTGRES_MEMBERS.into_iter().chain(["maria"]);
        let members = members.map(|name| (self.fleet.proxy(name), !["clear", "maria"].contains(&name)));
        members.chain(self.nodes.iter().map(|node| (&node.proxy, true))).collect()
    }
}
