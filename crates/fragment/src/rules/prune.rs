//! Drops what nothing above uses, so that only the needed columns are read.

use std::collections::BTreeSet;

use crate::{ColumnId, Rel, columns_used};

pub(super) fn prune(rel: &mut Rel, needed: &BTreeSet<ColumnId>) {
    match rel {
        Rel::Source(source) => source.columns.retain(|column| needed.contains(&column.id)),
        // Even with no column used, the number of rows matters.
        Rel::Shipped(shipped) if shipped.columns.iter().any(|column| needed.contains(&column.0)) => {
            shipped.unused = shipped.columns.iter().map(|column| column.0).filter(|id| !needed.contains(id)).collect();
        }
        Rel::Extend { columns, .. } => columns.retain(|(id, _)| needed.contains(id)),
        Rel::Window { columns, .. } => columns.retain(|(id, _)| needed.contains(id)),
        Rel::Aggregate { grouping, .. } => grouping.aggregates.retain(|(id, _)| needed.contains(id)),
        _ => {}
    }
    let used = columns_used(rel.exprs());
    let below = if matches!(rel, Rel::Aggregate { .. }) { used } else { needed | &used };
    rel.inputs_mut().into_iter().for_each(|input| prune(input, &below));
    match rel {
        Rel::Extend { input, columns } if columns.is_empty() => *rel = (**input).clone(),
        Rel::Window { input, columns } if columns.is_empty() => *rel = (**input).clone(),
        _ => {}
    }
}
