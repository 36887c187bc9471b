//! A member's columns as the declared types.
//!
//! Any column can be fetched, for the hub to convert. It also has a term if the member can convert it just as well.

use super::column::{Charset, HEADER, letters, numeric_limits};
use super::{Block, Column, Entry, Fault, Form, Kind, OVERFLOW, Origin, Raw, Term, Writer, literal};
use crate::{Source, SourceColumn, Type};

impl Writer<'_> {
    pub(super) fn source(&mut self, source: &Source) -> Block {
        let (alias, mapped) = (self.alias(), self.site.sources[source.index as usize]);
        let item = match mapped {
            Some((mapping, _)) => mapping.quoted_item(self.site.schema, literal::name),
            None => "(SELECT 1 FROM DUAL WHERE FALSE)".to_owned(),
        };
        let mut block = Block { from: format!("{item} {alias}"), ..Block::default() };
        for declared in &source.columns {
            let origin = Origin { table: source.table.clone(), column: declared.name.clone() };
            let entry = match mapped.and_then(|(mapping, shape)| mapping.find(shape, &declared.name)) {
                Some(actual) => {
                    let kind = Kind::typical(declared.ty, declared.typmod);
                    let column = actual.mysql.unwrap_or(Column { kind, not_null: false, indexed: true });
                    self.convert(format!("{alias}.{}", literal::name(&actual.name)), column, declared, &origin)
                }
                None => {
                    let value = mapped.and_then(|(mapping, _)| mapping.default_of(&declared.name));
                    let fetch = Some((value.map_or("NULL".to_owned(), literal::bytes), Form::Text, declared.typmod));
                    Entry {
                        term: literal::constant(value, declared.ty).ok(),
                        fetch,
                        constant: true,
                        ..Entry::default()
                    }
                }
            };
            block.scope.insert(declared.id, Entry { origin: Some(origin), ..entry });
        }
        block
    }

    fn convert(&mut self, sql: String, column: Column, declared: &SourceColumn, origin: &Origin) -> Entry {
        let (kind, ty) = (column.kind, declared.ty);
        let is_moment = matches!(kind, Kind::Date | Kind::Datetime(_) | Kind::Timestamp(_));
        let (term, (fetched, form)) = if is_moment && ty == Type::TIMESTAMPTZ {
            let epoch = self.epoch(&sql, kind, origin);
            (keeps_fraction(kind, declared.typmod).then(|| Term::new(epoch.clone(), 0)), (epoch, Form::Epoch))
        } else {
            (self.term_of(&sql, column, declared, origin), fetch(&sql, kind))
        };
        // Whether a comparison of the column itself keeps all rows that one of the term does.
        let comparable = match kind {
            Kind::Integer { .. } => !ty.is_float(),
            Kind::Decimal { .. } => column.indexed,
            Kind::Date => ty != Type::TIMESTAMPTZ,
            Kind::Datetime(_) => ty != Type::DATE,
            Kind::Timestamp(_) => ty == Type::TIMESTAMPTZ,
            Kind::Text { .. } => true,
            _ => false,
        };
        Entry {
            raw: (comparable && term.is_some()).then_some(Raw { sql, column }),
            term,
            fetch: Some((fetched, form, declared.typmod)),
            strict: true,
            not_null: column.not_null && !(is_moment && self.facts.null_zero_dates),
            ..Entry::default()
        }
    }

    fn term_of(&mut self, sql: &str, column: Column, declared: &SourceColumn, origin: &Origin) -> Option<Term> {
        let (kind, typmod) = (column.kind, declared.typmod);
        match (kind, declared.ty) {
            (Kind::Integer { bits, unsigned }, ty) if ty.is_integer() || ty == Type::BOOL => {
                let (least, most) = range(ty);
                let term = if (1_i128 << (bits - u32::from(!unsigned))) - 1 <= most.into() {
                    sql.to_owned()
                } else {
                    self.checked(&format!("{sql} BETWEEN {least} AND {most}"), sql, sql, origin, Fault::OutOfRange)
                };
                Some(Term::new(term, most.ilog10() + 1))
            }
            // A YEAR takes the 24 that it is compared with for 2024.
            (Kind::Year, Type::INT2 | Type::INT4 | Type::INT8) | (Kind::Bit(1), Type::BOOL) => {
                Some(Term::new(format!("CAST({sql} AS SIGNED)"), 4))
            }
            (Kind::Integer { bits, unsigned }, Type::NUMERIC) => {
                decimal(sql, (1_u128 << (bits - u32::from(!unsigned))).ilog10() + 1, 0, typmod, true)
            }
            (Kind::Decimal { precision, scale }, Type::NUMERIC) => {
                decimal(sql, precision.saturating_sub(scale), scale, typmod, column.indexed)
            }
            (Kind::Float, Type::FLOAT4) | (Kind::Float | Kind::Double | Kind::Integer { .. }, Type::FLOAT8) => {
                Some(Term::new(double(sql), 0))
            }
            (Kind::Date | Kind::Datetime(_) | Kind::Timestamp(_), ty @ (Type::DATE | Type::TIMESTAMP)) => {
                let value = match (kind, ty) {
                    (Kind::Date, Type::DATE) | (Kind::Datetime(_), Type::TIMESTAMP) => sql.to_owned(),
                    (_, Type::DATE) => format!("CAST({sql} AS DATE)"),
                    _ => format!("CAST({sql} AS DATETIME(6))"),
                };
                keeps_fraction(kind, typmod)
                    .then(|| Term::new(self.checked(&in_calendar(sql), &value, sql, origin, Fault::ZeroDate), 0))
            }
            (Kind::Text { collation, bytes, varying }, Type::TEXT | Type::VARCHAR) => {
                // A TEXT holds as many letters as fit its bytes.
                let letters = if varying { letters(collation, bytes) } else { bytes };
                let fits = u32::try_from(typmod - HEADER).ok().is_none_or(|most| letters <= most);
                fits.then(|| Term::new(format!("CAST({} AS BINARY)", fetch(sql, kind).0), letters.saturating_mul(4)))
            }
            (Kind::Bytes(bytes), Type::BYTEA) => Some(Term::new(format!("CAST({sql} AS BINARY)"), bytes)),
            _ => None,
        }
    }

    fn epoch(&mut self, sql: &str, kind: Kind, origin: &Origin) -> String {
        // Of a TIMESTAMP this gives what is stored, so the hour that repeats in autumn is no trouble.
        let seconds = format!("UNIX_TIMESTAMP({sql})");
        let value = match kind {
            Kind::Timestamp(_) => {
                return self.checked(&format!("{seconds} > 0"), &seconds, sql, origin, Fault::ZeroDate);
            }
            _ if self.facts.fixed_zone => {
                format!("(TIMESTAMPDIFF(MICROSECOND, FROM_UNIXTIME(86400), {sql}) * 0.000001 + 86400)")
            }
            _ => self.checked(&format!("{seconds} > 0"), &seconds, sql, origin, Fault::BeyondZone),
        };
        self.checked(&in_calendar(sql), &value, sql, origin, Fault::ZeroDate)
    }

    /// `value` where `valid` holds, null where `column` is, and otherwise an error.
    fn checked(&mut self, valid: &str, value: &str, column: &str, origin: &Origin, fault: Fault) -> String {
        if fault == Fault::ZeroDate && self.facts.null_zero_dates {
            return format!("IF({valid}, {value}, NULL)");
        }
        self.faults.push((origin.clone(), fault));
        format!("IF({valid} OR {OVERFLOW} + ({} + OCTET_LENGTH({column})), {value}, NULL)", self.faults.len() - 1)
    }
}

/// What to select for the hub to convert.
fn fetch(sql: &str, kind: Kind) -> (String, Form) {
    let own = |form| (sql.to_owned(), form);
    match kind {
        Kind::Integer { .. } | Kind::Year | Kind::Decimal { .. } => own(Form::Number),
        Kind::Bit(bits) => (format!("CAST({sql} AS UNSIGNED)"), Form::Bits(bits)),
        Kind::Float | Kind::Double => (double(sql), Form::Float { single: kind == Kind::Float }),
        Kind::Date | Kind::Datetime(_) | Kind::Timestamp(_) => own(Form::Moment),
        Kind::Time => own(Form::Time),
        Kind::Text { collation, .. } if Charset::of(collation) == Charset::Utf8mb4 => own(Form::Text),
        Kind::Text { .. } | Kind::Json => (format!("CONVERT({sql} USING utf8mb4)"), Form::Text),
        Kind::Bytes(_) => own(Form::Bytes),
    }
}

/// A FLOAT prints six digits, and a DOUBLE(8, 2) prints and compares two decimals. A product has no such limits.
pub(super) fn double(sql: &str) -> String {
    format!("({sql} * 1e0)")
}

/// A `stored` value has no digits but those that it prints, where a quotient has more.
fn decimal(sql: &str, digits: u32, scale: u32, typmod: i32, stored: bool) -> Option<Term> {
    let (precision, wanted) = numeric_limits(typmod).unwrap_or((digits + scale, scale));
    if wanted < scale || precision < digits + wanted {
        return None;
    }
    // An index would round what it is searched for to fewer digits than the term is said to have.
    let sql = if stored && wanted == scale {
        sql.to_owned()
    } else {
        format!("CAST({sql} AS DECIMAL({}, {scale}))", (digits + scale + 1).min(65))
    };
    Term::decimal(sql, digits, wanted).ok()
}

fn in_calendar(sql: &str) -> String {
    format!("YEAR({sql}) > 0 AND DAYOFMONTH({sql}) BETWEEN 1 AND DAYOFMONTH(LAST_DAY({sql}))")
}

fn keeps_fraction(kind: Kind, typmod: i32) -> bool {
    !matches!(kind, Kind::Datetime(digits) | Kind::Timestamp(digits) if (0..digits as i32).contains(&typmod))
}

/// Of an integer type, or of a boolean.
fn range(ty: Type) -> (i64, i64) {
    match ty {
        Type::BOOL => (0, 1),
        Type::INT2 => (i16::MIN.into(), i16::MAX.into()),
        Type::INT4 => (i32::MIN.into(), i32::MAX.into()),
        _ => (i64::MIN, i64::MAX),
    }
}
