//! Nodes that are down, die or are no longer wanted.

use std::thread;

use muster_tests::{Fleet, Refusal, eventually, host};

use super::{JOIN, NODES, cluster, readers};

/// How many backends of these members or nodes meet `condition`.
fn backends(fleet: &Fleet, names: &[&str], condition: &str) -> usize {
    let databases: Vec<_> = names.iter().map(|name| format!("'{}'", fleet.database(name))).collect();
    let sql = format!("SELECT FROM pg_stat_activity WHERE datname IN ({}) AND {condition}", databases.join(", "));
    host().admin().rows(&sql).len()
}

/// Runs the join until a member waits for a lock, lets `interfere` end it, and gives the error once all work has ended.
fn interrupted(fleet: &Fleet, interfere: impl FnOnce(&str)) -> Refusal {
    let (holder, session) = (fleet.on("c"), fleet.session("postgres"));
    holder.run("BEGIN; LOCK sales");
    session.run("SET muster.join_strategy = repartition");
    let pid = session.value("SELECT pg_backend_pid()");
    let query = thread::spawn(move || session.try_rows(JOIN).expect_err("it should have been ended"));
    eventually("every node works, and the member waits", || {
        backends(fleet, &["c"], "wait_event_type = 'Lock'") == 1
            && backends(fleet, &NODES, "state = 'active' AND query LIKE '%node_work%'") == 3
    });
    interfere(&pid);
    let refusal = query.join().unwrap();
    eventually("the work has ended", || {
        backends(fleet, &["a", "b", "c", "d", "n1", "n2", "n3"], "state = 'active'") == 0
    });
    holder.run("COMMIT");
    refusal
}

#[test]
fn a_node_that_is_down_is_left_out() {
    let fleet = cluster(100);
    fleet.hub.run("SELECT muster.alter_member('a', node => 'n2')");
    assert!(readers(&fleet, JOIN).contains(&"n2".to_owned()));
    // Connections that were cut while idle are replaced unseen.
    NODES.iter().for_each(|node| fleet.proxy(node).cut());
    assert!(readers(&fleet, JOIN).contains(&"n2".to_owned()) && fleet.hub.take_notices().is_empty());

    fleet.proxy("n2").close();
    assert_eq!(readers(&fleet, JOIN), ["n1", "n3"]);
    let notices = fleet.hub.take_notices();
    assert!(
        !notices.is_empty() && notices.iter().all(|notice| notice.starts_with("WARNING: node \"n2\" is left out")),
        "{notices:?}"
    );
    assert!(fleet.hub.value("SELECT problem FROM muster.check()").contains("node \"n2\""));

    NODES.iter().for_each(|node| fleet.proxy(node).close());
    assert_eq!(readers(&fleet, JOIN), ["hub"]);
}

#[test]
fn whatever_ends_a_statement_ends_the_work_everywhere() {
    let fleet = cluster(100);
    let signal = |function: &'static str| {
        let session = fleet.session("postgres");
        move |pid: &str| session.run(&format!("SELECT {function}({pid})"))
    };
    interrupted(&fleet, signal("pg_cancel_backend")).with_code("57014");
    interrupted(&fleet, signal("pg_terminate_backend"));
    interrupted(&fleet, |_| fleet.proxy("n2").cut()).with_code("08006").mentions(&["node \"n2\""]);
    for function in ["pg_cancel_backend", "pg_terminate_backend"] {
        let worker = format!("datname = '{}' AND state = 'active' AND query LIKE '%node_work%'", fleet.database("n3"));
        let end = |_: &str| host().admin().run(&format!("SELECT {function}(pid) FROM pg_stat_activity WHERE {worker}"));
        interrupted(&fleet, end).with_code("08006").mentions(&["node \"n3\""]);
    }
    // The hub is then waiting for that member itself.
    fleet.hub.run("SELECT muster.alter_member('c', node => 'hub')");
    interrupted(&fleet, |_| fleet.proxy("n2").cut()).with_code("08006").mentions(&["node \"n2\""]);
    fleet.same(JOIN);
}

#[test]
fn a_cut_at_any_point_gives_the_answer_or_an_error_that_names_the_node() {
    let fleet = cluster(300);
    let (answer, proxy) = (fleet.plain.rows(&format!("{JOIN} ORDER BY 1")), fleet.proxy("n1"));
    let mut errors = 0;
    for bytes in (0..1500).step_by(60) {
        fleet.hub.run(JOIN);
        proxy.cut_after(bytes);
        match fleet.hub.try_rows(&format!("{JOIN} ORDER BY 1")) {
            Ok(rows) => assert_eq!(rows, answer),
            Err(refusal) => {
                refusal.mentions(&["n1"]);
                errors += 1;
            }
        }
        proxy.clear_trap();
    }
    assert!(errors > 0);
}

#[test]
fn the_members_of_a_lost_node_are_shown_to_have_failed() {
    let fleet = cluster(100);
    fleet.hub.run("SELECT muster.alter_member('c', node => 'n2')");
    let (holder, proxy) = (fleet.on("c"), fleet.proxy("n2"));
    holder.run("BEGIN; LOCK sales");
    let waiting =
        format!("SELECT FROM pg_stat_activity WHERE datname = '{}' AND wait_event_type = 'Lock'", fleet.database("c"));
    thread::scope(|scope| {
        scope.spawn(|| {
            eventually("the member waits", || !host().admin().rows(&waiting).is_empty());
            proxy.close();
        });
        fleet.hub.refused(JOIN).mentions(&["node \"n2\""]);
    });
    assert_eq!(
        fleet.hub.value("SELECT state, error LIKE '%n2%' FROM muster.last_query WHERE member = 'c'"),
        "failed|t"
    );
}

#[test]
fn an_error_on_a_node_is_the_statements_own() {
    let fleet = cluster(100);
    let dividing = "SELECT sum(1 / (e.id - w.id)) FROM east.sales e JOIN west.sales w USING (id)";
    fleet.hub.refused(dividing).with_code("22012").mentions(&["division by zero", "on node"]);
    fleet.on("d").run("ALTER TABLE sales DROP price");
    fleet.hub.refused(JOIN).with_code("42703").mentions(&["member \"d\"", "price", "on node"]);
    assert_eq!(fleet.hub.value("SELECT member FROM muster.last_query WHERE state = 'failed' AND node <> 'hub'"), "d");
}
