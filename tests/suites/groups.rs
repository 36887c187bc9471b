//! Groups and global tables.

use muster_tests::Fleet;

fn members(fleet: &Fleet, group: &str) -> String {
    fleet
        .hub
        .value(&format!("SELECT ARRAY(SELECT unnest(members) ORDER BY 1) FROM muster.groups WHERE name = '{group}'"))
}

fn columns(fleet: &Fleet, table: &str) -> String {
    fleet.hub.value(&format!(
        "SELECT string_agg(attname || ' ' || format_type(atttypid, atttypmod), ', ' ORDER BY attnum)
         FROM pg_attribute WHERE attrelid = '{table}'::regclass AND attnum > 0 AND NOT attisdropped"
    ))
}

#[test]
fn members_are_listed_or_matched() {
    let fleet = Fleet::new();
    let add = |name, labels| fleet.call("add_member", &[name, "host=127.0.0.1 port=1", labels]);
    add("eu_1", r#"{"tier": "gold", "size": 3}"#);
    add("eu_2", "{}");
    add("us_1", r#"{"tier": "gold"}"#);
    fleet.hub.run(
        r#"SELECT muster.create_group('listed', '{us_1}'), muster.create_group('named', names => 'eu%'),
                  muster.create_group('gold', labels => '{"tier": "gold"}'), muster.create_group('empty'),
                  muster.create_group('mixed', '{eu_2}', 'us%', '{"tier": "gold"}')"#,
    );
    add("us_2", "{}");
    add("eu_3", "{}");
    let all = ["listed", "named", "gold", "empty", "mixed"].map(|group| members(&fleet, group));
    assert_eq!(all, ["{us_1}", "{eu_1,eu_2,eu_3}", "{eu_1,us_1}", "{}", "{eu_2,us_1}"]);

    fleet
        .hub
        .run("SELECT muster.alter_group('mixed', names => '%2'), muster.alter_group('gold', security_invoker => true)");
    assert_eq!([members(&fleet, "mixed"), members(&fleet, "gold")], ["{eu_2,us_2}", "{eu_1,us_1}"]);
    fleet.call("create_table", &["t", "n int"]);
    assert_eq!(fleet.hub.value("SELECT count(*) FROM empty.t"), "0");
}

#[test]
fn bad_groups_and_tables_are_refused() {
    let fleet = Fleet::new();
    fleet.call("add_member", &["a", "host=127.0.0.1 port=1"]);
    fleet.call("create_table", &["t", "n int, s text"]);
    for (call, sqlstate, word) in [
        ("create_group('g')", "42710", "group"),
        ("create_group('a')", "42710", "member"),
        ("create_group('public')", "42710", "schema"),
        ("create_group('h', '{a,b}')", "42704", "\"b\""),
        ("create_group('h', labels => '1')", "22023", "object"),
        ("drop_group('public')", "42704", "public"),
        ("create_table('t', 'n int')", "42P07", "alter_table"),
        ("create_table('u', 'n no_such_type')", "42704", "no_such_type"),
        ("create_table('u', '_member text')", "42939", "_member"),
        ("create_table('u', 'n int); DROP SCHEMA g CASCADE; CREATE TABLE v (')", "42601", "second statement"),
        ("drop_table('T')", "42P01", "\"T\""),
        ("map('t', 'b', 'SELECT 1')", "42704", "member or group"),
        ("map('t', 'a', ' ; ')", "22023", "empty"),
        ("map_column('t', 'a', 'N', '1')", "42703", "\"N\""),
        ("drop_mapping('t', 'a')", "42704", "mapping"),
        ("set_default('t', 'n', '''many''')", "22P02", "many"),
        ("set_default('t', 'n', 'n + 1')", "0A000", "column reference"),
        ("set_bounds('t', 'a', 'n')", "42804", "boolean"),
        ("set_bounds('t', 'a', 'n < random()')", "42P17", "immutable"),
        ("set_bounds('t', 'a', 'n IN (SELECT 1)')", "42P17", "other rows"),
        ("set_bounds('t', 'a', 't IS NOT NULL')", "42P17", "columns"),
        ("colocate('t.n', 'g.t.n')", "42703", "table.column"),
        ("colocate('t.n', 't.s')", "42804", "compared"),
        ("drop_replicated('t')", "42704", "replicated"),
    ] {
        fleet.hub.refused(&format!("SELECT muster.{call}")).with_code(sqlstate).mentions(&[word]);
    }
}

#[test]
fn constraints_in_a_column_list_are_not_trusted() {
    let mut fleet = Fleet::new();
    fleet.member("a", "CREATE TABLE t (id int, n int); INSERT INTO t VALUES (NULL, -1), (NULL, -1)");
    fleet.call("create_table", &["t", "id serial PRIMARY KEY, n int NOT NULL CHECK (n > 0) DEFAULT 1 -- a comment"]);
    fleet.hub.run("SET constraint_exclusion = on");
    assert_eq!(fleet.hub.value("SELECT count(*) FROM g.t WHERE id IS NULL AND n < 0"), "2");
    assert_eq!(fleet.hub.value("SELECT columns FROM muster.tables"), "id integer, n integer");
}

#[test]
fn users_sql_resolves_in_their_search_path_and_is_stored_qualified() {
    let fleet = Fleet::new();
    fleet.hub.run(
        "CREATE SCHEMA own; SET search_path = own; SET datestyle = 'SQL, DMY';
         CREATE TYPE mood AS ENUM ('sad', 'glad'); CREATE FUNCTION usual() RETURNS mood IMMUTABLE RETURN 'glad'::mood;
         SELECT muster.create_table('t', 'm mood, d date, k text COLLATE \"C\"');
         SELECT muster.set_default('t', 'm', 'usual()'), muster.set_bounds('t', 'g', $$d < '03/02/2001'$$)",
    );
    assert_eq!(fleet.hub.value("SHOW search_path"), "own");
    assert_eq!(
        fleet.hub.lines("SELECT name, type, default_value FROM muster.columns ORDER BY number"),
        ["m|own.mood|own.usual()", "d|date|NULL", "k|text COLLATE \"C\"|NULL"]
    );
    assert_eq!(fleet.hub.value("SELECT definition FROM muster.promises"), "(d < '2001-02-03'::date)");
    fleet.call("drop_group", &["g"]);
    fleet.hub.refused("DROP TYPE mood").with_code("2BP01").mentions(&["muster_tables.t"]);
}

#[test]
fn dropping_asks_before_it_takes_views_along() {
    let fleet = Fleet::new();
    fleet.hub.run("SELECT muster.create_table('t', 'n int'), muster.create_group('h'), muster.map('t', 'g', NULL)");
    fleet.hub.run("CREATE VIEW on_g AS TABLE g.t; CREATE VIEW on_h AS TABLE h.t");
    fleet.hub.refused("SELECT muster.drop_group('h')").with_code("2BP01").mentions(&["on_h", "cascade => true"]);
    fleet.hub.run("SELECT muster.drop_group('h', cascade => true)");
    fleet.hub.refused("SELECT muster.drop_table('t')").with_code("2BP01").mentions(&["on_g", "cascade => true"]);
    fleet.hub.run("SELECT muster.drop_table('t', cascade => true)");
    assert_eq!(fleet.hub.value("SELECT count(*) FROM muster.mappings"), "0");
    fleet.call("drop_group", &["g"]);
    fleet.hub.run("DROP EXTENSION muster");
    assert_eq!(fleet.hub.value("SELECT count(*) FROM pg_namespace WHERE nspname ~ '^(muster|g$|h$)'"), "0");
}

#[test]
fn imports_take_base_types_and_add_what_is_new() {
    let mut fleet = Fleet::new();
    fleet.member(
        "a",
        r#"CREATE TYPE mood AS ENUM ('sad'); CREATE TYPE pair AS (a int, b int); CREATE DOMAIN code AS varchar(3);
           CREATE DOMAIN codes AS code[]; CREATE EXTENSION citext; CREATE EXTENSION hstore;
           CREATE TABLE "T t" (m mood, ms mood[], p pair, c code, cs codes, k text COLLATE "POSIX", ci citext, h hstore);
           INSERT INTO "T t" VALUES ('sad', '{sad}', '(1,2)', 'abc', '{abc}', 'k', 'Ci', 'a=>1');
           CREATE TABLE parts (n numeric(5,2)) PARTITION BY LIST (n); CREATE TABLE part PARTITION OF parts DEFAULT;
           CREATE VIEW v AS SELECT 1 AS one; CREATE SCHEMA hidden; CREATE TABLE hidden.h ()"#,
    );
    fleet.hub.run("CREATE EXTENSION citext");
    assert_eq!(fleet.call("import_tables", &["a"]), ["T t", "parts", "v"]);
    assert_eq!(
        fleet.hub.value("SELECT columns FROM muster.tables WHERE name = 'T t'"),
        "m text, ms text[], p text, c character varying(3), cs character varying(3)[], k text, ci public.citext, h text"
    );
    assert!(fleet.call("import_tables", &["a"]).is_empty());

    fleet.on("a").run("ALTER TABLE parts ADD note text; CREATE TABLE later ()");
    assert_eq!(fleet.call("import_tables", &["a", "{parts,part}"]), ["part", "parts"]);
    assert_eq!(columns(&fleet, "g.parts"), "n numeric(5,2), note text, _member text");
    fleet.hub.refused("SELECT muster.import_tables('a', '{h}')").with_code("42P01").mentions(&["\"a\"", "\"h\""]);
    assert_eq!(fleet.hub.value(r#"TABLE g."T t""#), r#"sad|{sad}|(1,2)|abc|{abc}|k|Ci|"a"=>"1"|a"#);
}

#[test]
fn a_members_mapping_beats_a_groups_and_two_groups_must_agree() {
    let mut fleet = Fleet::new();
    for name in ["a", "b", "c"] {
        fleet.member(name, "CREATE TABLE t AS SELECT 1 AS n");
    }
    fleet.call("create_table", &["t", "n int"]);
    fleet.call("create_group", &["ab", "{a,b}"]);
    fleet.call("map", &["t", "ab", "SELECT 1 / 0 AS unread, n + 10 AS n FROM t; -- the end"]);
    fleet.call("map", &["t", "a", "SELECT n + 20 AS n FROM t"]);
    assert_eq!(fleet.hub.lines("TABLE g.t ORDER BY 2"), ["21|a", "11|b", "1|c"]);

    fleet.call("map", &["t", "g", "SELECT n + 30 AS n FROM t"]);
    fleet.hub.refused("TABLE g.t").mentions(&["\"b\"", "\"ab\"", "\"g\""]);
    assert_eq!(fleet.hub.lines("SELECT member, table_name FROM muster.check()"), ["b|t"]);
    fleet.call("drop_mapping", &["t", "ab"]);
    fleet.hub.run("SELECT muster.map('t', 'c', NULL)");
    assert_eq!(fleet.hub.lines("TABLE g.t ORDER BY 2"), ["21|a", "31|b"]);
}

#[test]
fn a_replicated_table_shows_its_rows_once() {
    let mut fleet = Fleet::new();
    for name in ["a", "b"] {
        fleet.member(name, "CREATE TABLE t AS SELECT generate_series(1, 3) n");
    }
    fleet.call("create_table", &["t", "n int"]);
    fleet.call("set_replicated", &["t"]);
    fleet.call("create_group", &["later", "{a,b}"]);
    assert_eq!(fleet.hub.lines("TABLE later.t ORDER BY 1"), ["1", "2", "3"]);
    fleet.hub.refused("SELECT muster.colocate('t.n')").mentions(&["replicated"]);
    fleet.call("drop_replicated", &["t"]);
    assert_eq!(fleet.hub.value("SELECT count(*), count(DISTINCT _member) FROM g.t"), "6|2");
}

#[test]
fn changes_are_transactional_and_reach_prepared_statements() {
    let mut fleet = Fleet::new();
    fleet.member("a", "CREATE TABLE t AS SELECT generate_series(1, 3) n");
    fleet.table("t", "n int");
    let other = fleet.session("postgres");
    other.run("SET plan_cache_mode = force_generic_plan; PREPARE q AS SELECT count(*) FROM g.t");

    fleet.hub.run("BEGIN; SELECT muster.map('t', 'a', 'SELECT 1 AS n')");
    assert_eq!([fleet.hub.value("SELECT count(*) FROM g.t"), other.value("EXECUTE q")], ["1", "3"]);
    fleet.hub.run("ROLLBACK");
    assert_eq!(fleet.hub.value("SELECT count(*) FROM g.t"), "3");
    fleet.member("b", "CREATE TABLE t AS SELECT 1 AS n");
    assert_eq!(other.value("EXECUTE q"), "4");
    fleet.call("map", &["t", "a", "SELECT 1 AS n"]);
    assert_eq!(other.value("EXECUTE q"), "2");
}

#[test]
fn a_table_and_a_group_made_at_once_find_each_other() {
    let fleet = Fleet::new();
    fleet.hub.run("BEGIN; SELECT muster.create_group('h')");
    fleet.behind_commit("SELECT muster.create_table('t', 'n int')").unwrap();
    assert_eq!(columns(&fleet, "h.t"), "n integer, _member text");

    let stale = fleet.session("postgres");
    stale.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1");
    fleet.call("create_group", &["i"]);
    stale.refused("SELECT muster.create_table('u', 'n int')").with_code("40001");
}

#[test]
fn everything_has_a_comment() {
    let uncommented = Fleet::new().hub.lines(
        "SELECT pg_describe_object(classid, objid, 0) FROM pg_depend d
         WHERE refobjid = (SELECT oid FROM pg_extension WHERE extname = 'muster') AND deptype = 'e'
           AND NOT EXISTS (SELECT FROM pg_description c WHERE (c.classoid, c.objoid) = (d.classid, d.objid))
           AND NOT EXISTS (SELECT FROM pg_depend i WHERE (i.classid, i.objid, i.deptype) = (d.classid, d.objid, 'i'))",
    );
    assert_eq!(uncommented, [""; 0]);
}
