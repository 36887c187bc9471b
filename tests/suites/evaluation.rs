//! When, how often and under which settings a scan and its parameters are evaluated.

use muster_tests::Fleet;

fn fleet() -> Fleet {
    let mut fleet = Fleet::new();
    let rows = "CREATE TABLE t AS SELECT n, 'k' || n AS k FROM generate_series(1, 9) n";
    fleet.member("a", rows);
    fleet.member("b", &format!("{rows}; ALTER DATABASE THIS_DB SET array_nulls = off"));
    fleet.table("t", "n int, k text");
    fleet.both("CREATE TABLE h AS SELECT n, n * 3 AS m FROM generate_series(1, 6) n");
    fleet
}

#[test]
fn a_subquery_that_the_planner_copies_is_read_again() {
    fleet().all_same(&[
        "SELECT * FROM (SELECT n FROM h UNION ALL SELECT m FROM h) u WHERE n NOT IN (SELECT n FROM g.t WHERE n > 2)",
        "SELECT * FROM h a JOIN h b ON (a.m IN (SELECT n FROM g.t)) = (b.m + 1 IN (SELECT max(n) FROM g.t GROUP BY k))",
    ]);
}

#[test]
fn a_branch_that_is_not_taken_raises_nothing() {
    let fleet = fleet();
    fleet.both("SET plan_cache_mode = force_generic_plan");
    fleet.both("PREPARE p(text) AS SELECT n FROM g.t WHERE CASE WHEN n > 100 THEN n = $1::int ELSE true END");
    fleet.all_same(&[
        "EXECUTE p('x')",
        "SELECT n FROM g.t WHERE coalesce(n, (SELECT n FROM h)) > 5",
        "SELECT n FROM g.t WHERE CASE WHEN n > 100 THEN n = current_setting('no.such')::int ELSE true END",
    ]);
    fleet.pushed("SELECT n FROM g.t WHERE CASE WHEN n = 1 THEN now() - interval '1 day' END IS NOT NULL", 2);
}

#[test]
fn stored_values_are_read_whatever_the_session_says_of_its_own_input() {
    let (mut fleet, columns) = (Fleet::new(), "page xml, names name[]");
    fleet.member("a", &format!("CREATE TABLE t ({columns}); INSERT INTO t VALUES ('a<b/>c', '{{x,NULL}}')"));
    fleet.table("t", columns);
    fleet.both("SET xmloption = document; SET array_nulls = off");
    fleet.same("SELECT page, names[2] IS NULL FROM g.t");
}

#[test]
fn a_null_in_a_list_stays_null_without_array_nulls() {
    let fleet = fleet();
    fleet.both("SET array_nulls = off");
    fleet.all_same(&[
        "SELECT n FROM g.t WHERE k NOT IN ('k1', NULL)",
        "SELECT n FROM g.t WHERE n IN (1, NULL)",
        "SELECT n FROM g.t GROUP BY n HAVING sum(n) NOT IN (2, NULL)",
    ]);
}

#[test]
fn an_expression_too_deep_to_send_stays_on_the_hub() {
    let fleet = fleet();
    fleet.same(&format!("SELECT n FROM g.t WHERE n{} = 1503", " + 1".repeat(1500)));
    fleet.same(&format!("SELECT n FROM g.t WHERE {}n{} = 3", "nullif(".repeat(60), ", 0)".repeat(60)));
}

#[test]
fn numbers_of_every_scale_arrive_exactly() {
    let mut fleet = Fleet::new();
    fleet.member(
        "a",
        "CREATE TABLE t AS SELECT round(digits * ('1e' || power)::numeric, scale) AS v
         FROM unnest('{0,1,-1,9999,10000,-123456789.0123}'::numeric[]) digits, unnest('{0,1,3,4,63,64,300}'::int[]) scale,
              unnest('{-300,-64,-63,-5,-4,-1,0,3,4,251,252,255,256}'::int[]) power",
    );
    fleet.table("t", "v numeric");
    fleet.all_same(&["SELECT v, v + 0, hash_numeric(v) FROM g.t ORDER BY v, v::text"]);
}

#[test]
fn an_added_columns_default_survives_the_rest_of_the_action() {
    let fleet = fleet();
    fleet.call("alter_table", &["t", "ALTER n TYPE bigint, ADD d int DEFAULT 4, ADD u uuid DEFAULT gen_random_uuid()"]);
    assert_eq!(fleet.hub.value("SELECT sum(d) FROM g.t"), "72");
    fleet.hub.refused("SELECT u FROM g.t").with_code("42703");
}

#[test]
fn a_users_operator_is_not_taken_for_the_built_in_one_of_its_name() {
    let mut fleet = Fleet::new();
    fleet.member("a", "CREATE TABLE t AS SELECT generate_series(1, 9) n");
    fleet.table("t", "n int");
    fleet.both(
        "CREATE OPERATOR === (leftarg = int, rightarg = int, function = int4eq);
         CREATE OPERATOR public.< (leftarg = int, rightarg = int, function = int4gt);
         CREATE OPERATOR public.+ (leftarg = int, rightarg = int, function = int4mul)",
    );
    fleet.all_same(&[
        "SELECT * FROM g.t WHERE n === 2",
        "SELECT * FROM g.t WHERE n === ANY ('{2, 3}')",
        "SELECT * FROM g.t WHERE n OPERATOR(public.<) 3",
        "SELECT * FROM g.t a JOIN g.t b ON a.n = (b.n OPERATOR(public.+) 3) WHERE a.n > 5",
    ]);
}

#[test]
fn distinct_ignores_the_columns_that_only_the_steps_below_it_need() {
    let mut fleet = Fleet::new();
    fleet.member("a", "CREATE TABLE t AS SELECT n, n % 3 AS k FROM generate_series(1, 9) n");
    fleet.table("t", "n int, k int");
    fleet.all_same(&[
        "SELECT DISTINCT count(*) FROM g.t GROUP BY _member, k",
        "SELECT DISTINCT count(*) OVER (PARTITION BY _member, k) FROM g.t",
    ]);
}
