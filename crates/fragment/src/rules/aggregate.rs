//! Splits an aggregation into a part that each member computes and a part that combines them on the hub.

use super::origin::origin;
use super::partial::{self, Halves};
use super::{Ids, ON_HUB, Refusal, in_each_part};
use crate::{Aggregate, ColumnId, Expr, Grouping, JoinKind, Rel, Type, columns_used};

pub struct Split {
    pub rel: Rel,
    /// The columns of the members' part that hold the `also_by` expressions.
    pub also_by: Vec<Expr>,
    /// What the members' part is grouped by.
    pub partial_keys: Vec<Expr>,
}

/// The members' part is also grouped by `also_by`, so that the executor can pick its rows by those.
pub fn split_aggregate(rel: &Rel, grouping: &Grouping, also_by: &[Expr], ids: &mut Ids) -> Result<Split, Refusal> {
    let (fleet, join) = match rel {
        Rel::Gather(_) | Rel::Union(_) => (rel, None),
        Rel::Join { kind: JoinKind::Inner, left, right, on } if matches!(**left, Rel::Gather(_)) => {
            (&**left, Some((right, on)))
        }
        _ => return Err(ON_HUB),
    };
    let inputs = grouping.aggregates.iter().flat_map(|(_, call)| call.exprs());
    if !also_by.is_empty() && !inputs.chain(grouping.keys.iter().map(|(_, key)| key)).all(cannot_fail) {
        return Err("it could fail on rows that the outer query never asks for");
    }
    let mut halves = Halves::new(ids);
    let also_by = also_by.iter().map(|expr| halves.key(expr)).collect();
    let (mut keys, mut on) = (grouping.keys.clone(), join.map_or(Vec::new(), |(_, on)| on.clone()));
    if join.is_some() {
        below_join(fleet, grouping, keys.iter_mut().map(|(_, key)| key).chain(&mut on), &mut halves)?;
    } else {
        keys.iter_mut().for_each(|(_, key)| *key = halves.key(key));
    }

    // Distinct values that are on one member each can be counted there, if no two of its groups are combined.
    let apart = |call: &Aggregate| match (fleet, call.args.as_slice()) {
        (Rel::Gather(input), [arg]) => {
            matches!(call.function.as_str(), "count" | "sum" | "avg") && origin(input, arg).is_some()
        }
        _ => false,
    };
    let calls = || grouping.aggregates.iter().map(|(_, call)| call);
    let by_value = |call: &&Aggregate| call.within_group || (call.distinct && !partial::ignores_duplicates(call));
    let local = grouping.sets.is_none() && join.is_none() && calls().filter(by_value).all(apart);
    let repeat = calls().any(|call| call.within_group).then(|| halves.repeat());
    let mut results = Vec::new();
    for (id, call) in &grouping.aggregates {
        let result =
            if by_value(&call) && !local { halves.by_value(call)? } else { partial::algebraic(call, &mut halves)? };
        results.push((*id, result));
    }

    let Halves { member, hub, .. } = halves;
    let partial_keys = member.keys.iter().map(|(_, key)| key.clone()).collect();
    let mut rel = in_each_part(fleet.clone(), &|part| part.aggregate(member.clone()));
    if let Some((other, _)) = join {
        rel = rel.join(JoinKind::Inner, (**other).clone(), on);
    }
    if let Some((times, ordinal)) = repeat {
        rel = Rel::Repeat { input: Box::new(rel), times, ordinal };
    }
    let combined = Grouping { keys, sets: grouping.sets.clone(), aggregates: hub, masks: grouping.masks.clone() };
    Ok(Split { rel: rel.aggregate(combined).extend(results), also_by, partial_keys })
}

/// Groups the fleet's side by all that the join and the keys need of it. Each match then repeats a whole group,
/// as it would have repeated each of its rows.
fn below_join<'a>(
    fleet: &Rel,
    grouping: &Grouping,
    above: impl Iterator<Item = &'a mut Expr>,
    halves: &mut Halves,
) -> Result<(), Refusal> {
    let own: Vec<ColumnId> = fleet.columns().into_iter().map(|(id, _)| id).collect();
    let mut inputs = grouping.aggregates.iter().flat_map(|(_, call)| call.exprs());
    if !inputs.all(|expr| columns_used([expr]).iter().all(|id| own.contains(id)) && cannot_fail(expr)) {
        return Err("its aggregates must be computed after the join");
    }
    let mut exact = true;
    for expr in above {
        expr.replace(&mut |part| match part {
            Expr::Column(id, ty) if own.contains(id) => {
                // 1.0 and 1.00 group together, but what is above the join could tell them apart.
                exact &= ty.is_integer()
                    || ty.is_datetime()
                    || matches!(*ty, Type::TEXT | Type::VARCHAR | Type::UUID | Type::BOOL);
                Some(halves.key(part))
            }
            _ => None,
        });
    }
    if exact && !halves.member.keys.is_empty() { Ok(()) } else { Err("the join's keys cannot be grouped by") }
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
