//! What the keys of the hub's rows tell members that are not sent the rows: a list, or a range.

use super::join::sides;
use super::{Refusal, on_members};
use crate::{Call, Expr, JoinKind, Rel, Shipped, Type};

/// For `expr = shipped column`: whether `expr` is among that column's values.
pub(crate) fn key_test(condition: &Expr, fleet: &Rel, shipped: &Shipped) -> Option<Expr> {
    let Expr::Call(call) = condition else { return None };
    let (left, right) = sides(condition)?;
    [(left, right), (right, left)].into_iter().find_map(|(own, other)| {
        let key = match other {
            Expr::Cast(arg, Type::TEXT) if arg.ty() == Type::VARCHAR => arg,
            key => key,
        };
        let &(_, ty, param) = shipped.columns.iter().find(|&&(id, ty, _)| *key == Expr::Column(id, ty))?;
        let args = vec![own.clone(), Expr::Param(param, ty.array()?)];
        let comparison = Box::new(Call { args, ..(**call).clone() });
        fleet.has_columns_of([own]).then_some(Expr::Quantified { comparison, all: false })
    })
}

/// Conditions on `fleet` that every row with a match in `shipped` meets.
pub fn range_tests(fleet: &Rel, shipped: &Shipped, on: &[Expr]) -> Vec<Expr> {
    let own = fleet.columns();
    let is_own = |expr: &Expr| matches!(*expr, Expr::Column(id, ty) if ty.is_ranged() && own.contains(&(id, ty)));
    let tests = |key: &Expr, other: &Expr| {
        let &Expr::Column(id, ty) = other else { return None };
        let &(_, [least, most]) = shipped.ranges.iter().find(|range| range.0 == id)?;
        let test = |operator, param| key.clone().binary(operator, Expr::Param(param, ty), Type::BOOL);
        is_own(key).then(|| [test(">=", least), test("<=", most)])
    };
    on.iter()
        .filter_map(sides)
        .filter_map(|(left, right)| tests(left, right).or_else(|| tests(right, left)))
        .flatten()
        .collect()
}

/// Joins on the hub, and tells the members the keys' range. `shipped_left` says which side the hub's rows are.
pub fn join_in_range(
    kind: JoinKind,
    fleet: &Rel,
    shipped: Shipped,
    shipped_left: bool,
    on: &[Expr],
) -> Result<Rel, Refusal> {
    let fleet = on_members(fleet)?;
    let tests = range_tests(fleet, &shipped, on);
    let (near, shipped) = (fleet.clone().filter(tests.clone()).gather(), Rel::Shipped(shipped));
    match (kind, shipped_left) {
        _ if tests.is_empty() => Err(TOO_BIG),
        (JoinKind::Inner | JoinKind::Left | JoinKind::Semi | JoinKind::Anti, true) => {
            Ok(shipped.join(kind, near, on.to_vec()))
        }
        (JoinKind::Semi, false) => Ok(near.join(kind, shipped, on.to_vec())),
        _ => Err(TOO_BIG),
    }
}

pub const TOO_BIG: Refusal = "its other side is too big to send";
