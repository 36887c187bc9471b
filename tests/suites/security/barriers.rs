//! Rows that a security-barrier view or a policy hides stay hidden, wherever the work runs.

use muster_tests::{Fleet, Session};

/// Only the rows that are not hidden have a number in `s`, so that a cast of any other gives its value away.
fn accounts() -> (Fleet, Session) {
    let mut fleet = Fleet::new();
    for name in ["a", "b"] {
        let rows = "VALUES (1, '10', 'open'), (2, 'hidden word', 'closed'), (3, '30', 'open')";
        fleet.member(name, &format!("CREATE TABLE t (n, s, state) AS {rows}"));
    }
    fleet.table("t", "n int, s text, state text");
    let role = fleet.role("reader");
    fleet.hub.run(&format!(
        "CREATE FUNCTION is_open(text) RETURNS bool LANGUAGE plpgsql STABLE COST 9000 AS $$BEGIN RETURN $1 = 'open'; END$$;
         CREATE VIEW sent WITH (security_barrier) AS
             SELECT n, s, _member FROM g.t WHERE md5(md5(md5(state))) = md5(md5(md5('open')));
         CREATE VIEW kept WITH (security_barrier) AS SELECT n, s, _member FROM g.t WHERE is_open(state);
         CREATE TABLE policed (n int, s text, state text, _member text); ALTER FOREIGN TABLE g.t INHERIT policed;
         ALTER TABLE policed ENABLE ROW LEVEL SECURITY; CREATE POLICY open ON policed USING (is_open(state));
         CREATE TABLE keys AS SELECT generate_series(1, 3) n; ANALYZE keys;
         GRANT SELECT ON sent, kept, policed, keys TO {role}"
    ));
    let session = fleet.session(&role);
    (fleet, session)
}

#[test]
fn a_readers_conditions_never_see_a_hidden_row() {
    let (_fleet, session) = accounts();
    session.run(
        "CREATE FUNCTION pg_temp.tell(text) RETURNS bool LANGUAGE plpgsql COST 0.0001
             AS $$BEGIN RAISE NOTICE '%', $1; RETURN true; END$$",
    );
    for (relation, strategy) in ["sent", "kept", "policed"].into_iter().flat_map(|own| [(own, "hub"), (own, "members")])
    {
        session.run(&format!("SET muster.join_strategy = {strategy}"));
        for (query, answer) in [
            ("SELECT count(*) FROM {} WHERE 6 / (n - 2) > 0", "2"),
            ("SELECT count(*) FROM {} WHERE s::int > 10", "2"),
            ("SELECT count(*) FROM {} WHERE pg_temp.tell(s)", "4"),
            ("SELECT sum(6 / (n - 2)) FROM {}", "0"),
            ("SELECT n FROM {} ORDER BY 6 / (n - 2) LIMIT 1", "1"),
            ("SELECT count(*) FROM {} v JOIN keys k ON k.n = abs(1 / (v.n - 2))", "4"),
            ("SELECT count(*) FROM {} v JOIN {} w USING (_member, n) WHERE 6 / (v.n - 2) = 6 / (w.n - 2)", "4"),
            ("SELECT count(*) FROM keys k WHERE EXISTS (SELECT FROM {} WHERE 6 / (n - 2) = k.n * 2 OFFSET 0)", "1"),
        ] {
            let query = query.replace("{}", relation);
            assert_eq!(session.value(&query), answer, "{query}");
        }
        let told = session.take_notices();
        assert!(told.len() == 4 && !told.concat().contains("hidden"), "{told:?}");
    }
}

#[test]
fn leakproof_conditions_are_still_sent() {
    let (_fleet, session) = accounts();
    for relation in ["sent", "kept", "policed"] {
        assert_eq!(session.value(&format!("SELECT count(*) FROM {relation} WHERE n = 3")), "2");
        assert_eq!(session.value("SELECT sum(rows) FROM muster.last_query"), "2");
    }
}

#[test]
fn members_are_sent_no_row_that_a_policy_of_the_hub_hides() {
    let (fleet, session) = accounts();
    fleet.hub.run(
        "ALTER TABLE keys ENABLE ROW LEVEL SECURITY; CREATE POLICY one ON keys USING (n = 1);
         CREATE VIEW whole AS TABLE g.t; GRANT SELECT ON whole TO PUBLIC",
    );
    session.run("SET muster.join_strategy = members");
    assert_eq!(session.value("SELECT count(s) FROM keys JOIN whole ON whole.n = keys.n"), "2");
    assert_eq!(session.value("SELECT sum(rows) <= 2 FROM muster.last_query"), "t");
}
