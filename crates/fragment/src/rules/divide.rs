//! Whether a member's fragment can run on any parts of its table, in place of the whole.

use crate::{Expr, JoinKind, Rel, Source};

/// The one source of `rel`, if the hub gives the same answer when it gets the tree's rows for each part of that source.
pub fn divisible_source(rel: &Rel) -> Option<&Source> {
    match rel {
        Rel::Extend { input, .. } => divisible_source(input),
        // Distinct values that one member has to itself may be in several of its parts.
        Rel::Aggregate { input, grouping } if grouping.partial => {
            row_by_row(input).filter(|_| grouping.aggregates.iter().all(|(_, call)| !call.distinct))
        }
        // The hub picks among the first rows of each part. With no order, a member finds its rows at once.
        Rel::Sort { input, keys, limit: Some(_), offset: None } if !keys.is_empty() => row_by_row(input),
        _ => row_by_row(rel),
    }
}

/// Likewise, where what a row of the source yields does not depend on its other rows.
fn row_by_row(rel: &Rel) -> Option<&Source> {
    match rel {
        Rel::Source(source) => Some(source),
        Rel::Filter { input, .. } | Rel::Extend { input, .. } => row_by_row(input),
        Rel::Join { kind, left, right, .. } if *kind != JoinKind::Full && right.sources().is_empty() => {
            row_by_row(left)
        }
        Rel::Join { kind: JoinKind::Inner, left, right, .. } if left.sources().is_empty() => row_by_row(right),
        _ => None,
    }
}

/// The conditions that the rows of `source` meet before anything else is done with them.
pub fn source_conditions(rel: &Rel, source: &Source) -> Vec<Expr> {
    fn is_only(rel: &Rel, source: &Source) -> bool {
        match rel {
            Rel::Source(own) => own.index == source.index,
            Rel::Filter { input, .. } | Rel::Extend { input, .. } => is_only(input, source),
            _ => false,
        }
    }
    let mut found = Vec::new();
    rel.walk(&mut |rel| match rel {
        Rel::Filter { input, conditions } if is_only(input, source) => found.extend(conditions.iter().cloned()),
        _ => {}
    });
    found
}
