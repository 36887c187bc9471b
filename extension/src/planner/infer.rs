//! Conditions on one table that follow from a join and the conditions on another.
//!
//! PostgreSQL carries only equalities across a join. For a table that is far away, ranges and lists are worth as much.

use muster_fragment::Type;

use crate::pg::{self, Equivalence, Form, Node, RelInfo, Root, View};

/// `column + offset`.
#[derive(Clone, Copy)]
struct Term {
    column: Node,
    rel: u32,
    offset: i64,
}

fn integer(node: Node) -> Option<i64> {
    match node.view() {
        View::Constant(text) if is_integer(node) => text?.parse().ok(),
        _ => None,
    }
}

fn is_integer(node: Node) -> bool {
    Type::from_oid(node.ty().to_u32()).is_some_and(Type::is_integer)
}

fn term(node: Node) -> Option<Term> {
    let shifted = |column: Node, offset: i64| {
        let (rel, _) = column.unlabelled().as_column().filter(|_| !column.unlabelled().is_null_extended())?;
        Some(Term { column, rel, offset })
    };
    let View::Call { operator: Some(operator), args, .. } = node.view() else { return shifted(node, 0) };
    let name = pg::builtin_operator(operator).filter(|_| args.iter().all(|&arg| is_integer(arg)))?;
    match (name.as_str(), args.as_slice()) {
        ("+", &[left, right]) => {
            integer(right).map_or_else(|| shifted(right, integer(left)?), |offset| shifted(left, offset))
        }
        ("-", &[left, right]) => shifted(left, integer(right)?.checked_neg()?),
        _ => None,
    }
}

pub fn conditions(root: Root, rel: RelInfo) -> Vec<Node> {
    let (known, mut inferred) = (rel.conditions(), Vec::new());
    for class in root.equivalences() {
        let (own, others): (Vec<_>, Vec<_>) =
            class.members.iter().filter_map(|&member| term(member)).partition(|term| term.rel == rel.index());
        for (own, other) in own.iter().flat_map(|own| others.iter().map(move |other| (own, other))) {
            for condition in root.base_rel(other.rel).map_or_else(Vec::new, RelInfo::conditions) {
                let carried = carry(condition, *other, *own, &class);
                inferred.extend(carried.filter(|new| !known.contains(new) && !inferred.contains(new)));
            }
        }
    }
    inferred
}

/// What `condition` on `from` says of `to`, which equals it.
fn carry(condition: Node, from: Term, to: Term, class: &Equivalence) -> Option<Node> {
    let View::Call { operator: Some(operator), args, collation, form, .. } = condition.view() else { return None };
    let &[left, right] = args.as_slice() else { return None };
    let (operator, bound) = match form {
        Form::Plain | Form::Any if left == from.column => (operator, right),
        Form::Plain if right == from.column => (pg::commutator(operator)?, left),
        _ => return None,
    };
    let is_fixed = !bound.contains(&|part| part.is_row_value() || part.is_subquery()) && !bound.is_volatile();
    if !is_fixed || !class.respects(operator) || collation != class.collation {
        return None;
    }
    if from.offset == to.offset && from.column.ty() == to.column.ty() {
        return Some(condition.replaced(&|part| (part == from.column).then_some(to.column)));
    }
    let bound = integer(bound).filter(|_| form == Form::Plain && is_integer(to.column))?;
    to.column
        .compared(&pg::builtin_operator(operator)?, Node::int8(bound.checked_add(from.offset)?.checked_sub(to.offset)?))
}
