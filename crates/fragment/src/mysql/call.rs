//! The operators and functions that MySQL can be made to compute as PostgreSQL does.

use super::scalar::{between, cast, may_round};
use super::{Scope, Term, Writer, Written, differs, literal};
use crate::{Call, Expr, Type};

impl Writer<'_> {
    pub(super) fn call(&self, call: &Call, scope: &Scope) -> Written {
        let name = call.operator.as_deref().unwrap_or(&call.function);
        let is_text = |arg: &Expr| matches!(arg.ty(), Type::TEXT | Type::VARCHAR);
        let is_moment = |arg: &Expr| matches!(arg.ty(), Type::DATE | Type::TIMESTAMP);
        let letters = |arg: &Expr| self.term(arg, scope).map(|term| format!("CONVERT({} USING utf8mb4)", term.sql));
        let unit = |arg: &Expr| self.known(arg).map(|unit| unit.unwrap_or_default().to_lowercase());
        match (name, call.args.as_slice()) {
            _ if call.zoned => Err(differs("the session's time zone")),
            (_, [_, _]) if call.is_comparison() => {
                let [left, right] = self.compared(call, scope)?;
                Ok(Term::boolean(match name {
                    "=" if may_round(call, &left, &right) => between(&left.sql, &right.sql),
                    "<>" if may_round(call, &left, &right) => format!("(NOT {})", between(&left.sql, &right.sql)),
                    _ => format!("({} {name} {})", left.sql, right.sql),
                }))
            }
            ("+" | "-" | "*" | "/" | "%", [left, right]) if left.ty().is_number() && right.ty().is_number() => {
                self.arithmetic(left, name, right, call.ty, scope)
            }
            ("-", [arg]) if call.ty.is_integer() || call.ty == Type::NUMERIC => {
                self.arithmetic(&Expr::integer(0, call.ty), "-", arg, call.ty, scope)
            }
            ("~~" | "!~~", [text, pattern]) if is_text(text) && self.session.hub.encoding != "SQL_ASCII" => {
                let pattern = self.known(pattern)?.and_then(literal::pattern).ok_or_else(|| differs("the pattern"))?;
                let (text, not) = (letters(text)?, if name == "~~" { "" } else { "NOT " });
                Ok(Term::boolean(format!(
                    "({text} COLLATE utf8mb4_bin {not}LIKE {} ESCAPE '!')",
                    literal::text(&pattern)
                )))
            }
            ("length" | "char_length" | "character_length", [text])
                if is_text(text) && self.session.hub.encoding != "SQL_ASCII" =>
            {
                Ok(Term::new(format!("CHAR_LENGTH({})", letters(text)?), 10))
            }
            ("date" | "timestamp", [arg]) if is_moment(arg) => cast(self.term(arg, scope)?, arg.ty(), call.ty),
            ("int4", [arg]) if arg.ty() == Type::BOOL => self.term(arg, scope),
            ("extract" | "date_part", [field, arg]) if is_moment(arg) => {
                let field = match (unit(field)?, arg.ty()) {
                    (field, _) if matches!(&*field, "year" | "quarter" | "month" | "day") => field,
                    (field, Type::TIMESTAMP) if matches!(&*field, "hour" | "minute") => field,
                    (field, _) => return Err(differs(&format!("the {field} of a date"))),
                };
                let sql = format!("EXTRACT({} FROM {})", field.to_uppercase(), self.term(arg, scope)?.sql);
                cast(Term::new(sql, 4), Type::INT4, call.ty)
            }
            ("date_trunc", [field, arg]) if arg.ty() == Type::TIMESTAMP => {
                let format = match &*unit(field)? {
                    "year" => "%Y-01-01",
                    "month" => "%Y-%m-01",
                    "day" => "%Y-%m-%d",
                    "hour" => "%Y-%m-%d %H:00:00",
                    "minute" => "%Y-%m-%d %H:%i:00",
                    field => return Err(differs(&format!("the {field} of a date"))),
                };
                Ok(Term::new(format!("CAST(DATE_FORMAT({}, '{format}') AS DATETIME)", self.term(arg, scope)?.sql), 0))
            }
            ("random", []) => Ok(Term::new("RAND()".to_owned(), 0)),
            _ => Err(differs(name)),
        }
    }

    fn arithmetic(&self, left: &Expr, operator: &str, right: &Expr, ty: Type, scope: &Scope) -> Written {
        let (a, b) = (self.term(left, scope)?, self.term(right, scope)?);
        let [a_scale, b_scale] = [&a, &b].map(|term| term.scale.unwrap_or(0));
        let decimals = || format!("({} {operator} {})", as_decimal(&a), as_decimal(&b));
        match (operator, ty) {
            ("+" | "-" | "*", _) if ty.is_integer() => {
                Ok(within(&format!("({} {operator} {})", signed(&a), signed(&b)), ty))
            }
            // MySQL divides by zero with a warning, and gives NULL.
            ("/" | "%", _) if ty.is_integer() && !matches!(self.known(right)?, Some("0" | "-1")) => {
                let word = if operator == "/" { "DIV" } else { "MOD" };
                Ok(Term::new(format!("({} {word} {})", signed(&a), b.sql), a.size))
            }
            ("+" | "-", Type::NUMERIC) => Term::decimal(decimals(), a.size.max(b.size) + 1, a_scale.max(b_scale)),
            ("*", Type::NUMERIC) => Term::decimal(decimals(), a.size + b.size, a_scale + b_scale),
            // A product may underflow, which is an error on the hub alone.
            ("+" | "-", Type::FLOAT8) => Ok(Term::new(format!("({} {operator} {})", a.sql, b.sql), 0)),
            _ => Err(differs(&format!("{operator} on {}", ty.name()))),
        }
    }
}

/// One unsigned operand would make a negative result an error.
pub(super) fn signed(term: &Term) -> String {
    if term.sql.parse::<i64>().is_ok() { term.sql.clone() } else { format!("CAST({} AS SIGNED)", term.sql) }
}

/// A `numeric` term may be an integer to MySQL, which would overflow.
fn as_decimal(term: &Term) -> String {
    format!(
        "CAST({} AS DECIMAL({}, {}))",
        term.sql,
        (term.size + term.scale.unwrap_or(0)).max(1),
        term.scale.unwrap_or(0)
    )
}

/// MySQL computes in 64 bits. Moved to each end of those and back, a value overflows just when it would in `ty`.
pub(super) fn within(sql: &str, ty: Type) -> Term {
    let moved = |most: i64, size| Term::new(format!("({sql} + {0} - {0} - {0} + {0})", i64::MAX - most), size);
    match ty {
        Type::INT2 => moved(i16::MAX.into(), 5),
        Type::INT4 => moved(i32::MAX.into(), 10),
        _ => Term::new(sql.to_owned(), 19),
    }
}
