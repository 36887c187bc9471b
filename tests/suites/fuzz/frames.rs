//! What members and nodes send, with a byte garbled. Only TLS could tell a garbled value from a true one, so these tests ask for
//! no more than rows or an ordinary error.

use muster_tests::{Fleet, Trap, eventually, mariadb};

use super::{assert_ordinary, cases};

const QUERIES: [&str; 4] = [
    "TABLE g.t",
    "SELECT s, sum(d), avg(n) FROM g.t GROUP BY 1",
    "SELECT * FROM g.t ORDER BY n LIMIT 9",
    "SELECT * FROM muster.each_json('g', 'SELECT * FROM t')",
];

const SHARED: [&str; 4] = [
    "SELECT * FROM g.t a JOIN g.t b USING (n)",
    "SELECT a.s, sum(b.d), avg(a.n) FROM g.t a JOIN g.t b USING (s) GROUP BY 1",
    "SELECT * FROM g.t a FULL JOIN g.t b ON a.n = b.n + 1 ORDER BY a.n LIMIT 9",
    "SELECT count(*) FROM g.t a WHERE EXISTS (SELECT FROM g.t b WHERE b.d = a.n)",
];

const TABLE: &str = r#"CREATE TABLE t AS SELECT n, 'é' || n AS s, n / 7.0 AS d, ARRAY[n, NULL] AS a,
        '{"k": [1]}'::jsonb AS j, timestamptz '2020-02-02' AS at, n * interval '1 day' AS i, int4range(0, n) AS r
    FROM generate_series(1, 3) n"#;

fn garble(fleet: &Fleet, server: &str, queries: [&str; 4]) {
    let proxy = fleet.proxy(server);
    let lengths = queries.map(|query| {
        [true, false].map(|new_connection| {
            if new_connection {
                fleet.call("disconnect", &[]);
            }
            let before = proxy.sent();
            fleet.hub.run(query);
            proxy.sent() - before
        })
    });
    let whole = format!("SELECT q::text FROM ({}) q ORDER BY 1", queries[0]);
    let right = fleet.hub.rows(&whole);
    let mut refused = 0;
    for mut rng in cases(60) {
        let (index, new_connection) = (rng.usize(..queries.len()), rng.u8(..3) == 0);
        fleet.call("disconnect", &[]);
        if !new_connection {
            eventually("the member answers again", || fleet.hub.try_rows(queries[0]).is_ok());
        }
        let at = rng.u64(..lengths[index][usize::from(!new_connection)]);
        let trap = Trap::Garble(if rng.bool() { 1 << rng.u8(..8) } else { rng.u8(1..) });
        proxy.set_trap(at, trap);
        // Garbled text need not be UTF-8, which this client insists on.
        if let Err(refusal) = fleet.hub.try_rows(&format!("COPY ({}) TO '/dev/null'", queries[index])) {
            assert_ordinary(&refusal, &format!("{} with {trap:?} at byte {at}", queries[index]));
            refused += 1;
        }
        proxy.clear_trap();
    }
    assert!(refused > 0);
    fleet.call("disconnect", &[]);
    eventually("the answer is right again", || fleet.hub.try_rows(&whole).is_ok_and(|rows| rows == right));
}

#[test]
fn garbled_messages_of_postgresql() {
    let mut fleet = Fleet::new();
    fleet.member("a", TABLE);
    fleet.call("import_tables", &["a"]);
    garble(&fleet, "a", QUERIES);
}

#[test]
fn garbled_packets_of_mariadb() {
    let mut fleet = Fleet::new();
    let script = "CREATE TABLE t (n int, s text, d decimal(9,3), at datetime(3), b bit(9), f double, h time);
                  INSERT INTO t SELECT seq, CONCAT('é', seq), seq / 7, '2020-02-02 01:02:03', seq, seq, '01:02:03'
                  FROM seq_1_to_3";
    fleet.mysql_member(mariadb(), "a", script);
    fleet.call("import_tables", &["a"]);
    garble(&fleet, "a", QUERIES);
}

#[test]
fn garbled_frames_of_a_node() {
    let mut fleet = Fleet::new();
    ["a", "b"].into_iter().for_each(|member| fleet.member(member, TABLE));
    ["n1", "n2"].into_iter().for_each(|node| fleet.node(node, ""));
    fleet.call("import_tables", &["a"]);
    fleet.hub.run("SET muster.join_strategy = repartition");
    SHARED.iter().for_each(|query| assert!(fleet.explain(query).contains("Exchanges"), "{query}"));
    garble(&fleet, "n1", SHARED);
}
