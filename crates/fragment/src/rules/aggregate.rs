//! Splits an aggregation into a part that each member computes and a part that combines them on the hub.

use super::origin::origin;
use super::partial::{self, Halves};
use super::{Ids, ON_HUB, Refusal, in_each_part};
use crate::{Aggregate, Expr, Grouping, JoinKind, Rel, Type};

pub struct Split {
    pub rel: Rel,
    /// The columns of the members' part that hold the `also_by` expressions.
    pub also_by: Vec<Expr>,
    /// What each of the members' parts is grouped by.
    pub partial_keys: Vec<Vec<Expr>>,
}

/// The members' part is also grouped by `also_by`, so that the executor can pick its rows by those.
///
/// Below an inner join on the hub, each side that members yield is grouped by all that the join and the keys need of
/// it. A match then repeats a whole group, as it would have repeated each of its rows.
pub fn split_aggregate(rel: &Rel, grouping: &Grouping, also_by: &[Expr], ids: &mut Ids) -> Result<Split, Refusal> {
    let (fleets, mut on) = match rel {
        Rel::Gather(_) | Rel::Union(_) | Rel::Exchange { .. } => (vec![rel], None),
        Rel::Join { kind: JoinKind::Inner, left, right, on } if matches!(**left, Rel::Gather(_)) => (
            rel.inputs().into_iter().filter(|side| matches!(side, Rel::Gather(_))).collect(),
            Some((right, on.clone())),
        ),
        _ => return Err(ON_HUB),
    };
    let calls = || grouping.aggregates.iter().map(|(_, call)| call);
    let inputs = || calls().flat_map(Aggregate::exprs);
    if !also_by.is_empty() && !inputs().chain(grouping.keys.iter().map(|(_, key)| key)).all(cannot_fail) {
        return Err("it could fail on rows that the outer query never asks for");
    }
    let mut halves = Halves::new(fleets.len(), ids);
    let also_by: Vec<_> = also_by.iter().map(|expr| halves.key(expr)).collect();
    let mut keys = grouping.keys.clone();
    match &mut on {
        Some(_) if !inputs().all(cannot_fail) => return Err(AFTER_JOIN),
        Some((_, on)) => group_by_columns(&fleets, keys.iter_mut().map(|(_, key)| key).chain(on), &mut halves)?,
        None => keys.iter_mut().for_each(|(_, key)| *key = halves.key(key)),
    }

    // Distinct values that are on one member each can be counted there, if no two of its groups are combined.
    // A look-up may combine two: as a `char`, it finds both 'a' and 'a '.
    let apart = |call: &Aggregate| match (rel, call.args.as_slice()) {
        (Rel::Gather(input), [arg]) => {
            matches!(call.function.as_str(), "count" | "sum" | "avg") && origin(input, arg).is_some()
        }
        _ => false,
    };
    let by_value = |call: &&Aggregate| call.within_group || (call.distinct && !partial::ignores_duplicates(call));
    let local = grouping.sets.is_none() && also_by.is_empty() && calls().filter(by_value).all(apart);
    let repeat = calls().any(|call| call.within_group).then(|| halves.repeat());
    let mut results = Vec::new();
    for (id, call) in &grouping.aggregates {
        let side = fleets.iter().position(|fleet| fleet.has_columns_of(call.exprs()));
        halves.work_on(side.ok_or(AFTER_JOIN)?, call)?;
        let result =
            if by_value(&call) && !local { halves.by_value(call)? } else { partial::algebraic(call, &mut halves)? };
        results.push((*id, result));
    }

    let Halves { members, hub, .. } = halves;
    let partial_keys = members.iter().map(|member| member.keys.iter().map(|(_, key)| key.clone()).collect()).collect();
    let mut parts = fleets
        .iter()
        .zip(&members)
        .map(|(&fleet, member)| in_each_part(fleet.clone(), &|part| part.aggregate(member.clone())));
    let mut rel = parts.next().expect("the members yield one side at least");
    let is_join = on.is_some();
    if let Some((right, on)) = on {
        rel = rel.join(JoinKind::Inner, parts.next().unwrap_or_else(|| (**right).clone()), on);
    }
    if let Some((times, ordinal)) = repeat {
        rel = Rel::Repeat { input: Box::new(rel), times, ordinal };
    }
    let combined = Grouping { keys, aggregates: hub, ..grouping.clone() };
    let rel = if is_join { rel.aggregate(combined) } else { super::distinct::combined(rel, &members[0], combined) };
    Ok(Split { rel: rel.extend(results), also_by, partial_keys })
}

const AFTER_JOIN: Refusal = "its aggregates must be computed after the join";

/// Makes a key of each of the fleets' columns that `above` uses.
fn group_by_columns<'a>(
    fleets: &[&Rel],
    above: impl Iterator<Item = &'a mut Expr>,
    halves: &mut Halves,
) -> Result<(), Refusal> {
    let mut exact = true;
    for expr in above {
        expr.replace(&mut |part| {
            let Expr::Column(_, ty) = part else { return None };
            halves.side = fleets.iter().position(|fleet| fleet.has_columns_of([part]))?;
            // 1.0 and 1.00 group together, but what is above the join could tell them apart.
            exact &= ty.is_integer()
                || ty.is_datetime()
                || matches!(*ty, Type::TEXT | Type::VARCHAR | Type::UUID | Type::BOOL);
            Some(halves.key(part))
        });
    }
    // With no key, a member that has no rows would still send one.
    let keyed = halves.members.iter().all(|member| !member.keys.is_empty());
    if exact && keyed { Ok(()) } else { Err("the join's keys cannot be grouped by") }
}

/// Below a join or a look-up, an expression meets rows that would have been dropped.
fn cannot_fail(expr: &Expr) -> bool {
    !expr.contains(&|part| match part {
        Expr::Call(call) => {
            !(call.is_comparison()
                || (call.ty == Type::NUMERIC && matches!(call.operator.as_deref(), Some("+" | "-" | "*"))))
        }
        Expr::Cast(arg, ty) => !(arg.ty().is_integer() && matches!(*ty, Type::INT8 | Type::NUMERIC | Type::FLOAT8)),
        _ => false,
    })
}
