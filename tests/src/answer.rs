//! Comparing two databases' answers to a query.

use std::cmp::Ordering;

use postgres::Column;
use postgres::types::Type;

use crate::Session;
use crate::session::Row;

/// What a reference database answers, for other sessions to be held to.
pub struct Answer {
    query: String,
    /// Names and modifiers, because the OIDs of users' types differ between databases.
    types: Vec<(String, i32)>,
    /// For floating-point columns, whose sums depend on the order of additions.
    tolerances: Vec<Option<f64>>,
    rows: Vec<Row>,
}

impl Answer {
    #[track_caller]
    pub fn of(reference: &Session, query: &str) -> Self {
        let (types, tolerances) = describe(reference, query);
        let mut answer = Self { query: query.into(), types, tolerances, rows: Vec::new() };
        answer.rows = answer.rows_of(reference);
        answer
    }

    #[track_caller]
    fn rows_of(&self, session: &Session) -> Vec<Row> {
        let mut rows = session.rows(&self.query);
        if !is_ordered(&self.query) {
            rows.sort_by(|a, b| compare(&self.tolerances, a, b));
        }
        rows
    }

    #[track_caller]
    pub fn assert_types(&self, tested: &Session) {
        assert_eq!(describe(tested, &self.query).0, self.types, "the column types differ: {}", self.query);
    }

    /// The order counts if the query asks for one.
    #[track_caller]
    pub fn assert_rows(&self, tested: &Session) {
        let (got, query) = (self.rows_of(tested), &self.query);
        assert_eq!(got.len(), self.rows.len(), "the numbers of rows differ: {query}");
        for (got_row, want_row) in got.iter().zip(&self.rows) {
            let same = (0..want_row.len()).all(|i| equal(self.tolerances[i], &got_row[i], &want_row[i]));
            assert!(same, "{query}\n   gave {got_row:?}\nand not {want_row:?}");
        }
    }
}

#[track_caller]
fn describe(session: &Session, query: &str) -> (Vec<(String, i32)>, Vec<Option<f64>>) {
    let prepared = session.client().prepare(query);
    let statement = match prepared {
        Ok(statement) => statement,
        Err(error) => panic!("{query}\ncannot be prepared: {error:?}"),
    };
    let described =
        |column: &Column| ((column.type_().name().into(), column.type_modifier()), tolerance(column.type_()));
    statement.columns().iter().map(described).unzip()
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
