//! Joins that the members run.

use super::origin::{Home, origin};
use super::{Refusal, on_members};
use crate::{Expr, JoinKind, Rel, Shipped, columns_used};

/// Joins inside each member. `implied` holds pairs of a left and a right column that other conditions make equal.
pub fn join_inside(
    kind: JoinKind,
    left: &Rel,
    right: &Rel,
    on: &[Expr],
    implied: &[(Expr, Expr)],
) -> Result<Rel, Refusal> {
    let (left, right) = (on_members(left)?, on_members(right)?);
    let homes = |a: &Expr, b: &Expr| origin(left, a).zip(origin(right, b)).filter(|(a, b)| a.home.meets(&b.home));
    let linking = |condition: &Expr| sides(condition).and_then(|(a, b)| homes(a, b).or_else(|| homes(b, a)));
    match (left.is_replicated(), right.is_replicated(), kind) {
        (true, true, _) | (true, false, JoinKind::Inner) => {}
        (true, false, _) | (false, true, JoinKind::Full) => {
            return Err("each member would repeat the replicated rows that it has no match for");
        }
        (false, true, _) => {}
        (false, false, _) => {
            if !(on.iter().any(|condition| linking(condition).is_some())
                || implied.iter().any(|(a, b)| homes(a, b).is_some()))
            {
                return Err("its rows may be on different members: it is not on _member or on co-located columns");
            }
        }
    }
    let always = |condition: &Expr| {
        linking(condition).is_some_and(|(a, b)| a.home == Home::Member && !a.nullable && !b.nullable)
    };
    let on: Vec<Expr> = on.iter().filter(|condition| !always(condition)).cloned().collect();
    let within =
        |rel: &Rel, expr: &Expr| is_of(rel, expr) && origin(rel, expr).is_none_or(|found| found.home != Home::Member);
    let hashable =
        |(a, b): (&Expr, &Expr)| (within(left, a) && within(right, b)) || (within(left, b) && within(right, a));
    if kind == JoinKind::Full && !on.is_empty() && !on.iter().filter_map(sides).any(hashable) {
        return Err("a FULL JOIN needs an equality other than that of _member");
    }
    Ok(left.clone().join(kind, right.clone(), on).gather())
}

/// Joins with rows that the hub sends to every member. `shipped_left` says which side of the join those are.
pub fn join_shipped(
    kind: JoinKind,
    fleet: &Rel,
    shipped: Shipped,
    shipped_left: bool,
    on: &[Expr],
) -> Result<Rel, Refusal> {
    let (fleet, shipped) = (on_members(fleet)?.clone(), Rel::Shipped(shipped));
    match (kind, shipped_left) {
        (JoinKind::Full, _) => Err("a FULL JOIN needs every row of both sides"),
        (_, false) => Ok(fleet.join(kind, shipped, on.to_vec()).gather()),
        // The members get only the keys, and send the rows that match. The hub joins, and sees what matched nowhere.
        (_, true) => {
            let matching = fleet.join(JoinKind::Semi, shipped.clone(), on.to_vec()).gather();
            Ok(shipped.join(kind, matching, on.to_vec()))
        }
    }
}

/// Whether `expr` uses columns of `rel`, and no others.
pub(super) fn is_of(rel: &Rel, expr: &Expr) -> bool {
    !columns_used([expr]).is_empty() && rel.has_columns_of([expr])
}

/// The operands of an equality that no time zone affects.
pub(super) fn sides(condition: &Expr) -> Option<(&Expr, &Expr)> {
    match condition {
        Expr::Call(call) if call.is_equality() && !call.zoned => Some((&call.args[0], &call.args[1])),
        _ => None,
    }
}
