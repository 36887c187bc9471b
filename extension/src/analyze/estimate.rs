//! What members' own planners say of a table that is too big to count.

use std::collections::HashMap;
use std::rc::Rc;

use muster_coordinator::protocol::OnError;
use muster_fragment::{Mapping, Relation, mysql, quote};

use crate::catalog::{Login, ServerId, Setup};
use crate::executor::Local;
use crate::functions::query_each;

/// A member that does not say has no rows and no pages.
#[derive(Clone, Copy, Default)]
pub struct Estimate {
    pub rows: f64,
    /// It is a table of PostgreSQL's, whose pages can be sampled.
    pub has_pages: bool,
}

pub fn estimates(setup: &Setup, table: &str, login: Login, members: &[(ServerId, &Mapping)]) -> Vec<Estimate> {
    let (mut known, mut questions) = (HashMap::<String, Estimate>::new(), Vec::new());
    for &(id, mapping) in members {
        let server = &setup.servers[id];
        if server.is_local() {
            known.entry(server.name.to_string()).or_default().rows =
                Local::new(setup, id).expected_rows(table, mapping);
        } else if server.is_mysql() {
            let item = mapping.quoted_item(None, mysql::name);
            questions.push((setup.member(id, login), format!("EXPLAIN FORMAT=JSON SELECT * FROM {item} m")));
        } else {
            questions.push((setup.member(id, login), format!("EXPLAIN (FORMAT JSON) {}", mapping.probe(None))));
            if let Relation::Table { .. } = mapping.relation {
                let name = quote::text(&Mapping::of(mapping.relation.clone()).item(None));
                let stored = format!(
                    "SELECT '{STORED}' FROM pg_catalog.pg_class \
                     WHERE oid = pg_catalog.to_regclass({name}) AND relkind IN ('r', 'm', 'p')"
                );
                questions.push((setup.member(id, login), stored));
            }
        }
    }
    query_each(setup, questions, OnError::Report, Rc::default(), |member, row| {
        let estimate = known.entry(member.to_owned()).or_default();
        match row[0].unwrap_or_default() {
            STORED => estimate.has_pages = true,
            plan => estimate.rows = planned_rows(plan),
        }
    });
    members.iter().map(|(id, _)| known.get(&*setup.servers[*id].name).copied().unwrap_or_default()).collect()
}

const STORED: &str = "stored";

/// PostgreSQL's plan starts with its result. Of MySQL's and MariaDB's, which have three forms, the biggest step is taken.
fn planned_rows(plan: &str) -> f64 {
    let values = |key: &'static str| {
        let digits = |letter: char| letter.is_ascii_digit() || matches!(letter, '.' | 'e' | '+');
        plan.split(key)
            .skip(1)
            .filter_map(move |rest| rest.trim_start().split(|letter| !digits(letter)).next()?.parse().ok())
    };
    let steps = ["\"rows\":", "\"rows_produced_per_join\":", "\"estimated_rows\":"].into_iter().flat_map(values);
    values("\"Plan Rows\":").next().unwrap_or_else(|| steps.fold(0.0, f64::max))
}
