//! Operators, functions, aggregates and window functions as SQL.

use super::block::Scope;
use super::{Inexact, Target, Writer, Written, portable, zone};
use crate::{Aggregate, Call, Expr, Type, WindowCall, quote};

impl Writer<'_> {
    pub(super) fn call(&self, call: &Call, scope: &Scope) -> Written {
        if let (true, Target::Member { session, .. }) = (call.zoned, self.target) {
            return self.expr(&zone::spell_out(call, &session.time_zone)?, scope);
        }
        let (args, collated) = self.arguments(call, scope)?;
        let sql = match (&call.operator, args.as_slice()) {
            (Some(operator), [left, right]) => format!("({left} {} {right})", self.operator(operator, call)),
            (Some(operator), [only]) => format!("({} {only})", self.operator(operator, call)),
            _ => format!("{}({})", function(&call.function), args.join(", ")),
        };
        Ok(self.result(sql, call.ty, collated))
    }

    pub(super) fn quantified(&self, comparison: &Call, all: bool, scope: &Scope) -> Written {
        let (args, _) = self.arguments(comparison, scope)?;
        let operator = self.operator(comparison.operator.as_deref().expect("ANY takes an operator"), comparison);
        Ok(format!("({} {operator} {} ({}))", args[0], if all { "ALL" } else { "ANY" }, args[1]))
    }

    /// `IS DISTINCT FROM` has no way to qualify its operator, so it is spelled out.
    pub(super) fn distinct(&self, equality: &Call, scope: &Scope) -> Written {
        let [left, right] = [0, 1].map(|i| equality.args[i].clone().is_null());
        let differ = Expr::Call(Box::new(equality.clone())).negated();
        self.expr(&Expr::Coalesce(vec![differ, Expr::And(vec![left, right]).negated()]), scope)
    }

    /// Also says whether they were given a collation other than the default.
    fn arguments(&self, call: &Call, scope: &Scope) -> Result<(Vec<String>, bool), Inexact> {
        if let Target::Member { session, site, .. } = self.target {
            portable::check_call(call, &session.hub, site.facts)?;
        }
        let collate = self.collate(call.collation.as_ref().filter(|_| !call.is_bytewise()))?;
        let mut args = self.collated(&call.args, collate.as_deref(), scope)?;
        // Integers of any widths compare directly, and then the member's index can serve.
        if call.is_comparison() && call.args.iter().all(|arg| arg.ty().scalar().is_integer()) {
            for (arg, sql) in call.args.iter().zip(&mut args) {
                if let Expr::Column(id, _) = arg
                    && let Some(raw) = &scope[id].integer
                    && (raw.fits || call.is_equality())
                {
                    sql.clone_from(&raw.sql);
                }
            }
        }
        Ok((args, collate.is_some()))
    }

    /// An extension's operator on exact types would beat a polymorphic built-in one, as intarray's `@>` does.
    fn operator(&self, operator: &str, call: &Call) -> String {
        let simple = |ty: Type| ty.is_number() || ty == Type::TEXT || ty == Type::BOOL || ty.is_datetime();
        let plain = simple(call.args[0].ty()) && call.args.iter().all(|arg| simple(arg.ty().scalar()));
        let bare =
            self.catalog_first() && plain && (call.is_comparison() || matches!(operator, "+" | "-" | "*" | "/" | "~~"));
        if bare { operator.to_owned() } else { format!("OPERATOR(pg_catalog.{operator})") }
    }

    fn result(&self, sql: String, ty: Type, collated: bool) -> String {
        // Of a member's domain, a polymorphic function would make an array of the domain.
        let sql = if ty.element().is_some() { self.cast(&format!("({sql})"), ty) } else { sql };
        if collated && ty.is_collatable() { self.with_default_collation(&sql) } else { sql }
    }

    pub(super) fn aggregate(&self, call: &Aggregate, over: &str, scope: &Scope) -> Written {
        if let Target::Member { session, site, .. } = self.target {
            portable::check_aggregate(call, &session.hub, site.facts)?;
        }
        let compares = matches!(call.function.as_str(), "min" | "max") || (call.distinct && call.function != "count");
        let collate = self.collate(call.collation.as_ref().filter(|_| compares))?;
        let mut inside = self.collated(&call.args, collate.as_deref(), scope)?.join(", ");
        if inside.is_empty() && call.function == "count" {
            inside.push('*');
        }
        let distinct = if call.distinct { "DISTINCT " } else { "" };
        let mut sql = if call.within_group {
            let order = self.all_keys(&call.order, scope)?;
            format!("{}({inside}) WITHIN GROUP ({})", function(&call.function), order.trim_start())
        } else {
            format!("{}({distinct}{inside}{})", function(&call.function), self.order_by(&call.order, scope)?)
        };
        if let Some(filter) = &call.filter {
            sql += &format!(" FILTER (WHERE {})", self.expr(filter, scope)?);
        }
        Ok(self.result(sql + over, call.ty, false))
    }

    pub(super) fn window(&self, window: &WindowCall, scope: &Scope) -> Written {
        let mut partition = Vec::new();
        for key in &window.partition {
            if !self.entry(key, scope)?.constant {
                partition.push(self.expr(key, scope)?);
            }
        }
        let mut over =
            if partition.is_empty() { String::new() } else { format!("PARTITION BY {}", partition.join(", ")) };
        let Some(frame) = &window.frame else {
            over += &self.order_by(&window.order, scope)?;
            return self.aggregate(&window.call, &format!(" OVER ({})", over.trim_start()), scope);
        };
        let bound = |(offset, words): &(Option<Expr>, String)| match offset {
            Some(offset) => Ok(format!("{} {words}", self.expr(offset, scope)?)),
            None => Ok::<_, Inexact>(words.clone()),
        };
        over += &self.all_keys(&window.order, scope)?;
        over += &format!(" {} BETWEEN {} AND {}", frame.mode, bound(&frame.start)?, bound(&frame.end)?);
        over.extend(frame.exclude.iter().map(|words| format!(" EXCLUDE {words}")));
        self.aggregate(&window.call, &format!(" OVER ({})", over.trim_start()), scope)
    }

    /// `ORDER BY` with its constant keys, for where their number matters.
    fn all_keys(&self, keys: &[crate::SortKey], scope: &Scope) -> Written {
        let list = keys.iter().map(|key| self.sort_key(key, scope)).collect::<Result<Vec<_>, _>>()?;
        Ok(if list.is_empty() { String::new() } else { format!(" ORDER BY {}", list.join(", ")) })
    }
}

/// The extension's own functions, which only the runner calls, come qualified.
fn function(name: &str) -> String {
    if name.starts_with("muster.") {
        name.to_owned()
    } else if name.bytes().all(|byte| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'_') {
        format!("pg_catalog.{name}")
    } else {
        format!("pg_catalog.{}", quote::name(name))
    }
}
