//! Fragments as PostgreSQL's SQL.
//!
//! Writing is the only check: whatever a member would not compute exactly as the hub does fails with [`Inexact`].

pub(crate) mod block;
mod call;
mod convert;
mod portable;
mod relation;
mod rewrite;
mod scalar;
mod zone;

pub use portable::check_node;

pub(crate) use rewrite::rewrite;

use crate::{Arg, Expr, Fragment, Rel, Session, Site, Statement, Suspect, Type, Value, quote};

/// Why a member cannot run something.
#[derive(Debug, PartialEq, Eq)]
pub struct Inexact(pub String);

pub(crate) type Written = Result<String, Inexact>;

#[derive(Clone, Copy)]
pub(crate) enum Target<'a> {
    Member { session: &'a Session, site: &'a Site<'a>, values: &'a [Value] },
    Runner(&'a Runner<'a>),
}

/// What the hub's own executor needs in order to run a fragment that has no sources.
pub struct Runner<'a> {
    /// Whose rows it finishes, if one member's.
    pub member: Option<&'a str>,
    pub values: &'a [Value],
    /// [`Rel::Shipped`] is read as the input of its index plus this.
    pub first_shipped: u32,
    /// It runs on a node with another locale, for a hub whose default collation is C.
    pub defaults_to_c: bool,
}

/// Stands around a parameter's number until it is known which are used. No SQL text can hold it.
const MARK: char = '\0';

pub(crate) struct Writer<'a> {
    target: Target<'a>,
    aliases: u32,
    suspects: Vec<Suspect>,
}

pub(crate) fn statement(rel: &Rel, output: &[Expr], target: Target) -> Result<Statement, Inexact> {
    let mut writer = Writer { target, aliases: 0, suspects: Vec::new() };
    let marked = writer.query(rel, output)?;
    let (mut sql, mut args) = (String::with_capacity(marked.len()), Vec::new());
    for (i, part) in marked.split(MARK).enumerate() {
        if i % 2 == 0 {
            sql.push_str(part);
            continue;
        }
        let arg = part.parse().map_or(Arg::MemberName, Arg::Value);
        let position = args.iter().position(|known| *known == arg).unwrap_or_else(|| {
            args.push(arg);
            args.len() - 1
        });
        sql.push_str(&format!("${}", position + 1));
    }
    match target {
        Target::Member { site, .. } if args.contains(&Arg::MemberName) && site.facts.encoding != "UTF8" => {
            Err(Inexact(format!("the encoding {} may lack letters of the member's name", site.facts.encoding)))
        }
        _ => Ok(Statement { sql, args, suspects: writer.suspects, decoding: Default::default() }),
    }
}

/// Whether a call that depends on the session's time zone can be written with the zone spelled out.
pub fn can_spell_zone(call: &crate::Call) -> bool {
    call.args.iter().any(|arg| arg.ty().is_datetime()) && zone::spell_out(call, "UTC").is_ok()
}

impl Runner<'_> {
    pub fn sql(&self, fragment: &Fragment) -> String {
        let written = statement(&fragment.rel, &fragment.output, Target::Runner(self));
        written.expect("the hub runs everything exactly").sql
    }
}

impl Writer<'_> {
    fn alias(&mut self) -> String {
        self.aliases += 1;
        format!("t{}", self.aliases)
    }

    /// The runner works in the user's own search path, of which nothing is known.
    fn catalog_first(&self) -> bool {
        matches!(self.target, Target::Member { site, .. } if site.facts.catalog_first)
    }

    fn builtin(&self, name: &str) -> String {
        if self.catalog_first() { name.to_owned() } else { format!("pg_catalog.{name}") }
    }

    fn cast(&self, sql: &str, ty: Type) -> String {
        format!("{sql}::{}", self.builtin(&ty.name()))
    }

    fn constant(&self, text: Option<&str>, ty: Type) -> Written {
        let Some(text) = text else { return Ok(self.cast("NULL", ty)) };
        self.check_value(text, ty)?;
        Ok(match ty {
            Type::INT4 if !text.starts_with('-') => text.to_owned(),
            Type::BOOL => (text == "t").to_string(),
            _ => self.cast(&quote::text(text), ty),
        })
    }

    fn param(&self, index: u32, ty: Type) -> Written {
        let (Target::Member { values, .. } | Target::Runner(&Runner { values, .. })) = self.target;
        match (&values[index as usize], self.target) {
            (Value::Withheld, _) => Err(Inexact("a value is not known when the members are asked".to_owned())),
            (Value::Null, _) => self.constant(None, ty),
            (Value::Text(text), Target::Runner(_)) => self.constant(Some(text), ty),
            (Value::Text(text), Target::Member { .. }) => {
                self.check_value(text, ty)?;
                Ok(self.cast(&format!("{MARK}{index}{MARK}"), ty))
            }
        }
    }

    fn member_name(&self) -> Written {
        match self.target {
            Target::Runner(runner) => self.constant(runner.member, Type::TEXT),
            Target::Member { .. } => Ok(self.cast(&format!("{MARK}member{MARK}"), Type::TEXT)),
        }
    }

    fn check_value(&self, text: &str, ty: Type) -> Result<(), Inexact> {
        match self.target {
            Target::Member { site, .. } => portable::check_value(text, ty, site.facts),
            Target::Runner(_) => Ok(()),
        }
    }
}
