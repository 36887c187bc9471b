//! What the columnar format saves: space, and the time to scan a few columns of many.

use anyhow::Result;
use muster_tests::Server;

use super::{hub_of, inspect, mirror, take_turns};
use crate::federation::EVERYONE;
use crate::options::Options;
use crate::report::{self, figure};
use crate::store::{self, patient};
use crate::tpch;

const WIDE_ROWS: usize = 1_000_000;

pub fn size(options: &Options) -> Result<()> {
    let server = Server::start(&[]);
    server.create_database("member", "");
    let member = patient(server.connect("member", "app"));
    tpch::load_table(&member, "lineitem", options.scale)?;
    let (_hub, hub) = hub_of(&server, options);
    let on_disk = || hub.value("SELECT pg_database_size(current_database())").parse::<f64>();
    let before = on_disk()?;
    mirror(&hub, "lineitem", "l_orderkey");
    let (heap, copy) = (member.value("SELECT pg_table_size('lineitem')").parse::<f64>()?, on_disk()? - before);
    let columns = ["scale", "heap without indexes, MB", "growth of the node's database, MB", "mirror / heap"];
    report::heading("A whole mirror of TPC-H's lineitem", &columns.map(String::from));
    report::line(&[options.scale.to_string(), figure(heap / 1e6), figure(copy / 1e6), format!("{:.3}", copy / heap)]);
    println!();
    Ok(())
}

/// The key, and 99 columns of four types in turn. Values are in no order, so no segment can be skipped.
fn wide_table() -> String {
    let column = |index: usize| {
        let random = format!("(hashint4(id * 100 + {index}) & 2147483647)");
        let value = match index % 4 {
            0 => format!("{random} % 10000"),
            1 => format!("({random} % 100000 * 0.01)::numeric(10,2)"),
            2 => format!("date '2020-01-01' + {random} % 2000"),
            _ => format!("('{{new,open,held,sent,paid}}'::text[])[{random} % 5 + 1]"),
        };
        format!("{value} AS c{index}")
    };
    let columns: Vec<String> = (1..100).map(column).collect();
    format!("CREATE TABLE wide AS SELECT id, {} FROM generate_series(1, {WIDE_ROWS}) id", columns.join(", "))
}

pub fn wide(options: &Options) -> Result<()> {
    let kept = store::open("wide", &["shared_buffers = 1GB"], |server| {
        server.create_database("member", "");
        let member = patient(server.connect("member", "app"));
        member.run(&format!("{}; ALTER TABLE wide ADD PRIMARY KEY (id)", wide_table()));
        member.run("VACUUM (FREEZE, ANALYZE) wide");
        Ok(())
    })?;
    let [serial, parallel] = [(); 2].map(|()| patient(kept.server.connect("member", "app")));
    serial.run("SET max_parallel_workers_per_gather = 0");
    let (_hub, hub) = hub_of(&kept.server, options);
    mirror(&hub, "wide", "id");
    // A plain scan would leave the heap outside the buffers.
    kept.server
        .connect("member", "postgres")
        .run("CREATE EXTENSION IF NOT EXISTS pg_prewarm; SELECT pg_prewarm('wide')");

    let columns =
        ["columns", "heap, ms", "heap in parallel, ms", "with the mirror, ms", "heap / mirror", "parallel / mirror"];
    report::heading(&format!("1% of {WIDE_ROWS} rows, 2 columns of 100"), &columns.map(String::from));
    for (tested, summed) in [(4, 5), (48, 49), (96, 97)] {
        let query = |schema| format!("SELECT count(*), sum(c{summed}) FROM {schema}.wide WHERE c{tested} < 100");
        let (direct, through_hub) = (query("public"), query(EVERYONE));
        let [heap, shared, mirrored] = take_turns(
            [&|| Ok(serial.lines(&direct)), &|| Ok(parallel.lines(&direct)), &|| Ok(hub.lines(&through_hub))],
            options,
        )?;
        let figures = [heap, shared, mirrored, heap / mirrored, shared / mirrored].map(figure);
        report::line(&[&[format!("{tested} and {summed}")][..], &figures].concat());
        inspect(&hub, &through_hub, options)?;
    }
    println!();
    hub.run("SELECT muster.drop_mirror('wide', 'member', 'hub')");
    Ok(())
}
