//! Relational operators as clauses of a block.

use super::block::{self, Block, Entry, Scope, Stage};
use super::{Inexact, Target, Writer, Written};
use crate::{ColumnId, Expr, Grouping, JoinKind, Rel, Shipped, SortKey, Type};

type Built = Result<Block, Inexact>;

impl Writer<'_> {
    pub(super) fn query(&mut self, rel: &Rel, output: &[Expr]) -> Written {
        let block = self.block(rel)?;
        let list: Result<Vec<_>, _> = output.iter().map(|expr| Ok(self.entry(expr, &block.scope)?.sql)).collect();
        Ok(block.select(&list?))
    }

    fn block(&mut self, rel: &Rel) -> Built {
        match rel {
            Rel::Source(source) => Ok(self.source(source)),
            Rel::Shipped(shipped) => self.shipped(shipped),
            Rel::Input { index, columns } => Ok(self.input(*index, columns)),
            Rel::Gather(_) => unreachable!("a fragment is split at its gathers before it is written"),
            Rel::Exchange { input, .. } => self.block(input),
            Rel::Filter { input, conditions } => {
                let mut block = self.up_to(input, Stage::Grouped)?;
                let conditions = self.exprs(conditions, &block.scope)?;
                if block.stage == Stage::Grouped { &mut block.having } else { &mut block.conditions }
                    .extend(conditions);
                Ok(block)
            }
            Rel::Extend { input, columns } => {
                let mut block = self.block(input)?;
                for (id, expr) in columns {
                    let entry = self.entry(expr, &block.scope)?;
                    block.scope.insert(*id, entry);
                }
                Ok(block)
            }
            Rel::Join { kind, left, right, on } => self.join(*kind, left, right, on),
            Rel::Aggregate { input, grouping } => self.grouped(input, grouping),
            Rel::Window { input, columns } => {
                let mut block = self.up_to(input, Stage::Grouped)?;
                for (id, window) in columns {
                    let sql = self.window(window, &block.scope)?;
                    block.scope.insert(*id, Entry { sql, loose: window.call.ty.is_collatable(), ..Entry::default() });
                }
                Ok(Block { stage: Stage::Windowed, ..block })
            }
            Rel::Sort { input, keys, limit, offset } => self.sorted(input, keys, limit.as_ref(), offset.as_ref()),
            Rel::Repeat { input, times, ordinal } => {
                let (mut block, alias) = (self.up_to(input, Stage::Plain)?, self.alias());
                let (times, name) = (self.expr(times, &block.scope)?, block::name(*ordinal));
                block.from +=
                    &format!(" CROSS JOIN pg_catalog.generate_series(1::pg_catalog.int8, {times}) {alias} ({name})");
                block.scope.extend(Block::over(String::new(), &alias, [*ordinal]).scope);
                Ok(Block { joined: true, ..block })
            }
            Rel::Union(branches) => {
                let ids: Vec<_> = rel.columns().into_iter().map(|(id, _)| id).collect();
                let mut selects = Vec::new();
                for branch in branches {
                    let block = self.block(branch)?;
                    let column =
                        |id: &ColumnId| format!("{} AS {}", self.reference(&block.scope[id]), block::name(*id));
                    selects.push(format!("({})", block.select(&ids.iter().map(column).collect::<Vec<_>>())));
                }
                let alias = self.alias();
                Ok(Block::over(format!("({}) {alias}", selects.join(" UNION ALL ")), &alias, ids))
            }
        }
    }

    /// The block of `rel`, nested if it has passed `stage`.
    fn up_to(&mut self, rel: &Rel, stage: Stage) -> Built {
        let block = self.block(rel)?;
        Ok(if block.stage > stage { block.nest(&self.alias(), false) } else { block })
    }

    fn input(&mut self, index: u32, columns: &[(ColumnId, Type)]) -> Block {
        let alias = self.alias();
        let mut list: Vec<_> =
            columns.iter().map(|(id, ty)| format!("{} {}", block::name(*id), self.builtin(&ty.name()))).collect();
        // A column list cannot be empty.
        list.push("unused pg_catalog.bool".to_owned());
        let item = format!("muster._runner_input({index}) {alias} ({})", list.join(", "));
        Block::over(item, &alias, columns.iter().map(|column| column.0))
    }

    fn shipped(&mut self, shipped: &Shipped) -> Built {
        if let Target::Runner(runner) = self.target {
            return Ok(self.input(runner.first_shipped + shipped.index, &shipped.typed_columns()));
        }
        let columns: Vec<_> = shipped.columns.iter().filter(|column| !shipped.unused.contains(&column.0)).collect();
        let mut arrays = Vec::new();
        for &&(_, ty, param) in &columns {
            let array = ty.array().expect("arrays are not shipped");
            arrays.push(format!("pg_catalog.unnest({})", self.param(param, array)?));
        }
        let (alias, names) = (self.alias(), columns.iter().map(|column| block::name(column.0)).collect::<Vec<_>>());
        let item = format!("ROWS FROM ({}) {alias} ({})", arrays.join(", "), names.join(", "));
        Ok(Block::over(item, &alias, columns.iter().map(|column| column.0)))
    }

    fn join(&mut self, kind: JoinKind, left: &Rel, right: &Rel, on: &[Expr]) -> Built {
        let (mut left, mut right) = (self.up_to(left, Stage::Plain)?, self.up_to(right, Stage::Plain)?);
        let full = kind == JoinKind::Full;
        if full && !(left.is_strict() && left.conditions.is_empty()) {
            left = left.nest(&self.alias(), true);
        }
        if (full && !right.conditions.is_empty()) || ((full || kind == JoinKind::Left) && !right.is_strict()) {
            right = right.nest(&self.alias(), true);
        }
        right.conditions.extend(self.exprs(on, &left.scope_with(&right))?);
        Ok(left.join(kind, right, &[]))
    }

    fn grouped(&mut self, input: &Rel, grouping: &Grouping) -> Built {
        let mut block = self.up_to(input, Stage::Plain)?;
        let (mut scope, mut keys) = (Scope::new(), Vec::new());
        for (id, key) in &grouping.keys {
            let constant = self.entry(key, &block.scope)?.constant;
            let sql = self.expr(key, &block.scope)?;
            if !constant {
                keys.push(sql.clone());
            }
            let collated_key = !constant && key.ty().is_collatable();
            scope.insert(*id, Entry { sql, constant, collated_key, ..Entry::default() });
        }
        let pick = |positions: &[usize]| positions.iter().map(|&i| keys[i].as_str()).collect::<Vec<_>>().join(", ");
        for (id, positions) in &grouping.masks {
            scope.insert(*id, Entry { sql: format!("GROUPING({})", pick(positions)), ..Entry::default() });
        }
        for (id, call) in &grouping.aggregates {
            let sql = self.aggregate(call, "", &block.scope)?;
            scope.insert(*id, Entry { sql, loose: call.ty.is_collatable(), ..Entry::default() });
        }
        block.group = match &grouping.sets {
            Some(sets) => {
                let sets: Vec<_> = sets.iter().map(|set| format!("({})", pick(set))).collect();
                vec![format!("GROUPING SETS ({})", sets.join(", "))]
            }
            None if keys.is_empty() && (grouping.aggregates.is_empty() || !grouping.keys.is_empty()) => {
                // Grouping by constants makes one group, but only of some rows.
                let some_rows = "pg_catalog.count(*) OPERATOR(pg_catalog.>) 0";
                block.having.push(if grouping.keys.is_empty() { "true" } else { some_rows }.to_owned());
                keys
            }
            None => keys,
        };
        Ok(Block { scope, stage: Stage::Grouped, ..block })
    }

    fn sorted(&mut self, input: &Rel, keys: &[SortKey], limit: Option<&Expr>, offset: Option<&Expr>) -> Built {
        let mut block = self.up_to(input, Stage::Windowed)?;
        block.tail = self.order_by(keys, &block.scope)?;
        for (word, count) in [("LIMIT", limit), ("OFFSET", offset)] {
            if let Some(count) = count {
                block.tail += &format!(" {word} {}", self.expr(count, &block.scope)?);
            }
        }
        Ok(Block { stage: Stage::Sorted, ..block })
    }
}
