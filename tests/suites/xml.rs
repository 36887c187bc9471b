//! XML files from SQL. Parsing is tested in `crates/xml`; here are types, rights, errors and threads.

use muster_tests::{Fleet, eventually, hub};

const PEOPLE: &str = r#"<site><people>
  <person id="p1"><name>Zoë &amp; Co</name><address postcode="101"><city>Köln</city></address></person>
  <person id="p2"><!-- moved --><name><![CDATA[<Bo>]]></name></person>
</people></site>"#;

fn people(path: &str) -> String {
    format!(
        "SELECT * FROM muster.xml_tuples('{path}', '/site/people/person', '@id', 'name', 'address/@postcode')
         AS t(id text, name text, postcode int)"
    )
}

/// The join with itself of a file that has `count` elements, which share `keys` keys.
fn self_join(name: &str, count: usize, keys: usize) -> String {
    let rows: String = (0..count).map(|i| format!("<p k='{}'><n>{i}</n></p>", i % keys)).collect();
    let path = hub().write(name, format!("<s xmlns:x='urn:x'>{rows}</s>"));
    format!("muster.xml_join('{path}', '//p', '@k', '{path}', '/s/p', '@k')")
}

#[test]
fn files_are_read_in_order_of_name() {
    let fleet = Fleet::new();
    hub().write("order_b.xml", PEOPLE.replace("\"p", "\"q"));
    let pattern = hub().write("order_a.xml", PEOPLE).replace("_a.xml", "_*.xml");
    let select = format!("SELECT format('%s,%s,%s', id, name, postcode) FROM ({}) t", people(&pattern));
    assert_eq!(fleet.hub.lines(&select), ["p1,Zoë & Co,101", "p2,<Bo>,", "q1,Zoë & Co,101", "q2,<Bo>,"]);
}

#[test]
fn rows_are_returned_as_they_are_parsed() {
    let fleet = Fleet::new();
    let path = hub().write("streamed.xml", format!("<s>{}<p n='x'/></s>", "<p n='1'/>".repeat(50_000)));
    let from = format!("muster.xml_tuples('{path}', '//p', '@n') t(n int)");
    fleet.hub.run("SET work_mem = '64kB'; SET temp_file_limit = 0");
    assert_eq!(fleet.hub.value(&format!("SELECT sum(n) FROM (SELECT n FROM {from} LIMIT 50000) t")), "50000");
    fleet.hub.refused(&format!("SELECT sum(n) FROM {from}")).with_code("22P02");
}

#[test]
fn every_form_of_call_gives_the_same_rows() {
    let fleet = Fleet::new();
    let path = hub().write("forms.xml", "<s><p n='1'/><p n='2'/></s>");
    let call = |file: &str| format!("muster.xml_tuples({file}, '//p', '@n')");
    let plain = call(&format!("'{path}'"));
    fleet.hub.run(&format!(
        "SET plan_cache_mode = force_generic_plan; PREPARE given AS SELECT sum(n) FROM {} t(n int)",
        call("$1")
    ));
    for (query, expected) in [
        (format!("SELECT max(t::text) FROM {plain} t(n int)"), "(2)"),
        (format!("SELECT sum(n * o) FROM ROWS FROM ({plain} AS (n int)) WITH ORDINALITY t(n, o)"), "5"),
        (format!("SELECT sum(n) FROM unnest(ARRAY['{path}', '{path}']) f, {} t(n int)", call("f")), "6"),
        (format!("SELECT sum((SELECT count(*) FROM {plain} t(n int) WHERE n <= i)) FROM generate_series(0, 3) i"), "5"),
        (format!("SELECT count(*) FROM {plain} a(n int) JOIN {plain} b(n int) USING (n)"), "2"),
        (
            format!("BEGIN; DECLARE c SCROLL CURSOR FOR SELECT n FROM {plain} t(n int); MOVE 2 c; FETCH PRIOR c; END"),
            "1",
        ),
        (format!("EXECUTE given('{path}')"), "3"),
        ("EXECUTE given(NULL)".into(), "NULL"),
    ] {
        assert_eq!(fleet.hub.value(&query), expected, "{query}");
    }
    let role = fleet.role("reader");
    fleet
        .hub
        .run(&format!("GRANT pg_read_server_files TO {role}; REVOKE ALL ON FUNCTION muster.xml_tuples FROM PUBLIC"));
    fleet.session(&role).refused(&format!("SELECT n FROM {plain} t(n int)")).with_code("42501").mentions(&["function"]);
}

#[test]
fn types_come_from_the_column_list() {
    let fleet = Fleet::new();
    fleet.hub.run(
        "CREATE TYPE mood AS ENUM ('ok'); CREATE DOMAIN needed AS int NOT NULL;
         CREATE DOMAIN pair AS int[] NOT NULL CHECK (cardinality(VALUE) = 2)",
    );
    let path = hub().write("types.xml", "<r a='&lt;'><n> 1.25 </n><m>\n ok\n</m><e/><i>1</i><i/><i>3</i></r>");
    let select = |column: &str, ty: &str| {
        format!("SELECT quote_nullable(c) FROM muster.xml_tuples('{path}', '/r', '{column}') AS t(c {ty})")
    };
    for (column, ty, expected) in [
        ("n", "text", "' 1.25 '"),
        ("n", "numeric(3, 1)", "'1.3'"),
        ("n", "numeric(3, 1)[]", "'{1.3}'"),
        ("m", "mood", "'ok'"),
        ("e", "varchar", "''"),
        ("e", "date", "NULL"),
        ("i", "int[]", "'{1,NULL,3}'"),
        ("i", "xml[]", "'{<i>1</i>,<i/>,<i>3</i>}'"),
        ("@a", "xml", "'&lt;'"),
        ("absent", "text[]", "NULL"),
    ] {
        assert_eq!(fleet.hub.value(&select(column, ty)), expected, "{column} as {ty}");
    }
    for (column, ty, sqlstate) in [
        ("n", "varchar(2)", "22001"),
        ("absent", "needed", "23502"),
        ("absent", "pair", "23502"),
        ("i", "pair", "23514"),
        ("i", "int", "21000"),
    ] {
        fleet.hub.refused(&select(column, ty)).with_code(sqlstate).mentions(&["types.xml", "line"]);
    }
}

#[test]
fn text_is_converted_to_the_encoding_of_the_database() {
    let fleet = Fleet::with_options("ENCODING 'LATIN1' LOCALE 'C'");
    let path = hub().write("latin.xml", PEOPLE);
    assert_eq!(fleet.hub.value(&format!("SELECT name FROM ({}) t WHERE id = 'p1'", people(&path))), "Zoë & Co");
    let path = hub().write("cyrillic.xml", PEOPLE.replace("Co", "Ж"));
    fleet.hub.refused(&people(&path)).with_code("22P05").mentions(&["cyrillic.xml", "line 2", "\"name\""]);
}

#[test]
fn errors_say_where() {
    let fleet = Fleet::new();
    let word = hub().write("word.xml", PEOPLE.replace("101", "EC1"));
    let refused = |sql: &str| fleet.hub.refused(sql);
    refused(&people(&word)).with_code("22P02").mentions(&["word.xml", "line 2, column 3", "postcode", "EC1"]);
    let cut = hub().write("cut.xml", &PEOPLE[..PEOPLE.len() - 20]);
    refused(&people(&cut)).with_code("2200M").mentions(&["cut.xml", "line 3"]);
    refused(&people("absent.xml")).with_code("58P01").mentions(&["absent.xml"]);
    refused(&people(&word).replace("'name'", "'name[1]'")).with_code("22023").mentions(&["name[1]"]);
    refused(&people(&word).replace("'name'", "NULL")).with_code("42804");
    refused(&format!("SELECT muster.xml_tuples('{word}', '//person', '@id')")).with_code("0A000");
}

#[test]
fn reading_needs_the_right_to_read_server_files() {
    let fleet = Fleet::new();
    let role = fleet.role("xml_reader");
    let queries = [people(&hub().write("rights.xml", PEOPLE)), format!("SELECT {}", self_join("keys.xml", 2, 2))];
    let session = fleet.session(&role);
    for query in &queries {
        session.refused(query).with_code("42501").mentions(&["pg_read_server_files"]);
    }
    fleet.hub.run(&format!("GRANT pg_read_server_files TO {role}"));
    for query in &queries {
        assert_eq!(session.rows(query).len(), 2);
    }
}

#[test]
fn a_call_can_be_repeated_for_each_row() {
    let fleet = Fleet::new();
    let path = hub().write("lateral.xml", PEOPLE);
    let counts = fleet.hub.lines(&format!(
        "SELECT count(text) FROM unnest('{{//name, //city, //none}}'::text[]) p
         LEFT JOIN muster.xml_tuples('{path}', p, '.') AS t(text text) ON true GROUP BY p ORDER BY p"
    ));
    assert_eq!(counts, ["1", "2", "0"]);
}

#[test]
fn a_join_spills_past_work_mem() {
    let fleet = Fleet::new();
    let join = self_join("spill.xml", 20_000, 10_000);
    let summary = format!(
        "SELECT count(*), sum(hashtext(concat(key, left_tuple, right_tuple))) FROM (SELECT (j).* FROM (SELECT {join} j) s) t"
    );
    fleet.hub.run("SET work_mem = '64MB'; SET temp_file_limit = 0");
    let in_memory = fleet.hub.lines(&summary);
    assert!(in_memory[0].starts_with("40000|"));
    fleet.hub.run("SET work_mem = '64kB'");
    fleet.hub.refused(&summary).with_code("53400");
    fleet.hub.run("RESET temp_file_limit");
    assert_eq!(fleet.hub.lines(&summary), in_memory);
    let numbers =
        format!("SELECT DISTINCT (xpath('/p/n/text()', left_tuple))[1]::text FROM {join} WHERE key = '42' ORDER BY 1");
    assert_eq!(fleet.hub.lines(&numbers), ["10042", "42"]);
}

#[test]
#[cfg(target_os = "linux")]
fn threads_end_with_their_statement() {
    let fleet = Fleet::new();
    let tasks = format!("/proc/{}/task", fleet.hub.value("SELECT pg_backend_pid()"));
    let threads_are =
        |count| eventually("the threads are counted", || std::fs::read_dir(&tasks).unwrap().count() == count);
    // Ten billion pairs, so only a join that streams can answer.
    let endless = self_join("endless.xml", 100_000, 1);

    assert_eq!(fleet.hub.rows(&format!("SELECT {endless} LIMIT 3")).len(), 3);
    threads_are(1);

    fleet.hub.run(&format!("SET muster.xml_threads = 3; BEGIN; DECLARE c CURSOR FOR SELECT {endless}; FETCH c"));
    threads_are(5);
    fleet.hub.run("ROLLBACK");
    threads_are(1);

    fleet.hub.run("SET statement_timeout = '200ms'");
    fleet.hub.refused(&format!("SELECT count(*) FROM (SELECT {endless}) t")).with_code("57014");
    threads_are(1);
}
