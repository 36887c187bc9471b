//! Tests of the member's own columns, which its indexes can serve where they cannot serve a term.
//!
//! A hint holds for at least the rows that its condition holds for, and is sent beside it. That makes it of no use
//! under a `NOT`.

use super::column::Charset;
use super::scalar::{among, between};
use super::{Kind, Raw, Scope, Writer, literal};
use crate::sql::Inexact;
use crate::{Expr, Type};

impl Writer<'_> {
    /// The conditions of a `WHERE` or an `ON`, each after its hint.
    pub(super) fn conditions(&self, conditions: &[Expr], scope: &Scope) -> Result<Vec<String>, Inexact> {
        let mut written = Vec::new();
        for condition in conditions {
            let exact = self.term(condition, scope)?.sql;
            written.extend(self.hint(condition, scope).filter(|hint| *hint != exact));
            written.push(exact);
        }
        Ok(written)
    }

    fn hint(&self, condition: &Expr, scope: &Scope) -> Option<String> {
        let hints = |args: &[Expr]| args.iter().map(|arg| self.hint(arg, scope)).collect::<Vec<_>>();
        match condition {
            Expr::And(args) => {
                let hints: Vec<_> = hints(args).into_iter().flatten().collect();
                (!hints.is_empty()).then(|| format!("({})", hints.join(" AND ")))
            }
            Expr::Or(args) => Some(format!("({})", hints(args).into_iter().collect::<Option<Vec<_>>>()?.join(" OR "))),
            Expr::Quantified { comparison, all: false } => {
                let raw = indexed(&comparison.args[0], scope)?;
                let elements = self.elements(&comparison.args[1]).ok().filter(|elements| !elements.is_empty())?;
                if elements.iter().any(|value| self.is_finer(raw, value, scope)) {
                    return Some(among(&raw.sql, &self.terms(&elements, scope).ok()?));
                }
                let operands: Option<Vec<_>> = elements.iter().map(|value| self.operand(raw, value, scope)).collect();
                Some(format!("({} IN ({}))", raw.sql, operands?.join(", ")))
            }
            Expr::Call(call) => match (call.operator.as_deref()?, call.args.as_slice()) {
                ("~~", [text, pattern]) => {
                    let (raw, pattern) = (indexed(text, scope)?, self.known(pattern).ok()??);
                    let prefix = pattern.split(['%', '_', '\\']).next().filter(|prefix| !prefix.is_empty())?;
                    let pattern = self.operand(raw, &Expr::Literal(Some(format!("{prefix}%")), Type::TEXT), scope)?;
                    Some(format!("({} LIKE {pattern})", raw.sql))
                }
                (operator @ ("=" | "<" | "<=" | ">" | ">="), [left, right]) => {
                    let mirrored = operator.replace('<', "!").replace('>', "<").replace('!', ">");
                    pair(left, operator, right, scope)
                        .or_else(|| self.bound(left, operator, right, scope))
                        .or_else(|| self.bound(right, &mirrored, left, scope))
                }
                _ => None,
            },
            _ => None,
        }
    }

    /// For an indexed column and any other value.
    fn bound(&self, column: &Expr, operator: &str, value: &Expr, scope: &Scope) -> Option<String> {
        let raw = indexed(column, scope)?;
        if column.ty() == Type::TIMESTAMPTZ {
            // The member's clock and the hub's are less than two days apart, in any zones.
            let wall = literal::instant(self.known(value).ok()??)?.0;
            let wall = Some(wall).filter(|wall| ("1971".."2037").contains(wall))?;
            let [from, to] = ['-', '+'].map(|sign| format!("TIMESTAMP'{wall}' {sign} INTERVAL 2 DAY"));
            return Some(match operator {
                "=" => format!("({} BETWEEN {from} AND {to})", raw.sql),
                "<" | "<=" => format!("({} < {to})", raw.sql),
                _ => format!("({} > {from})", raw.sql),
            });
        }
        let operand = self.operand(raw, value, scope).filter(|_| operator == "=" || !column.ty().is_string())?;
        if operator == "=" && self.is_finer(raw, value, scope) {
            return Some(between(&raw.sql, &operand));
        }
        Some(format!("({} {operator} {operand})", raw.sql))
    }

    /// Whether `value` may have digits that `raw` cannot hold. MariaDB would put it in `raw`'s place in the condition.
    fn is_finer(&self, raw: &Raw, value: &Expr, scope: &Scope) -> bool {
        match raw.column.kind {
            Kind::Text { .. } => false,
            Kind::Date | Kind::Datetime(_) | Kind::Timestamp(_) => value.ty() == Type::TIMESTAMP,
            _ => self.term(value, scope).is_ok_and(|term| term.scale > Some(0)),
        }
    }

    /// `value` as it can be compared with `raw`.
    fn operand(&self, raw: &Raw, value: &Expr, scope: &Scope) -> Option<String> {
        match raw.column.kind {
            Kind::Text { collation, .. } => match self.known(value).ok()? {
                Some(text) => Charset::of(collation).has(text).then(|| literal::text(text)),
                None => Some("NULL".to_owned()),
            },
            _ if value.ty() == Type::TIMESTAMPTZ => None,
            _ => Some(self.term(value, scope).ok()?.sql),
        }
    }
}

fn raw<'s>(expr: &Expr, scope: &'s Scope) -> Option<&'s Raw> {
    if let Expr::Column(id, _) = expr.uncast() { scope[id].raw.as_ref() } else { None }
}

fn indexed<'s>(expr: &Expr, scope: &'s Scope) -> Option<&'s Raw> {
    raw(expr, scope).filter(|raw| raw.column.indexed)
}

/// For a join of two columns, which MySQL can hash even if neither has an index.
fn pair(left: &Expr, operator: &str, right: &Expr, scope: &Scope) -> Option<String> {
    let (a, b) = (raw(left, scope)?, raw(right, scope)?);
    let comparable = match (a.column.kind, b.column.kind) {
        // Two collations may not mix at all.
        (Kind::Text { collation: own, .. }, Kind::Text { collation: other, .. }) => own == other,
        _ => left.ty() != Type::TIMESTAMPTZ,
    };
    (comparable && operator == "=").then(|| format!("({} = {})", a.sql, b.sql))
}
