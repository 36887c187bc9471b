//! `ORDER BY … LIMIT`, and sorted streams.

use std::sync::LazyLock;

use muster_tests::{Fleet, Server, host};

use super::{STOCKED, all_pushed, shops};

#[test]
fn each_member_sends_its_best() {
    all_pushed(
        &shops(),
        &[
            ("SELECT * FROM g.orders ORDER BY total DESC, _member, id LIMIT 10", STOCKED * 10),
            ("SELECT * FROM g.orders ORDER BY total, _member, id LIMIT 5 OFFSET 20", STOCKED * 25),
            ("SELECT quantity, id FROM g.orders ORDER BY quantity NULLS FIRST, id DESC LIMIT 4", STOCKED * 4),
            ("SELECT id FROM g.orders WHERE paid ORDER BY total * quantity DESC NULLS LAST, id LIMIT 3", STOCKED * 3),
            ("SELECT state, id FROM g.orders ORDER BY state, id LIMIT 2", STOCKED * 2),
            ("SELECT sum(total) FROM (SELECT total FROM g.orders ORDER BY total DESC LIMIT 7) best", STOCKED * 7),
        ],
    );
}

#[test]
fn ties_beyond_the_limit_are_kept() {
    shops().same("SELECT quantity FROM g.orders ORDER BY quantity FETCH FIRST 4 ROWS WITH TIES");
}

#[test]
fn limits_may_be_parameters() {
    let fleet = shops();
    fleet.both(
        "SET plan_cache_mode = force_generic_plan;
         PREPARE page (int, int) AS SELECT total FROM g.orders ORDER BY total LIMIT $1 OFFSET $2",
    );
    all_pushed(&fleet, &[("EXECUTE page (3, 0)", STOCKED * 3), ("EXECUTE page (10, 30)", STOCKED * 40)]);
    fleet.all_same(&["EXECUTE page (NULL, 8990)", "EXECUTE page (2, NULL)", "EXECUTE page (0, 0)"]);
    fleet.hub.refused("EXECUTE page (-1, 5)").with_code("2201W");
}

#[test]
fn groups_are_cut_only_where_they_are_whole() {
    let fleet = shops();
    fleet.pushed(
        "SELECT customer, sum(total) FROM g.orders WHERE customer IS NOT NULL GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 3",
        STOCKED * 3,
    );
    fleet.all_same(&[
        "SELECT day, sum(total) FROM g.orders GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 3",
        // The NULL group is the largest only when the members' parts of it are added up.
        "SELECT customer, count(*) FROM g.orders GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 3",
    ]);
}

#[test]
fn members_that_sort_text_their_own_way() {
    let mut fleet = Fleet::new();
    let words =
        "CREATE TABLE t AS SELECT unnest('{aal,Abe,zoo,Åse,_id,Zed}'::text[]) || i word FROM generate_series(1, 50) i";
    fleet.member_on(host(), "danish", "LOCALE_PROVIDER icu ICU_LOCALE 'da-DK'", words);
    fleet.member("bytes", words);
    fleet.table("t", "word text");
    fleet.pushed("SELECT word FROM g.t ORDER BY word LIMIT 5", 2 * 5);
    fleet.same("SELECT word FROM g.t ORDER BY word COLLATE \"en-x-icu\" DESC LIMIT 5");
}

#[test]
fn sorted_streams_merge_when_members_outnumber_connections() {
    static HUB: LazyLock<Server> = LazyLock::new(|| Server::start(&["muster.max_host_connections = 2"]));
    let mut fleet = Fleet::on_server(&HUB, "");
    for index in 0..6 {
        let (member, rows) = (format!("m{index}"), "generate_series(1, 20000) i");
        fleet
            .member(&member, &format!("CREATE TABLE t AS SELECT i * 6 + {index} id, repeat('x', 200) pad FROM {rows}"));
        // Each member has a proxy of its own, which would count as a host of its own.
        let direct = host().uri(&fleet.database(&member), "app");
        fleet.call("alter_member", &[&member, &direct]);
    }
    fleet.table("t", "id int, pad text");
    fleet.hub.run("ANALYZE g.t; SET enable_sort = off");
    fleet.same("SELECT id, pad FROM g.t ORDER BY id");
    fleet.pushed("SELECT id FROM g.t ORDER BY id DESC LIMIT 10 OFFSET 5", 6 * 15);
}
