//! How much the backend and the coordinator grow while gigabytes pass through them.

use std::io::BufRead;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use muster_tests::Server;

use crate::engine::muster;
use crate::federation::{EVERYONE, Federation, Member, Spread, Table};
use crate::options::Options;
use crate::report;
use crate::store::patient;

const MEMBERS: usize = 4;
const ROW_BYTES: usize = 500;

/// The reader waits this long after the first row, while the members have much more to send.
const PAUSE: Duration = Duration::from_secs(2);

pub fn run(options: &Options) -> Result<()> {
    let rows_each = (options.gigabytes * 1e9) as usize / ROW_BYTES / MEMBERS;
    let host = Server::start(&[]);
    let member = |index| {
        let name = format!("source_{index}");
        host.create_database(&name, "");
        // In the select list the series streams; in FROM it would first be written to a file.
        host.connect(&name, "app").run(&format!(
            "CREATE VIEW events AS SELECT generate_series(1, {rows_each}) AS id, repeat('x', {ROW_BYTES}) AS payload"
        ));
        Member { name, port: host.port }
    };
    let federation = Federation {
        members: (0..MEMBERS).map(member).collect(),
        tables: vec![Table { name: "events", columns: "id int, payload text", spread: Spread::ByMember }],
        ..Federation::default()
    };
    let hub = muster::hub(&federation, 0, options);
    let session = patient(hub.admin());
    session.run(&format!("SELECT * FROM {EVERYONE}.events LIMIT 1"));
    let processes = [
        ("backend", session.value("SELECT pg_backend_pid()")),
        ("coordinator", session.value("SELECT pid FROM pg_stat_activity WHERE backend_type = 'muster coordinator'")),
    ];
    let before: Vec<_> = processes.iter().map(|(_, pid)| megabytes(pid, "VmRSS:")).collect::<Result<_>>()?;

    let started = Instant::now();
    let mut client = session.client();
    let mut reader = client.copy_out(&format!("COPY (SELECT id, payload FROM {EVERYONE}.events) TO STDOUT"))?;
    let (mut rows, mut bytes) = (0, 0);
    // Each of COPY's messages is one row.
    while let length @ 1.. = reader.fill_buf()?.len() {
        if rows == 0 {
            std::thread::sleep(PAUSE);
        }
        reader.consume(length);
        (rows, bytes) = (rows + 1, bytes + length);
    }
    ensure!(rows == rows_each * MEMBERS, "the scan gave {rows} rows and not {}", rows_each * MEMBERS);

    let title =
        format!("Memory in a scan of {:.1} GB, which took {:.1?}", bytes as f64 / 1e9, started.elapsed() - PAUSE);
    report::heading(&title, &["process", "resident before, MB", "peak, MB", "growth, MB"].map(String::from));
    for ((name, pid), before) in processes.iter().zip(before) {
        let peak = megabytes(pid, "VmHWM:")?;
        report::line(&[
            name.to_string(),
            format!("{before:.1}"),
            format!("{peak:.1}"),
            format!("{:.1}", peak - before),
        ]);
    }
    println!();
    Ok(())
}

pub fn megabytes(pid: &str, field: &str) -> Result<f64> {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status"))?;
    let kibibytes = status.lines().find_map(|line| line.strip_prefix(field)?.strip_suffix("kB"));
    Ok(kibibytes.with_context(|| format!("process {pid} has no {field}"))?.trim().parse::<f64>()? * 1024.0 / 1e6)
}
