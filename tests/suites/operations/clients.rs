//! Drivers, poolers and other extensions around muster.

use std::process::Command;

use muster_tests::{Fleet, PASSWORD, Pooler, Server, client, host, hub};
use tokio_postgres::NoTls;

use super::fill;

const PREPARED: &str = "prepared 15 14 12 9 15 14 12 9 15 14 12 9";

/// The lines that a program of `tests/clients` prints.
fn output(program: &str, arguments: &[&str]) -> Vec<String> {
    let mut command = Command::new(client(program));
    command.current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/clients")).env_clear().env("PATH", "/usr/bin:/bin");
    let output = command.args(arguments).output().unwrap();
    assert!(output.status.success(), "{program} failed: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).lines().map(String::from).collect()
}

#[test]
fn psql() {
    let fleet = fill(Fleet::new());
    let script = hub().write(
        &format!("{}.sql", fleet.name),
        "\\d g.t\n\\set FETCH_COUNT 3\nSELECT n FROM g.t WHERE n > 4 ORDER BY n;\n\
         \\copy (SELECT _member, sum(n) FROM g.t GROUP BY 1 ORDER BY 1) TO stdout CSV\nTABLE g.t \\gdesc\n",
    );
    let printed = hub().run("psql", &["-XAt", "-vON_ERROR_STOP=1", "-f", &script, &hub().uri(&fleet.name, "postgres")]);
    let expected = "n|integer|||| _member|text|||| 5 10 20 30 40 50 a,15 b,150 n|integer _member|text ";
    assert_eq!(printed.replace('\n', " "), expected);
}

#[test]
fn psycopg() {
    let fleet = fill(Fleet::new());
    assert_eq!(
        output("python", &["with_psycopg.py", &hub().uri(&fleet.name, "postgres")]),
        [PREPARED, "binary 90", "cursor 5 10", "copy 40 50", "pipeline 15 150", "savepoint 10"]
    );
}

#[test]
fn jdbc() {
    let fleet = fill(Fleet::new());
    let url = format!("jdbc:postgresql://127.0.0.1:{}/{}?user=postgres&password={PASSWORD}", hub().port, fleet.name);
    assert_eq!(
        output("java", &["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "WithJdbc.java", &url]),
        ["columns n _member", PREPARED, "few 50 40", "fetched 1 2 3 4 5 10 20 30 40 50", "write 0A000"]
    );
}

#[test]
fn tokio_postgres() {
    let fleet = fill(Fleet::new());
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(async {
        let (mut hub, connection) = tokio_postgres::connect(&hub().uri(&fleet.name, "postgres"), NoTls).await.unwrap();
        tokio::spawn(connection);
        let sum = hub.prepare("SELECT sum(n) FROM g.t WHERE n > $1 AND _member = ANY ($2)").await.unwrap();
        for (bound, expected) in [(0, 15), (3, 9), (4, 5)].repeat(3) {
            assert_eq!(hub.query_one(&sum, &[&bound, &vec!["a"]]).await.unwrap().get::<_, i64>(0), expected);
        }
        let transaction = hub.transaction().await.unwrap();
        let ordered = transaction.prepare("SELECT n FROM g.t WHERE _member = $1 ORDER BY n").await.unwrap();
        let portals = [transaction.bind(&ordered, &[&"a"]).await, transaction.bind(&ordered, &[&"b"]).await];
        let mut seen = Vec::<i32>::new();
        for portal in portals.iter().cycle().take(4) {
            let rows = transaction.query_portal(portal.as_ref().unwrap(), 3).await.unwrap();
            seen.extend(rows.iter().map(|row| row.get::<_, i32>(0)));
        }
        assert_eq!(seen, [1, 2, 3, 10, 20, 30, 4, 5, 40, 50]);
    });
}

#[test]
fn the_hub_behind_pgbouncer() {
    let (fleet, pooler) = (fill(Fleet::new()), Pooler::to(hub()));
    let sessions = [(); 2].map(|()| pooler.connect(&fleet.name, "postgres"));
    for (round, session) in sessions.iter().cycle().take(4).enumerate() {
        let kept = "BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT sum(n) FROM g.t WHERE _member = 'a'";
        let expected = (15 + round).to_string();
        assert_eq!(session.value(kept), expected, "the other client's snapshot must not be passed on");
        fleet.on("a").run("INSERT INTO t VALUES (1)");
        assert_eq!(session.value("SELECT sum(n) FROM g.t WHERE _member = 'a'; COMMIT"), expected);
    }
}

#[test]
fn members_behind_pgbouncer() {
    let (fleet, pooler) = (fill(Fleet::new()), Pooler::to(host()));
    for member in ["a", "b"] {
        fleet.call("alter_member", &[member, &pooler.uri(&fleet.database(member), "app")]);
    }
    let neighbour = pooler.connect(&fleet.database("b"), "app");
    neighbour.run("SET application_name = neighbour");
    let state = "SELECT (SELECT count(*) FROM pg_prepared_statements),
                        (SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()),
                        (SELECT string_agg(name || '=' || setting, ' ') FROM pg_settings)";
    let before = neighbour.value(state);
    fleet.hub.run("SELECT muster.alter_member('b', schema_name => 'public')");
    for _ in 0..2 {
        fleet.all_same(&[
            "TABLE g.t",
            "SELECT * FROM g.t WHERE n = (SELECT max(n) FROM g.t)",
            "SELECT avg(n) FROM g.t",
        ]);
        fleet.hub.run("BEGIN ISOLATION LEVEL REPEATABLE READ; TABLE g.t; TABLE g.t; COMMIT");
        fleet.hub.refused("SELECT * FROM g.t WHERE 1 / (n - 30) = 0 AND _member = 'b'").with_code("22012");
        fleet.call("each_json", &["g", "SELECT set_config('work_mem', '77kB', false), pg_advisory_lock(1)"]);
        assert_eq!(neighbour.value(state), before);
    }
    assert!(fleet.call("check", &[]).is_empty());

    // A cancel goes through the pooler, or its one session would stay busy.
    fleet.call("map", &["t", "b", "SELECT 1 AS n FROM pg_sleep(600)"]);
    fleet
        .hub
        .refused("SET muster.member_timeout = '100ms'; SELECT * FROM g.t WHERE _member = 'b'")
        .mentions(&["timeout"]);
    assert_eq!(neighbour.value("SELECT 1"), "1");
    fleet.call("set_credentials", &["a", "app", "a-guess"]);
    fleet.hub.refused("SET muster.on_member_error = skip; TABLE g.t").mentions(&["\"a\"", "authentication"]);
}

#[test]
fn beside_pg_stat_statements_and_auto_explain() {
    let server: &Server = Box::leak(Box::new(Server::start(&[
        "shared_preload_libraries = 'pg_stat_statements, muster, auto_explain'",
        "pg_stat_statements.track = all",
        "pg_stat_statements.track_planning = on",
    ])));
    let fleet = fill(Fleet::on_server(server, ""));
    fleet.hub.run(
        "CREATE EXTENSION pg_stat_statements; SELECT pg_stat_statements_reset(); SET auto_explain.log_level = notice;
         SET auto_explain.log_min_duration = 0; SET auto_explain.log_analyze = on; SET auto_explain.log_verbose = on;
         SET auto_explain.log_buffers = on; SET auto_explain.log_nested_statements = on",
    );
    let queries = [
        "SELECT avg(n) FROM g.t WHERE n > 1",
        "SELECT n FROM g.t ORDER BY n LIMIT 2",
        "SELECT * FROM g.t a JOIN g.t b ON a.n * 10 = b.n",
        "SELECT * FROM g.t WHERE false OR n = (SELECT 3)",
    ];
    for (format, query) in ["text", "json", "xml", "yaml"].into_iter().flat_map(|own| queries.map(|query| (own, query)))
    {
        fleet.hub.run(&format!("SET auto_explain.log_format = {format}"));
        fleet.hub.take_notices();
        fleet.same(query);
        let plans = fleet.hub.take_notices();
        assert!(matches!(&plans[..], [only] if only.contains("Member")), "{plans:?}");
    }
    let counted =
        "SELECT calls FROM pg_stat_statements JOIN pg_database d ON d.oid = dbid AND datname = current_database()
                   WHERE calls > 0 AND query ~ 'g[.]t|_runner_input'";
    assert_eq!(fleet.hub.lines(counted), ["4"; 4]);
    server.stop();
}
