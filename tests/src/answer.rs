//! Comparing two databases' answers to a query.

use std::cmp::Ordering;

use postgres::types::Type;

use crate::Session;
use crate::session::Row;

struct Answer {
    /// Names and modifiers, because the OIDs of users' types differ between databases.
    types: Vec<(String, i32)>,
    /// For floating-point columns, whose sums depend on the order of additions.
    tolerances: Vec<Option<f64>>,
    rows: Vec<Row>,
}

impl Answer {
    #[track_caller]
    fn of(session: &Session, query: &str, ordered: bool) -> Self {
        let prepared = session.client().prepare(query);
        let statement = match prepared {
            Ok(statement) => statement,
            Err(error) => panic!("{query}\ncannot be prepared: {error:?}"),
        };
        let columns = statement.columns();
        let types = columns.iter().map(|column| (column.type_().name().into(), column.type_modifier())).collect();
        let tolerances: Vec<_> = columns.iter().map(|column| tolerance(column.type_())).collect();
        let mut rows = session.rows(query);
        if !ordered {
            rows.sort_by(|a, b| compare(&tolerances, a, b));
        }
        Self { types, tolerances, rows }
    }
}

fn tolerance(type_: &Type) -> Option<f64> {
    match *type_ {
        Type::FLOAT4 => Some(1e-4),
        Type::FLOAT8 => Some(1e-9),
        _ => None,
    }
}

fn number(field: &Option<String>) -> Option<f64> {
    field.as_ref()?.parse().ok()
}

/// Exact columns decide first and floats are rounded, so that noise in them seldom changes the order.
fn compare(tolerances: &[Option<f64>], a: &Row, b: &Row) -> Ordering {
    let columns = |float: bool| (0..a.len()).filter(move |&i| tolerances[i].is_some() == float);
    let rounded = |field| number(field).map(|value| format!("{:.3e}", if value.abs() < 1e-9 { 0.0 } else { value }));
    let exact = columns(false).map(|i| a[i].cmp(&b[i]));
    let coarse = columns(true).map(|i| rounded(&a[i]).cmp(&rounded(&b[i])));
    let fine = columns(true).map(|i| number(&a[i]).unwrap_or(0.0).total_cmp(&number(&b[i]).unwrap_or(0.0)));
    exact.chain(coarse).chain(fine).find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
}

fn equal(tolerance: Option<f64>, a: &Option<String>, b: &Option<String>) -> bool {
    a == b
        || match (tolerance, number(a), number(b)) {
            (Some(tolerance), Some(a), Some(b)) if a.is_finite() && b.is_finite() => {
                (a - b).abs() <= (tolerance * a.abs().max(b.abs())).max(1e-9)
            }
            _ => false,
        }
}

/// Whether the query has an `ORDER BY` outside all parentheses.
fn is_ordered(query: &str) -> bool {
    query.match_indices("ORDER BY").any(|(at, _)| query[at..].matches('(').count() == query[at..].matches(')').count())
}

/// Asserts that both sessions give the same types and rows, in the same order if the query asks for one.
#[track_caller]
pub(crate) fn assert_same(tested: &Session, reference: &Session, query: &str) {
    let ordered = is_ordered(query);
    let (want, got) = (Answer::of(reference, query, ordered), Answer::of(tested, query, ordered));
    assert_eq!(got.types, want.types, "the column types differ: {query}");
    assert_eq!(got.rows.len(), want.rows.len(), "the numbers of rows differ: {query}");
    for (got_row, want_row) in got.rows.iter().zip(&want.rows) {
        let same = (0..want_row.len()).all(|i| equal(want.tolerances[i], &got_row[i], &want_row[i]));
        assert!(same, "{query}\n   gave {got_row:?}\nand not {want_row:?}");
    }
}
