//! Nothing that is read through muster changes a member.

use muster_tests::{Fleet, literal, mariadb};

use super::{fleet, manager};

#[test]
fn group_tables_are_read_only() {
    let fleet = fleet();
    for write in [
        "INSERT INTO g.t VALUES ('x')",
        "UPDATE g.t SET who = 'x'",
        "DELETE FROM g.t",
        "TRUNCATE g.t",
        "COPY g.t FROM '/dev/null'",
    ] {
        fleet.hub.refused(write).mentions(&["read-only"]);
    }
}

#[test]
fn a_mapping_or_a_query_cannot_write() {
    let fleet = fleet();
    fleet.on("a").run(
        "CREATE TABLE log (n int); CREATE SEQUENCE s;
         CREATE FUNCTION note() RETURNS text LANGUAGE sql AS $$ INSERT INTO log VALUES (1) RETURNING 'noted' $$",
    );
    for sql in [
        "SELECT note() AS who",
        "SELECT nextval('s') AS who",
        "SELECT n AS who FROM log FOR UPDATE",
        "WITH w AS (INSERT INTO log VALUES (1) RETURNING n) SELECT n AS who FROM w",
        "INSERT INTO log VALUES (1) RETURNING n AS who",
        "SELECT 1 AS who; COMMIT; INSERT INTO log VALUES (1)",
        "SELECT 1 AS who) m; COMMIT; INSERT INTO log VALUES (1); SELECT * FROM (SELECT 1",
        "SELECT set_config('transaction_read_only', 'off', true) || note() AS who",
    ] {
        fleet.call("map", &["t", "a", sql]);
        fleet.hub.refused("TABLE g.t").mentions(&["\"a\""]);
        let each = format!("SELECT * FROM muster.each('g', {}) r (_member text, who text)", literal(sql));
        fleet.hub.refused(&each).mentions(&["\"a\""]);
    }
    // Before version 16, a reset of the setting makes the transaction writable. It is still rolled back.
    fleet.call("map", &["t", "a", "SELECT set_config('transaction_read_only', NULL, true) || note() AS who"]);
    for script in ["TABLE g.t", "BEGIN ISOLATION LEVEL REPEATABLE READ; TABLE g.t; COMMIT"] {
        fleet.session("postgres").try_rows(script).ok();
    }
    assert_eq!(fleet.on("a").value("BEGIN; LOCK log; SELECT count(*), (SELECT is_called FROM s) FROM log"), "0|f");
}

#[test]
fn nor_can_one_on_mysql() {
    let mut fleet = Fleet::new();
    let script = "CREATE TABLE log (n int) ENGINE MyISAM; CREATE SEQUENCE s;
        DELIMITER //
        CREATE FUNCTION note() RETURNS int BEGIN INSERT INTO log VALUES (1); RETURN 1; END //";
    fleet.mysql_member(mariadb(), "m", script);
    fleet.call("create_table", &["t", "n int"]);
    for sql in ["SELECT note() AS n", "SELECT NEXTVAL(s) AS n", "SELECT 1 AS n; COMMIT; INSERT INTO log VALUES (1)"] {
        fleet.call("map", &["t", "m", sql]);
        fleet.hub.refused("TABLE g.t").mentions(&["\"m\""]);
        fleet.hub.refused(&format!("SELECT * FROM muster.each_json('g', {})", literal(sql))).mentions(&["\"m\""]);
    }
    fleet.call("map", &["t", "m", "SELECT count(*) AS n FROM log"]);
    assert_eq!(fleet.hub.value("SELECT n FROM g.t"), "0");
}

#[test]
fn nor_can_a_manager_through_the_upkeep_of_mirrors() {
    let fleet = fleet();
    fleet.on("a").run("CREATE TABLE log (id int PRIMARY KEY); CREATE FUNCTION log() RETURNS int RETURN 1");
    let (_, session) = manager(&fleet);
    // With its computed column this is one statement; by itself, the query is three.
    session.run(
        "SELECT muster.create_table('u', 'id int, n int'), muster.map_column('u', 'a', 'n', '/*'),
                muster.map('u', 'a', $$SELECT id FROM log) m; INSERT INTO log VALUES (1); SELECT FROM (SELECT 1
                                       -- */ 1) AS n FROM (SELECT id FROM log$$)",
    );
    session
        .refused("SELECT muster.add_mirror('u', 'a', 'hub', 'tracked', key => 'id')")
        .mentions(&["multiple commands"]);
    session.refused("SELECT muster._tidy_member('u', 'a', 'log', NULL)").with_code("22023");
    assert_eq!(fleet.on("a").value("SELECT count(*), log() FROM log"), "0|1");
}
