//! `xml_tuples` and `xml_join` on one and two threads, beside PostgreSQL's `xmltable`.

mod auction;

use std::time::{Duration, Instant};

use anyhow::Result;
use muster_tests::{Server, Session, literal};

use crate::options::{Kind, Options};
use crate::store::patient;
use crate::{race, report};

const MEGABYTES: [usize; 3] = [4, 40, 400];

/// `xmltable` builds the document's tree, which takes about this many times the file's size.
const TREE_FACTOR: usize = 14;

/// One question, as muster and as `xmltable` ask it. Each answers with a digest of all the values.
struct Question {
    name: &'static str,
    muster: String,
    xmltable: String,
}

fn questions(file: &str) -> [Question; 2] {
    let document = format!("WITH d AS MATERIALIZED (SELECT pg_read_file({file})::xml AS doc)");
    let digest = "SELECT count(*), sum(hashtext(id)), sum(hashtext(name)), sum(postcode), sum(hashtext(city))";
    let pairs = "SELECT count(*), sum(hashtext(key)), sum(length(left_tuple::text) + length(right_tuple::text))";
    let tuples = Question {
        name: "tuples",
        muster: format!(
            "{digest} FROM muster.xml_tuples({file}, '/site/people/person', '@id', 'name', 'address/@postcode',
                 'address/city') AS t(id text, name text, postcode int, city text)"
        ),
        xmltable: format!(
            "{document} {digest} FROM d, xmltable('/site/people/person' PASSING doc COLUMNS id text PATH '@id',
                 name text, postcode int PATH 'address/@postcode', city text PATH 'address/city')"
        ),
    };
    let join = Question {
        name: "join",
        muster: format!(
            "{pairs} FROM muster.xml_join({file}, '/site/people/person', '@id', {file}, '/site/sales/sale', 'buyer/@person')"
        ),
        // Materialised, or the planner may run one xmltable again for each row of the other.
        xmltable: format!(
            "{document}, l AS MATERIALIZED (SELECT t.* FROM d, xmltable('/site/people/person' PASSING doc
                 COLUMNS key text PATH '@id', left_tuple xml PATH '.') t),
             r AS MATERIALIZED (SELECT t.* FROM d, xmltable('/site/sales/sale' PASSING doc
                 COLUMNS key text PATH 'buyer/@person', right_tuple xml PATH '.') t)
             {pairs} FROM l JOIN r USING (key)"
        ),
    };
    [tuples, join]
}

/// Returns how many answers were wrong or missing.
pub fn run(options: &Options) -> Result<u32> {
    let server = Server::start(&options.set.iter().map(String::as_str).collect::<Vec<_>>());
    server.admin().run("CREATE EXTENSION muster");
    let columns = [
        "query",
        "file, MB",
        "1 thread, ms",
        "2 threads, ms",
        "xmltable, ms",
        "2 threads, MB/s",
        "1 thread / 2 threads",
        "xmltable / 2 threads",
    ];
    report::heading("XML", &columns.map(String::from));

    let mut faults = 0;
    for megabytes in MEGABYTES {
        let path = auction::path(megabytes)?;
        for question in questions(&literal(&path.to_string_lossy())) {
            let name = format!("{}{megabytes}", question.name);
            if !options.wants_query(&name) {
                continue;
            }
            let size = auction::make(&path, megabytes)? as f64 / 1e6;
            let mut lanes = vec![Lane::new(&server, &question.muster, 1), Lane::new(&server, &question.muster, 2)];
            if !options.engines(&[Kind::Postgres]).is_empty() && fits_in_memory(megabytes * TREE_FACTOR) {
                lanes.push(Lane::new(&server, &question.xmltable, 1));
            }
            take_turns(&mut lanes, options);
            let reference = lanes.iter().rev().find_map(|lane| lane.answer.as_ref());
            // xmltable may fail, but nobody may disagree.
            let right = lanes[..2].iter().all(|lane| lane.answer.is_some() && lane.answer.as_ref() == reference);
            faults += u32::from(!right);
            let [one, two, peer] = [0, 1, 2].map(|index| lanes.get(index).and_then(Lane::milliseconds));
            let figure = |value: Option<f64>, digits| value.map_or(String::new(), |value| format!("{value:.digits$}"));
            let over_two = |value: Option<f64>| Some(value? / two?);
            report::line(&[
                if right { name } else { format!("{name}, WRONG") },
                format!("{size:.0}"),
                figure(one, 0),
                figure(two, 0),
                figure(peer, 0),
                figure(over_two(Some(size * 1e3)), 0),
                figure(over_two(one), 2),
                figure(over_two(peer), 1),
            ]);
        }
    }
    println!();
    Ok(faults)
}

/// A server that runs out of memory takes the machine's other work with it.
fn fits_in_memory(megabytes: usize) -> bool {
    let read = |path| std::fs::read_to_string(path).unwrap_or_default();
    let number = |text: &str| text.split_whitespace().next()?.parse::<usize>().ok();
    let machine = read("/proc/meminfo").split_once("MemAvailable:").and_then(|(_, rest)| Some(number(rest)? << 10));
    let container = number(&read("/sys/fs/cgroup/memory.max"));
    let fits = [machine, container].into_iter().flatten().all(|bytes| bytes >> 20 > megabytes);
    if !fits {
        eprintln!("xmltable is left out, since it would need about {megabytes} MB of memory");
    }
    fits
}

struct Lane<'a> {
    session: Session,
    sql: &'a str,
    times: Vec<Duration>,
    answer: Option<Vec<Vec<Option<String>>>>,
}

impl<'a> Lane<'a> {
    fn new(server: &Server, sql: &'a str, threads: usize) -> Self {
        let session = patient(server.admin());
        session.run(&format!("LOAD 'muster'; SET muster.xml_threads = {threads}"));
        Self { session, sql, times: Vec::new(), answer: None }
    }

    fn milliseconds(&self) -> Option<f64> {
        self.answer.as_ref().map(|_| race::median(self.times.clone()).as_secs_f64() * 1e3)
    }
}

/// The first round only warms up, unless there is no time for another.
fn take_turns(lanes: &mut [Lane], options: &Options) {
    for round in 0..=options.runs.max(1) {
        for lane in lanes.iter_mut().filter(|lane| round == 0 || lane.answer.is_some()) {
            if lane.times.iter().sum::<Duration>() > options.budget {
                continue;
            }
            let started = Instant::now();
            lane.answer = lane.session.try_rows(lane.sql).inspect_err(|error| eprintln!("{error:?}")).ok();
            let time = started.elapsed();
            lane.times.extend((round > 0 || time > options.budget).then_some(time));
        }
    }
}
