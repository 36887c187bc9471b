//! A hub and its members, beside a plain database that holds the same rows under the same names.

use std::io::{Read, Write};
use std::sync::atomic::{AtomicU32, Ordering};

use crate::{Answer, MySql, PASSWORD, Proxy, Refusal, Server, Session, eventually, host, hub, identifier, literal};

/// Every member is in the group `g`, and is reached through a proxy of its own.
pub struct Fleet {
    /// The hub's database, and the prefix of all other databases and roles of this fleet.
    pub name: String,
    pub hub: Session,
    pub plain: Session,
    server: &'static Server,
    members: Vec<Member>,
    /// The members on MySQL, and the nodes.
    others: Vec<(String, Proxy)>,
}

struct Member {
    name: String,
    server: &'static Server,
    proxy: Proxy,
}

impl Default for Fleet {
    fn default() -> Self {
        Self::new()
    }
}

impl Fleet {
    pub fn new() -> Self {
        Self::with_options("")
    }

    /// `options` are those of `CREATE DATABASE`, for the hub and its twin.
    pub fn with_options(options: &str) -> Self {
        Self::on_server(hub(), options)
    }

    /// For a test that changes what is server-wide, and so needs a hub of its own.
    pub fn on_server(server: &'static Server, options: &str) -> Self {
        static SERIAL: AtomicU32 = AtomicU32::new(0);
        let name = format!("f{:04}", SERIAL.fetch_add(1, Ordering::Relaxed));
        let [hub, plain] = [name.clone(), format!("{name}plain")].map(|database| {
            server.create_database(&database, options);
            server.connect(&database, "postgres")
        });
        plain.run("CREATE SCHEMA g");
        hub.run("CREATE EXTENSION muster; SELECT muster.create_group('g', names => '%')");
        Self { name, hub, plain, server, members: Vec::new(), others: Vec::new() }
    }

    /// Another session on the hub.
    pub fn session(&self, user: &str) -> Session {
        self.server.connect(&self.name, user)
    }

    /// Creates an ordinary role on the hub, and returns its name.
    pub fn role(&self, name: &str) -> String {
        let role = format!("{}_{name}", self.name);
        self.hub.run(&format!("CREATE ROLE {role} LOGIN PASSWORD '{PASSWORD}'"));
        role
    }

    /// Adds a member, and runs `script` in it. There, `THIS_DB` stands for its database.
    #[track_caller]
    pub fn member(&mut self, name: &str, script: &str) {
        self.member_on(host(), name, "", script);
    }

    /// The same on any server, with `options` of `CREATE DATABASE`.
    #[track_caller]
    pub fn member_on(&mut self, server: &'static Server, name: &str, options: &str, script: &str) {
        let database = self.database(name);
        server.create_database(&database, options);
        self.members.push(Member { name: name.into(), server, proxy: Proxy::to(server.port) });
        self.on(name).run(&script.replace("THIS_DB", &identifier(&database)));
        self.call("add_member", &[name, &self.uri(name)]);
    }

    /// Adds a member on MySQL. The twin has its rows only once it is told by [`Self::holds`].
    #[track_caller]
    pub fn mysql_member(&mut self, server: &MySql, name: &str, script: &str) {
        let uri = self.mysql_database(server, name, script);
        self.call("add_member", &[name, &uri]);
    }

    /// Makes a member's database on MySQL, and returns its URI.
    #[track_caller]
    pub fn mysql_database(&mut self, server: &MySql, name: &str, script: &str) -> String {
        let (database, proxy) = (self.database(name), Proxy::to(server.port));
        let script = script.replace("THIS_DB", &database);
        server.run("mysql", &format!("CREATE DATABASE {database} CHARSET utf8mb4; USE {database}; {script}"));
        let uri = format!("mysql://app:{PASSWORD}@127.0.0.1:{}/{database}", proxy.port);
        self.others.push((name.into(), proxy));
        uri
    }

    /// Adds a node: a database with muster on the members' server. `options` are those of `CREATE DATABASE`.
    #[track_caller]
    pub fn node(&mut self, name: &str, options: &str) {
        self.node_on(host(), name, options);
    }

    #[track_caller]
    pub fn node_on(&mut self, server: &Server, name: &str, options: &str) {
        let (database, proxy) = (self.database(name), Proxy::to(server.port));
        server.create_database(&database, options);
        server.connect(&database, "postgres").run("CREATE EXTENSION muster; SELECT muster.grant_node('app')");
        self.others.push((name.into(), proxy));
        self.call("add_node", &[name, &self.uri(name)]);
    }

    /// Gives the twin the rows of `query`, as those of a member.
    #[track_caller]
    pub fn holds(&self, member: &str, table: &str, query: &str) {
        let (table, member) = (identifier(table), literal(member));
        self.plain.run(&format!(
            "INSERT INTO g.{table} {query}; UPDATE g.{table} SET _member = {member} WHERE _member IS NULL"
        ));
    }

    pub fn database(&self, member: &str) -> String {
        format!("{}_{member}", self.name)
    }

    /// The URI by which the hub reaches a member.
    pub fn uri(&self, member: &str) -> String {
        format!("postgres://app:{PASSWORD}@127.0.0.1:{}/{}", self.proxy(member).port, escape(&self.database(member)))
    }

    /// A direct connection to a member, as its owner.
    pub fn on(&self, member: &str) -> Session {
        self.find(member).server.connect(&self.database(member), "app")
    }

    pub fn proxy(&self, member: &str) -> &Proxy {
        let other = self.others.iter().find(|(name, _)| name == member);
        other.map_or_else(|| &self.find(member).proxy, |(_, proxy)| proxy)
    }

    fn find(&self, name: &str) -> &Member {
        self.members.iter().find(|member| member.name == name).unwrap_or_else(|| panic!("no member {name}"))
    }

    /// Calls `muster.<function>` with literal arguments, and returns its rows as lines.
    #[track_caller]
    pub fn call(&self, function: &str, arguments: &[&str]) -> Vec<String> {
        let arguments: Vec<_> = arguments.iter().map(|argument| literal(argument)).collect();
        self.hub.lines(&format!("SELECT * FROM muster.{function}({})", arguments.join(", ")))
    }

    /// Declares a global table, and copies the rows of the members added so far to the twin.
    #[track_caller]
    pub fn table(&self, name: &str, columns: &str) {
        self.mapped_table(name, columns, &[]);
    }

    /// The same, with mappings for some members. `None` says that the member has no such rows.
    #[track_caller]
    pub fn mapped_table(&self, name: &str, columns: &str, mappings: &[(&str, Option<&str>)]) {
        self.call("create_table", &[name, columns]);
        self.plain.run(&format!("CREATE TABLE g.{} ({columns}, _member text)", identifier(name)));
        for (member, query) in mappings {
            let query = query.map_or("NULL".into(), literal);
            self.hub.run(&format!("SELECT muster.map({}, {}, {query})", literal(name), literal(member)));
        }
        self.copy_to_plain(name, mappings);
    }

    /// Promises that a table is the same on all members. The twin keeps the first member's rows.
    #[track_caller]
    pub fn replicate(&self, name: &str) {
        self.call("set_replicated", &[name]);
        let (table, first) = (identifier(name), literal(&self.members[0].name));
        self.plain.run(&format!("DELETE FROM g.{table} WHERE _member <> {first}; ALTER TABLE g.{table} DROP _member"));
    }

    /// Replaces the twin's rows by what the members hold now, without going through muster.
    #[track_caller]
    pub fn copy_to_plain(&self, name: &str, mappings: &[(&str, Option<&str>)]) {
        let table = format!("g.{}", identifier(name));
        let casts = self.plain.value(&format!(
            "SELECT string_agg(format('%I::%s', attname,
                        CASE WHEN atttypid < 10000 THEN format_type(atttypid, atttypmod) ELSE 'text' END),
                        ', ' ORDER BY attnum)
             FROM pg_attribute
             WHERE attrelid = {}::regclass AND attnum > 0 AND NOT attisdropped AND attname <> '_member'",
            literal(&table)
        ));
        self.plain.run(&format!("TRUNCATE {table}"));
        let unmapped = format!("TABLE {}", identifier(name));
        for Member { name: member, .. } in &self.members {
            let mapping = mappings.iter().find(|(mapped, _)| mapped == member);
            let Some(query) = mapping.map_or(Some(unmapped.as_str()), |(_, query)| *query) else { continue };
            let source = self.on(member);
            source.run("SET datestyle = ISO; SET intervalstyle = postgres; SET extra_float_digits = 3");
            let copy = format!("COPY (SELECT {casts}, {} FROM ({query}) m) TO STDOUT", literal(member));
            let mut data = Vec::new();
            source.client().copy_out(&copy).unwrap().read_to_end(&mut data).unwrap();
            let mut plain = self.plain.client();
            let mut sink = plain.copy_in(&format!("COPY {table} FROM STDIN")).unwrap();
            sink.write_all(&data).unwrap();
            sink.finish().unwrap();
        }
        self.plain.run(&format!("ANALYZE {table}"));
    }

    /// Runs statements on the hub and on its twin.
    #[track_caller]
    pub fn both(&self, script: &str) {
        self.hub.run(script);
        self.plain.run(script);
    }

    /// Runs `statement` in another session, sees it wait for the hub's open transaction, and commits that.
    pub fn behind_commit(&self, statement: &str) -> Result<(), Refusal> {
        let waits = "SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'";
        let (other, watcher, statement) = (self.session("postgres"), self.session("postgres"), statement.to_owned());
        let running = std::thread::spawn(move || other.try_rows(&statement).map(drop));
        eventually("the statement waits", || !watcher.rows(waits).is_empty());
        self.hub.run("COMMIT");
        running.join().unwrap()
    }

    /// Asserts that the hub gives the twin's types and rows, in its order if the query has an outer `ORDER BY`.
    #[track_caller]
    pub fn same(&self, query: &str) {
        let answer = Answer::of(&self.plain, query);
        answer.assert_types(&self.hub);
        answer.assert_rows(&self.hub);
    }

    #[track_caller]
    pub fn all_same(&self, queries: &[&str]) {
        for query in queries {
            self.same(query);
        }
    }

    /// The hub's verbose plan, which has the SQL that members are sent.
    #[track_caller]
    pub fn explain(&self, query: &str) -> String {
        self.hub.lines(&format!("EXPLAIN (VERBOSE, COSTS OFF) {query}")).join("\n")
    }

    /// Checks the answer, and returns how many rows the members sent for it.
    #[track_caller]
    pub fn rows_moved(&self, query: &str) -> u64 {
        self.same(query);
        self.hub.value("SELECT coalesce(sum(rows), 0) FROM muster.last_query").parse().unwrap()
    }

    /// Checks the answer, and that members did enough of the work to send no more than `most_rows`.
    #[track_caller]
    pub fn pushed(&self, query: &str, most_rows: u64) {
        let moved = self.rows_moved(query);
        assert!(moved <= most_rows, "{query}\nmoved {moved} rows, not at most {most_rows}:\n{}", self.explain(query));
    }

    /// Checks the answer, and returns the members that were not pruned, in order.
    #[track_caller]
    pub fn members_read(&self, query: &str) -> Vec<String> {
        self.same(query);
        self.hub.lines("SELECT member FROM muster.last_query WHERE state <> 'pruned' ORDER BY member")
    }

    /// Checks the answer, and returns the bytes that members send for it once connections are open.
    #[track_caller]
    pub fn bytes_moved(&self, query: &str) -> u64 {
        let sent = || self.members.iter().map(|member| member.proxy.sent()).sum::<u64>();
        self.hub.run(query);
        let before = sent();
        self.same(query);
        sent() - before
    }
}

fn escape(text: &str) -> String {
    let plain = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'_';
    text.bytes().map(|byte| if plain(byte) { char::from(byte).into() } else { format!("%{byte:02X}") }).collect()
}

impl Drop for Fleet {
    fn drop(&mut self) {
        for server in [self.server, host()] {
            server.drop_databases(&self.name);
        }
        // A crash resets every session of the hub, so any test that it fails should say why.
        if let Some(crash) = self.server.log().lines().find(|line| line.contains("terminated by signal")) {
            eprintln!("a process of the hub crashed: {crash}");
            assert!(std::thread::panicking(), "a process of the hub crashed");
        }
    }
}
