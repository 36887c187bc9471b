//! A password is in its user mapping, and nowhere else.

use muster_tests::{Session, host, hub};

use super::{fleet, manager, reader};

/// Every row of every table and view that the session can read, muster's and PostgreSQL's, that has `word`.
fn places_with(session: &Session, word: &str) -> Vec<String> {
    let readable = session.lines(
        "SELECT oid::regclass FROM pg_class
         WHERE relkind IN ('r', 'v') AND has_table_privilege(oid, 'SELECT') AND has_schema_privilege(relnamespace, 'USAGE')
           AND (relnamespace = 'muster'::regnamespace OR relname ~ '^pg_(foreign|user_mapping|stat_activity|description)')
         ORDER BY oid::regclass::text",
    );
    let has_word = |relation: &String| session.lines(&format!("TABLE {relation}")).concat().contains(word);
    readable.into_iter().filter(has_word).collect()
}

#[test]
fn no_view_plan_or_table_has_a_password() {
    let fleet = fleet();
    let (login, secret) = (format!("{}_login", fleet.name), format!("{}-secret", fleet.name));
    host().admin().run(&format!("CREATE ROLE {login} LOGIN PASSWORD '{secret}'"));
    let uri = format!("postgres://{login}:{secret}@127.0.0.1:{}/{}", fleet.proxy("a").port, fleet.database("a"));
    fleet.call("alter_member", &["a", &uri]);
    fleet.hub.run(&format!("SELECT muster.discover('{uri}', databases => 'none')"));
    fleet.hub.run(&format!("SELECT muster.add_node('n', '{uri}'), muster.alter_node('n', enabled => false)"));
    assert_eq!(fleet.hub.value("SELECT who FROM g.t"), login);

    assert_eq!(places_with(&fleet.hub, &secret), ["pg_user_mapping", "pg_user_mappings"]);
    for (_, session) in [reader(&fleet), manager(&fleet)] {
        assert_eq!(places_with(&session, &secret), [""; 0]);
        assert_eq!(session.value("SELECT muster._credentials('a', 'postgres')"), "NULL");
    }
    assert!(!fleet.hub.lines("EXPLAIN (ANALYZE, VERBOSE, SETTINGS) TABLE g.t").concat().contains(&secret));
    fleet.hub.run("SET client_min_messages = log; SET debug_print_plan = on; TABLE g.t");
    let printed = fleet.hub.take_notices().concat();
    assert!(printed.contains("plan") && !printed.contains(&secret) && !hub().log().contains(&secret));
}

#[test]
fn a_call_that_fails_keeps_its_password_out_of_the_error_and_the_log() {
    let fleet = fleet();
    let secret = format!("{}-secret", fleet.name);
    let uri = format!("postgres://app:{secret}@127.0.0.1:{}/postgres", fleet.proxy("a").port);
    // Found in the catalog, so that a new call is covered too.
    let calls = fleet.hub.lines(
        "SELECT format('SELECT muster.%I(%s)', proname, (
                    SELECT string_agg(format('%I => %s', name, CASE WHEN name IN ('uri', 'password') THEN '$$SECRET$$'
                                                                    ELSE 'NULL' END), ', ')
                    FROM unnest(proargnames[1:pronargs]) name))
         FROM pg_proc WHERE pronamespace = 'muster'::regnamespace AND proname !~ '^_' AND proargnames && '{uri, password}'",
    );
    assert!(calls.len() >= 6, "{calls:?}");
    let (_, reader) = reader(&fleet);
    for text in
        [uri.clone(), format!("{uri}?{secret}"), format!("user=app password=x {secret}"), uri.replace('@', "/@")]
    {
        for (call, session) in calls.iter().flat_map(|call| [(call, &fleet.hub), (call, &reader)]) {
            let refusal = session.refused(&call.replace("SECRET", &text));
            assert!(!refusal.text.contains(&secret), "{}", refusal.text);
        }
    }
    assert!(!hub().log().contains(&secret));
}
