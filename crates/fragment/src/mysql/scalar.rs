//! Scalar expressions as terms.

use std::collections::BTreeSet;

use super::literal::{self, UNKNOWN};
use super::source::double;
use super::{Entry, Form, MAX_SORT_LENGTH, MEMBER_NAME, Scope, Term, Writer, Written, call, differs};
use crate::sql::Inexact;
use crate::{Call, Collation, Expr, Locale, Type, Value};

impl Writer<'_> {
    pub(super) fn term(&self, expr: &Expr, scope: &Scope) -> Written {
        let joined =
            |args: &[Expr], word: &str| Ok(Term::boolean(format!("({})", list(&self.terms(args, scope)?, word))));
        match expr {
            Expr::Column(id, ty) => scope[id].term.clone().ok_or_else(|| {
                let column = scope[id].origin.as_ref().map_or("a column", |origin| &origin.column);
                Inexact(format!("only the hub can convert {column} to {}", ty.name()))
            }),
            Expr::Member => Ok(Term::new(MEMBER_NAME.to_string(), 256)),
            Expr::Literal(_, ty) | Expr::Param(_, ty) => literal::constant(self.known(expr)?, *ty),
            Expr::Call(call) => self.call(call, scope),
            Expr::Quantified { comparison, all } => self.quantified(comparison, *all, scope),
            Expr::Distinct(equality) if equality.is_equality() => {
                let [left, right] = self.compared(equality, scope)?;
                let same = match may_round(equality, &left, &right) {
                    true => format!("COALESCE({}, {} <=> {})", between(&left.sql, &right.sql), left.sql, right.sql),
                    false => format!("({} <=> {})", left.sql, right.sql),
                };
                Ok(Term::boolean(format!("(NOT {same})")))
            }
            Expr::Cast(arg, ty) => cast(self.term(arg, scope)?, arg.ty(), *ty),
            Expr::And(args) => joined(args, " AND "),
            Expr::Or(args) => joined(args, " OR "),
            Expr::Not(arg) => Ok(Term::boolean(format!("(NOT {})", self.term(arg, scope)?.sql))),
            Expr::IsNull(arg) => Ok(Term::boolean(format!("({} IS NULL)", self.term(arg, scope)?.sql))),
            Expr::Case { arms, otherwise } => {
                let (mut sql, mut results) = ("CASE".to_owned(), vec![self.term(otherwise, scope)?]);
                for (condition, result) in arms {
                    let result = self.term(result, scope)?;
                    sql += &format!(" WHEN {} THEN {}", self.term(condition, scope)?.sql, result.sql);
                    results.push(result);
                }
                one_of(format!("({sql} ELSE {} END)", results[0].sql), &results)
            }
            Expr::Coalesce(args) => {
                let args = self.terms(args, scope)?;
                one_of(format!("COALESCE({})", list(&args, ", ")), &args)
            }
            Expr::Extreme { .. } => Err(differs("what GREATEST and LEAST make of NULL")),
            Expr::Distinct(_) | Expr::Array(..) => Err(differs("an array")),
        }
    }

    pub(super) fn terms(&self, exprs: &[Expr], scope: &Scope) -> Result<Vec<Term>, Inexact> {
        exprs.iter().map(|expr| self.term(expr, scope)).collect()
    }

    /// An expression as a column of its own.
    pub(super) fn entry(&self, expr: &Expr, scope: &Scope) -> Result<Entry, Inexact> {
        match expr {
            Expr::Column(id, _) => return Ok(scope[id].clone()),
            Expr::Cast(arg, Type::TEXT) if arg.ty() == Type::VARCHAR => {
                return Ok(Entry { term: Some(self.term(arg, scope)?), fetch: None, ..self.entry(arg, scope)? });
            }
            _ => {}
        }
        let varies = |part: &Expr| match part {
            Expr::Column(id, _) => !scope[id].constant,
            other => other.is_volatile(),
        };
        Ok(Entry { term: Some(self.term(expr, scope)?), constant: !expr.contains(&varies), ..Entry::default() })
    }

    /// The text of a constant or a parameter.
    pub(super) fn known<'e>(&'e self, expr: &'e Expr) -> Result<Option<&'e str>, Inexact> {
        match expr.uncast() {
            Expr::Literal(text, _) => Ok(text.as_deref()),
            Expr::Param(index, _) => match &self.values[*index as usize] {
                Value::Null => Ok(None),
                Value::Text(text) => Ok(Some(text)),
                Value::Withheld => Err(Inexact("a value is not known when the members are asked".to_owned())),
            },
            _ => Err(differs("an operation whose argument is not constant")),
        }
    }

    /// The elements of an array, as expressions.
    pub(super) fn elements(&self, array: &Expr) -> Result<Vec<Expr>, Inexact> {
        let ty = array.ty().scalar();
        match array {
            Expr::Array(elements, _) => return Ok(elements.clone()),
            Expr::Cast(arg, _) if ty == Type::TEXT && arg.ty().scalar() == Type::VARCHAR => return self.elements(arg),
            _ => {}
        }
        let elements = match self.known(array)? {
            Some(UNKNOWN) => Some(vec![Some(UNKNOWN.to_owned())]),
            Some(text) => literal::elements(text),
            None => Some(vec![None]),
        };
        Ok(elements.ok_or_else(|| differs("an array"))?.into_iter().map(|text| Expr::Literal(text, ty)).collect())
    }

    fn quantified(&self, comparison: &Call, all: bool, scope: &Scope) -> Written {
        let word = match (comparison.operator.as_deref(), all) {
            (Some("="), false) => "IN",
            (Some("<>"), true) => "NOT IN",
            _ => return Err(differs("a comparison with ANY or ALL")),
        };
        self.check_comparable(comparison)?;
        let (left, right) = (self.term(&comparison.args[0], scope)?, self.elements(&comparison.args[1])?);
        if right.is_empty() {
            return self.term(&Expr::boolean(all), scope);
        }
        let right = self.terms(&right, scope)?;
        let sql = match right.iter().any(|value| may_round(comparison, &left, value)) {
            true => format!("({}{})", if all { "NOT " } else { "" }, among(&left.sql, &right)),
            false => format!("({} {word} ({}))", left.sql, list(&right, ", ")),
        };
        Ok(Term::boolean(sql))
    }

    /// The two sides of a comparison.
    pub(super) fn compared(&self, call: &Call, scope: &Scope) -> Result<[Term; 2], Inexact> {
        self.check_comparable(call)?;
        Ok([self.term(&call.args[0], scope)?, self.term(&call.args[1], scope)?])
    }

    fn check_comparable(&self, call: &Call) -> Result<(), Inexact> {
        let [left, right] = [0, 1].map(|i| call.args[i].ty().scalar());
        if call.zoned || !((left.is_float() && right.is_float()) || Form::of(left) == Form::of(right)) {
            return Err(differs(&format!("a comparison of {} with {}", left.name(), right.name())));
        }
        self.check_order(call.collation.as_ref().filter(|_| !call.is_bytewise()))
    }

    /// Terms sort by their bytes, and no collation of MySQL is one of the hub.
    pub(super) fn check_order(&self, collation: Option<&Collation>) -> Result<(), Inexact> {
        let hub = &self.session.hub;
        match (collation, &hub.locale) {
            (None, _) => Ok(()),
            (Some(Collation::C), _) | (Some(Collation::Default), Locale::C)
                if matches!(&*hub.encoding, "UTF8" | "LATIN1") =>
            {
                Ok(())
            }
            _ => Err(differs("the order of text in a collation other than \"C\"")),
        }
    }

    /// A term that rows are sorted or grouped by.
    pub(super) fn key(&self, expr: &Expr, scope: &Scope) -> Written {
        let term = self.term(expr, scope)?;
        // Half leaves room for the length that MariaDB appends.
        if term.size <= MAX_SORT_LENGTH / 2 { Ok(term) } else { Err(differs("the order of long text")) }
    }

    /// A term whose equal values are merged.
    pub(super) fn group_key(&self, expr: &Expr, scope: &Scope) -> Written {
        if expr.ty().is_float() { Err(differs("whether 0 and -0 are one group")) } else { self.key(expr, scope) }
    }
}

pub(super) fn list(terms: &[Term], separator: &str) -> String {
    terms.iter().map(|term| term.sql.as_str()).collect::<Vec<_>>().join(separator)
}

/// MariaDB rounds a value to look it up in an index, and then drops the `=` that would have refused what it finds.
pub(super) fn may_round(comparison: &Call, left: &Term, right: &Term) -> bool {
    let is_constant = |term: &Term| term.sql.parse::<f64>().is_ok();
    let is_whole = |term: &Term| term.scale.unwrap_or(0) == 0;
    let is_safe = match [left, right].into_iter().find(|term| is_constant(term)) {
        Some(constant) => is_whole(constant),
        None => left.scale == right.scale,
    };
    !is_safe && comparison.args.iter().all(|arg| !arg.contains(&Expr::is_volatile))
}

/// An equality that can use an index, but is always tested as well.
pub(super) fn between(left: &str, right: &str) -> String {
    format!("({left} BETWEEN {right} AND {right})")
}

/// Likewise for `IN`, which MariaDB turns into `=` if it has only one value.
pub(super) fn among(left: &str, values: &[Term]) -> String {
    let mut known = values.iter().filter(|value| !value.sql.contains("NULL"));
    let trimmed = |value: &Term| value.sql.trim_end_matches(['0', '.']).to_owned();
    let first = known.next().map(trimmed);
    if known.any(|value| Some(trimmed(value)) != first) {
        return format!("({left} IN ({}))", list(values, ", "));
    }
    let distinct: BTreeSet<_> = values.iter().map(|value| between(left, &value.sql)).collect();
    format!("({})", Vec::from_iter(distinct).join(" OR "))
}

/// `sql` yields one of `results`. MySQL would give them all one scale, where each keeps its own on the hub.
fn one_of(sql: String, results: &[Term]) -> Written {
    let scale = results.iter().find_map(|result| result.scale);
    if results.iter().any(|result| result.scale.is_some_and(|own| Some(own) != scale)) {
        return Err(differs("the scale of a choice between numbers"));
    }
    let size = results.iter().map(|result| result.size).max().unwrap_or(0);
    match scale {
        Some(scale @ 1..) => Term::decimal(sql, size, scale),
        _ => Ok(Term { sql, size, scale }),
    }
}

pub(super) fn cast(term: Term, from: Type, to: Type) -> Written {
    Ok(match (from, to) {
        (Type::TEXT | Type::VARCHAR, Type::TEXT | Type::VARCHAR)
        | (Type::INT2, Type::INT4)
        | (Type::INT2 | Type::INT4, Type::INT8)
        | (Type::INT2 | Type::INT4 | Type::INT8, Type::NUMERIC)
        | (Type::FLOAT4, Type::FLOAT8) => term,
        (Type::INT4 | Type::INT8, Type::INT2 | Type::INT4) => call::within(&call::signed(&term), to),
        (Type::INT2 | Type::INT4 | Type::INT8, Type::FLOAT8) => Term::new(double(&term.sql), 0),
        (Type::DATE, Type::TIMESTAMP) => Term::new(format!("CAST({} AS DATETIME)", term.sql), 0),
        (Type::TIMESTAMP, Type::DATE) => Term::new(format!("CAST({} AS DATE)", term.sql), 0),
        _ => return Err(differs(&format!("a cast from {} to {}", from.name(), to.name()))),
    })
}
