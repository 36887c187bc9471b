//! The servers that the manual's examples name.

use std::io::Write;
use std::process::Stdio;

use muster_tests::{PASSWORD, Proxy, Server, host, hub, mariadb};

use super::page::Example;

const CLINICS: std::ops::RangeInclusive<u32> = 1..=6;
const MARK: &str = "@@ end of an example";

/// One server holds the hub and the clinics of `make demo`.
pub struct World {
    server: Server,
    standby: Option<Server>,
    down: Proxy,
    /// Whether an example may have written to a clinic.
    changed: bool,
}

fn node(name: &str) -> Option<(&'static Server, String)> {
    let server = match name {
        "node1" => hub(),
        "node2" => host(),
        _ => return None,
    };
    Some((server, format!("manual_{name}")))
}

impl World {
    pub fn new() -> Self {
        let server = Server::start(&[]);
        let admin = server.admin();
        admin.run("CREATE ROLE reader LOGIN PASSWORD 'secret' IN ROLE pg_read_all_data");
        admin.run("CREATE ROLE owner LOGIN PASSWORD 'secret'");
        let down = Proxy::to(server.port);
        down.close();
        let mut world = Self { server, standby: None, down, changed: true };
        for number in CLINICS {
            admin.run(&format!("CREATE DATABASE original_{number} OWNER owner"));
            let script =
                format!("SET ROLE owner;\n\\set number {number}\n{}", include_str!("../../../demo/clinic.sql"));
            world.must_run(&format!("original_{number}"), &script);
        }
        world.restore_clinics();
        admin.run("CREATE DATABASE demo");
        let fleet = world.redirected("\\set fleet postgres://reader:secret@db1/postgres");
        world.must_run("demo", &format!("{fleet}\n{}", include_str!("../../../demo/tour.sql")));
        world
    }

    fn restore_clinics(&mut self) {
        let admin = self.server.admin();
        for number in CLINICS.filter(|_| self.changed) {
            admin.run(&format!("DROP DATABASE IF EXISTS clinic_0{number} WITH (FORCE)"));
            admin.run(&format!("CREATE DATABASE clinic_0{number} OWNER owner TEMPLATE original_{number}"));
        }
        self.changed = false;
    }

    /// Runs a page's examples in one session of a new hub, and returns what each printed.
    pub fn run(&mut self, examples: &[Example]) -> Vec<String> {
        let mentions = |word: &str| examples.iter().any(|example| example.sql.contains(word));
        self.restore_clinics();
        self.changed = mentions("-- on clinic") || mentions("owner:secret");
        let admin = self.server.admin();
        let installs_on = |site: Option<&str>| {
            examples.iter().any(|example| example.site.as_deref() == site && example.sql.contains("EXTENSION muster"))
        };
        let template = if installs_on(None) { "template0" } else { "demo" };
        admin.run(&format!("CREATE DATABASE hub TEMPLATE {template}"));
        let nodes: Vec<_> = ["node1", "node2"].into_iter().filter(|name| mentions(name)).filter_map(node).collect();
        for (server, database) in &nodes {
            server.create_database(database, "");
            if !installs_on(database.strip_prefix("manual_")) {
                server.connect(database, "postgres").run("CREATE EXTENSION muster");
            }
        }
        self.standby = mentions("standby1").then(|| self.server.standby(self.server.port));

        let script: String = examples.iter().enumerate().map(|(number, example)| self.step(number, example)).collect();
        let printed = self.psql("hub", &script).split(MARK).map(String::from).collect();

        self.standby = None;
        admin.run("DROP DATABASE hub WITH (FORCE)");
        for role in admin.lines("SELECT oid::regrole FROM pg_roles WHERE oid > 'owner'::regrole") {
            admin.run(&format!("DROP ROLE {role}"));
        }
        for (server, database) in nodes {
            server.admin().run(&format!("DROP DATABASE {database} WITH (FORCE)"));
        }
        printed
    }

    /// The part of the hub's script that runs an example.
    fn step(&self, number: usize, example: &Example) -> String {
        let sql = self.redirected(&example.sql);
        let run = match example.site.as_deref() {
            None => format!("{sql}\n;"),
            // Only set-ups use MySQL, and it does no harm that they run early.
            Some("db2") => mariadb().run("mysql", &sql).concat(),
            Some(site) => {
                let (server, database) = node(site).unwrap_or((&self.server, site.into()));
                let role = if node(site).is_some() { "" } else { "SET ROLE owner;" };
                let file = self.server.write(&format!("example{number}.sql"), format!("{role}\n{sql}"));
                format!("\\! \"$PSQL\" -Xq {} <{file}", server.uri(&database, "postgres"))
            }
        };
        format!("{run}\n\\echo {MARK}\n")
    }

    /// With the manual's made-up addresses replaced by real ones.
    fn redirected(&self, sql: &str) -> String {
        let at = |port: u16| format!("@127.0.0.1:{port}");
        let mut sql = (sql.replace("@db1", &at(self.server.port)).replace("@db9", &at(self.down.port)))
            .replace("host 'db1'", &format!("host '127.0.0.1', port '{}'", self.server.port))
            .replace("/data/", &format!("{}/", self.server.directory.display()));
        if let Some(standby) = &self.standby {
            sql = sql.replace("@standby1", &at(standby.port));
        }
        for name in ["node1", "node2"] {
            let made_up = format!("postgres://muster:secret@{name}/postgres");
            if let Some((server, database)) = sql.contains(&made_up).then(|| node(name)).flatten() {
                sql = sql.replace(&made_up, &server.uri(&database, "postgres"));
            }
        }
        for made_up in ["reader:secret@db2:3306", "reader:secret@db2", "reader:secret@db3"] {
            if sql.contains(made_up) {
                sql = sql.replace(made_up, &format!("app:{PASSWORD}{}", at(mariadb().port)));
            }
        }
        sql
    }

    /// Its output and its messages, as a terminal would show them.
    fn psql(&self, database: &str, script: &str) -> String {
        let log = self.server.write("printed", "");
        let printed = std::fs::File::options().append(true).open(&log).unwrap();
        let mut psql = self.server.program("psql");
        let program = psql.get_program().to_owned();
        psql.env("PSQL", program).env("PGOPTIONS", "-c statement_timeout=120s").env("PGCLIENTENCODING", "UTF8");
        psql.args(["-Xq", &self.server.uri(database, "postgres")]).stdin(Stdio::piped());
        let mut psql = psql.stdout(printed.try_clone().unwrap()).stderr(printed).spawn().unwrap();
        psql.stdin.take().unwrap().write_all(script.as_bytes()).unwrap();
        let (status, printed) = (psql.wait().unwrap(), std::fs::read_to_string(log).unwrap());
        assert!(status.success(), "{printed}");
        printed
    }

    fn must_run(&self, database: &str, script: &str) {
        self.psql(database, &format!("\\set ON_ERROR_STOP on\n{script}"));
    }
}

/// An address that the test would not redirect, and so must not dial.
pub fn unknown_address(sql: &str) -> Option<&str> {
    let hosts = ["db1/", "db9/", "db2", "db3/", "standby1/", "node1/postgres", "node2/postgres"];
    let in_uris =
        ["postgres://", "postgresql://", "mysql://", "mariadb://"].into_iter().flat_map(|s| sql.split(s).skip(1));
    let is_known =
        |rest: &&str| rest.split_once('@').is_some_and(|(_, host)| hosts.iter().any(|own| host.starts_with(own)));
    let in_options = sql.split("host '").skip(1).filter(|rest| !rest.starts_with("db1'"));
    in_uris.filter(|rest| !is_known(rest)).chain(in_options).chain(sql.split("host=").skip(1)).next()
}
