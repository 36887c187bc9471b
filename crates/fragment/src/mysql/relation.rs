//! Relational operators as clauses of a block.
//!
//! Whatever is computed from groups goes in an outer block: under `ONLY_FULL_GROUP_BY`, MySQL does not see that an
//! expression is made of the keys.

use super::column::numeric_typmod;
use super::literal::UNKNOWN;
use super::{Block, Entry, Field, Form, Kind, Raw, Scope, Writer, differs};
use crate::sql::Inexact;
use crate::sql::block::Stage;
use crate::{Expr, Grouping, JoinKind, Rel, SortKey, Type};

type Built = Result<Block, Inexact>;

/// MySQL's limit on the tables of a join.
const MAX_SOURCES: usize = 61;

impl Writer<'_> {
    pub(super) fn query(&mut self, rel: &Rel, output: &[Expr]) -> Result<(String, Vec<Field>), Inexact> {
        if rel.sources().len() > MAX_SOURCES {
            return Err(differs("a join of so many tables"));
        }
        let computes = output.iter().any(|expr| !matches!(expr, Expr::Column(..)));
        let block = if computes && !matches!(rel, Rel::Sort { .. }) { self.plain(rel)? } else { self.block(rel)? };
        let (mut list, mut fields) = (Vec::new(), Vec::new());
        for expr in output {
            let (entry, ty) = (self.entry(expr, &block.scope)?, expr.ty());
            let (sql, form, typmod) = entry.fetch.unwrap_or_else(|| {
                let term = entry.term.expect("a column is fetched or has a term");
                let scale = term.scale.filter(|_| ty == Type::NUMERIC);
                let typmod = scale.map_or(-1, |scale| numeric_typmod(1000, scale));
                (term.sql, Form::of(ty).expect("a term has a form"), typmod)
            });
            list.push(sql);
            fields.push(Field { form, ty, typmod, origin: entry.origin });
        }
        Ok((select(&block, list), fields))
    }

    fn block(&mut self, rel: &Rel) -> Built {
        match rel {
            Rel::Source(source) => Ok(self.source(source)),
            Rel::Filter { input, conditions } => {
                let mut block = self.plain(input)?;
                block.conditions.extend(self.conditions(conditions, &block.scope)?);
                Ok(block)
            }
            Rel::Extend { input, columns } => {
                let mut block = self.block(input)?;
                if block.stage == Stage::Grouped {
                    block = self.nest(block, false);
                }
                for (id, expr) in columns {
                    let entry = self.entry(expr, &block.scope)?;
                    block.scope.insert(*id, entry);
                }
                Ok(block)
            }
            Rel::Join { kind, left, right, on } => self.join(*kind, left, right, on),
            Rel::Aggregate { input, grouping } => self.grouped(input, grouping),
            Rel::Sort { input, keys, limit, offset } => self.sorted(input, keys, limit.as_ref(), offset.as_ref()),
            Rel::Shipped(_) => Err(Inexact("MySQL is sent the keys of the hub's rows, not the rows".to_owned())),
            Rel::Window { .. } => Err(differs("a window function")),
            Rel::Input { .. } | Rel::Gather(_) | Rel::Exchange { .. } | Rel::Repeat { .. } | Rel::Union(_) => {
                Err(differs("a union"))
            }
        }
    }

    /// The block of `rel`, nested if it is past its `WHERE`.
    fn plain(&mut self, rel: &Rel) -> Built {
        let block = self.block(rel)?;
        Ok(if block.stage > Stage::Plain { self.nest(block, false) } else { block })
    }

    /// Makes a subquery of it. Constants stay outside, unless the rows are about to be null-extended.
    fn nest(&mut self, block: Block, nullable: bool) -> Block {
        let (alias, mut list, mut scope) = (self.alias(), Vec::new(), block.scope.clone());
        for (id, entry) in scope.iter_mut().filter(|(_, entry)| nullable || !entry.constant) {
            let mut pass = |sql: &mut String, prefix: char| {
                list.push(format!("{sql} AS {prefix}{}", id.0));
                *sql = format!("{alias}.{prefix}{}", id.0);
            };
            entry.fetch.take_if(|_| entry.term.is_some());
            entry.term.iter_mut().for_each(|term| pass(&mut term.sql, 'c'));
            entry.fetch.iter_mut().for_each(|(sql, ..)| pass(sql, 'c'));
            entry.raw.iter_mut().for_each(|raw| pass(&mut raw.sql, 'r'));
            (entry.strict, entry.constant) = (true, false);
        }
        Block { from: format!("({}) {alias}", select(&block, list)), scope, ..Block::default() }
    }

    fn join(&mut self, kind: JoinKind, left: &Rel, right: &Rel, on: &[Expr]) -> Built {
        if kind == JoinKind::Full {
            return Err(Inexact("MySQL has no FULL JOIN".to_owned()));
        }
        let (left, mut right) = (self.plain(left)?, self.plain(right)?);
        if kind == JoinKind::Left {
            if right.scope.values().any(|entry| !entry.strict) {
                right = self.nest(right, true);
            }
            right.scope.values_mut().for_each(|entry| entry.not_null = false);
        }
        right.conditions.extend(self.conditions(on, &left.scope_with(&right))?);
        Ok(left.join(kind, right, &["1".to_owned()]))
    }

    fn grouped(&mut self, input: &Rel, grouping: &Grouping) -> Built {
        if grouping.sets.is_some() || !grouping.masks.is_empty() {
            return Err(Inexact("MySQL has no grouping sets".to_owned()));
        }
        let (mut block, mut scope) = (self.plain(input)?, Scope::new());
        for (id, key) in &grouping.keys {
            let (term, entry) = (self.group_key(key, &block.scope)?, self.entry(key, &block.scope)?);
            if !entry.constant {
                block.group.push(term.sql.clone());
            }
            scope.insert(*id, Entry { term: Some(term), fetch: None, raw: None, strict: false, ..entry });
        }
        for (id, call) in &grouping.aggregates {
            scope.insert(*id, self.aggregate(call, &block.scope)?);
        }
        if block.group.is_empty() {
            // Grouping by constants makes one group, but only of some rows. Either test makes it an aggregate query.
            block.having.push(if grouping.keys.is_empty() { "COUNT(*) >= 0" } else { "COUNT(*) > 0" }.to_owned());
        }
        Ok(Block { scope, stage: Stage::Grouped, ..block })
    }

    fn sorted(&mut self, input: &Rel, keys: &[SortKey], limit: Option<&Expr>, offset: Option<&Expr>) -> Built {
        let (mut block, mut order) = (self.plain(input)?, Vec::new());
        for key in keys {
            let entry = self.entry(&key.expr, &block.scope)?;
            if entry.constant {
                continue;
            }
            self.check_order(key.collation.as_ref())?;
            let (term, direction) = (self.key(&key.expr, &block.scope)?, if key.descending { " DESC" } else { "" });
            // An index holds dates in the order of their terms, unless zero dates are to sort as nulls.
            let sorts_alike = |raw: &Raw| match raw.column.kind {
                Kind::Date | Kind::Timestamp(_) => true,
                kind => matches!(kind, Kind::Datetime(_)) && key.expr.ty() == Type::TIMESTAMP,
            };
            let raw = entry.raw.filter(|raw| raw.column.indexed && entry.not_null && sorts_alike(raw));
            // A sort rounds a decimal to the digits that it prints, as its term does at twice the cost.
            let decimal = entry.fetch.filter(|fetch| fetch.1 == Form::Number && key.expr.ty() == Type::NUMERIC);
            let sql = raw.map(|raw| raw.sql).or(decimal.map(|fetch| fetch.0)).unwrap_or(term.sql);
            // To MySQL, null is the least value.
            if key.nulls_first == key.descending && !entry.not_null {
                order.push(format!("({sql} IS NULL){direction}"));
            }
            order.push(sql + direction);
        }
        if !order.is_empty() {
            block.tail = format!(" ORDER BY {}", order.join(", "));
        }
        match (self.count(limit)?, self.count(offset)?) {
            (None, None) => {}
            (Some(limit), None) => block.tail += &format!(" LIMIT {limit}"),
            (limit, Some(offset)) => {
                block.tail += &format!(" LIMIT {} OFFSET {offset}", limit.unwrap_or_else(|| i64::MAX.to_string()));
            }
        }
        Ok(Block { stage: Stage::Sorted, ..block })
    }

    /// MySQL takes only digits for a limit.
    fn count(&self, count: Option<&Expr>) -> Result<Option<String>, Inexact> {
        match count.map(|count| self.known(count)).transpose()?.flatten() {
            Some(text) if text != UNKNOWN && text.parse::<u64>().is_err() => Err(differs("a negative limit")),
            text => Ok(text.map(str::to_owned)),
        }
    }
}

/// MySQL has no empty select list.
fn select(block: &Block, list: Vec<String>) -> String {
    block.select(&if list.is_empty() { vec!["1".to_owned()] } else { list })
}
