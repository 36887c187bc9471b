//! Scalar expressions as SQL.
//!
//! Every expression written here has the database's default collation, which is always deterministic. An operation
//! that needs another says so on its own arguments, so two collations never meet.

use super::block::{Entry, Scope};
use super::{Inexact, Target, Writer, Written, portable};
use crate::{Collation, Expr, SortKey};

impl Writer<'_> {
    pub(super) fn expr(&self, expr: &Expr, scope: &Scope) -> Written {
        let list = |args: &[Expr], separator: &str| Ok::<_, Inexact>(self.exprs(args, scope)?.join(separator));
        Ok(match expr {
            Expr::Column(id, _) => self.reference(&scope[id]),
            Expr::Member => self.member_name()?,
            Expr::Literal(text, ty) => self.constant(text.as_deref(), *ty)?,
            Expr::Param(index, ty) => self.param(*index, *ty)?,
            Expr::Call(call) => self.call(call, scope)?,
            Expr::Quantified { comparison, all } => self.quantified(comparison, *all, scope)?,
            Expr::Distinct(equality) => self.distinct(equality, scope)?,
            Expr::Cast(arg, ty) => match **arg {
                // PostgreSQL moves a cast inside `COLLATE`, and would then not know the key again.
                Expr::Column(id, _) if scope[&id].collated_key => {
                    self.cast(&format!("COALESCE({})", scope[&id].sql), *ty)
                }
                _ => self.cast(&self.expr(arg, scope)?, *ty),
            },
            Expr::And(args) => format!("({})", list(args, " AND ")?),
            Expr::Or(args) => format!("({})", list(args, " OR ")?),
            Expr::Not(arg) => match &**arg {
                Expr::IsNull(tested) => format!("({} IS NOT NULL)", self.entry(tested, scope)?.sql),
                _ => format!("(NOT {})", self.expr(arg, scope)?),
            },
            Expr::IsNull(arg) => format!("({} IS NULL)", self.entry(arg, scope)?.sql),
            Expr::Case { arms, otherwise } => {
                let mut sql = "CASE".to_owned();
                for (condition, result) in arms {
                    sql += &format!(" WHEN {} THEN {}", self.expr(condition, scope)?, self.expr(result, scope)?);
                }
                format!("{sql} ELSE {} END", self.expr(otherwise, scope)?)
            }
            Expr::Coalesce(args) => format!("COALESCE({})", list(args, ", ")?),
            Expr::Extreme { greatest, args, collation } => {
                let collate = self.collate(collation.as_ref())?;
                let args = self.collated(args, collate.as_deref(), scope)?.join(", ");
                let sql = format!("{}({args})", if *greatest { "GREATEST" } else { "LEAST" });
                if collate.is_some() { self.with_default_collation(&sql) } else { sql }
            }
            Expr::Array(elements, ty) => self.cast(&format!("ARRAY[{}]", list(elements, ", ")?), *ty),
        })
    }

    pub(super) fn exprs(&self, exprs: &[Expr], scope: &Scope) -> Result<Vec<String>, Inexact> {
        exprs.iter().map(|expr| self.expr(expr, scope)).collect()
    }

    /// An expression as a column of its own, or where its collation does not matter.
    pub(super) fn entry(&self, expr: &Expr, scope: &Scope) -> Result<Entry, Inexact> {
        if let Expr::Column(id, _) = expr {
            return Ok(scope[id].clone());
        }
        let varies = |part: &Expr| match part {
            Expr::Column(id, _) => !scope[id].constant,
            other => other.is_volatile(),
        };
        Ok(Entry { sql: self.expr(expr, scope)?, constant: !expr.contains(&varies), ..Entry::default() })
    }

    pub(super) fn reference(&self, entry: &Entry) -> String {
        if entry.loose { self.with_default_collation(&entry.sql) } else { entry.sql.clone() }
    }

    pub(super) fn with_default_collation(&self, sql: &str) -> String {
        format!("({sql} COLLATE {})", self.builtin("\"default\""))
    }

    /// The collation to name, if not the default, so that text sorts and folds as under this one on the hub.
    pub(super) fn collate(&self, collation: Option<&Collation>) -> Result<Option<String>, Inexact> {
        let in_c = match (collation, self.target) {
            (None, _) => false,
            (Some(Collation::Default), Target::Runner(runner)) => runner.defaults_to_c,
            (Some(Collation::Named(name)), Target::Runner(_)) => return Ok(Some(name.clone())),
            (Some(Collation::C), Target::Runner(_)) => true,
            (Some(collation), Target::Member { session, site, .. }) => {
                portable::needs_c_collation(collation, &session.hub, site.facts)?
            }
        };
        Ok(in_c.then(|| self.builtin("\"C\"")))
    }

    pub(super) fn collated(&self, args: &[Expr], collate: Option<&str>, scope: &Scope) -> Result<Vec<String>, Inexact> {
        let write = |arg: &Expr| match collate {
            Some(name) if arg.ty().is_collatable() => Ok(format!("({} COLLATE {name})", self.entry(arg, scope)?.sql)),
            _ => self.expr(arg, scope),
        };
        args.iter().map(write).collect()
    }

    pub(super) fn sort_key(&self, key: &SortKey, scope: &Scope) -> Written {
        let collate = self.collate(key.collation.as_ref())?;
        let sql = self.collated(std::slice::from_ref(&key.expr), collate.as_deref(), scope)?.remove(0);
        let direction = match (key.descending, key.nulls_first) {
            (false, false) => "",
            (false, true) => " NULLS FIRST",
            (true, true) => " DESC",
            (true, false) => " DESC NULLS LAST",
        };
        Ok(sql + direction)
    }

    /// Leaves out constant keys: `_member` is one, whose collation then does not matter.
    pub(super) fn order_by(&self, keys: &[SortKey], scope: &Scope) -> Written {
        let mut list = Vec::new();
        for key in keys {
            if !self.entry(&key.expr, scope)?.constant {
                list.push(self.sort_key(key, scope)?);
            }
        }
        Ok(if list.is_empty() { String::new() } else { format!(" ORDER BY {}", list.join(", ")) })
    }
}
