//! The functions that the extension's SQL calls.

mod ask;
pub mod ddl;
pub mod monitor;

use std::collections::BTreeMap;

pub use ask::{each, each_json, query, query_each, query_uri, read_each, shapes, start_each};
use muster_coordinator::protocol::{Reply, Request};
use muster_coordinator::{options, uri};
use muster_fragment::{mysql, quote};

use crate::catalog;
use crate::executor::{Link, Report, error_of};
use crate::pg::{self, Call, Error, Memory, Predicate};
use crate::runner;

pub fn setup_changed(call: Call) {
    pg::invalidate(call.triggering_table());
}

pub fn runner_input(_: Call) {
    Error::new("0A000", "muster._runner_input cannot be called")
        .detail("It only stands for rows in muster's own plans.")
        .raise();
}

fn parsed(uri: &str) -> BTreeMap<String, String> {
    uri::parse(uri).unwrap_or_else(|error| {
        Error::new("22023", format!("invalid URI: {error}"))
            .hint("A URI looks like postgres://user:password@host:5432/database.")
            .raise()
    })
}

pub fn parse_uri(call: Call) {
    let mut rows = call.rows();
    for (key, value) in parsed(&call.text(0)) {
        rows.push(&[Some(&key), Some(&value), Some(&options::is_credential(&key).to_string())]);
    }
}

/// An array's text.
pub fn array<'a>(elements: impl IntoIterator<Item = Option<&'a str>>) -> String {
    let quoted = |element: Option<&str>| {
        element.map_or("NULL".to_owned(), |text| format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\"")))
    };
    format!("{{{}}}", elements.into_iter().map(quoted).collect::<Vec<_>>().join(","))
}

pub fn group_members(call: Call) -> String {
    let setup = catalog::setup();
    array(setup.group(&call.text(0)).members(&setup).iter().map(|&id| Some(&*setup.servers[id].name)))
}

pub fn mapping_item(call: Call) -> Option<String> {
    let setup = catalog::setup();
    let id = setup.server(&call.text(1));
    let mapping = setup.mapping(&call.text(0), id).unwrap_or_else(|conflict| conflict.error().raise())?;
    let server = &setup.servers[id];
    Some(mapping.quoted_item(server.schema(), if server.is_mysql() { mysql::name } else { quote::name }))
}

pub fn parse_condition(call: Call) {
    Memory::scratch(|| drop(Predicate::parse(&call.text(0), call.oid(1))));
}

pub fn last_query(call: Call) {
    let mut rows = call.rows();
    for (member, entry) in Report::last().entries() {
        let (count, bytes) = (entry.rows.to_string(), entry.bytes.to_string());
        let ms = entry.micros.map(|micros| (micros as f64 / 1000.0).to_string());
        let state = entry.state.word();
        rows.push(&[
            Some(&member),
            Some(state),
            Some(entry.node.as_deref().unwrap_or("hub")),
            Some(&count),
            Some(&if entry.replica.is_some() { entry.rows } else { entry.mirror_rows }.to_string()),
            Some(&bytes),
            ms.as_deref(),
            entry.error.as_deref(),
            entry.replica.as_deref(),
        ]);
    }
}

pub fn disconnect(call: Call) {
    let setup = catalog::setup();
    let endpoints = call.optional_texts(0).map(|names| setup.endpoints(names.iter().map(|name| setup.server(name))));
    let mut link = Link::open();
    link.send(&Request::Disconnect(endpoints));
    if let Reply::Failed { failure, .. } = link.receive() {
        error_of(&failure).raise();
    }
}

/// The statements of `IMPORT FOREIGN SCHEMA`. `named` has the tables after its `LIMIT TO`.
pub fn import_statements(
    server: &str,
    schema: &str,
    options: &BTreeMap<String, String>,
    named: &[String],
) -> Vec<String> {
    let options: Vec<_> = options.iter().map(|(key, value)| format!("{key}={value}")).collect();
    let [options, named] = [&options, named].map(|texts| array(texts.iter().map(|text| Some(text.as_str()))));
    let arguments = [server, schema, &options, &named].map(quote::text);
    runner::first_column(&format!("SELECT * FROM muster._import_statements({})", arguments.join(", ")))
        .into_iter()
        .flatten()
        .collect()
}
