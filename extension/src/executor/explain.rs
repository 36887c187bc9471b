//! A scan in `EXPLAIN`. It asks no member, and its length does not grow with their number.

use std::collections::{BTreeMap, BTreeSet};

use muster_fragment::{Facts, Fragment, Mapping, Shape, ShapeColumn, Site, Value, mysql, obstacle, place, sql};

use super::asker::Asker;
use super::report::State;
use super::{FIRST_SHIPPED, Report, Roster, session};
use crate::pg::Explain;

/// Up to this many members are named.
const NAMED: usize = 5;

pub fn explain(asker: &Asker, report: &Report, output: Explain) {
    // The members' SQL has `$n` or `?` in place of each value, so any will do.
    let values = vec![Value::Text("?".to_owned()); asker.value_count()];
    let read: BTreeSet<_> = asker
        .rosters()
        .iter()
        .flat_map(|roster| roster.readers.iter().chain(&roster.locals))
        .map(|reader| reader.0)
        .collect();
    let pruned: BTreeSet<_> =
        asker.rosters().iter().flat_map(|roster| &roster.pruned).filter(|server| !read.contains(server)).collect();
    let names: Vec<_> = read.iter().map(|&server| &*asker.setup.servers[server].name).collect();
    let listed = if (1..=NAMED).contains(&names.len()) { format!(" ({})", names.join(", ")) } else { String::new() };
    output.text("Members", &format!("{} read{listed}, {} pruned", names.len(), pruned.len()));

    let shown: Vec<_> = asker
        .plan
        .parts
        .gathers
        .iter()
        .zip(asker.rosters())
        .filter_map(|(gather, roster)| commonest(asker, &gather.fragment, roster, &values))
        .collect();
    let line = |label: &str, parts: Vec<String>| {
        if !parts.is_empty() {
            output.text(label, &parts.join("; ").lines().map(str::trim).collect::<Vec<_>>().join(" "));
        }
    };
    line("Member SQL", shown.iter().flat_map(|shown| shown.statements.clone()).collect());
    if let Some(others) = shown.first().map(|shown| shown.others).filter(|&others| others > 0) {
        output.number("Members Mapped Otherwise", others as u64);
    }
    if !asker.plan.merge.is_empty() {
        output.text("Hub Step", "merge of sorted members");
    }
    if !asker.plan.lookups.is_empty() {
        output.text("Hub Step", "fetched once, looked up for each outer row");
    }
    if output.is_verbose() {
        let runner = sql::Runner { member: None, values: &values, first_shipped: FIRST_SHIPPED, defaults_to_c: false };
        let sql = |fragment| runner.sql(fragment).replace("pg_catalog.", "");
        let stages = asker.stages.iter().flat_map(|stages| &stages.list).filter(|stage| stage.passes_on().is_none());
        line("Node SQL", stages.map(|stage| sql(&stage.fragment)).collect());
        let hub = asker.stages.as_ref().map(|stages| &stages.hub).or(asker.plan.parts.hub.as_ref());
        line("Hub SQL", hub.into_iter().map(sql).collect());
        line(
            "Kept on hub",
            shown.into_iter().filter_map(|shown| shown.obstacle).chain(asker.plan.notes.clone()).collect(),
        );
    }
    if output.is_analyzed() && asker.is_bound() {
        let (rows, bytes) = asker.received();
        output.number("Rows Received", rows);
        output.number("Bytes Received", bytes);
        let entries = || names.iter().map(|&name| (name, report.entry(name)));
        if let Some((micros, name)) = entries().filter_map(|(name, entry)| Some((entry.micros?, name))).max() {
            output.text("Slowest Member", &format!("{name} ({:.1} ms)", micros as f64 / 1000.0));
        }
        match entries().filter(|(_, entry)| entry.state == State::Skipped).count() {
            0 => {}
            skipped => output.number("Members Skipped", skipped as u64),
        }
        let sources = asker.plan.parts.gathers.iter().flat_map(|gather| gather.fragment.rel.sources());
        let (tables, mut segments) = (sources.map(|source| &source.table).collect::<BTreeSet<_>>(), BTreeMap::new());
        for ((table, node), count) in entries().flat_map(|(_, entry)| entry.segments) {
            if tables.contains(&table) {
                *segments.entry(node).or_insert(0) += count;
            }
        }
        let place = |(node, count): (Option<_>, u64)| match node {
            Some(node) => format!("{count} from the mirror on {node}"),
            None => format!("{count} at home"),
        };
        if !segments.is_empty() {
            output.text("Segments", &segments.into_iter().map(place).collect::<Vec<_>>().join(", "));
        }
    }
}

struct Shown {
    statements: Vec<String>,
    obstacle: Option<String>,
    /// How many members have other mappings, or another dialect.
    others: usize,
}

/// The SQL for the commonest mappings, on a member that is like the hub and has the declared types.
fn commonest(asker: &Asker, fragment: &Fragment, roster: &Roster, values: &[Value]) -> Option<Shown> {
    let mut kinds = BTreeMap::new();
    for (server, sources) in roster.readers.iter().chain(&roster.locals) {
        let kind = std::cmp::Reverse((sources, asker.setup.servers[*server].is_mysql()));
        kinds.entry(kind).or_insert((0, *server)).0 += 1;
    }
    let (std::cmp::Reverse((chosen, is_mysql)), (count, server)) =
        kinds.into_iter().max_by_key(|(_, (count, _))| *count)?;
    let mapping = |index: u32| chosen[index as usize].map(|mapping| &*roster.mappings[mapping as usize]);
    let mut shapes = vec![Shape::default(); chosen.len()];
    for source in fragment.rel.sources() {
        let name =
            |column: &str| mapping(source.index).map_or(column.to_owned(), |mapping| mapping.output_name(column));
        let columns = source.columns.iter().map(|column| ShapeColumn {
            name: name(&column.name),
            type_oid: column.ty.oid(),
            typmod: column.typmod,
            mysql: None,
        });
        shapes[source.index as usize].columns = columns.collect();
    }
    let sources: Vec<Option<(&Mapping, &Shape)>> =
        (0..).zip(&shapes).map(|(index, shape)| Some((mapping(index)?, shape))).collect();
    let session = session(&asker.setup);
    let server = &asker.setup.servers[server];
    let mysql = mysql::Facts { null_zero_dates: server.option("zero_dates") == Some("null"), ..mysql::Facts::TYPICAL };
    let facts = Facts { mysql: is_mysql.then_some(mysql), ..session.hub.clone() };
    let site = Site { facts: &facts, schema: server.schema().filter(|_| !is_mysql), sources: &sources };
    Some(Shown {
        statements: place(fragment, values, &session, &site)
            .ok()?
            .statements
            .into_iter()
            .map(|statement| statement.sql.replace(mysql::MEMBER_NAME, "?"))
            .collect(),
        obstacle: obstacle(fragment, values, &session, &site)
            .map(|inexact| format!("part of each member's work, as {}", inexact.0)),
        others: roster.readers.len() + roster.locals.len() - count,
    })
}
