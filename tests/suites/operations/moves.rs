//! The whole set-up survives a dump, `pg_upgrade` and replication, and goes when it is dropped.

use std::fs;
use std::path::{Path, PathBuf};

use muster_tests::{Fleet, PASSWORD, Server, Session, eventually, host, hub};

use super::fill;

/// A fleet that uses every part of the set-up, and the role that manages some of it.
fn elaborate(server: &'static Server) -> (Fleet, String) {
    let mut fleet = fill(Fleet::on_server(server, ""));
    fleet.node("n", "");
    fleet.on("b").run("CREATE TABLE k AS SELECT generate_series(1, 40) id; ALTER TABLE k ADD PRIMARY KEY (id)");
    fleet.hub.run(&format!(
        "SELECT muster.create_table('k', 'id int'), muster.map('k', 'a', NULL), muster.add_replica('a', '{}');
         SELECT muster.add_mirror('k', 'b', node, 'tracked', segment_rows => 10) FROM unnest('{{hub, n}}'::text[]) node",
        fleet.uri("a")
    ));
    let manager = fleet.role("manager");
    fleet.hub.run(&format!(
        "CREATE TYPE mood AS ENUM ('sad'); SELECT muster.grant_setup('{manager}');
         SELECT muster.alter_table('t', 'ADD m mood'), muster.set_default('t', 'm', $$'sad'$$),
                muster.map_column('t', 'a', 'n', 'n + 0'), muster.set_bounds('t', 'a', 'n < 9'), muster.colocate('t.n'),
                muster.create_table('r', 'k text COLLATE \"POSIX\"'), muster.set_replicated('r'),
                muster.discover('{}', databases => '{}');
         INSERT INTO muster._calibration VALUES (2, 2, 2, 0, 0, 1); INSERT INTO muster._table_size SELECT * FROM muster._table_sizes();
         CREATE VIEW total AS SELECT sum(n), max(m) FROM g.t",
        host().uri("postgres", "app"),
        fleet.database("later")
    ));
    fleet.session(&manager).run("SELECT muster.create_group('own', '{b}'), muster.map('r', 'g', 'SELECT ''k'' AS k')");
    (fleet, manager)
}

/// The rows of all views that show the set-up, and not what has happened.
fn set_up(session: &Session) -> Vec<String> {
    let views = session.lines(
        "SELECT viewname FROM pg_views WHERE schemaname = 'muster'
           AND viewname !~ '^(_.*|last_query|activity|member_stats)$' ORDER BY 1",
    );
    // The row of the node `hub` has the database's own name.
    let rows = |view: &String| {
        session.lines(&format!(
            "SELECT '{view}', row - 'age' FROM muster.{view} v, to_jsonb(v) row WHERE NOT row @> '{{\"name\": \"hub\"}}' ORDER BY 2"
        ))
    };
    views.iter().flat_map(rows).collect()
}

fn assert_works(server: &Server, database: &str, manager: &str) {
    let session = server.connect(database, "postgres");
    server.connect(database, manager).run("SELECT muster.map('t', 'a', 'TABLE t')");
    assert_eq!(session.value("TABLE total"), "165|sad");
    assert_eq!(session.value("SELECT action FROM muster.rediscover(dry_run => true)"), "added");
    assert_eq!(session.lines("SELECT stale_segments FROM muster.mirrors"), ["0", "0"]);
    session.run("SELECT muster.refresh_mirrors(); SET muster.join_strategy = repartition");
    assert_eq!(session.value("SELECT count(*) FROM g.t JOIN g.k ON id = n"), "9");
    session.run("SELECT muster.drop_member('b'), muster.alter_table('t', 'ADD u int'), muster.create_group('new')");
    assert_eq!(session.value("TABLE total"), "15|sad");
}

#[test]
fn a_parallel_restore_brings_back_the_whole_set_up() {
    let (fleet, manager) = elaborate(hub());
    let undumped = "SELECT relname FROM pg_class c, pg_extension WHERE extname = 'muster' AND relkind = 'r'
                    AND relnamespace = 'muster'::regnamespace AND c.oid <> ALL (extconfig)";
    assert_eq!(fleet.hub.lines(undumped), ["_change"]);
    let copy = fleet.database("restored");
    hub().create_database(&copy, "");
    hub().run("pg_dump", &["-Fd", "-j", "2", "-f", &copy, &hub().uri(&fleet.name, "postgres")]);
    let restore = ["--exit-on-error", "-j", "4", "-d", &hub().uri(&copy, "postgres"), &copy];
    hub().run("pg_restore", &restore);
    assert_eq!(set_up(&hub().connect(&copy, "postgres")), set_up(&fleet.hub));
    hub().run("pg_restore", &[&["--clean"], &restore[..]].concat());
    assert_eq!(set_up(&hub().connect(&copy, "postgres")), set_up(&fleet.hub));

    host().create_database(&fleet.database("later"), "");
    assert_works(hub(), &copy, &manager);
    assert_eq!(fleet.hub.value("TABLE total"), "165|sad", "each database of a server has its own set-up");
}

#[test]
fn a_hub_works_on_a_standby_and_after_pg_upgrade() {
    let server: &Server = Box::leak(Box::new(Server::start(&[])));
    let (fleet, manager) = elaborate(server);
    assert_eq!(fleet.hub.value("TABLE total"), "165|sad");
    follows_on_a_standby(server, &fleet);

    let before = set_up(&fleet.hub);
    server.admin().run(&format!("DROP DATABASE {}plain WITH (FORCE)", fleet.name));
    server.stop();
    server.initdb("new");
    server.write(".pgpass", format!("*:*:*:postgres:{PASSWORD}"));
    let bin = std::env::var("MUSTER_PG_BIN").unwrap();
    server.run("pg_upgrade", &["-b", &bin, "-B", &bin, "-d", "data", "-D", "new", "-U", "postgres", "--link", "-N"]);
    let at = |name: &str| server.directory.join(name);
    for (from, to) in [("data/postgresql.conf", "new/postgresql.conf"), ("data", "old"), ("new", "data")] {
        fs::rename(at(from), at(to)).unwrap();
    }
    server.resume();
    assert_eq!(set_up(&fleet.session("postgres")), before);
    host().create_database(&fleet.database("later"), "");
    assert_works(server, &fleet.name, &manager);
    server.stop();
}

fn follows_on_a_standby(primary: &Server, fleet: &Fleet) {
    let standby = primary.standby(primary.port);
    let session = standby.connect(&fleet.name, "postgres");
    session.run("PREPARE total AS TABLE total");
    assert_eq!(session.value("EXECUTE total"), "165|sad");
    assert_eq!(session.value("SELECT count(*) FROM g.t a JOIN g.t b ON a.n * 10 = b.n"), "5");
    assert_eq!(session.lines("SELECT health FROM muster.member_stats"), ["ok", "ok"]);
    assert!(session.lines("SELECT * FROM muster.check()").is_empty());
    session.run("SELECT muster.drift('g'), muster.each_json('g', 'SELECT 1'); SELECT muster.disconnect()");
    session.refused("SELECT muster.drop_member('a')").with_code("25006");

    // The standby is a member too, of itself and of its primary.
    fleet.hub.run("CREATE TABLE t AS SELECT 1000 AS n; GRANT SELECT ON t TO app");
    let uri = format!("{}?target_session_attrs=standby", standby.uri(&fleet.name, "app"));
    fleet.hub.run(&format!("SELECT muster.add_member('c', '{uri}'), muster.map('t', 'b', NULL)"));
    eventually("the change is replayed", || session.rows("TABLE muster.members").len() == 3);
    assert_eq!(session.value("EXECUTE total"), "1015|sad");
    let twice = fleet.hub.lines("BEGIN ISOLATION LEVEL SERIALIZABLE; TABLE total; TABLE total; COMMIT");
    assert_eq!(twice, ["1015|sad"; 2]);

    assert_eq!(standby.admin().value("SELECT pg_promote()"), "t");
    assert_eq!(session.value("SELECT 1 FROM muster.drop_member('c')"), "1");
    assert_eq!(session.value("EXECUTE total"), "15|sad");
    fleet.hub.run("SELECT muster.drop_member('c'), muster.map('t', 'b', 'SELECT n * 10 AS n FROM t')");
}

/// Every object of the database that PostgreSQL does not come with.
fn objects(session: &Session) -> Vec<String> {
    let catalogs = "namespace class type proc foreign_server foreign_data_wrapper event_trigger extension".split(' ');
    let own = |catalog| format!("SELECT pg_describe_object(tableoid, oid, 0) FROM pg_{catalog} WHERE oid >= 16384");
    session.lines(&format!("{} ORDER BY 1", catalogs.map(own).collect::<Vec<_>>().join(" UNION ALL ")))
}

fn history_file(fleet: &Fleet) -> PathBuf {
    let oid = fleet.hub.value("SELECT oid FROM pg_database WHERE datname = current_database()");
    let file = hub().directory.join(format!("data/pg_stat_tmp/muster.history.{oid}"));
    assert!(file.exists());
    file
}

fn assert_lets_go(fleet: &Fleet, history: &Path) {
    eventually("the history is removed", || !history.exists());
    let open = || fleet.proxy("a").open_connections() + fleet.proxy("b").open_connections();
    eventually("the members' connections are closed", || open() == 0);
}

#[test]
fn drop_extension_leaves_nothing_of_musters() {
    let (fleet, manager) = elaborate(hub());
    fleet.hub.run("TABLE total; CREATE TABLE own.notes ()");
    let before = objects(&fleet.hub);
    fleet.hub.refused("DROP EXTENSION muster").with_code("2BP01");
    fleet.session(&manager).refused("DROP EXTENSION muster CASCADE").with_code("42501");
    fleet.hub.run(
        "BEGIN; DROP EXTENSION muster CASCADE; ROLLBACK; CREATE EXTENSION pg_trgm; DROP EXTENSION pg_trgm CASCADE",
    );
    assert_eq!(objects(&fleet.hub), before);

    fleet.call("refresh_mirrors", &[]);
    assert_eq!(fleet.hub.value("TABLE total"), "165|sad");
    let idle = "SELECT bool_and(connections > 0 AND connections = host_connections) FROM muster.member_stats";
    eventually("the connections are idle", || fleet.hub.value(idle) == "t");
    let history = history_file(&fleet);
    fleet.session("postgres").run("DROP EXTENSION muster CASCADE");
    assert_lets_go(&fleet, &history);
    assert!(
        fleet.on("b").rows("SELECT FROM pg_class WHERE relname ~ 'muster' UNION ALL SELECT FROM pg_trigger").is_empty()
    );
    assert!(host().connect(&fleet.database("n"), "postgres").rows("TABLE muster._segment").is_empty());
    let users = ["schema own", "table own.notes", "type mood", "type mood[]", "type own.notes", "type own.notes[]"];
    assert_eq!(objects(&fleet.hub), users);

    fleet.hub.run("CREATE EXTENSION muster; SELECT muster.create_group('g', names => '%')");
    fleet.call("add_member", &["a", &fleet.uri("a")]);
    assert_eq!(fleet.hub.value("SELECT visits FROM muster.member_stats"), "0");
    fleet.call("import_tables", &["a"]);
    assert_eq!(fleet.hub.value("SELECT sum(n) FROM g.t"), "15");
}

#[test]
fn drop_database_lets_go_of_its_members() {
    let fleet = fill(Fleet::new());
    fleet.same("TABLE g.t");
    let history = history_file(&fleet);
    hub().admin().run(&format!("DROP DATABASE {} WITH (FORCE)", fleet.name));
    assert_lets_go(&fleet, &history);
}
