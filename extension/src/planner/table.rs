//! The scan of one foreign table.

use std::collections::BTreeSet;
use std::rc::Rc;

use muster_fragment::{Expr, Rel, Type};

use super::access::Access;
use super::infer;
use super::lifted::{Binding, Key, Kind, Lifted, Lookup, bound};
use super::offer::{Offer, Shape};
use super::planning::{Planning, Read};
use super::translate::{Translator, collation};
use crate::catalog::{self, Table};
use crate::pg::{self, Attribute, Form, Node, Predicate, RelInfo, Root, View};
use crate::plan::OutputColumn;
use crate::settings::{PUSHDOWN, TRUST_PROMISES};

const CTID: i16 = pgrx::pg_sys::SelfItemPointerAttributeNumber as i16;

pub fn size(root: Root, rel: RelInfo) {
    let planning = Planning::begin(root);
    let table = planning.setup.table(rel.table(root));
    let size = rel.analyzed_rows().unwrap_or_else(|| {
        planning.unanalyzed.borrow_mut().push(table.oid);
        Access::to(&planning, root, rel, table).guessed_size()
    });
    rel.estimate_from(root, size);
    if PUSHDOWN.get() && rel.is_plain() {
        let inferred = infer::conditions(root, rel);
        rel.set_rows(rel.rows() * root.selectivity(&inferred));
        planning.inferred.borrow_mut().insert(rel, inferred);
    }
}

/// A table's conditions, by what becomes of them.
#[derive(Default)]
struct Sorted {
    sent: Vec<Expr>,
    member_tests: Vec<Node>,
    lookups: Vec<Lookup>,
    /// All of those, as the planner has them.
    handled: Vec<Node>,
    /// The conditions that decide how many rows the members send.
    narrowing: Vec<Node>,
    kept: Vec<(Node, String)>,
}

pub fn table(root: Root, rel: RelInfo) {
    let planning = Planning::begin(root);
    let table = planning.setup.table(rel.table(root));
    let index = planning.reads.borrow().len() as u32;
    let (tree, bindings) = source(&planning, &table, rel, index);
    let inferred = planning.inferred.borrow_mut().remove(&rel).unwrap_or_default();
    let sorted = sort_conditions(&planning, root, rel, &table, &bindings, &inferred);

    let name = table.member_column.as_ref().map(|column| (rel.index(), column.attno));
    let provable = |condition: &Node| {
        !condition.is_volatile() && !condition.contains(&|part| part.is_subquery() || part.is_placeholder())
    };
    let conditions: Vec<_> = rel.conditions().into_iter().chain(inferred).filter(provable).collect();
    let mixes_member = |condition: &Node| {
        !is_member_test(*condition, name) && name.is_some() && condition.contains(&|part| part.as_column() == name)
    };
    let can_prune =
        PUSHDOWN.get() && ((table.has_bounds && !conditions.is_empty()) || conditions.iter().any(mixes_member));
    let conditions = can_prune.then(|| Predicate::save(&conditions, rel.index()));
    let tested: Vec<_> = sorted.narrowing.iter().copied().filter(|&test| !is_member_test(test, name)).collect();
    let cost = Access::to(&planning, root, rel, table.clone()).scan(&tested);
    planning.reads.borrow_mut().push(Read {
        table: table.clone(),
        role: rel.checked_role(),
        member_tests: sorted.member_tests,
        conditions,
    });

    let size = rel.analyzed_rows().unwrap_or(0.0);
    let rows = if sorted.kept.is_empty() && sorted.lookups.is_empty() {
        rel.rows()
    } else {
        (size * root.selectivity(&sorted.narrowing)).max(1.0)
    };
    let mut lifted = Lifted {
        rel: tree.filter(sorted.sent).gather(),
        bindings,
        lookups: sorted.lookups,
        residue: sorted.kept,
        witnesses: Vec::new(),
        covers: vec![rel],
        joined_on_hub: Vec::new(),
        rows,
        cost,
    };
    let hub_conditions = lifted.hub_conditions();
    let keys = lifted.lookups.iter().filter_map(|lookup| lookup.node);
    let outputs =
        outputs(&table, rel, &lifted.bindings, rel.target().exprs().into_iter().chain(hub_conditions).chain(keys));
    let can_wait = lifted.residue.iter().all(|(condition, _)| !condition.is_volatile());
    let liftable = PUSHDOWN.get() && can_wait && rel.is_plain() && !root.locks_rows() && !root.has_gating_conditions();
    if liftable {
        lifted.bind_placeholders(&planning, root, rel);
    }
    let (lifted, mut notes) = (Rc::new(lifted), Vec::new());
    if liftable {
        planning.keep(rel, &lifted);
    } else if root.has_gating_conditions() || root.locks_rows() {
        notes.push("all above the scan, as the query locks rows or has a condition with no columns".to_owned());
    }
    Offer { lifted, outputs, shape: Shape::Table { handled: sorted.handled }, merge: Vec::new(), notes }.add(
        &planning,
        root,
        rel,
        rel.target(),
        rel.rows(),
        false,
    );
}

fn source(planning: &Planning, table: &Table, rel: RelInfo, index: u32) -> (Rel, Vec<Binding>) {
    let source = table.source(index, TRUST_PROMISES.get(), || planning.fresh_id());
    let binding = |attribute: &Attribute, id, ty| {
        let kind = match catalog::portable(attribute) {
            Some(_) => Kind::Portable,
            None if pg::is_enum(attribute.ty) => Kind::Enum,
            None => Kind::Opaque,
        };
        Binding { key: Key::Column(rel.index(), attribute.attno), id, ty, kind }
    };
    let mut bindings: Vec<_> = table
        .columns
        .iter()
        .zip(&source.columns)
        .map(|(attribute, column)| binding(attribute, column.id, column.ty))
        .collect();
    let name = table.member_column.as_ref().map(|attribute| binding(attribute, planning.fresh_id(), Type::TEXT));
    let tree = Rel::Source(source).extend(name.iter().map(|name| (name.id, Expr::Member)).collect());
    bindings.extend(name);
    (tree, bindings)
}

fn sort_conditions(
    planning: &Planning,
    root: Root,
    rel: RelInfo,
    table: &Table,
    bindings: &[Binding],
    inferred: &[Node],
) -> Sorted {
    let (translator, mut sorted) = (Translator::new(planning, root, bindings), Sorted::default());
    let name = table.member_column.as_ref().map(|column| (rel.index(), column.attno));
    let untrusted = rel.untrusted_conditions();
    for condition in rel.conditions().into_iter().chain(inferred.iter().copied()) {
        // A member tests in any order, and its error could quote a row that the policy hides.
        if untrusted.contains(&condition) {
            sorted.kept.push((condition, "a row-level security policy must be tested first".to_owned()));
            continue;
        }
        let translated =
            if PUSHDOWN.get() { translator.expr(condition) } else { Err("muster.pushdown is off".to_owned()) };
        if PUSHDOWN.get() && is_member_test(condition, name) {
            sorted.member_tests.push(member_test(condition));
            sorted.narrowing.push(condition);
        } else if let Ok(expr) = translated {
            sorted.sent.push(expr);
            sorted.narrowing.push(condition);
        } else if let Some(lookup) = as_lookup(condition, bindings).filter(|_| root.is_correlated()) {
            sorted.lookups.push(lookup);
        } else {
            sorted.kept.extend(translated.err().filter(|_| !inferred.contains(&condition)).map(|why| (condition, why)));
            continue;
        }
        sorted.handled.push(condition);
    }
    sorted
}

/// Whether the hub can test it for each member's name, before any is asked.
pub fn is_member_test(condition: Node, name: Option<(u32, i16)>) -> bool {
    let needs_more = |part: Node| {
        (part.is_row_value() && part.as_column() != name) || part.is_subquery() || part.is_computed_param()
    };
    name.is_some() && !condition.contains(&needs_more) && !condition.is_volatile()
}

pub fn member_test(condition: Node) -> Node {
    condition.replaced(&|part| part.as_column().map(|_| Node::tested_text()))
}

fn as_lookup(condition: Node, bindings: &[Binding]) -> Option<Lookup> {
    let View::Call { operator: Some(operator), args, collation: input, form: Form::Plain, .. } = condition.view()
    else {
        return None;
    };
    let &[left, right] = args.as_slice() else { return None };
    collation(input).ok()?;
    [(left, right, Some(operator)), (right, left, pg::commutator(operator))].into_iter().find_map(
        |(own, wanted, operator)| {
            let node = own.unlabelled();
            let binding = bound(bindings, node).filter(|binding| binding.kind == Kind::Portable)?;
            let is_given = !wanted.contains(&|part| part.is_row_value() || part.is_subquery()) && !wanted.is_volatile();
            let operator = operator.filter(|&operator| is_given && pg::is_hashable(operator, own.ty()))?;
            Some(Lookup { node: Some(node), column: binding.column(), wanted, operator, collation: input })
        },
    )
}

/// The table's columns that these expressions use.
fn outputs(table: &Table, rel: RelInfo, bindings: &[Binding], exprs: impl Iterator<Item = Node>) -> Vec<OutputColumn> {
    let (mut used, mut pending) = (BTreeSet::new(), exprs.collect::<Vec<_>>());
    while let Some(node) = pending.pop() {
        used.extend(node.as_column().filter(|column| column.0 == rel.index()).map(|column| column.1));
        pending.extend(node.children());
    }
    // PostgreSQL itself asks for the `ctid` of a parent's children, and ignores that of a foreign one.
    if used.contains(&CTID) && rel.is_plain() {
        pg::Error::new("0A000", format!("foreign table \"{}\" has no ctid", table.name))
            .hint("Select the member's ctid as a column of a mapping or of a view on the member.")
            .raise();
    }
    let all = used.contains(&0) || !PUSHDOWN.get();
    let attributes = table
        .columns
        .iter()
        .chain(&table.member_column)
        .zip(bindings)
        .filter(|(attribute, _)| all || used.contains(&attribute.attno));
    attributes
        .map(|(attribute, binding)| OutputColumn {
            position: attribute.attno as usize - 1,
            id: binding.id,
            ty: binding.ty,
            typmod: attribute.typmod,
        })
        .collect()
}
