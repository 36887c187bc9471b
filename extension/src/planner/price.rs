//! What expressions cost for each row, in milliseconds on a reference core.

use muster_fragment::{Grouping, Type};
use muster_model::price::{self, Operation};

use super::cost::UNITS;
use crate::pg::{self, Node, View};

fn call_price(function: &str, first: Option<Type>) -> f64 {
    let is_comparison = ["eq", "ne", "lt", "le", "gt", "ge"].iter().any(|end| function.ends_with(end));
    let has = |parts: &[&str]| parts.iter().any(|part| function.contains(part));
    let operation = match first {
        _ if has(&["regex", "iclike", "md5", "sha", "json", "to_char"]) => Operation::Parse,
        Some(Type::NUMERIC) if is_comparison => Operation::Compare,
        Some(Type::NUMERIC) if has(&["div", "mod", "sqrt", "pow"]) => Operation::Parse,
        Some(ty) if ty.is_string() && is_comparison && !has(&["like"]) => Operation::Compare,
        Some(ty) if ty == Type::NUMERIC || ty.is_string() => Operation::Compute,
        _ if has(&["numeric", "extract", "date_part", "date_trunc"]) => Operation::Compute,
        _ => Operation::Simple,
    };
    operation.price()
}

/// Leaves out the arguments of aggregates, which are computed for other rows.
pub fn node_price(node: Node) -> f64 {
    let (mut pending, mut ms) = (vec![node], 0.0);
    while let Some(node) = pending.pop() {
        if let Some((function, args)) = node.called() {
            ms += call_price(
                &pg::function_name(function),
                args.first().and_then(|arg| Type::from_oid(arg.ty().to_u32())),
            );
        }
        pending.extend(if node.is_row_value() { Vec::new() } else { node.children() });
    }
    ms
}

/// Of testing one row, which stops at the first condition that fails. `passes` gives the share that meets one.
pub fn conditions_price(conditions: &[Node], passes: impl Fn(Node) -> f64) -> f64 {
    // The branches of an OR mostly fail at their first test.
    let one = |condition: Node| match condition.is_constant() {
        false if matches!(condition.view(), View::Or(_)) => node_price(condition) / 2.0,
        _ => node_price(condition),
    };
    conditions
        .iter()
        .rev()
        .fold(0.0, |later, &condition| one(condition) + if later > 0.0 { passes(condition) * later } else { 0.0 })
}

pub fn aggregate_price(function: &str, is_numeric: bool, sorts: bool) -> f64 {
    let operation = match function {
        _ if sorts => Operation::Parse,
        "count" => Operation::Simple,
        "min" | "max" if is_numeric => Operation::Compare,
        "sum" | "avg" if is_numeric => Operation::Accumulate,
        "min" | "max" | "sum" | "avg" | "bool_and" | "bool_or" | "every" => Operation::Simple,
        _ => Operation::Compute,
    };
    operation.price() + Operation::Simple.price()
}

/// Of putting one row into one of so many groups.
pub fn grouping_price(grouping: &Grouping, groups: f64) -> f64 {
    let mut ms = price::group(grouping.keys.len(), groups) * grouping.sets.as_ref().map_or(1, Vec::len).min(2) as f64;
    for (_, call) in &grouping.aggregates {
        let is_numeric = call.args.first().is_some_and(|arg| arg.ty() == Type::NUMERIC);
        // The members' part of these groups by their argument.
        ms += match call.distinct || call.within_group {
            true => price::group(1, groups),
            false => aggregate_price(&call.function, is_numeric, !call.order.is_empty()),
        };
    }
    let keys = grouping.keys.iter().map(|(_, key)| key);
    for expr in keys.chain(grouping.aggregates.iter().flat_map(|(_, call)| call.exprs())) {
        expr.walk(&mut |part| {
            if let muster_fragment::Expr::Call(call) = part {
                ms += call_price(&call.function, call.args.first().map(muster_fragment::Expr::ty));
            }
        });
    }
    ms
}

/// What PostgreSQL's own cost of a grouping on the hub leaves out, in its units. It charges the same for every key and
/// aggregate, which would make the hub look quicker at them than the members.
pub fn undercharged(grouping: &Grouping, rows: f64, groups: f64) -> f64 {
    const OPERATOR: f64 = 0.0025;
    let charged = rows * OPERATOR * (grouping.keys.len() + grouping.aggregates.len()) as f64 + groups * 4.0 * OPERATOR;
    ((rows * grouping_price(grouping, groups) + groups * price::NEW_GROUP) * UNITS - charged).max(0.0)
}
