//! The limits that the manual states: all up to them works, and what is past them is refused.

use muster_tests::{Fleet, host};

#[test]
fn members() {
    let fleet = Fleet::new();
    fleet.hub.run("SET muster.max_members = 60");
    fleet.hub.run("SELECT muster.add_member('m' || i, 'local:') FROM generate_series(1, 60) i");
    let refusal = fleet.hub.refused("SELECT muster.add_member('more', 'local:')");
    refusal.with_code("53400").mentions(&["60", "muster.max_members"]);
    fleet
        .hub
        .refused(&format!("SELECT muster.discover('{}', schemas => '%')", host().uri("postgres", "app")))
        .with_code("53400");
    fleet.hub.run("SELECT muster.drop_member('m1'); SELECT muster.add_member('more', 'local:')");
}

#[test]
fn columns() {
    let list = |count: usize| (0..count).map(|i| format!("c{i} bool")).collect::<Vec<_>>().join(", ");
    let mut fleet = Fleet::new();
    fleet.member("a", &format!("CREATE TABLE t ({}); INSERT INTO t (c1598) VALUES (true)", list(1599)));
    fleet.table("t", &list(1599));
    fleet.same("TABLE g.t");
    for call in [format!("create_table('u', '{}')", list(1600)), "alter_table('t', 'ADD more int')".into()] {
        fleet.hub.refused(&format!("SELECT muster.{call}")).with_code("54011").mentions(&["1599", "_member"]);
    }
}

#[test]
fn a_value_may_be_larger_than_every_buffer() {
    let mut fleet = Fleet::new();
    fleet.member("a", "CREATE VIEW t AS SELECT repeat('ab', 10000000) AS s");
    fleet.call("create_table", &["t", "s text"]);
    fleet.hub.run("SET muster.pushdown = off");
    for on_error in ["error", "skip"] {
        fleet.hub.run(&format!("SET muster.on_member_error = {on_error}"));
        assert_eq!(fleet.hub.value("SELECT s = repeat('ab', 10000000) FROM g.t"), "t");
    }
    fleet.call("map", &["t", "a", "SELECT repeat('ab', 600000000) AS s"]);
    fleet.hub.refused("TABLE g.t").with_code("54000").mentions(&["\"a\""]);
}

#[test]
fn the_spool_obeys_temp_file_limit() {
    let mut fleet = Fleet::new();
    fleet.member("a", "CREATE VIEW t AS SELECT repeat('x', 1000) AS s FROM generate_series(1, 12000)");
    fleet.call("create_table", &["t", "s text"]);
    // Under `skip`, a member's rows are all held until the last has come.
    fleet.hub.run("SET muster.on_member_error = skip; SET muster.pushdown = off; SET temp_file_limit = '1MB'");
    fleet.hub.refused("SELECT count(s) FROM g.t").with_code("53400").mentions(&["temp_file_limit", "1024 kB"]);
    assert_eq!(fleet.hub.value("SET temp_file_limit = '20MB'; SELECT count(s) FROM g.t"), "12000");
}
