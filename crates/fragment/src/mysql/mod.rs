//! Fragments as the SQL of MySQL and MariaDB.
//!
//! As in [`crate::sql`], writing is the only check. Each of the hub's types has one form on the member, in which
//! MySQL's comparisons agree with PostgreSQL's: text is its UTF-8 bytes, a `timestamptz` its seconds since 1970, and a
//! boolean 0 or 1. Nothing written here depends on `sql_mode`.

mod aggregate;
mod call;
mod column;
mod hint;
mod literal;
mod relation;
mod rewrite;
mod scalar;
mod source;
#[cfg(test)]
mod tests;

pub use column::{Column, Kind, numeric_limits};
pub use literal::{Moment, bytes, name, text};
pub(crate) use rewrite::rewrite;
use serde::{Deserialize, Serialize};

use crate::sql::Inexact;
use crate::{Arg, Expr, Rel, Session, Site, Statement, Type, Value};

/// Stands for the member's name in a statement's SQL. No other SQL text can hold it.
pub const MEMBER_NAME: char = '\0';
/// What the session's `max_sort_length` must be. MySQL sorts and groups text by that many bytes, and ignores the rest.
pub const MAX_SORT_LENGTH: u32 = 4096;
/// A `SELECT` has no way to raise an error but to overflow. The message quotes this, and then the fault's number.
const OVERFLOW: &str = "18446744073709551615";

/// The facts of one session on a MySQL server.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Facts {
    /// `max_allowed_packet`, which no statement may exceed.
    pub max_statement: usize,
    /// Its time zone's offset never changes.
    pub fixed_zone: bool,
    /// A date that is in no calendar is read as NULL, and not as an error.
    pub null_zero_dates: bool,
}

/// How to understand a statement's answer.
#[derive(Debug, Default)]
pub struct Decoding {
    pub fields: Vec<Field>,
    faults: Vec<(Origin, Fault)>,
}

/// One column of an answer.
#[derive(Clone, Debug)]
pub struct Field {
    pub form: Form,
    /// What the hub expects.
    pub ty: Type,
    pub typmod: i32,
    pub origin: Option<Origin>,
}

/// How a value is printed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    /// An integer or a decimal.
    Number,
    /// As a double, though the column is `single`.
    Float {
        single: bool,
    },
    /// A number that stands for this many bits.
    Bits(u32),
    /// A date, with or without a time.
    Moment,
    /// Seconds since 1970.
    Epoch,
    Time,
    Text,
    Bytes,
}

/// A column of a global table.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Origin {
    pub table: String,
    pub column: String,
}

/// Why a value is none of its declared type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    ZeroDate,
    OutOfRange,
    /// MySQL converts between time zones only within the range of its `TIMESTAMP`.
    BeyondZone,
    Nul,
    Malformed,
}

impl Facts {
    /// For when no member can be asked.
    pub const TYPICAL: Facts = Facts { max_statement: 16 << 20, fixed_zone: true, null_zero_dates: false };
}

impl Decoding {
    /// The fault that a statement raised, given the message of its overflow.
    pub fn fault(&self, message: &str) -> Option<&(Origin, Fault)> {
        let after = message.split_once(OVERFLOW)?.1.trim_start_matches([' ', '+', '(']);
        self.faults.get(after.split(|c: char| !c.is_ascii_digit()).next()?.parse::<usize>().ok()?)
    }
}

/// An expression in its type's form.
#[derive(Clone, Debug, Default)]
struct Term {
    sql: String,
    /// At most this many digits before the point, or this many bytes.
    size: u32,
    /// The digits after the point that PostgreSQL would print. `None` if it is always null.
    scale: Option<u32>,
}

/// How a column is written.
#[derive(Clone, Default)]
struct Entry {
    /// `None` if only the hub can convert it, so that the member merely passes it on.
    term: Option<Term>,
    /// What to select, if not the term, with its form and the modifier that the hub must apply.
    fetch: Option<(String, Form, i32)>,
    raw: Option<Raw>,
    origin: Option<Origin>,
    /// Null whenever the row that it is computed from is: safe on the nullable side of a join.
    strict: bool,
    constant: bool,
    not_null: bool,
}

/// The member's own column, which is what its indexes hold.
#[derive(Clone)]
struct Raw {
    sql: String,
    column: Column,
}

type Block = crate::sql::block::Block<Entry>;
type Scope = crate::sql::block::Scope<Entry>;
type Written = Result<Term, Inexact>;

struct Writer<'a> {
    session: &'a Session,
    site: &'a Site<'a>,
    facts: &'a Facts,
    values: &'a [Value],
    aliases: u32,
    faults: Vec<(Origin, Fault)>,
}

pub(crate) fn statement(
    rel: &Rel,
    output: &[Expr],
    values: &[Value],
    session: &Session,
    site: &Site,
) -> Result<Statement, Inexact> {
    let facts = site.facts.mysql.as_ref().expect("the member is a MySQL");
    let mut writer = Writer { session, site, facts, values, aliases: 0, faults: Vec::new() };
    let (sql, fields) = writer.query(rel, output)?;
    // Half, since the member's name is yet to go in.
    if sql.len() > facts.max_statement / 2 && !matches!(rel, Rel::Source(_)) {
        return Err(Inexact("the statement is too long for the member's max_allowed_packet".to_owned()));
    }
    let args = if sql.contains(MEMBER_NAME) { vec![Arg::MemberName] } else { Vec::new() };
    Ok(Statement { sql, args, suspects: Vec::new(), decoding: Decoding { fields, faults: writer.faults } })
}

fn differs(what: &str) -> Inexact {
    Inexact(format!("{what} may differ in MySQL"))
}

impl Term {
    fn new(sql: String, size: u32) -> Term {
        Term { sql, size, scale: Some(0) }
    }

    fn boolean(sql: String) -> Term {
        Term::new(sql, 1)
    }

    /// Fails unless MySQL's `DECIMAL` holds every such number.
    fn decimal(sql: String, size: u32, scale: u32) -> Written {
        if size + scale <= 65 && scale <= 30 {
            Ok(Term { sql, size, scale: Some(scale) })
        } else {
            Err(differs("a number of so many digits"))
        }
    }
}

impl Form {
    /// That of a term of this type, if it can have one.
    fn of(ty: Type) -> Option<Form> {
        Some(match ty {
            Type::BOOL | Type::INT2 | Type::INT4 | Type::INT8 | Type::NUMERIC => Form::Number,
            Type::FLOAT4 | Type::FLOAT8 => Form::Float { single: ty == Type::FLOAT4 },
            Type::DATE | Type::TIMESTAMP => Form::Moment,
            Type::TIMESTAMPTZ => Form::Epoch,
            Type::TEXT | Type::VARCHAR => Form::Text,
            Type::BYTEA => Form::Bytes,
            _ => return None,
        })
    }
}

impl Writer<'_> {
    fn alias(&mut self) -> String {
        self.aliases += 1;
        format!("t{}", self.aliases)
    }
}
