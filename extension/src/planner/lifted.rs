//! A planner's relation as a fragment.

use muster_fragment::{ColumnId, Expr, Rel, Type, rules};

use super::Refusal;
use super::cost::Cost;
use super::planning::Planning;
use super::translate::Translator;
use crate::pg::{Node, Oid, Path, RelInfo, Root, View};

#[derive(Clone)]
pub struct Lifted {
    pub rel: Rel,
    pub bindings: Vec<Binding>,
    pub lookups: Vec<Lookup>,
    /// Conditions that only the hub can test, with the reason. They wait for the joins that keep their rows as they
    /// are, and nothing else can be built on them.
    pub residue: Vec<(Node, Refusal)>,
    /// Paths of subqueries that the fragment replaces. They are planned and never run, so that their tables stay in
    /// the statement's range table, where privileges are checked.
    pub witnesses: Vec<Path>,
    /// The relations that it has absorbed.
    pub covers: Vec<RelInfo>,
    /// If it is an inner join on the hub, kept only for an aggregate to move below it: the rows and the number of
    /// members of each side that members yield.
    pub joined_on_hub: Vec<(f64, f64)>,
    pub rows: f64,
    pub cost: Cost,
}

/// Says which column of the fragment holds an expression of the query.
#[derive(Clone)]
pub struct Binding {
    pub key: Key,
    pub id: ColumnId,
    pub ty: Type,
    pub kind: Kind,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Key {
    Column(u32, i16),
    Placeholder(u32),
    Expr(Node),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// The column has the expression's own type, or its domain's base type.
    Portable,
    /// The column is the label, which is equal exactly when the value is.
    Enum,
    /// The column is the value's text, which only the hub can read.
    Opaque,
}

/// `column = wanted`, where `wanted` changes with each row of an outer query.
#[derive(Clone)]
pub struct Lookup {
    /// The column in the query, while the fragment still has it.
    pub node: Option<Node>,
    pub column: Expr,
    pub wanted: Node,
    pub operator: Oid,
    pub collation: Oid,
}

impl Key {
    /// A column is the same whichever outer joins lie between it and its table.
    pub fn of(node: Node) -> Key {
        if let Some((rel, attno)) = node.as_column() {
            return Key::Column(rel, attno);
        }
        match node.is_placeholder().then(|| node.view()) {
            Some(View::Placeholder { id, .. }) => Key::Placeholder(id),
            _ => Key::Expr(node),
        }
    }

    pub fn column(self) -> Option<(u32, i16)> {
        if let Key::Column(rel, attno) = self { Some((rel, attno)) } else { None }
    }
}

impl Binding {
    pub fn column(&self) -> Expr {
        Expr::Column(self.id, self.ty)
    }
}

pub fn bound(bindings: &[Binding], node: Node) -> Option<&Binding> {
    let key = Key::of(node);
    bindings.iter().find(|binding| binding.key == key)
}

impl Lifted {
    pub fn sources(&self) -> Vec<u32> {
        let mut sources: Vec<_> = self.rel.sources().iter().map(|source| source.index).collect();
        sources.sort_unstable();
        sources.dedup();
        sources
    }

    /// Whether the members' rows are, or nearly are, its rows.
    pub fn is_on_members(&self) -> bool {
        matches!(self.rel, Rel::Gather(_) | Rel::Union(_))
    }

    /// Whether the members compute it with nothing from the hub.
    pub fn is_inside_members(&self) -> bool {
        let mut is_inside = self.is_on_members();
        self.rel.walk(&mut |rel| is_inside &= !matches!(rel, Rel::Shipped(_)));
        is_inside
    }

    pub fn hub_conditions(&self) -> Vec<Node> {
        self.residue.iter().map(|(condition, _)| *condition).collect()
    }

    /// All that a join of the two starts from, save its tree and its bindings.
    pub fn beside(&self, other: &Lifted) -> Lifted {
        Lifted {
            lookups: [&self.lookups[..], &other.lookups].concat(),
            residue: [&self.residue[..], &other.residue].concat(),
            witnesses: [&self.witnesses[..], &other.witnesses].concat(),
            covers: [&self.covers[..], &other.covers].concat(),
            cost: self.cost.with(other.cost),
            ..self.clone()
        }
    }

    pub fn translator<'a>(&'a self, planning: &'a Planning, root: Root) -> Translator<'a> {
        Translator::new(planning, root, &self.bindings)
    }

    pub fn filter(&mut self, conditions: &[Expr]) {
        self.rel = rules::filter(self.rel.clone(), conditions);
    }

    /// Makes `expr` a column, unless it is one.
    pub fn column_for(&mut self, planning: &Planning, key: Key, expr: Expr, kind: Kind) -> Binding {
        let (id, ty) = match expr {
            Expr::Column(id, ty) => (id, ty),
            computed => {
                let (id, ty) = (planning.fresh_id(), computed.ty());
                self.rel = rules::extend(self.rel.clone(), &[(id, computed)]);
                (id, ty)
            }
        };
        Binding { key, id, ty, kind }
    }

    /// Computes the placeholders that are first needed of `rel`, before an outer join above can make them null.
    pub fn bind_placeholders(&mut self, planning: &Planning, root: Root, rel: RelInfo) {
        for node in rel.target().exprs().into_iter().filter(|node| node.is_placeholder()) {
            if let (None, View::Placeholder { id, expr }) = (bound(&self.bindings, node), node.view())
                && let Ok((expr, kind)) = self.translator(planning, root).carried(expr)
            {
                let binding = self.column_for(planning, Key::Placeholder(id), expr, kind);
                self.bindings.push(binding);
            }
        }
    }
}
