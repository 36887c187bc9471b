//! `FROM` and `WHERE`: tables, joins and subqueries.

use super::generator::{Generator, Term};
use super::select::Select;
use super::types::Type;
use super::world::{Key, Place, TABLES};

pub struct Source {
    pub sql: String,
    pub scope: Vec<Term>,
}

const JOINS: &[&str] = &["JOIN", "JOIN", "JOIN", "JOIN", "LEFT JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"];

impl Generator {
    pub fn source(&mut self, depth: u8) -> Source {
        let mut left = self.primary(depth);
        while self.tables_left > 0 && self.chance(65) {
            if self.chance(8) {
                left = self.lateral(left);
                continue;
            }
            // A join on the right keeps an outer join from being reordered into a chain.
            let right = if self.tables_left > 1 && self.chance(20) { self.source(0) } else { self.primary(depth) };
            let (kind, link) = (self.pick(JOINS), self.link(&left.scope, &right.scope));
            let scope = [left.scope, right.scope].concat();
            let (kind, mut on) = match link {
                Some(link) if kind == "FULL JOIN" || self.chance(95) => (kind, link),
                // A full join needs an equality.
                _ => (self.pick(&["JOIN", "LEFT JOIN"]), self.condition(&scope)),
            };
            if self.chance(20) {
                on += &format!(" AND {}", self.condition(&scope));
            }
            left = Source { sql: format!("({} {kind} {} ON {on})", left.sql, right.sql), scope };
        }
        left
    }

    fn primary(&mut self, depth: u8) -> Source {
        if depth > 0 && self.chance(22) {
            let select = self.select(depth - 1, false);
            return self.derived(select);
        }
        self.tables_left -= 1;
        let table = &TABLES[self.pick(&[0, 0, 1, 1, 1, 2, 2, 3, 4])];
        let alias = self.alias();
        let columns = table.columns.iter().copied();
        let member = (table.place == Place::Members).then_some(("_member", Type::Text, Some(Key::Member)));
        let scope = columns.chain(member).map(|(name, type_, key)| Term { sql: format!("{alias}.{name}"), type_, key });
        let schema = match table.place {
            Place::Hub => "public",
            _ if self.chance(12) => "h",
            _ => "g",
        };
        Source { sql: format!("{schema}.{} {alias}", table.name), scope: scope.collect() }
    }

    pub fn derived(&mut self, select: Select) -> Source {
        let alias = self.alias();
        let names: Vec<_> = (1..=select.outputs.len()).map(|position| format!("c{position}")).collect();
        let outputs = select.outputs.into_iter().zip(&names);
        let scope = outputs.map(|(term, name)| Term { sql: format!("{alias}.{name}"), ..term }).collect();
        Source { sql: format!("({}) {alias}({})", select.sql, names.join(", ")), scope }
    }

    fn lateral(&mut self, left: Source) -> Source {
        let (from, scope) = self.correlated(&left.scope);
        let select = if self.rng.bool() {
            Select::of(self.several(1, 2, |this| this.aggregate(&scope, false)), &from)
        } else {
            let select = Select::of(self.several(1, 2, |this| this.term(&scope)), &from);
            self.limited(select)
        };
        let (kind, right) = (self.pick(&["JOIN", "LEFT JOIN"]), self.derived(select));
        let sql = format!("({} {kind} LATERAL {} ON true)", left.sql, right.sql);
        Source { sql, scope: [left.scope, right.scope].concat() }
    }

    /// Equalities between two scopes, if they have a type in common.
    fn link(&mut self, left: &[Term], right: &[Term]) -> Option<String> {
        let pairs = |wanted: &dyn Fn(&Term, &Term) -> bool| -> Vec<_> {
            left.iter().flat_map(|a| right.iter().map(move |b| (a, b))).filter(|(a, b)| wanted(a, b)).collect()
        };
        let members = pairs(&|a, b| a.key == Some(Key::Member) && a.key == b.key);
        let keys = pairs(&|a, b| a.key.is_some_and(|key| key != Key::Member) && a.key == b.key);
        let others =
            pairs(&|a, b| a.type_ == b.type_ && matches!(a.type_, Type::Int | Type::Text | Type::Numeric | Type::Date));
        let candidates = if !keys.is_empty() && self.chance(75) { &keys } else { &others };
        if candidates.is_empty() {
            return None;
        }
        let (a, b) = self.pick(candidates);
        let offset = if a.type_ == Type::Int && self.chance(12) { self.pick(&[" + 1", " - 2", " + 8"]) } else { "" };
        let mut link = format!("{} = {}{offset}", a.sql, b.sql);
        if !members.is_empty() && self.chance(if a.key == Some(Key::Customer) { 15 } else { 55 }) {
            let (a, b) = self.pick(&members);
            link += &format!(" AND {} = {}", a.sql, b.sql);
        }
        Some(link)
    }

    /// `FROM … WHERE …` that refers to `outer`, and its own scope.
    fn correlated(&mut self, outer: &[Term]) -> (String, Vec<Term>) {
        let Source { sql, scope } = self.source(0);
        let both = [outer, &scope].concat();
        let mut conditions: Vec<_> = self.link(&scope, outer).into_iter().collect();
        if conditions.is_empty() || self.chance(35) {
            conditions.push(if self.chance(30) { self.condition(&both) } else { self.condition(&scope) });
        }
        (format!("FROM {sql} WHERE {}", conditions.join(" AND ")), scope)
    }

    fn subquery_body(&mut self, outer: &[Term], percent_correlated: u8) -> (String, Vec<Term>) {
        if self.chance(percent_correlated) { self.correlated(outer) } else { self.rows(0) }
    }

    /// A subquery that has one row.
    pub fn scalar_subquery(&mut self, outer: &[Term]) -> Term {
        let (from, scope) = self.subquery_body(outer, 70);
        let (output, rest) = match self.chance(80) {
            true => (self.aggregate(&scope, false), ""),
            false => (self.term(&scope), " ORDER BY 1 LIMIT 1"),
        };
        Term::new(format!("(SELECT {} {from}{rest})", output.sql), output.type_)
    }

    fn subquery_condition(&mut self, outer: &[Term]) -> String {
        match self.rng.u8(..3) {
            0 => format!("{}EXISTS (SELECT {})", self.pick(&["", "NOT "]), self.subquery_body(outer, 92).0),
            1 => {
                let subquery = self.scalar_subquery(outer);
                self.test_of(&subquery, outer, 0)
            }
            _ => {
                let (from, scope) = self.subquery_body(outer, 25);
                let mut inner = self.grouping_term(&scope);
                if !inner.type_.has_values() {
                    inner = Term::new(self.literal(Type::Int), Type::Int);
                }
                let subject = match outer.iter().find(|term| term.key.is_some() && term.key == inner.key) {
                    Some(term) => term.sql.clone(),
                    None => self.expression(inner.type_, outer, 1),
                };
                let operator = self.pick(&["IN", "IN", "NOT IN", "> ANY", "<= ALL"]);
                format!("({subject} {operator} (SELECT {} {from}))", inner.sql)
            }
        }
    }

    /// `FROM`, with or without `WHERE`, and its scope.
    pub fn rows(&mut self, depth: u8) -> (String, Vec<Term>) {
        let Source { sql, scope } = self.source(depth);
        let mut conditions = Vec::new();
        if self.chance(55) {
            conditions.push(self.condition(&scope));
        }
        if self.tables_left > 0 && self.chance(65) {
            let subquery = self.subquery_condition(&scope);
            conditions.push(if self.chance(15) {
                format!("({subquery} OR {})", self.condition(&scope))
            } else {
                subquery
            });
        }
        let filter = if conditions.is_empty() { String::new() } else { format!(" WHERE {}", conditions.join(" AND ")) };
        (format!("FROM {sql}{filter}"), scope)
    }
}
