//! Scalar expressions and conditions. None can fail, since whether a row meets an error is up to the plan.

use super::generator::{Generator, Term};
use super::types::COMMON;
use super::types::Type::{self, *};
use super::world::{Key, MEMBERS};

/// In a template, `{int}` is an expression, `{=int}` a constant, and `{again}` repeats what came before.
/// `{any}` is an expression of one type for the whole template.
const RULES: &[(Type, &[&str])] = &[
    (Int, &["({int} + {int})", "({int} - {=int})", "({int} * 3)", "({int} % 3)", "({int} / nullif({int}, 0))"]),
    (Int, &["abs({int})", "({int} & 5)", "{int}::bigint", "{numeric}::int", "{float}::int", "{bool}::int"]),
    (Int, &["length({text})", "octet_length({text})", "ascii({text})", "strpos({text}, 'e')", "length({padded})"]),
    (Int, &["({date} - {date})", "extract(hour FROM {timestamptz})::int", "extract(dow FROM {date})::int"]),
    (Int, &["cardinality({array})", "({array})[1]", "({jsonb} ->> 'n')::int", "masklen({inet})", "{bits}::int"]),
    (Numeric, &["({numeric} + {numeric})", "({numeric} * {=int})", "round({numeric} / 7, 2)", "abs({numeric})"]),
    (Numeric, &["{int}::numeric(12,2)", "round({numeric} * {=numeric}, 2)", "({numeric} - {int})"]),
    (Float, &["({float} + {float})", "({float} * 2)", "({float} / 4)", "floor({float})", "{int}::float8"]),
    (Text, &["lower({text})", "upper({text})", "initcap({text})", "({text} || {text})", "left({text}, 2)"]),
    (Text, &["trim({text})", "replace({text}, 'e', {=text})", "concat({text}, {int})", "left(md5({text}), 2)"]),
    (Text, &["{text}::varchar(2)::text", "{padded}::text", "{int}::text", "{numeric}::text", "({jsonb} ->> 'k')"]),
    (Text, &["{date}::text", "{timestamptz}::text", "{interval}::text", "to_char({timestamptz}, 'Dy HH24')"]),
    (Date, &["({date} + {=int})", "{timestamp}::date", "{timestamptz}::date", "date_trunc('month', {date})::date"]),
    (Timestamp, &["({timestamp} + {interval})", "date_trunc('day', {timestamp})", "{timestamptz}::timestamp"]),
    (Timestamp, &["({timestamptz} AT TIME ZONE 'Asia/Tokyo')", "({date} + {=interval})"]),
    (Timestamptz, &["({timestamptz} + {interval})", "date_trunc('day', {timestamptz})", "{timestamp}::timestamptz"]),
    (Timestamptz, &["{date}::timestamptz", "date_trunc('month', {timestamptz})"]),
    (Array, &["ARRAY[{int}::int, {=int}]", "({array} || {=array})"]),
    (Bits, &["({bits} # {bits})"]),
    (Bool, &["({text} LIKE '%e%')", "({text} NOT LIKE '_n%')", "({text} ILIKE 'é%')", "({text} ILIKE {=text})"]),
    (Bool, &["({text} ~ '^[[:upper:]]')", "({text} ~* '^ä|^a')", "({text} < {text} COLLATE \"C\")"]),
    (Bool, &["({text} >= {=text} COLLATE \"en-x-icu\")", "({padded} = {text})", "starts_with({text}, 'a')"]),
    (Bool, &["({int} = ANY ({=array}))", "({int} <> ALL ({array}))", "({array} && {=array})", "({int} < {numeric})"]),
    (Bool, &["({jsonb} ? 'k')", "({jsonb} @> {=jsonb})", "({inet} <<= {=inet})", "({float} >= {int})"]),
    (Bool, &["({timestamp} < {timestamptz})", "({date} = {timestamptz})", "({timestamptz} < now())"]),
    (Bool, &["({date} < current_date - 30)", "({bool} IS NOT TRUE)", "(({int}, {text}) < ({=int}, {=text}))"]),
];

const FOR_EVERY_TYPE: &[&str] = &[
    "coalesce({any}, {any})",
    "nullif({any}, {=any})",
    "CASE WHEN {bool} THEN {any} ELSE {any} END",
    "CASE {int} WHEN {=int} THEN {any} WHEN 1 THEN {=any} END",
    "greatest({any}, {any})",
];

/// What may follow an expression to make a condition.
const TESTS: &[&str] = &[
    "= {=any}",
    "<> {=any}",
    "<> {=any}",
    "< {=any}",
    ">= {=any}",
    "> {any}",
    "<= {any}",
    "IS NULL",
    "IS NOT NULL",
    "IS DISTINCT FROM {any}",
    "IN ({=any}, {=any}, {=any})",
    "NOT IN ({=any}, {=any})",
    "BETWEEN SYMMETRIC {=any} AND {=any}",
];

impl Generator {
    pub fn expand(&mut self, template: &str, any: Type, scope: &[Term], depth: u8) -> String {
        let mut pieces = template.split(['{', '}']);
        let (mut sql, mut last) = (pieces.next().unwrap_or_default().to_string(), String::new());
        while let (Some(hole), Some(text)) = (pieces.next(), pieces.next()) {
            let named = |name| if name == "any" { any } else { Type::named(name) };
            last = match hole.strip_prefix('=') {
                Some(name) => self.literal(named(name)),
                None if hole == "again" => last,
                None => self.expression(named(hole), scope, depth),
            };
            sql = sql + &last + text;
        }
        sql
    }

    pub fn expression(&mut self, type_: Type, scope: &[Term], depth: u8) -> String {
        let columns: Vec<_> = scope.iter().filter(|term| term.type_ == type_).collect();
        if depth > 0 && (columns.is_empty() || self.chance(30)) {
            self.compound(type_, scope, depth - 1)
        } else if !columns.is_empty() && self.chance(95) {
            self.pick(&columns).sql.clone()
        } else {
            self.literal(type_)
        }
    }

    fn compound(&mut self, type_: Type, scope: &[Term], depth: u8) -> String {
        if type_ == Bool && self.chance(60) {
            return self.test(scope, depth);
        }
        let rules = RULES.iter().filter(|(result, _)| *result == type_).flat_map(|(_, templates)| templates.iter());
        let templates: Vec<_> = rules.chain(FOR_EVERY_TYPE).copied().collect();
        // Of two draws, the one that reads more of the scope, or many expressions would fold to constants.
        let drawn = [self.pick(&templates), self.pick(&templates)];
        let template = drawn.into_iter().find(|template| reads(template, scope)).unwrap_or(drawn[0]);
        self.expand(template, type_, scope, depth)
    }

    /// A column, or an expression that is no bare constant, which `GROUP BY` would take for a position.
    pub fn term(&mut self, scope: &[Term]) -> Term {
        let column = self.pick(scope);
        if self.chance(70) || !column.type_.has_values() {
            return column;
        }
        let type_ = if self.rng.bool() { column.type_ } else { self.pick(COMMON) };
        Term::new(self.compound(type_, scope, 1), type_)
    }

    /// Like [`Self::term`], but often a key, where the rules about whole groups apply.
    pub fn grouping_term(&mut self, scope: &[Term]) -> Term {
        let keys: Vec<_> = scope.iter().filter(|term| term.key.is_some()).cloned().collect();
        if !keys.is_empty() && self.chance(45) { self.pick(&keys) } else { self.term(scope) }
    }

    pub fn test_of(&mut self, subject: &Term, scope: &[Term], depth: u8) -> String {
        if subject.key == Some(Key::Member) && self.chance(80) {
            let operator = self.pick(&["=", "<>", "<", ">="]);
            let member = self.constant("text", |rng| format!("'{}'", MEMBERS[rng.usize(..MEMBERS.len())]));
            return format!("({} {operator} {member})", subject.sql);
        }
        let template = if subject.type_.has_values() { self.pick(TESTS) } else { "IS NOT NULL" };
        format!("({} {})", subject.sql, self.expand(template, subject.type_, scope, depth))
    }

    fn test(&mut self, scope: &[Term], depth: u8) -> String {
        let subject = if depth > 0 { self.term(scope) } else { self.pick(scope) };
        self.test_of(&subject, scope, 0)
    }

    /// A condition without subqueries.
    pub fn condition(&mut self, scope: &[Term]) -> String {
        match self.rng.u8(..12) {
            0 => format!("({} AND {})", self.test(scope, 1), self.condition(scope)),
            1 | 2 => format!("({} OR {})", self.condition(scope), self.test(scope, 1)),
            3 => format!("(NOT {})", self.condition(scope)),
            4..=6 => self.compound(Bool, scope, 1),
            _ => self.test(scope, 1),
        }
    }
}

/// Whether the scope has a column for the template's first hole.
pub fn reads(template: &str, scope: &[Term]) -> bool {
    let hole = template.split(['{', '}']).nth(1).filter(|hole| *hole != "any" && !hole.starts_with('='));
    hole.is_none_or(|name| scope.iter().any(|term| term.type_ == Type::named(name)))
}
