//! One `SELECT` under construction. Operators are merged into it for as long as SQL's order of clauses allows,
//! since flat SQL is cheaper for a member to plan and easier to read in `EXPLAIN`.

use std::collections::BTreeMap;

use crate::{ColumnId, JoinKind};

/// How a column is written.
#[derive(Clone, Default)]
pub(crate) struct Entry {
    pub sql: String,
    /// Null whenever the row that it is computed from is: safe on the nullable side of a join.
    pub strict: bool,
    pub constant: bool,
    /// Its collation may not be the database's default.
    pub loose: bool,
    /// It is a key of this block's `GROUP BY`, and may end in `COLLATE`.
    pub collated_key: bool,
    /// The member's own integer column, before conversion, which is what its index holds.
    pub integer: Option<RawInteger>,
}

#[derive(Clone)]
pub(crate) struct RawInteger {
    pub sql: String,
    /// Every value of it fits the declared type.
    pub fits: bool,
}

pub(crate) type Scope<E = Entry> = BTreeMap<ColumnId, E>;

/// The last clause that a block has reached.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Stage {
    #[default]
    Plain,
    Grouped,
    Windowed,
    Sorted,
}

/// Each dialect has its own `E` for how a column is written.
#[derive(Default)]
pub(crate) struct Block<E = Entry> {
    pub from: String,
    pub joined: bool,
    pub conditions: Vec<String>,
    pub group: Vec<String>,
    pub having: Vec<String>,
    /// `ORDER BY`, `LIMIT` and `OFFSET`.
    pub tail: String,
    pub stage: Stage,
    pub scope: Scope<E>,
}

impl<E> Block<E> {
    pub fn select(&self, list: &[String]) -> String {
        let mut sql = if list.is_empty() { "SELECT".to_owned() } else { format!("SELECT {}", list.join(", ")) };
        sql.push_str(" FROM ");
        sql.push_str(&self.from);
        for (word, parts, separator) in [
            (" WHERE ", &self.conditions, " AND "),
            (" GROUP BY ", &self.group, ", "),
            (" HAVING ", &self.having, " AND "),
        ] {
            if !parts.is_empty() {
                sql.push_str(word);
                sql.push_str(&parts.join(separator));
            }
        }
        sql + &self.tail
    }

    /// The columns of both sides of a join.
    pub fn scope_with(&self, other: &Block<E>) -> Scope<E>
    where
        E: Clone,
    {
        self.scope.clone().into_iter().chain(other.scope.clone()).collect()
    }

    /// Joins on the conditions of `right`. `nothing` is the dialect's select list for `EXISTS`.
    pub fn join(mut self, kind: JoinKind, right: Block<E>, nothing: &[String]) -> Block<E> {
        let word = match kind {
            JoinKind::Inner => "JOIN",
            JoinKind::Left => "LEFT JOIN",
            JoinKind::Full => "FULL JOIN",
            JoinKind::Semi | JoinKind::Anti => {
                let not = if kind == JoinKind::Anti { "NOT " } else { "" };
                self.conditions.push(format!("{not}EXISTS ({})", right.select(nothing)));
                return self;
            }
        };
        let on = if right.conditions.is_empty() { "true".to_owned() } else { right.conditions.join(" AND ") };
        let operand = if right.joined { format!("({})", right.from) } else { right.from };
        self.scope.extend(right.scope);
        Block { from: format!("{} {word} {operand} ON {on}", self.from), joined: true, ..self }
    }
}

impl Block {
    /// A block over an item whose columns are named after their ids.
    pub fn over(item: String, alias: &str, columns: impl IntoIterator<Item = ColumnId>) -> Block {
        let entry = |id: ColumnId| Entry { sql: format!("{alias}.{}", name(id)), strict: true, ..Entry::default() };
        Block { from: item, scope: columns.into_iter().map(|id| (id, entry(id))).collect(), ..Block::default() }
    }

    /// Makes this a subquery. Constants stay outside it, unless the rows are about to be null-extended.
    pub fn nest(self, alias: &str, nullable: bool) -> Block {
        let (outside, inside): (Scope, Scope) =
            self.scope.clone().into_iter().partition(|(_, entry)| entry.constant && !nullable);
        let list: Vec<_> = inside.iter().map(|(id, entry)| format!("{} AS {}", entry.sql, name(*id))).collect();
        let mut nested = Block::over(format!("({}) {alias}", self.select(&list)), alias, inside.keys().copied());
        nested.scope.iter_mut().for_each(|(id, entry)| entry.loose = inside[id].loose);
        nested.scope.extend(outside);
        nested
    }

    pub fn is_strict(&self) -> bool {
        self.scope.values().all(|entry| entry.strict)
    }
}

pub(super) fn name(id: ColumnId) -> String {
    format!("c{}", id.0)
}
