//! What a column says about the member that its row is on.

use crate::{ColumnId, Expr, JoinKind, Rel};

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Home<'a> {
    /// The column is the member's name.
    Member,
    /// Equal values of the columns of each of these sets are on one member.
    Colocated(&'a [i32]),
}

/// A column that tells the member of its row, unless it is null.
pub(super) struct Origin<'a> {
    pub home: Home<'a>,
    pub nullable: bool,
}

impl Home<'_> {
    /// Whether equal values of two columns mean the same member.
    pub fn meets(&self, other: &Home) -> bool {
        match (self, other) {
            (Home::Member, Home::Member) => true,
            (Home::Colocated(own), Home::Colocated(others)) => own.iter().any(|set| others.contains(set)),
            _ => false,
        }
    }
}

pub(super) fn origin<'a>(rel: &'a Rel, expr: &Expr) -> Option<Origin<'a>> {
    match expr.uncast() {
        Expr::Member => Some(Origin { home: Home::Member, nullable: false }),
        Expr::Column(id, _) => column_origin(rel, *id),
        _ => None,
    }
}

fn column_origin(rel: &Rel, id: ColumnId) -> Option<Origin<'_>> {
    let defined =
        |columns: &'_ [(ColumnId, Expr)]| columns.iter().find(|column| column.0 == id).map(|column| column.1.clone());
    let lets_null = |conditions: &[Expr]| !conditions.iter().any(|condition| rejects_null(condition, id));
    match rel {
        Rel::Source(source) if !source.replicated => {
            let column = source.columns.iter().find(|column| column.id == id && !column.colocations.is_empty())?;
            Some(Origin { home: Home::Colocated(&column.colocations), nullable: true })
        }
        Rel::Extend { input, columns } => match defined(columns) {
            Some(expr) => origin(input, &expr),
            None => column_origin(input, id),
        },
        Rel::Aggregate { input, grouping } if grouping.sets.is_none() => origin(input, &defined(&grouping.keys)?),
        Rel::Window { input, .. } | Rel::Sort { input, .. } => column_origin(input, id),
        Rel::Filter { input, conditions } => {
            column_origin(input, id).map(|found| Origin { nullable: found.nullable && lets_null(conditions), ..found })
        }
        Rel::Join { kind, left, right, on } => {
            let (found, on_left) = match column_origin(left, id) {
                Some(found) => (found, true),
                None => (column_origin(right, id)?, false),
            };
            let nullable = match kind {
                JoinKind::Inner | JoinKind::Semi => found.nullable && lets_null(on),
                JoinKind::Left | JoinKind::Anti if on_left => found.nullable,
                _ => true,
            };
            Some(Origin { nullable, ..found })
        }
        _ => None,
    }
}

fn rejects_null(condition: &Expr, id: ColumnId) -> bool {
    let is_column = |expr: &Expr| matches!(expr.uncast(), Expr::Column(own, _) if *own == id);
    match condition {
        Expr::Call(call) => call.is_comparison() && call.args.iter().any(is_column),
        Expr::Not(negated) => matches!(&**negated, Expr::IsNull(tested) if is_column(tested)),
        _ => false,
    }
}
