//! `ORDER BY` and `LIMIT` on the members.

use super::{ON_HUB, Refusal, in_each_part, on_members};
use crate::{Expr, Rel, SortKey, Type};

/// Each member sends only the first rows that could be in the answer, and the hub picks among them.
pub fn top_n(rel: &Rel, keys: &[SortKey], limit: &Expr, offset: Option<&Expr>) -> Result<Rel, Refusal> {
    if !matches!(rel, Rel::Gather(_) | Rel::Union(_) | Rel::Exchange { .. }) {
        return Err(ON_HUB);
    }
    let sort = |input: Rel, limit: Expr, offset: Option<Expr>| Rel::Sort {
        input: Box::new(input),
        keys: keys.to_vec(),
        limit: Some(limit),
        offset,
    };
    let each = offset.map_or_else(|| limit.clone(), |offset| saturating_sum(limit, offset));
    Ok(sort(in_each_part(rel.clone(), &|part| sort(part, each.clone(), None)), limit.clone(), offset.cloned()))
}

/// Each member's rows in order, for the executor to merge.
pub fn sorted_members(rel: &Rel, keys: &[SortKey]) -> Result<Rel, Refusal> {
    Ok(Rel::Sort { input: Box::new(on_members(rel)?.clone()), keys: keys.to_vec(), limit: None, offset: None }.gather())
}

/// A null limit is no limit, and a null offset is none. A negative one is the hub's to refuse.
fn saturating_sum(limit: &Expr, offset: &Expr) -> Expr {
    let known = |count: &Expr| if let Expr::Literal(Some(text), _) = count { text.parse::<i64>().ok() } else { None };
    if let (Some(limit), Some(offset)) = (known(limit), known(offset)) {
        return Expr::integer(limit.saturating_add(offset).max(0), Type::INT8);
    }
    let offset = Expr::Coalesce(vec![offset.clone(), Expr::integer(0, Type::INT8)]);
    let sum = limit.clone().cast(Type::NUMERIC).binary("+", offset.cast(Type::NUMERIC), Type::NUMERIC);
    Expr::Extreme { greatest: false, args: vec![sum, Expr::integer(i64::MAX, Type::NUMERIC)], collation: None }
        .cast(Type::INT8)
}
