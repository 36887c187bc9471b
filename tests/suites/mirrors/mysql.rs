//! Mirrors of MySQL and MariaDB members.

use muster_tests::{Fleet, MySql, mariadb, mysql};

use super::{mirror, mirror_rows, shared, unshared};

fn mirrors_of(server: &MySql) {
    let mut fleet = Fleet::new();
    let insert = |from: u32, to: u32| {
        format!(
            "INSERT INTO t WITH RECURSIVE s (i) AS (SELECT {from} UNION ALL SELECT i + 1 FROM s WHERE i < {to})
             SELECT i, CONCAT(IF(i % 2, 'é', 'E'), i), i / 4, DATE '2024-01-01' + INTERVAL i DAY, JSON_ARRAY(i) FROM s"
        )
    };
    let rows = |from: u32, to: u32| {
        format!(
            "SELECT i, CASE i % 2 WHEN 1 THEN 'é' ELSE 'E' END || i, i / 4.0, date '2024-01-01' + i,
                    jsonb_build_array(i)
             FROM generate_series({from}, {to}) i"
        )
    };
    let table = "CREATE TABLE t (id int PRIMARY KEY, name varchar(20), cost decimal(8,2), day date, j json,
                                 KEY (name), KEY (day))";
    fleet.mysql_member(server, "slow", &format!("{table}; {}; ANALYZE TABLE t", insert(1, 1000)));
    fleet.table("t", "id int, name text, cost numeric(8,2), day date, j jsonb");
    fleet.holds("slow", "t", &rows(1, 1000));
    fleet
        .hub
        .refused("SELECT muster.add_mirror('t', 'slow', 'hub', 'tracked')")
        .with_code("0A000")
        .mentions(&["TRUNCATE"]);

    mirror(&fleet, "hub", "immutable", "");
    server.run(&fleet.database("slow"), &insert(1001, 1100));
    fleet.holds("slow", "t", &rows(1001, 1100));
    shared(&fleet, "TABLE g.t");
    shared(&fleet, "SELECT id % 3, sum(cost), max(day) FROM g.t WHERE cost > 10 GROUP BY 1");
    unshared(&fleet, "SELECT * FROM g.t WHERE name = 'E900'");
    fleet.call("refresh_mirrors", &["t", "slow"]);
    assert_eq!(fleet.hub.value("SELECT key, segments, stale_segments FROM muster.mirrors"), "id|4|0");

    fleet.hub.run("SET muster.mirror_max_age = '1h'");
    for key in ["day", "name"] {
        fleet.call("drop_mirror", &["t", "slow"]);
        mirror(&fleet, "hub", "aged", &format!(", fraction => 1, key => '{key}'"));
        shared(&fleet, "TABLE g.t");
    }
    fleet.proxy("slow").close();
    fleet.same("TABLE g.t");
    assert_eq!(mirror_rows(&fleet.hub), 1100);
}

#[test]
fn mariadb_members_are_mirrored() {
    mirrors_of(mariadb());
}

#[test]
fn mysql_members_are_mirrored() {
    mirrors_of(mysql());
}
