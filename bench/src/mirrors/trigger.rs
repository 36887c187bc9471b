//! What the trigger of a tracked mirror costs a member's writers.

use std::cell::Cell;

use anyhow::Result;
use muster_tests::Server;

use super::{hub_of, mirror, take_turns};
use crate::options::Options;
use crate::report::{self, figure};
use crate::store::patient;

const ROWS: u32 = 200_000;

/// A name, the rows in each statement, and the statement: for the table `T`, from the key `$1` to below `$2`.
const WRITES: [(&str, i32, &str); 4] = [
    ("insert of one row", 1, "INSERT INTO T VALUES (1000000 + $1::int, $2::int, 'new')"),
    ("update of one row", 1, "UPDATE T SET amount = amount + $2::int WHERE id = $1::int % ROWS"),
    ("insert of 10,000", 10_000, "INSERT INTO T SELECT -n, n, 'new' FROM generate_series($1::int, $2::int - 1) n"),
    (
        "update of 10,000",
        10_000,
        "UPDATE T SET amount = amount + 1 WHERE id BETWEEN $1::int % ROWS AND ($2::int - 1) % ROWS",
    ),
];

pub fn run(options: &Options) -> Result<()> {
    let server = Server::start(&["shared_buffers = 256MB"]);
    server.create_database("member", "");
    let member = patient(server.connect("member", "app"));
    for table in ["plain", "tracked"] {
        member.run(&format!(
            "CREATE TABLE {table} (id int PRIMARY KEY, amount bigint, note text);
             INSERT INTO {table} SELECT n, 0, md5(n::text) FROM generate_series(0, {ROWS} - 1) n; ANALYZE {table}"
        ));
    }
    let (_hub, hub) = hub_of(&server, options);
    mirror(&hub, "tracked", "id");

    let columns = ["statement", "plain, µs a row", "tracked, µs a row", "added, µs a row", "tracked / plain"];
    report::heading("The trigger, on a member that does not wait for its disk", &columns.map(String::from));
    for (name, rows, sql) in WRITES {
        let repeats = (1000 / rows).max(1);
        let writer = |table: &str| -> Result<_> {
            let statement = member
                .client()
                .prepare(&sql.replace(" T ", &format!(" {table} ")).replace("ROWS", &ROWS.to_string()))?;
            let (member, key) = (&member, Cell::new(ROWS as i32));
            Ok(move || {
                let mut written = 0;
                for _ in 0..repeats {
                    let first = key.replace(key.get() + rows);
                    written += member.client().execute(&statement, &[&first, &(first + rows)])?;
                }
                Ok(vec![written.to_string()])
            })
        };
        let times = take_turns([&writer("plain")?, &writer("tracked")?], options)?;
        let [plain, tracked] = times.map(|ms| ms * 1e3 / f64::from(rows * repeats));
        report::line(
            &[&[name.to_owned()][..], &[plain, tracked, tracked - plain, tracked / plain].map(figure)].concat(),
        );
    }
    println!();
    Ok(())
}
