//! Aggregates and window functions whose results do not depend on the order of their input.

use super::expression::reads;
use super::generator::{Generator, Term, list};
use super::types::COMMON;
use super::types::Type::{self, *};

/// `@` is where `FILTER` or `OVER` goes. `None` stands for the type of `{any}`.
type Family = (Option<Type>, &'static [&'static str]);

const PLAIN: &[Family] = &[
    (Some(Int), &["count(*)@"]),
    (Some(Int), &["count(*)@", "count({any})@", "(sum({int})@ % 50)::int"]),
    (Some(Int), &["bit_and({int})@", "bit_or({int})@", "bit_xor({int})@", "regr_count({float}, {int})@"]),
    (Some(Numeric), &["sum({numeric})@", "round(avg({numeric})@, 2)", "round(avg({int})@, 2)"]),
    (Some(Float), &["sum({float})@"]),
    (None, &["min({any})@", "max({any})@"]),
    (None, &["min({any})@", "max({any})@"]),
    (Some(Bool), &["bool_and({bool})@", "bool_or({bool})@", "every({bool})@"]),
    (Some(Final), &["sum({int})@", "avg({int})@", "avg({numeric})@", "sum({int}::bigint)@", "avg({int}::bigint)@"]),
    (Some(Final), &["variance({int})@", "var_pop({numeric})@", "stddev({numeric})@", "stddev_pop({int})@"]),
    (Some(Final), &["max({padded})@", "min({array})@", "max({inet})@", "bit_or({bits})@", "max({extreme})@"]),
    (
        Some(Noisy),
        &["sum({interval})@", "avg({interval})@", "sum({extreme})@", "avg({extreme})@", "sum({float}::real)@"],
    ),
    (Some(Noisy), &["avg({float})@", "var_samp({float})@", "stddev_pop({float})@", "stddev({extreme})@"]),
    (Some(Noisy), &["corr({float}, {int})@", "covar_pop({int}, {float})@", "covar_samp({int}, {int})@"]),
    (Some(Noisy), &["regr_slope({float}, {int})@", "regr_intercept({int}, {float})@", "regr_r2({int}, {int})@"]),
    (Some(Noisy), &["regr_avgx({int}, {float})@", "regr_avgy({float}, {int})@", "regr_sxx({int}, {int})@"]),
    (Some(Noisy), &["regr_sxy({float}, {int})@", "regr_syy({int}, {float})@"]),
];

/// These cannot be window functions.
const SORTING: &[Family] = &[
    (Some(Int), &["count(DISTINCT {any})@"]),
    (Some(Final), &["sum(DISTINCT {int})@", "avg(DISTINCT {numeric})@", "array_agg(DISTINCT {any})@"]),
    (Some(Final), &["array_agg({any} ORDER BY {again} DESC)@", "string_agg({text}, ',' ORDER BY {again})@"]),
    (None, &["mode() WITHIN GROUP (ORDER BY {any})@", "percentile_disc(0.5) WITHIN GROUP (ORDER BY {any} DESC)@"]),
    (Some(Final), &["percentile_disc(ARRAY[0, 0.3, 1]) WITHIN GROUP (ORDER BY {any})@"]),
    (Some(Noisy), &["percentile_cont(0.5) WITHIN GROUP (ORDER BY {int})@"]),
    (Some(Noisy), &["percentile_cont(0.9) WITHIN GROUP (ORDER BY {float} DESC)@"]),
    (Some(Int), &["rank({=int}) WITHIN GROUP (ORDER BY {int})@"]),
];

const DIRECTIONS: &[&str] = &["", "", " DESC", " NULLS FIRST", " DESC NULLS LAST"];

impl Generator {
    /// `shown` says that the result is only shown, and so may be noisy.
    pub fn aggregate(&mut self, scope: &[Term], shown: bool) -> Term {
        let families = if self.chance(20) { SORTING } else { PLAIN };
        let filter = if self.chance(20) { format!(" FILTER (WHERE {})", self.condition(scope)) } else { String::new() };
        self.call(families, &filter, scope, shown)
    }

    fn call(&mut self, families: &[Family], suffix: &str, scope: &[Term], shown: bool) -> Term {
        loop {
            let (type_, templates) = self.pick(families);
            let template = self.pick(templates);
            if (type_ == Some(Noisy) && !shown) || (!reads(template, scope) && self.chance(85)) {
                continue;
            }
            let present = self.pick(scope).type_;
            let any = if COMMON.contains(&present) { present } else { self.pick(COMMON) };
            // The mark is replaced by one that no operator contains.
            let sql = self.expand(&template.replace('@', "\0"), any, scope, 1).replace('\0', suffix);
            return Term::new(sql, type_.unwrap_or(any));
        }
    }

    pub fn directed(&mut self, sql: &str) -> String {
        format!("{sql}{}", self.pick(DIRECTIONS))
    }

    /// A window function to select beside `outputs`, and nothing else.
    pub fn window(&mut self, scope: &[Term], outputs: &[Term]) -> Term {
        let keys = self.several(0, 2, |this| this.grouping_term(scope));
        let partition = if keys.is_empty() { String::new() } else { format!("PARTITION BY {} ", list(&keys)) };
        if self.chance(40) {
            return self.positional(&partition, outputs);
        }
        let order = self.term(scope);
        let order = format!("ORDER BY {}", self.directed(&order.sql));
        if self.chance(40) {
            let (function, type_) = self.pick(&[("rank", Int), ("dense_rank", Int), ("cume_dist", Final)]);
            return Term::new(format!("{function}() OVER ({partition}{order})"), type_);
        }
        let frame = match self.rng.u8(..3) {
            0 => String::new(),
            1 => order,
            _ => format!("{order} GROUPS BETWEEN 1 PRECEDING AND 1 FOLLOWING EXCLUDE TIES"),
        };
        self.call(PLAIN, &format!(" OVER ({partition}{frame})"), scope, false)
    }

    /// Rows that tie on all outputs look alike, so it does not show which of them got which position.
    fn positional(&mut self, partition: &str, outputs: &[Term]) -> Term {
        let order: Vec<_> = outputs.iter().map(|term| self.directed(&term.sql)).collect();
        let over = format!("OVER ({partition}ORDER BY {}", order.join(", "));
        let Term { sql, type_, .. } = self.pick(outputs);
        match self.rng.u8(..6) {
            0 => Term::new(format!("lag({sql}) {over})"), type_),
            1 => Term::new(format!("last_value({sql}) {over} ROWS BETWEEN CURRENT ROW AND 2 FOLLOWING)"), type_),
            2 => Term::new(format!("ntile(3) {over})"), Int),
            _ => Term::new(format!("row_number() {over})"), Int),
        }
    }
}
