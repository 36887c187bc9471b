//! Aggregates and windows that run whole on the members, because none of their groups spans two.

use super::origin::origin;
use super::{Refusal, on_members};
use crate::{ColumnId, Expr, Grouping, Rel, WindowCall};

pub fn whole_aggregate(rel: &Rel, grouping: &Grouping) -> Result<Rel, Refusal> {
    if grouping.sets.is_some() || grouping.keys.is_empty() {
        return Err(SPANS);
    }
    let keys: Vec<_> = grouping.keys.iter().map(|(_, key)| key).collect();
    by_home(on_members(rel)?, &keys, &|input| input.aggregate(grouping.clone()))
}

pub fn whole_window(rel: &Rel, columns: &[(ColumnId, WindowCall)]) -> Result<Rel, Refusal> {
    let in_all = |key: &&Expr| columns.iter().all(|(_, window)| window.partition.contains(key));
    let keys: Vec<_> = columns.iter().take(1).flat_map(|(_, window)| &window.partition).filter(in_all).collect();
    by_home(on_members(rel)?, &keys, &|input| Rel::Window { input: Box::new(input), columns: columns.to_vec() })
}

const SPANS: Refusal = "its groups span members: it is not by _member or by a co-located column";

fn by_home(input: &Rel, keys: &[&Expr], operator: &impl Fn(Rel) -> Rel) -> Result<Rel, Refusal> {
    let homes: Vec<_> = keys.iter().filter_map(|&key| Some((key, origin(input, key)?))).collect();
    if input.is_replicated() || homes.iter().any(|(_, found)| !found.nullable) {
        return Ok(operator(input.clone()).gather());
    }
    // Nulls are not equal, so no promise keeps them on one member; yet they group together. The hub takes those rows.
    let is_null = homes.first().ok_or(SPANS)?.0.clone().is_null();
    let keyed = operator(input.clone().filter(vec![is_null.clone().negated()])).gather();
    Ok(Rel::Union(vec![keyed, operator(input.clone().filter(vec![is_null]).gather())]))
}
