//! Aggregate functions as terms.

use super::source::double;
use super::{Entry, Scope, Term, Writer, differs};
use crate::sql::Inexact;
use crate::{Aggregate, Expr, Type};

/// A sum has at most this many more digits than its terms: no member has so many rows.
const ROW_DIGITS: u32 = 15;

impl Writer<'_> {
    pub(super) fn aggregate(&self, call: &Aggregate, scope: &Scope) -> Result<Entry, Inexact> {
        let name = call.function.as_str();
        let arg = match call.args.as_slice() {
            _ if call.within_group || !call.order.is_empty() => return Err(differs("an ordered aggregate")),
            [] => &Expr::integer(1, Type::INT4),
            [arg] => arg,
            _ => return Err(differs(name)),
        };
        let mut term = if call.distinct { self.group_key(arg, scope)? } else { self.term(arg, scope)? };
        if let Some(filter) = &call.filter {
            term.sql = format!("CASE WHEN {} THEN {} END", self.term(filter, scope)?.sql, term.sql);
        } else if call.args.is_empty() {
            term.sql = "*".to_owned();
        }
        let of = |function: &str| format!("{function}({}{})", if call.distinct { "DISTINCT " } else { "" }, term.sql);
        let (mut origin, mut not_null) = (None, false);
        let term = match (name, call.ty) {
            ("count", _) => {
                not_null = true;
                Term::new(of("COUNT"), 19)
            }
            ("sum", Type::INT8) => Term::new(format!("CAST({} AS SIGNED)", of("SUM")), 19),
            ("sum", Type::NUMERIC) => Term::decimal(of("SUM"), term.size + ROW_DIGITS, term.scale.unwrap_or(0))?,
            // The product makes an error of an overflow, which would otherwise print as 0.
            ("sum", Type::FLOAT8) => Term::new(double(&of("SUM")), 0),
            ("var_pop", Type::FLOAT8) if !call.distinct => Term::new(double(&of("VAR_POP")), 0),
            ("min" | "max" | "bool_and" | "every" | "bool_or", _) => {
                self.check_order(call.collation.as_ref())?;
                origin = self.entry(arg, scope)?.origin;
                Term { sql: of(if matches!(name, "max" | "bool_or") { "MAX" } else { "MIN" }), ..term }
            }
            _ => return Err(differs(&format!("{name} of {}", arg.ty().name()))),
        };
        Ok(Entry { term: Some(term), origin, not_null, ..Entry::default() })
    }
}
