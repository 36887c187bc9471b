//! The four statements with which everyone starts.

use muster_tests::{host, hub};

#[test]
fn four_statements_make_a_fleet() {
    hub().create_database("first", "");
    for i in 1..=3 {
        let database = format!("first_clinic_{i}");
        host().create_database(&database, "");
        host().connect(&database, "app").run(&format!("CREATE TABLE persons AS SELECT generate_series(1, {i}) id"));
    }
    let setup = hub().connect("first", "postgres");
    setup.run("CREATE EXTENSION muster");
    setup.run(&format!("SELECT muster.discover('{}', databases => 'first_clinic%')", host().uri("postgres", "app")));
    setup.run("SELECT muster.create_group('clinics', names => 'first_clinic%')");
    setup.run("SELECT muster.import_tables('first_clinic_1')");

    // A new session has not loaded the library when it parses its first query.
    let counts =
        hub().connect("first", "postgres").lines("SELECT _member, count(*) FROM clinics.persons GROUP BY 1 ORDER BY 1");
    assert_eq!(counts, ["first_clinic_1|1", "first_clinic_2|2", "first_clinic_3|3"]);
}
