//! The fleet's questions, each with the way that a programmer with no federation tool would answer it.

use std::collections::{HashMap, HashSet};

use super::data::{Size, passport};
use crate::answer::Rows;
use crate::answer::Value::{self, Number, Text};
use crate::engine::{Ideal, Query, Row};

pub fn all(size: Size) -> Vec<Query> {
    let sought = passport(size.persons + 42);
    vec![
        concatenated("lookup", &format!("SELECT id, name, born FROM persons WHERE passport = {sought}")),
        count(),
        group(),
        distinct(),
        top(),
        join(),
        watchlist(size),
        halves(),
        concatenated("scan", "SELECT id, passport, name, city, born, income FROM persons"),
    ]
}

fn concatenated(name: &str, sql: &str) -> Query {
    Query { ideal: Some(Ideal { sql: sql.into(), keys: None, combine: None }), ..Query::unordered(name, sql) }
}

fn combined(name: &str, sql: &str, on_member: &str, combine: impl Fn(&[Vec<Row>]) -> Rows + 'static) -> Query {
    let ideal = Ideal { sql: on_member.into(), keys: None, combine: Some(Box::new(combine)) };
    Query { ideal: Some(ideal), ..Query::unordered(name, sql) }
}

fn number(row: &Row, column: usize) -> f64 {
    row.value(column).number()
}

/// Adds up rows of a key, a count and a sum.
fn totals(results: &[Vec<Row>]) -> impl Iterator<Item = (Value, f64, f64)> {
    let mut groups: HashMap<&str, (f64, f64)> = HashMap::new();
    for row in results.iter().flatten() {
        let (count, sum) = groups.entry(row.text(0)).or_default();
        *count += number(row, 1);
        *sum += number(row, 2);
    }
    groups.into_iter().map(|(key, (count, sum))| (Text(key.into()), count, sum))
}

pub fn count() -> Query {
    let sql = "SELECT count(*) FROM visits";
    combined("count", sql, sql, |results| vec![vec![Number(results.iter().flatten().map(|row| number(row, 0)).sum())]])
}

fn group() -> Query {
    combined(
        "group",
        "SELECT diagnosis, avg(cost) FROM visits GROUP BY diagnosis",
        "SELECT diagnosis, count(cost), sum(cost) FROM visits GROUP BY diagnosis",
        |results| totals(results).map(|(key, count, sum)| vec![key, Number(sum / count)]).collect(),
    )
}

fn distinct() -> Query {
    combined(
        "distinct",
        "SELECT count(DISTINCT diagnosis) FROM visits",
        "SELECT DISTINCT diagnosis FROM visits",
        |results| {
            let values: HashSet<&str> = results.iter().flatten().map(|row| row.text(0)).collect();
            vec![vec![Number(values.len() as f64)]]
        },
    )
}

fn top() -> Query {
    let sql = "SELECT cost, id, person_id, day FROM visits ORDER BY cost DESC, id DESC LIMIT 10";
    let best = |results: &[Vec<Row>]| {
        let mut rows: Vec<_> = results.iter().flatten().map(|row| (number(row, 0), number(row, 1), row)).collect();
        rows.sort_unstable_by(|a, b| b.0.total_cmp(&a.0).then(b.1.total_cmp(&a.1)));
        rows.iter().take(10).map(|(_, _, row)| row.values()).collect()
    };
    Query { ordered: true, ..combined("top", sql, sql, best) }
}

fn join() -> Query {
    let sql = |on| {
        format!(
            "SELECT p.city, count(*), sum(v.cost) FROM persons p JOIN visits v ON {on}
             WHERE v.day >= date '2024-01-01' GROUP BY p.city"
        )
    };
    combined("join", &sql("v._member = p._member AND v.person_id = p.id"), &sql("v.person_id = p.id"), |results| {
        totals(results).map(|(key, count, sum)| vec![key, Number(count), Number(sum)]).collect()
    })
}

fn watchlist(size: Size) -> Query {
    let reasons: HashMap<_, _> = size.watchlist().into_iter().collect();
    let keys = Some(reasons.keys().copied().collect());
    let explain = move |results: &[Vec<Row>]| {
        let with_reason = |row: &Row| vec![row.value(0), row.value(1), Text(reasons[&row.key(0)].clone())];
        results.iter().flatten().map(with_reason).collect()
    };
    let sql = "SELECT passport, name FROM persons WHERE passport = ANY ($1)".into();
    Query {
        ideal: Some(Ideal { sql, keys, combine: Some(Box::new(explain)) }),
        ..Query::unordered(
            "watchlist",
            "SELECT p.passport, p.name, w.reason FROM persons p JOIN watchlist w ON w.passport = p.passport",
        )
    }
}

fn halves() -> Query {
    combined(
        "halves",
        "SELECT count(*), sum(e.income + w.income) FROM east.persons e JOIN west.persons w ON w.passport = e.passport",
        "SELECT passport, income FROM persons",
        |results| {
            let (east, west) = results.split_at(results.len() / 2);
            // No passport occurs twice in one half.
            let east: HashMap<i64, &Row> = east.iter().flatten().map(|row| (row.key(0), row)).collect();
            let pairs =
                west.iter().flatten().filter_map(|row| Some(number(east.get(&row.key(0))?, 1) + number(row, 1)));
            let (count, sum) = pairs.fold((0.0, 0.0), |(count, sum), incomes| (count + 1.0, sum + incomes));
            vec![vec![Number(count), Number(sum)]]
        },
    )
}
