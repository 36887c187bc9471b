//! Functions that put a question to many members at once, outside any table.

use std::rc::Rc;
use std::sync::Arc;

use muster_coordinator::protocol::{AS_JSON, Endpoint, Failure, Member, OnError, Stream, Work};
use muster_fragment::{Mapping, Relation, Shape};

use super::{array, parsed};
use crate::catalog::{self, Login, Server, Setup};
use crate::executor::{Item, Job, Local, Order, Reader, Report, error_of, fields, transaction_lease};
use crate::pg::{self, Call, Error, ResultRows};

/// Runs `sql` on each member, and passes on each row as text.
pub fn query_each(
    setup: &Setup,
    readers: Vec<(Member, String)>,
    on_error: OnError,
    report: Rc<Report>,
    take: impl FnMut(&str, &[Option<&str>]),
) -> Option<Rc<Job>> {
    let (job, scans) = start_each(setup, readers, on_error, report)?;
    read_each(&job, scans, take);
    Some(job)
}

/// The job, and how many scans it has.
pub fn start_each(
    setup: &Setup,
    readers: Vec<(Member, String)>,
    on_error: OnError,
    report: Rc<Report>,
) -> Option<(Rc<Job>, u32)> {
    let mut orders: Vec<Order> = Vec::new();
    for (member, sql) in readers {
        match orders.iter_mut().find(|order| matches!(&order.work, Work::Query(own) if *own == sql)) {
            Some(order) => order.readers.push((member, Vec::new())),
            None => orders.push(Order::new(Work::Query(sql), Vec::new(), vec![(member, Vec::new())])),
        }
    }
    let (scans, lease) = (orders.len() as u32, if on_error == OnError::Report { None } else { transaction_lease() });
    (scans > 0).then(|| (Job::start(orders, setup, on_error, lease, report), scans))
}

pub fn read_each(job: &Rc<Job>, scans: u32, mut take: impl FnMut(&str, &[Option<&str>])) {
    for scan in 0..scans {
        let mut reader = Reader::new(job.clone(), Stream::Scan(scan), Reader::BATCH);
        while let Some(Item::Row(member, data)) = reader.next() {
            let (name, mut row) = (&job.names[member as usize], Vec::new());
            let length =
                fields(data, |_, bytes| bytes.map(std::str::from_utf8).transpose().ok().map(|text| row.push(text)));
            let length = length
                .unwrap_or_else(|| Error::new("08P01", format!("member \"{name}\" sent a malformed row")).raise());
            take(name, &row);
            reader.advance(length);
            pg::check_for_interrupts();
        }
    }
}

/// A row that begins with `before` and goes on with the error's SQLSTATE, message, detail and hint.
fn push_error(rows: &mut ResultRows, before: &[Option<&str>], error: &Error, after: &[Option<&str>]) {
    let sqlstate = error.sqlstate();
    rows.push(
        &[before, &[Some(&sqlstate), Some(&error.message), error.detail.as_deref(), error.hint.as_deref()], after]
            .concat(),
    );
}

fn failures(job: Option<Rc<Job>>) -> Vec<(Arc<str>, Failure)> {
    let of = |job: &Rc<Job>| {
        job.failures.take().into_iter().map(|(member, failure)| (job.names[member as usize].clone(), failure)).collect()
    };
    job.as_ref().map_or_else(Vec::new, of)
}

pub fn query(call: Call) {
    let (setup, sql, mut rows, mut readers) = (catalog::setup(), call.text(1), call.rows(), Vec::new());
    for name in call.texts(0) {
        let id = setup.server(&name);
        if setup.servers[id].is_local() {
            match pg::attempt(|| Local::new(&setup, id).query(&sql)) {
                Ok(found) => found
                    .iter()
                    .for_each(|row| rows.push(&[Some(&name), Some(&array(row.iter().map(Option::as_deref)))])),
                Err(error) => push_error(&mut rows, &[Some(&name), None], &error, &[]),
            }
            continue;
        }
        match setup.try_member(id, Login::current()) {
            Ok(member) => readers.push((member, sql.clone())),
            Err(error) => push_error(&mut rows, &[Some(&name), None], &error, &[]),
        }
    }
    let job = query_each(&setup, readers, OnError::Report, Rc::default(), |member, row| {
        rows.push(&[Some(member), Some(&array(row.iter().copied()))])
    });
    for (member, failure) in failures(job) {
        push_error(&mut rows, &[Some(&member), None], &error_of(&failure), &[]);
    }
}

pub fn query_uri(call: Call) {
    let (mut options, mut rows) = (parsed(&call.text(0)), call.rows());
    if !options.contains_key("service") {
        options.entry("user".to_owned()).or_insert_with(|| pg::role_name(pg::current_role()));
    }
    let member = Member {
        roles: [0; 2],
        replicas: Vec::new(),
        name: options.get("host").or(options.get("service")).map_or("localhost", String::as_str).into(),
        schema: None,
        connect_timeout_ms: options.remove("connect_timeout").and_then(|timeout| pg::parse_duration(&timeout)),
        member_timeout_ms: None,
        endpoint: Arc::new(Endpoint { options, trusted: call.bool(2) }),
    };
    query_each(&catalog::setup(), vec![(member, call.text(1))], OnError::Fail, Rc::default(), |_, row| {
        rows.push(&[Some(&array(row.iter().copied()))])
    });
}

fn push_shape(rows: &mut ResultRows, member: &str, mapping: &Mapping, shape: &Shape) {
    for (column, found) in mapping.columns(shape) {
        rows.push(&[Some(member), Some(column), Some(&found.type_oid.to_string()), Some(&found.typmod.to_string())]);
    }
}

pub fn shapes(call: Call) {
    let (setup, table, mut rows) = (catalog::setup(), call.text(0), call.rows());
    let mut order = Order::new(Work::Describe, Vec::new(), Vec::new());
    for name in call.texts(1) {
        let id = setup.server(&name);
        let mapped = setup.mapping(&table, id).map_err(|conflict| conflict.error());
        if let (Ok(Some(mapping)), true) = (&mapped, setup.servers[id].is_local()) {
            match pg::attempt(|| Local::new(&setup, id).shape(&table, mapping)) {
                Ok(shape) => push_shape(&mut rows, &name, mapping, &shape),
                Err(error) => push_error(&mut rows, &[Some(&name), None, None, None], &error, &[Some("f")]),
            }
            continue;
        }
        match mapped.and_then(|mapping| {
            mapping.map(|mapping| Ok((mapping, setup.try_member(id, Login::current())?))).transpose()
        }) {
            Ok(Some((mapping, member))) => {
                order.readers.push((member, vec![Some(order.mappings.len() as u32)]));
                order.mappings.push(Arc::new(mapping));
            }
            Ok(None) => {}
            Err(error) => push_error(&mut rows, &[Some(&name), None, None, None], &error, &[Some("f")]),
        }
    }
    if order.readers.is_empty() {
        return;
    }
    // Each reader is a member of its own, so both are numbered alike.
    let mappings = order.mappings.clone();
    let job = Job::start(vec![order], &setup, OnError::Report, None, Rc::default());
    let mut reader = Reader::new(job.clone(), Stream::Scan(0), Reader::BATCH);
    while let Some(Item::Shapes(member, mut shapes)) = reader.next() {
        let name = &*job.names[member as usize];
        match shapes.remove(0) {
            Ok(shape) => push_shape(&mut rows, name, &mappings[member as usize], &shape),
            Err(failure) => push_error(&mut rows, &[Some(name), None, None, None], &error_of(&failure), &[Some("f")]),
        }
    }
    for (member, failure) in failures(Some(job)) {
        push_error(&mut rows, &[Some(&member), None, None, None], &error_of(&failure), &[Some("t")]);
    }
}

pub fn each(call: Call) {
    on_each(call, |sql, _| sql.to_owned());
}

pub fn each_json(call: Call) {
    on_each(call, |sql, server| {
        if server.is_mysql() {
            return format!("{AS_JSON}{sql}");
        }
        format!("SELECT pg_catalog.to_jsonb(m.*) FROM {} m", Mapping::of(Relation::Query(sql.to_owned())).item(None))
    });
}

fn on_each(call: Call, statement: impl Fn(&str, &Server) -> String) {
    let (setup, sql, mut rows, report) = (catalog::setup(), call.text(1), call.rows(), Rc::<Report>::default());
    let group = setup.group(&call.text(0));
    let login = Login { as_server_owner: !group.security_invoker, ..Login::current() };
    let (tests, name) = (call.appended_tests(), |id: usize| &setup.servers[id].name);
    let (wanted, pruned): (Vec<usize>, Vec<usize>) =
        group.members(&setup).iter().partition(|&&id| tests.iter().all(|test| test.holds_for(name(id))));
    let (locals, remotes): (Vec<usize>, Vec<usize>) = wanted.into_iter().partition(|&id| setup.servers[id].is_local());
    pruned.into_iter().for_each(|id| report.pruned(name(id)));
    report.publish();
    let mut take = |member: &str, row: &[Option<&str>]| {
        if row.len() + 1 != rows.width {
            Error::new(
                "42804",
                format!("member \"{member}\" returned {} columns, where {} were expected", row.len(), rows.width - 1),
            )
            .hint("List _member text first, and then one column for each of the query's.")
            .raise();
        }
        if let Err(mut error) = pg::caught(|| rows.push(&[&[Some(member)], row].concat())) {
            error.message =
                format!("member \"{member}\" returned a value that does not fit the column list: {}", error.message);
            error.raise();
        }
    };
    for &id in &locals {
        let found = Local::new(&setup, id).query(&statement(&sql, &setup.servers[id]));
        found.iter().for_each(|row| take(name(id), &row.iter().map(Option::as_deref).collect::<Vec<_>>()));
        report.received(name(id), found.len() as u64, 0);
    }
    let readers =
        remotes.into_iter().map(|id| (setup.member(id, login), statement(&sql, &setup.servers[id]))).collect();
    let job = query_each(&setup, readers, Job::on_error(), report, take);
    job.iter().filter(|_| locals.is_empty()).for_each(|job| job.require_an_answer());
}
