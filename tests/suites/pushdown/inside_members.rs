//! Joins whose partners are on the same member.

use muster_tests::Fleet;

use super::{MEMBERS, STOCKED, all_pushed, shops};

const JOINS: [&str; 4] = ["JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"];

#[test]
fn every_kind_of_join_on_the_member() {
    let fleet = shops();
    for join in JOINS {
        let on = "o._member = c._member AND o.id = c.passport * 7";
        fleet.pushed(
            &format!("SELECT count(*), count(c.id), count(o.id) FROM g.customers c {join} g.orders o ON {on}"),
            MEMBERS,
        );
        // A side that found no partner has no member either.
        fleet.pushed(
            &format!(
                "SELECT c._member, o._member, count(*) FROM g.customers c {join} g.orders o ON {on} GROUP BY 1, 2"
            ),
            STOCKED * 3,
        );
    }
}

#[test]
fn every_kind_of_join_on_a_colocated_key() {
    let fleet = shops();
    for join in JOINS {
        let query = format!(
            "SELECT c.region, count(*), sum(o.total)
             FROM g.customers c {join} g.orders o ON o.customer = c.id GROUP BY 1"
        );
        fleet.pushed(&query, STOCKED * 6);
    }
}

#[test]
fn semi_and_anti_joins() {
    let fleet = shops();
    for link in ["o.customer = c.id", "o._member = c._member AND o.id = c.passport"] {
        for test in ["EXISTS", "NOT EXISTS"] {
            let query = format!(
                "SELECT count(*) FROM g.customers c
                 WHERE {test} (SELECT FROM g.orders o WHERE {link} AND o.total > 450)"
            );
            fleet.pushed(&query, MEMBERS);
        }
    }
    fleet.pushed(
        "SELECT count(*) FROM g.customers WHERE id IN (SELECT customer FROM g.orders WHERE total > 450)",
        MEMBERS,
    );
    // One member's NULL empties every member's answer.
    fleet.same("SELECT count(*) FROM g.customers WHERE id NOT IN (SELECT customer FROM g.orders WHERE _member = 'b')");
}

#[test]
fn replicated_tables_join_anywhere() {
    all_pushed(
        &shops(),
        &[
            ("SELECT zone, count(*) FROM g.customers c JOIN g.regions r ON r.id = c.region GROUP BY 1", STOCKED * 3),
            (
                "SELECT zone, count(*) FROM g.customers c LEFT JOIN g.regions r ON r.id > c.region GROUP BY 1",
                STOCKED * 4,
            ),
            (
                "SELECT count(*) FROM g.customers c WHERE NOT EXISTS (SELECT FROM g.regions r WHERE r.id = c.region)",
                MEMBERS,
            ),
            ("SELECT count(*) FROM g.regions a JOIN g.regions b USING (zone)", 1),
            (
                "SELECT zone, avg(total) FROM g.orders o JOIN g.customers c ON c.id = o.customer
                 JOIN g.regions r ON r.id = c.region GROUP BY 1",
                STOCKED * 3,
            ),
        ],
    );
}

#[test]
fn a_replicated_row_is_preserved_once() {
    shops().all_same(&[
        "SELECT r.id, count(*), count(c.id) FROM g.regions r LEFT JOIN g.customers c ON c.region = r.id GROUP BY 1",
        "SELECT r.id, count(*) FROM g.regions r FULL JOIN g.customers c ON c.region = r.id GROUP BY 1",
        "SELECT * FROM g.regions r WHERE EXISTS (SELECT FROM g.customers c WHERE c.region = r.id)",
        "SELECT * FROM g.regions r WHERE NOT EXISTS (SELECT FROM g.customers c WHERE c.region = r.id)",
    ]);
}

#[test]
fn top_n_above_a_join() {
    shops().pushed(
        "SELECT c.name, o.total FROM g.customers c JOIN g.orders o ON o.customer = c.id ORDER BY 2 DESC, 1 LIMIT 5",
        STOCKED * 5,
    );
}

#[test]
fn through_views_and_subqueries() {
    let fleet = shops();
    fleet.both(
        "CREATE VIEW sales AS SELECT c.region, o.* FROM g.customers c JOIN g.orders o ON o.customer = c.id;
         CREATE VIEW spending AS SELECT _member, customer, sum(total) spent FROM g.orders GROUP BY 1, 2",
    );
    all_pushed(
        &fleet,
        &[
            ("SELECT region, sum(total) FROM sales WHERE paid GROUP BY 1", STOCKED * 6),
            ("SELECT max(spent), count(*) FROM spending", MEMBERS),
            (
                "SELECT region, avg(spent) FROM g.customers c
                 LEFT JOIN spending s ON s._member = c._member AND s.customer = c.id GROUP BY 1",
                STOCKED * 6,
            ),
            (
                "WITH big AS (SELECT customer FROM g.orders WHERE total > 400)
                 SELECT count(*) FROM big JOIN g.customers ON id = customer",
                MEMBERS,
            ),
        ],
    );
}

#[test]
fn what_only_looks_like_a_join_inside_members() {
    shops().all_same(&[
        "SELECT count(*) FROM g.customers c JOIN g.orders o ON o.customer = c.id + 1000",
        "SELECT count(*) FROM g.customers c JOIN g.orders o ON o.id = c.id",
        "SELECT count(*) FROM g.orders a JOIN g.orders b ON a.customer IS NOT DISTINCT FROM b.customer
         WHERE a.id = 281 AND b.id < 600",
        "SELECT count(*) FROM g.customers a JOIN g.customers b ON a._member = b._member OR a.passport = b.passport",
        "SELECT count(*), count(o.id) FROM g.customers c LEFT JOIN west.orders o ON o.customer = c.id",
        "SELECT count(*), count(c.id) FROM east.customers c FULL JOIN g.orders o USING (_member, id)",
    ]);
}

#[test]
fn keys_that_are_equal_only_as_char_may_be_on_two_members() {
    let mut fleet = Fleet::new();
    for (member, code) in [("a", "x"), ("b", "x ")] {
        fleet.member(member, &format!("CREATE TABLE t AS SELECT '{code}'::varchar(3) code; CREATE TABLE u AS TABLE t"));
    }
    fleet.table("t", "code varchar(3)");
    fleet.table("u", "code varchar(3)");
    fleet.call("colocate", &["t.code", "u.code"]);
    fleet.same("SELECT count(*) FROM g.t, g.u WHERE t.code = 'x'::bpchar AND u.code = 'x'::bpchar");
}
