//! PostgreSQL sorts all the values of a `DISTINCT` aggregate once the last has come. Grouping hashes them as they come.

use crate::{Expr, Grouping, Rel};

/// `grouping` over `parts`, whose rows are the keys of `part` and may come from several members each.
pub(super) fn combined(parts: Rel, part: &Grouping, mut grouping: Grouping) -> Rel {
    let columns: Vec<_> = part.keys.iter().map(|(id, key)| (*id, Expr::Column(*id, key.ty()))).collect();
    let [(_, call)] = &mut grouping.aggregates[..] else { return parts.aggregate(grouping) };
    let is_used = |column: &Expr| call.args.contains(column) || grouping.keys.iter().any(|(_, key)| key == column);
    let is_plain = call.distinct && call.function == "count" && grouping.sets.is_none() && part.aggregates.is_empty();
    if !(is_plain && !columns.is_empty() && columns.iter().all(|(_, column)| is_used(column))) {
        return parts.aggregate(grouping);
    }
    call.distinct = false;
    parts.aggregate(Grouping { keys: columns, ..Grouping::default() }).aggregate(grouping)
}
