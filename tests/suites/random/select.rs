//! Whole queries. Any `ORDER BY` that picks or shows rows sorts by every output, so that ties cannot be told apart.

use super::generator::{Generator, Term, list};
use super::types::Type;

pub struct Select {
    pub sql: String,
    pub outputs: Vec<Term>,
}

impl Select {
    pub fn of(outputs: Vec<Term>, rest: &str) -> Self {
        Self { sql: format!("SELECT {} {rest}", list(&outputs)), outputs }
    }

    fn distinct(self) -> Self {
        Self { sql: self.sql.replacen("SELECT", "SELECT DISTINCT", 1), ..self }
    }
}

impl Generator {
    pub fn statement(&mut self) -> String {
        if self.chance(94) {
            return self.select(2, true).sql;
        }
        // A common table expression that is read twice.
        let Select { sql, outputs } = self.select(1, false);
        let names: Vec<_> = (1..=outputs.len()).map(|position| format!("c{position}")).collect();
        let (mode, names) = (self.pick(&["", "NOT MATERIALIZED "]), names.join(", "));
        format!("WITH w({names}) AS {mode}({sql}) SELECT * FROM w a LEFT JOIN w b ON a.c1 = b.c1")
    }

    pub fn select(&mut self, depth: u8, outermost: bool) -> Select {
        let sorted = self.chance(if outermost { 40 } else { 20 });
        let select = match self.rng.u8(..20) {
            0..=7 => self.grouped(depth, outermost && !sorted),
            8 => self.grouped(depth, false).distinct(),
            9..=11 if self.chance(20) => self.windowed(depth).distinct(),
            9..=11 => self.windowed(depth),
            12 => return self.distinct_on(depth),
            13 if self.tables_left > 1 => self.set_operation(depth),
            _ => self.plain(depth),
        };
        if !sorted {
            select
        } else if outermost && self.chance(25) {
            self.sorted(select, 0)
        } else if !outermost && self.chance(20) {
            let order = self.directed("1");
            Select { sql: format!("{} ORDER BY {order} FETCH FIRST 3 ROWS WITH TIES", select.sql), ..select }
        } else {
            self.limited(select)
        }
    }

    /// Sorts by the first `fixed` outputs, then by the others in any order.
    fn sorted(&mut self, select: Select, fixed: usize) -> Select {
        let mut positions: Vec<_> = (1..=select.outputs.len()).collect();
        self.rng.shuffle(&mut positions[fixed..]);
        let order: Vec<_> = positions.iter().map(|position| self.directed(&position.to_string())).collect();
        Select { sql: format!("{} ORDER BY {}", select.sql, order.join(", ")), ..select }
    }

    pub fn limited(&mut self, select: Select) -> Select {
        let mut select = self.sorted(select, 0);
        if self.chance(92) {
            select.sql += &format!(" LIMIT {}", self.constant("bigint", |rng| rng.u8(..12).to_string()));
        }
        if self.chance(30) {
            select.sql += &format!(" OFFSET {}", self.constant("bigint", |rng| rng.u8(..4).to_string()));
        }
        select
    }

    fn plain(&mut self, depth: u8) -> Select {
        let (from, scope) = self.rows(depth);
        let mut outputs = self.several(1, 2, |this| this.grouping_term(&scope));
        outputs.extend(self.several(0, 2, |this| this.term(&scope)));
        if self.tables_left > 0 && self.chance(80) {
            outputs.push(self.scalar_subquery(&scope));
        }
        let select = Select::of(outputs, &from);
        if self.chance(25) { select.distinct() } else { select }
    }

    fn distinct_on(&mut self, depth: u8) -> Select {
        let (from, scope) = self.rows(depth);
        let outputs = [vec![self.grouping_term(&scope)], self.several(1, 2, |this| this.term(&scope))].concat();
        let sql = format!("SELECT DISTINCT ON (1) {} {from}", list(&outputs));
        self.sorted(Select { sql, outputs }, 1)
    }

    fn grouped(&mut self, depth: u8, shown: bool) -> Select {
        let (mut rest, scope) = self.rows(depth);
        let keys = if self.chance(22) { Vec::new() } else { self.several(1, 3, |this| this.grouping_term(&scope)) };
        let (mut outputs, mut has_sets) = (keys.clone(), false);
        if let [first, others @ ..] = &keys[..] {
            let (all, first) = (list(&keys), &first.sql);
            let sets = match self.rng.u8(..14) {
                0 => Some(format!("ROLLUP ({all})")),
                1 => Some(format!("CUBE ({all})")),
                2 => Some(format!("GROUPING SETS (({first}), ({}), ({all}))", list(others))),
                3 if !others.is_empty() => Some(format!("{first}, ROLLUP ({})", list(others))),
                _ => None,
            };
            has_sets = sets.is_some();
            if has_sets && self.rng.bool() {
                outputs.push(Term::new(format!("grouping({all})"), Type::Int));
            }
            rest += &format!(" GROUP BY {}", sets.unwrap_or(all));
            if self.chance(12) {
                outputs.remove(0);
            }
        }
        outputs.extend(self.several(1, 3, |this| this.aggregate(&scope, shown)));
        if self.chance(22) {
            let subject =
                if !keys.is_empty() && self.chance(20) { self.pick(&keys) } else { self.aggregate(&scope, false) };
            rest += &format!(" HAVING {}", self.test_of(&subject, &[], 0));
        }
        if self.chance(10) {
            let last = &outputs[outputs.len() - 1].sql;
            outputs = vec![Term::new(format!("({last} IS NULL)"), Type::Bool)];
        }
        if self.chance(6) {
            outputs.push(Term::new("rank() OVER (ORDER BY count(*))".into(), Type::Int));
        }
        let select = Select::of(outputs, &rest);
        if shown || !has_sets {
            return select;
        }
        // Before 18, PostgreSQL skips sorting by a key that a condition made equal to another, though grouping sets
        // turn each to NULL apart. The fence keeps that from the reference's order.
        let fenced = self.derived(Select { sql: select.sql + " OFFSET 0", ..select });
        Select::of(fenced.scope, &format!("FROM {}", fenced.sql))
    }

    fn windowed(&mut self, depth: u8) -> Select {
        let (from, scope) = self.rows(depth);
        let mut outputs = self.several(1, 3, |this| this.grouping_term(&scope));
        let window = self.window(&scope, &outputs);
        let counts = window.type_ == Type::Int;
        outputs.push(window);
        let select = Select::of(outputs, &from);
        if !counts || self.rng.bool() {
            return select;
        }
        // PostgreSQL turns such a filter into a condition that stops the window early.
        let inner = self.derived(select);
        let (position, test) = (&inner.scope[inner.scope.len() - 1].sql, self.pick(&["<= 2", "= 1", "< 4", "> 1"]));
        let rest = format!("FROM {} WHERE {position} {test}", inner.sql);
        Select::of(inner.scope, &rest)
    }

    fn set_operation(&mut self, depth: u8) -> Select {
        let types = self.several(1, 2, |this| this.pick(&[Type::Int, Type::Text, Type::Numeric, Type::Date]));
        let held_back = self.tables_left / 2;
        self.tables_left -= held_back;
        let left = self.branch(&types, depth);
        self.tables_left += held_back;
        let right = self.branch(&types, depth);
        let operation = self.pick(&["UNION ALL", "UNION ALL", "UNION", "INTERSECT", "EXCEPT", "EXCEPT ALL"]);
        Select { sql: format!("{} {operation} {}", left.sql, right.sql), ..left }
    }

    fn branch(&mut self, types: &[Type], depth: u8) -> Select {
        let (from, scope) = self.rows(depth);
        Select::of(types.iter().map(|&type_| Term::new(self.expression(type_, &scope, 1), type_)).collect(), &from)
    }
}
