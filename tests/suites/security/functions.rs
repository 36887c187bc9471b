//! muster's functions cannot be turned against their caller or their owner.

use muster_tests::Fleet;

const FUNCTIONS: &str = "SELECT proname FROM pg_proc p JOIN pg_language l ON l.oid = prolang
                         WHERE pronamespace = 'muster'::regnamespace AND prokind = 'f'";

#[test]
fn every_function_fixes_its_search_path_or_binds_its_names_when_it_is_created() {
    let loose = Fleet::new().hub.lines(&format!(
        "{FUNCTIONS} AND (lanname <> 'c' AND prosqlbody IS NULL OR prosecdef AND lanname <> 'c')
         AND 'search_path=pg_catalog, pg_temp' <> ALL (coalesce(proconfig, '{{}}'))"
    ));
    assert_eq!(loose, [""; 0]);
}

#[test]
fn only_harmless_functions_lend_rights_or_reach_the_library_for_everyone() {
    let open = Fleet::new().hub.lines(&format!(
        "{FUNCTIONS} AND (prosecdef OR lanname = 'c') AND has_function_privilege('public', p.oid, 'EXECUTE') ORDER BY 1"
    ));
    let not_callable = ["_before_drop", "_fdw_handler", "_load", "_runner_input"];
    let read_no_member =
        ["_fdw_validator", "_group_members", "_last_query", "_mapping_item", "_parse_uri", "_raise_unlogged"];
    let check_the_caller = ["_activity", "_member_stats", "estimate", "xml_join", "xml_tuples"];
    let harmless = [&not_callable[..], &read_no_member, &check_the_caller].concat();
    assert_eq!(open.iter().filter(|name| !harmless.contains(&name.as_str())).collect::<Vec<_>>(), [""; 0]);
}

/// A schema with a namesake of each built-in function and operator, which fails when it is used.
const DECOYS: &str = r#"
CREATE SCHEMA decoy;
DO $$
DECLARE
    own record;
BEGIN
    FOR own IN
        SELECT proname, oidvectortypes(proargtypes) AS arguments, prorettype::regtype AS result, oid FROM pg_proc
        WHERE pronamespace = 'pg_catalog'::regnamespace AND proname !~ '^(_|pg_stat|binary_|brin|gin|gist|spg)'
          AND NOT (proargtypes::oid[] || prorettype) && ARRAY(
              SELECT oid FROM pg_type WHERE typtype = 'p' AND typname !~ '^any.' OR typname ~ '^_?(point|line|lseg|box|path|polygon|circle|money|inet|macaddr|ts|xml|bit|varbit|time$|timetz|anym|anyr|anycompatible[mr])')
    LOOP
        EXECUTE format('CREATE FUNCTION decoy.%I(%s) RETURNS %s LANGUAGE plpgsql IMMUTABLE AS %L',
                       own.proname, own.arguments, own.result, format('BEGIN RAISE %L; END', 'decoy ' || own.proname));
    END LOOP;
    FOR own IN
        SELECT oprname, oprleft::regtype AS one, oprright::regtype AS other, p.proname FROM pg_operator
        JOIN pg_proc p ON p.oid = oprcode JOIN pg_proc d USING (proname, proargtypes)
        WHERE oprleft <> 0 AND d.pronamespace = 'decoy'::regnamespace AND d.proargtypes::text = oprleft || ' ' || oprright
    LOOP
        EXECUTE format('CREATE OPERATOR decoy.%s (leftarg = %s, rightarg = %s, function = decoy.%I)',
                       own.oprname, own.one, own.other, own.proname);
    END LOOP;
END $$;
CREATE DOMAIN decoy.text AS bool; CREATE DOMAIN decoy.int4 AS bool; CREATE DOMAIN decoy.int8 AS bool;
CREATE DOMAIN decoy.float8 AS bool; CREATE DOMAIN decoy.numeric AS bool; CREATE DOMAIN decoy.jsonb AS bool;
CREATE TEMP TABLE pg_class (); CREATE TEMP TABLE pg_roles (); CREATE TEMP TABLE pg_foreign_server ()"#;

#[test]
fn the_callers_search_path_decides_nothing() {
    let mut fleet = Fleet::new();
    for name in ["a", "b"] {
        fleet.member(name, "CREATE TABLE t AS SELECT n, 'x' || n AS s FROM generate_series(1, 4) n");
    }
    fleet.hub.run(DECOYS);
    fleet.hub.run("CREATE TABLE keys AS SELECT 2 AS n; SET search_path = pg_temp, decoy, pg_catalog, public");
    fleet.hub.refused("SELECT 1 + 1").mentions(&["decoy int4pl"]);

    let uri = fleet.uri("a");
    for call in [
        "import_tables('a')",
        &format!("add_member('c', '{uri}', '{{\"k\": 1}}')"),
        "alter_member('c', enabled => false)",
        "set_credentials('c', 'app', 'x')",
        "drop_credentials('c')",
        "drop_member('c')",
        &format!("discover('{uri}', databases => 'none')"),
        "rediscover()",
        &format!("add_node('n', '{uri}')"),
        "drop_node('n')",
        &format!("add_replica('a', '{uri}')"),
        "alter_replica('a', max_lag => '1s')",
        "drop_replica('a')",
        "add_mirror('t', 'a', 'hub', 'tracked', key => 'n', segment_rows => 2)",
        "add_mirror('t', 'b', 'hub', 'immutable', key => 'n', segment_rows => 2)",
        "alter_mirror('t', 'a', 'hub', 1)",
        "refresh_mirrors()",
        "drop_mirror('t', 'a')",
        "create_group('h', labels => '{}')",
        "alter_group('h', '{a}')",
        "create_table('u', 'n int')",
        "alter_table('t', 'ADD d int DEFAULT 7')",
        "map('u', 'g', 'SELECT 1 AS n')",
        "map_column('t', 'a', 'n', 'n + 0')",
        "set_bounds('t', 'a', 'n OPERATOR(pg_catalog.<) 9')",
        "colocate('t.d')",
        "drop_colocation('t.d')",
        "set_replicated('u')",
        "estimate('TABLE g.t')",
        "advise()",
        "_table_sizes()",
        "drift('g')",
        "each_json('g', 'SELECT 1')",
        "disconnect()",
        "reset_member_stats()",
        "grant_setup('app')",
        "revoke_setup('app')",
        "drop_group('h')",
    ] {
        fleet.hub.run(&format!("SELECT muster.{call}"));
    }
    assert_eq!(fleet.hub.lines("SELECT problem FROM muster.check(deep => true)"), [""; 0]);
    fleet.hub.run("ANALYZE g.t; IMPORT FOREIGN SCHEMA public FROM SERVER a INTO public");
    for view in fleet.session("postgres").lines("SELECT viewname FROM pg_views WHERE schemaname = 'muster'") {
        fleet.hub.run(&format!("TABLE muster.{view}"));
    }
    let aggregates =
        "pg_catalog.count(*), pg_catalog.round(pg_catalog.avg(n), 1), pg_catalog.max(s), pg_catalog.sum(d),
                      pg_catalog.count(DISTINCT n), pg_catalog.var_pop(n::float)";
    assert_eq!(fleet.hub.value(&format!("SELECT {aggregates} FROM g.t")), "8|2.5|x4|56|4|1.25");
    fleet.hub.run("SET muster.join_strategy = members");
    assert_eq!(fleet.hub.lines("SELECT s FROM keys k JOIN g.t ON t.n OPERATOR(pg_catalog.=) k.n"), ["x2", "x2"]);
    fleet.hub.run("DROP EXTENSION muster CASCADE");
}
