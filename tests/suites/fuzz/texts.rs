//! URIs, column lists and XML paths.

use fastrand::Rng;
use muster_tests::{Fleet, Refusal, Session, hub, literal};

use super::{assert_ordinary, cases};

/// One of `samples`, with up to three of `pieces` put in and as many stretches taken out.
fn mutant(rng: &mut Rng, samples: &[&str], pieces: &[&str]) -> String {
    let mut text: Vec<char> = rng.choice(samples).unwrap().chars().collect();
    for _ in 0..rng.usize(..=3) {
        let start = rng.usize(..=text.len());
        let end = (start + rng.choice([0, 0, 1, 4]).unwrap()).min(text.len());
        text.splice(start..end, rng.choice(pieces).unwrap().chars());
    }
    text.into_iter().collect()
}

/// The rows of `query` after `change`, which is then undone.
fn after(session: &Session, change: &str, query: &str) -> Result<Vec<String>, Refusal> {
    session.run("BEGIN");
    let outcome = session.try_rows(change).map(|_| session.lines(query));
    session.run("ROLLBACK");
    outcome
}

/// No member is read, so no host of these URIs is ever dialled.
#[test]
fn a_damaged_uri_is_taken_or_refused_and_its_password_is_never_repeated() {
    let samples = [
        "postgres://user:Zq7@localhost:5432/db?sslmode=require&connect_timeout=3",
        "postgresql://[::1]:5,localhost:6/d%20b?password=Zq7&options=-c%20a%3Db",
        "mysql://user:Zq7@localhost/db",
        "host=localhost password='Zq7' port=5 dbname='a \\' b'",
        "local:",
    ];
    let pieces =
        ["", ":", "/", "@", "?", "&", "=", "%", "%00", "%ff", "[", "]", ",", "'", "\\", " ", "é", "99999999999"];
    let (fleet, mut taken) = (Fleet::new(), 0);
    for mut rng in cases(150) {
        let uri = mutant(&mut rng, &samples, &pieces);
        match after(&fleet.hub, &format!("SELECT muster.add_member('m', {})", literal(&uri)), "TABLE muster.members") {
            Ok(members) => taken += members.len(),
            Err(refusal) => {
                assert_ordinary(&refusal, &uri);
                assert!(!refusal.text.contains("Zq7"), "{uri}\nshows its password: {}", refusal.text);
            }
        }
    }
    assert!(taken > 0);
}

#[test]
fn any_text_survives_both_forms_of_a_uri() {
    let fleet = Fleet::new();
    let stored = "SELECT option_value FROM pg_user_mappings u JOIN pg_foreign_server s ON s.oid = srvid,
                      pg_options_to_table(srvoptions || umoptions)
                  WHERE s.srvname = 'm' AND option_name <> 'host' AND option_name IN ('dbname', 'password', 'user')
                  ORDER BY option_name";
    for mut rng in cases(40) {
        let alphabet: Vec<char> = "aZ0 \t\n:/@?&=%[],'\"\\#+é🙂".chars().collect();
        let [database, password, user] =
            [(); 3].map(|()| (0..rng.usize(1..9)).map(|_| rng.choice(&alphabet).unwrap()).collect::<String>());
        let escape = |text: &str| text.bytes().map(|byte| format!("%{byte:02x}")).collect::<String>();
        let quote = |text: &str| format!("'{}'", text.replace('\\', "\\\\").replace('\'', "\\'"));
        for uri in [
            format!("postgres://{}:{}@localhost/{}", escape(&user), escape(&password), escape(&database)),
            format!("host=localhost user={} password={} dbname={}", quote(&user), quote(&password), quote(&database)),
        ] {
            let found = after(&fleet.hub, &format!("SELECT muster.add_member('m', {})", literal(&uri)), stored);
            assert_eq!(found.expect(&uri), [&*database, &*password, &*user], "{uri}");
        }
    }
}

#[test]
fn a_column_list_means_what_it_means_to_create_table() {
    let samples = ["a int, b text COLLATE \"C\"", "\"x, y\" numeric(8,2), z varchar(3)[] -- end", "t timestamp(3)"];
    let pieces = [
        "",
        ",",
        "(",
        ")",
        "\"",
        "'",
        ";",
        "--",
        "/*",
        "*/",
        "$$",
        "%s",
        " ",
        "\n",
        "é",
        "[]",
        ", a int",
        ", _member text",
        " NOT NULL",
        " DEFAULT 1",
        " PRIMARY KEY",
        ", s serial",
        ", r record",
        ", LIKE pg_am",
        ", xmin int",
        "); CREATE TABLE other (a int",
        ") PARTITION BY LIST (a",
        ") INHERITS (pg_am",
        ") AS (SELECT 1",
    ];
    let columns = "SELECT attname, atttypid, atttypmod, attcollation FROM pg_attribute
                   WHERE attrelid = 'g.t'::regclass AND attnum > 0 AND attname <> '_member' ORDER BY attnum";
    let (fleet, mut taken) = (Fleet::new(), 0);
    for mut rng in cases(150) {
        let list = mutant(&mut rng, &samples, &pieces);
        match after(&fleet.hub, &format!("SELECT muster.create_table('t', {})", literal(&list)), columns) {
            Ok(found) => {
                assert_eq!(found, after(&fleet.plain, &format!("CREATE TABLE g.t ({list}\n)"), columns).expect(&list));
                taken += 1;
            }
            Err(refusal) => assert_ordinary(&refusal, &list),
        }
    }
    assert!(taken > 0);
}

#[test]
fn an_xml_path_finds_what_xpath_finds() {
    let document = r#"<a i="1"><b i="2"><a i="3"><b i="4">x</b></a><c>y</c></b><b><c i="5">z</c><c/></b></a>"#;
    let (fleet, file) = (Fleet::new(), hub().write("fuzzed-paths.xml", document));
    let pieces =
        ["", "/", "//", "a", "/b", "//c", "*", "/*", ".", "/.", "..", "@", "/@i", "[1]", "(", "|", " ", "é", "-"];
    let mut compared = 0;
    for mut rng in cases(300) {
        let rows = literal(&mutant(&mut rng, &["/a/b", "//b", "/a", "//*"], &pieces));
        let column = literal(&mutant(&mut rng, &["c", "@i", "a/b/@i", ".//c", "."], &pieces));
        let ours = format!(
            "SELECT coalesce(cardinality(v), 0) FROM muster.xml_tuples('{file}', {rows}, {column}) t (v text[])"
        );
        match fleet.hub.try_rows(&ours) {
            // Here, unlike in XPath, a column's path that starts with // starts at the row.
            Ok(found) => {
                let theirs = format!(
                    "SELECT n FROM xmltable({rows} PASSING '{document}'
                     COLUMNS n int PATH 'count(' || regexp_replace({column}, '^ *//', './/') || ')')"
                );
                assert_eq!(found, fleet.plain.rows(&theirs), "{ours}");
                compared += 1;
            }
            Err(refusal) => assert_ordinary(&refusal, &ours),
        }
    }
    assert!(compared > 0);
}
