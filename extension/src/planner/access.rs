//! How members will probably read and join their tables: whole, or by an index.
//!
//! They make their own plans, and are never asked for them. `calibrate()` learns which columns are indexed; before
//! that, a selective condition is taken to have an index.

use std::rc::Rc;

use muster_fragment::JoinKind;
use muster_model::{Work, join, price};

use super::cost::{Cost, UNKNOWN_ROWS};
use super::lifted::Lifted;
use super::planning::Planning;
use super::price::conditions_price;
use crate::catalog::Table;
use crate::pg::{self, Form, Node, RelInfo, Root, View};
use crate::predict::TableFigures;

/// A member's planner prices pages as if on a disk, so it takes an index only where that is this much quicker.
const INDEX_MARGIN: f64 = 1.1;
const USUAL_ROW_BYTES: f64 = 100.0;

/// A base relation that is one of our tables.
pub struct Access {
    root: Root,
    rel: RelInfo,
    table: Rc<Table>,
    figures: Option<Rc<TableFigures>>,
}

/// The columns that a condition compares in a way that an index can serve, and whether it is for equality.
pub fn compared(condition: Node) -> Option<([Node; 2], bool)> {
    if condition.is_constant() {
        return None;
    }
    let View::Call { operator: Some(operator), args, form: Form::Plain | Form::Any, .. } = condition.view() else {
        return None;
    };
    let name = pg::builtin_operator(operator).filter(|name| matches!(&**name, "=" | "<" | "<=" | ">" | ">="))?;
    Some((<[Node; 2]>::try_from(args).ok()?.map(Node::unlabelled), name == "="))
}

impl Access {
    pub fn of(planning: &Planning, root: Root, rel: RelInfo) -> Option<Access> {
        let oid = rel.table(root);
        let table = planning.reads.borrow().iter().find(|read| read.table.oid == oid)?.table.clone();
        Some(Access::to(planning, root, rel, table))
    }

    pub fn to(planning: &Planning, root: Root, rel: RelInfo, table: Rc<Table>) -> Access {
        Access { root, rel, figures: planning.setup.figures().table(&planning.setup, &table.name), table }
    }

    pub fn members(&self) -> f64 {
        if self.table.member_column.is_some() { self.table.holders.len() as f64 } else { 1.0 }
    }

    /// For a table that `ANALYZE` has not measured.
    pub fn guessed_size(&self) -> f64 {
        let holders = self.table.holders.iter().take(self.members() as usize);
        let listed = self.figures.as_ref().map(|figures| holders.map(|holder| figures.rows[holder.server]).sum());
        listed.unwrap_or(self.members() * UNKNOWN_ROWS)
    }

    fn size(&self) -> f64 {
        self.rel.analyzed_rows().unwrap_or(0.0).max(1.0)
    }

    /// The number of the column, if it is this table's and may have an index.
    fn indexed(&self, node: Node) -> Option<i16> {
        let (_, attno) = node.as_column().filter(|column| column.0 == self.rel.index())?;
        let column = self.table.columns.iter().find(|column| column.attno == attno)?;
        self.figures.as_ref().is_none_or(|figures| figures.indexed.contains(&column.name)).then_some(attno)
    }

    /// The scan under these conditions, which the members test.
    pub fn scan(&self, conditions: &[Node]) -> Cost {
        let served = |condition: &Node| match compared(*condition)?.0 {
            [column, value] | [value, column]
                if column.as_column().is_some() && !value.contains(&Node::is_row_value) =>
            {
                self.indexed(column)
            }
            _ => None,
        };
        let columns: Vec<_> = conditions.iter().map(served).collect();
        let found = |column: i16| {
            let own = conditions.iter().zip(&columns).filter(|(_, own)| **own == Some(column));
            self.root.selectivity(&own.map(|(condition, _)| *condition).collect::<Vec<_>>())
        };
        let fetched = columns.iter().flatten().map(|&column| found(column)).fold(1.0, f64::min) * self.size();
        let testing = conditions_price(conditions, |condition| self.root.selectivity(&[condition]));
        let row_bytes = self.figures.as_ref().map_or(USUAL_ROW_BYTES, |figures| figures.row_bytes);
        let used =
            self.rel.target().exprs().into_iter().chain(conditions.iter().flat_map(|condition| condition.children()));
        let last = used
            .filter_map(|node| node.as_column())
            .map(|column| column.1)
            .filter(|&attno| self.table.columns.iter().any(|column| column.attno == attno))
            .max();
        let whole = self.size() * (price::scan(row_bytes, last.unwrap_or(0).into()) + testing);
        let indexed = fetched * (price::FETCH + testing);
        let scanning = if indexed * INDEX_MARGIN < whole { indexed } else { whole };
        Cost { members: self.members().max(1.0), work: Work { scanning, ..Work::default() }, ..Cost::default() }
    }

    /// The members' work to look up so many keys, which find `matches` rows, if the join's conditions have an index.
    fn lookups(&self, on: &[Node], keys: f64, matches: f64) -> Option<f64> {
        let is_served = |condition: &Node| {
            compared(*condition)
                .is_some_and(|(sides, equal)| equal && sides.iter().any(|&side| self.indexed(side).is_some()))
        };
        let fetched = matches * self.size() / self.rel.rows().max(1.0);
        on.iter().any(is_served).then_some(keys * price::DESCEND + fetched * price::FETCH)
    }
}

/// A join that each member computes.
pub struct MemberJoin<'a> {
    pub planning: &'a Planning,
    pub root: Root,
    pub kind: JoinKind,
    pub on: &'a [Node],
    pub rows: f64,
}

impl MemberJoin<'_> {
    /// Of two relations of the members.
    pub fn inside(&self, (left, left_rel): (&Lifted, RelInfo), (right, right_rel): (&Lifted, RelInfo)) -> Cost {
        let members = left.cost.members.max(right.cost.members);
        let each = |side: &Lifted| (side.cost.on_all(members), side.rows / side.cost.members);
        let ((left, left_rows), (right, right_rows)) = (each(left), each(right));
        let joined = self.cheaper(left, left_rows, right, right_rows, right_rel);
        let mirrored = matches!(self.kind, JoinKind::Inner | JoinKind::Semi)
            .then(|| self.cheaper(right, right_rows, left, left_rows, left_rel))
            .filter(|mirrored| mirrored.member_work() < joined.member_work());
        mirrored.unwrap_or(joined).on_each(price::PLAN_JOIN)
    }

    /// Of a relation of the members with so many rows that each is sent.
    pub fn with_keys(&self, fleet: &Lifted, rel: RelInfo, keys: f64) -> Cost {
        let (sent, rows) = (Cost { members: fleet.cost.members, ..Cost::default() }, fleet.rows / fleet.cost.members);
        self.cheaper(sent, keys, fleet.cost, rows, rel)
    }

    /// The sizes are those on one member.
    fn cheaper(&self, outer: Cost, outer_rows: f64, inner: Cost, inner_rows: f64, inner_rel: RelInfo) -> Cost {
        let (members, both) = (outer.members, outer.with(inner));
        let hashed = both.on_members(members * join::hashing(outer_rows, inner_rows, self.rows / members));
        let access = Access::of(self.planning, self.root, inner_rel).filter(|access| access.figures.is_some());
        let matches = if self.kind == JoinKind::Anti { outer_rows * members } else { self.rows };
        match access.and_then(|access| access.lookups(self.on, outer_rows * members, matches)) {
            Some(ms) if outer.member_work() + ms * INDEX_MARGIN < hashed.member_work() => outer.on_members(ms),
            _ => hashed,
        }
    }
}
