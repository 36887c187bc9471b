//! The relational tree.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::{Collation, ColumnId, Expr, Type};

/// A tree and the columns that it yields.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fragment {
    pub rel: Rel,
    pub output: Vec<Expr>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Rel {
    Source(Source),
    /// Rows that the hub has. They reach a member as one array parameter per column.
    Shipped(Shipped),
    /// Rows that the runner is fed.
    Input {
        index: u32,
        columns: Vec<(ColumnId, Type)>,
    },
    /// Everything below runs once for each member, and everything above once, on the hub.
    Gather(Box<Rel>),
    /// Moves rows between nodes, each of which runs what is below and reads its own members. It changes no row, so a
    /// single site runs the tree as if it were not there.
    Exchange {
        input: Box<Rel>,
        route: Route,
        /// As expected of all nodes together.
        rows: f64,
    },
    Filter {
        input: Box<Rel>,
        conditions: Vec<Expr>,
    },
    /// The input's columns, and these.
    Extend {
        input: Box<Rel>,
        columns: Vec<(ColumnId, Expr)>,
    },
    Join {
        kind: JoinKind,
        left: Box<Rel>,
        right: Box<Rel>,
        on: Vec<Expr>,
    },
    Aggregate {
        input: Box<Rel>,
        grouping: Grouping,
    },
    /// The input's columns, and these.
    Window {
        input: Box<Rel>,
        columns: Vec<(ColumnId, WindowCall)>,
    },
    /// The order holds only for the limit, and at the top of a fragment. `limit` and `offset` are constant `int8`s.
    Sort {
        input: Box<Rel>,
        keys: Vec<SortKey>,
        limit: Option<Expr>,
        offset: Option<Expr>,
    },
    /// Each row `times` times, numbered from 1 in the column `ordinal`.
    Repeat {
        input: Box<Rel>,
        times: Expr,
        ordinal: ColumnId,
    },
    /// The rows of all branches, which give their columns the same ids.
    Union(Vec<Rel>),
}

/// Where an exchange sends a row.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Route {
    /// To the hub.
    Gather,
    /// Nowhere: it stays on the node that has it.
    Keep,
    /// To every node.
    Broadcast,
    /// To the node that the hash of these keys names.
    Hash(Vec<Expr>),
}

impl Route {
    pub fn keys(&self) -> &[Expr] {
        if let Route::Hash(keys) = self { keys } else { &[] }
    }
}

/// A member's mapped table.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Source {
    /// Which of a member's mappings it reads.
    pub index: u32,
    /// The global table's name.
    pub table: String,
    /// Every member holds the same rows.
    pub replicated: bool,
    pub columns: Vec<SourceColumn>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SourceColumn {
    pub id: ColumnId,
    pub name: String,
    pub ty: Type,
    pub typmod: i32,
    /// The sets of co-located columns that it belongs to.
    pub colocations: Vec<i32>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Shipped {
    /// Which of the plan's children makes the rows.
    pub index: u32,
    /// Never empty. Each has the number of the parameter that holds its array.
    pub columns: Vec<(ColumnId, Type, u32)>,
    /// The columns that need not be sent. They keep their places, since the runner reads the child's whole rows.
    pub unused: Vec<ColumnId>,
    /// For some columns, the parameters that hold the least and the greatest value.
    pub ranges: Vec<(ColumnId, [u32; 2])>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum JoinKind {
    Inner,
    Left,
    Full,
    Semi,
    Anti,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Grouping {
    /// With no keys and no sets there is one row, even for no input.
    pub keys: Vec<(ColumnId, Expr)>,
    /// Grouping sets, as positions in `keys`.
    pub sets: Option<Vec<Vec<usize>>>,
    pub aggregates: Vec<(ColumnId, Aggregate)>,
    /// `GROUPING(…)` of these positions in `keys`.
    pub masks: Vec<(ColumnId, Vec<usize>)>,
    /// Its groups are combined again above it, so one may come in any number of rows.
    pub partial: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Aggregate {
    pub function: String,
    /// Of an ordered-set aggregate, the direct arguments.
    pub args: Vec<Expr>,
    pub ty: Type,
    pub collation: Option<Collation>,
    pub distinct: bool,
    pub order: Vec<SortKey>,
    pub within_group: bool,
    pub filter: Option<Expr>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct WindowCall {
    pub call: Aggregate,
    pub partition: Vec<Expr>,
    pub order: Vec<SortKey>,
    pub frame: Option<Frame>,
}

/// A window's frame. The words are SQL's own.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Frame {
    pub mode: String,
    pub start: (Option<Expr>, String),
    pub end: (Option<Expr>, String),
    pub exclude: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SortKey {
    pub expr: Expr,
    pub descending: bool,
    pub nulls_first: bool,
    pub collation: Option<Collation>,
}

impl Fragment {
    /// The rows of input 0, as they are.
    pub fn of_input(types: impl Iterator<Item = Type>) -> Fragment {
        let columns: Vec<_> = (0..).map(ColumnId).zip(types).collect();
        let output = columns.iter().map(|&(id, ty)| Expr::Column(id, ty)).collect();
        Fragment { rel: Rel::Input { index: 0, columns }, output }
    }
}

impl Shipped {
    pub fn typed_columns(&self) -> Vec<(ColumnId, Type)> {
        self.columns.iter().map(|&(id, ty, _)| (id, ty)).collect()
    }
}

impl Aggregate {
    pub fn plain(function: &str, args: Vec<Expr>, ty: Type) -> Aggregate {
        let function = function.to_owned();
        Aggregate {
            function,
            args,
            ty,
            collation: None,
            distinct: false,
            order: vec![],
            within_group: false,
            filter: None,
        }
    }

    pub fn exprs(&self) -> impl Iterator<Item = &Expr> {
        self.args.iter().chain(self.order.iter().map(|key| &key.expr)).chain(&self.filter)
    }
}

impl WindowCall {
    pub fn exprs(&self) -> impl Iterator<Item = &Expr> {
        let offsets = self.frame.iter().flat_map(|frame| frame.start.0.iter().chain(&frame.end.0));
        self.call.exprs().chain(&self.partition).chain(self.order.iter().map(|key| &key.expr)).chain(offsets)
    }
}

impl Rel {
    pub fn filter(self, mut conditions: Vec<Expr>) -> Rel {
        conditions.retain(|condition| *condition != Expr::boolean(true));
        if conditions.is_empty() { self } else { Rel::Filter { input: Box::new(self), conditions } }
    }

    pub fn extend(self, columns: Vec<(ColumnId, Expr)>) -> Rel {
        if columns.is_empty() { self } else { Rel::Extend { input: Box::new(self), columns } }
    }

    pub fn join(self, kind: JoinKind, right: Rel, on: Vec<Expr>) -> Rel {
        Rel::Join { kind, left: Box::new(self), right: Box::new(right), on }
    }

    pub fn aggregate(self, grouping: Grouping) -> Rel {
        Rel::Aggregate { input: Box::new(self), grouping }
    }

    pub fn gather(self) -> Rel {
        Rel::Gather(Box::new(self))
    }

    /// Whether its rows are the union of what the nodes yield.
    pub fn is_spread(&self) -> bool {
        matches!(self, Rel::Exchange { route: Route::Gather, .. })
    }

    pub fn inputs(&self) -> Vec<&Rel> {
        match self {
            Rel::Source(_) | Rel::Shipped(_) | Rel::Input { .. } => Vec::new(),
            Rel::Join { left, right, .. } => vec![left, right],
            Rel::Union(branches) => branches.iter().collect(),
            Rel::Gather(input)
            | Rel::Exchange { input, .. }
            | Rel::Filter { input, .. }
            | Rel::Extend { input, .. }
            | Rel::Aggregate { input, .. }
            | Rel::Window { input, .. }
            | Rel::Sort { input, .. }
            | Rel::Repeat { input, .. } => vec![input],
        }
    }

    pub fn inputs_mut(&mut self) -> Vec<&mut Rel> {
        match self {
            Rel::Source(_) | Rel::Shipped(_) | Rel::Input { .. } => Vec::new(),
            Rel::Join { left, right, .. } => vec![left, right],
            Rel::Union(branches) => branches.iter_mut().collect(),
            Rel::Gather(input)
            | Rel::Exchange { input, .. }
            | Rel::Filter { input, .. }
            | Rel::Extend { input, .. }
            | Rel::Aggregate { input, .. }
            | Rel::Window { input, .. }
            | Rel::Sort { input, .. }
            | Rel::Repeat { input, .. } => vec![input],
        }
    }

    /// The expressions of this node alone.
    pub fn exprs(&self) -> Vec<&Expr> {
        match self {
            Rel::Source(_) | Rel::Shipped(_) | Rel::Input { .. } | Rel::Gather(_) | Rel::Union(_) => Vec::new(),
            Rel::Filter { conditions, .. } | Rel::Join { on: conditions, .. } => conditions.iter().collect(),
            Rel::Extend { columns, .. } => columns.iter().map(|(_, expr)| expr).collect(),
            Rel::Aggregate { grouping, .. } => {
                let keys = grouping.keys.iter().map(|(_, key)| key);
                keys.chain(grouping.aggregates.iter().flat_map(|(_, call)| call.exprs())).collect()
            }
            Rel::Window { columns, .. } => columns.iter().flat_map(|(_, call)| call.exprs()).collect(),
            Rel::Sort { keys, limit, offset, .. } => {
                keys.iter().map(|key| &key.expr).chain(limit).chain(offset).collect()
            }
            Rel::Repeat { times, .. } => vec![times],
            Rel::Exchange { route, .. } => route.keys().iter().collect(),
        }
    }

    /// The columns that the tree yields.
    pub fn columns(&self) -> Vec<(ColumnId, Type)> {
        let with = |input: &Rel, more: Vec<(ColumnId, Type)>| [input.columns(), more].concat();
        match self {
            Rel::Source(source) => source.columns.iter().map(|column| (column.id, column.ty)).collect(),
            Rel::Shipped(shipped) => shipped.typed_columns(),
            Rel::Input { columns, .. } => columns.clone(),
            Rel::Gather(input) | Rel::Exchange { input, .. } | Rel::Filter { input, .. } | Rel::Sort { input, .. } => {
                input.columns()
            }
            Rel::Extend { input, columns } => with(input, columns.iter().map(|(id, expr)| (*id, expr.ty())).collect()),
            Rel::Window { input, columns } => with(input, columns.iter().map(|(id, w)| (*id, w.call.ty)).collect()),
            Rel::Repeat { input, ordinal, .. } => with(input, vec![(*ordinal, Type::INT8)]),
            Rel::Join { kind: JoinKind::Semi | JoinKind::Anti, left, .. } => left.columns(),
            Rel::Join { left, right, .. } => with(left, right.columns()),
            Rel::Aggregate { grouping, .. } => {
                let keys = grouping.keys.iter().map(|(id, key)| (*id, key.ty()));
                let aggregates = grouping.aggregates.iter().map(|(id, call)| (*id, call.ty));
                keys.chain(aggregates).chain(grouping.masks.iter().map(|(id, _)| (*id, Type::INT4))).collect()
            }
            Rel::Union(branches) => {
                let mut shared = branches[0].columns();
                for columns in branches[1..].iter().map(Rel::columns) {
                    shared.retain(|column| columns.contains(column));
                }
                shared
            }
        }
    }

    /// Whether the tree yields every column that these expressions use.
    pub(crate) fn has_columns_of<'a>(&self, exprs: impl IntoIterator<Item = &'a Expr>) -> bool {
        let own = self.columns();
        columns_used(exprs).iter().all(|id| own.iter().any(|column| column.0 == *id))
    }

    /// Visits this node and all below it.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Rel)) {
        visit(self);
        self.inputs().into_iter().for_each(|input| input.walk(visit));
    }

    pub fn sources(&self) -> Vec<&Source> {
        let mut found = Vec::new();
        self.walk(&mut |rel| {
            if let Rel::Source(source) = rel {
                found.push(source);
            }
        });
        found
    }

    /// Whether every member would yield the same rows, so that one is read.
    pub fn is_replicated(&self) -> bool {
        self.sources().iter().all(|source| source.replicated)
    }

    /// Whether the tree must have no rows, given the sources that have none.
    pub fn is_empty(&self, absent: &impl Fn(u32) -> bool) -> bool {
        match self {
            Rel::Source(source) => absent(source.index),
            Rel::Shipped(_) | Rel::Input { .. } => false,
            Rel::Join { kind: JoinKind::Inner | JoinKind::Semi, left, right, .. } => {
                left.is_empty(absent) || right.is_empty(absent)
            }
            Rel::Join { kind: JoinKind::Left | JoinKind::Anti, left, .. } => left.is_empty(absent),
            // A member's aggregate with no keys is always a partial one, and that of no rows adds nothing.
            _ => self.inputs().into_iter().all(|input| input.is_empty(absent)),
        }
    }
}

/// The columns that these expressions use.
pub fn columns_used<'a>(exprs: impl IntoIterator<Item = &'a Expr>) -> BTreeSet<ColumnId> {
    let mut used = BTreeSet::new();
    for expr in exprs {
        expr.walk(&mut |part| {
            if let Expr::Column(id, _) = part {
                used.insert(*id);
            }
        });
    }
    used
}
