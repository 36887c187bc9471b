//! A member's columns as the declared types: as `INSERT` would convert them, or through text where it would not.

use super::block::{Block, Entry, RawInteger};
use super::{Target, Writer};
use crate::{ShapeColumn, Source, SourceColumn, Suspect, Type, quote};

impl Writer<'_> {
    pub(super) fn source(&mut self, source: &Source) -> Block {
        let Target::Member { site, .. } = self.target else { unreachable!("the runner reads inputs, not sources") };
        let alias = self.alias();
        let mapped = site.sources[source.index as usize];
        let item = mapped.map_or("(SELECT WHERE false)".to_owned(), |(mapping, _)| mapping.item(site.schema));
        let mut block = Block { from: format!("{item} {alias}"), ..Block::default() };
        for column in &source.columns {
            let entry = match mapped.and_then(|(mapping, shape)| mapping.find(shape, &column.name)) {
                Some(actual) => {
                    let (entry, can_fail) =
                        self.convert(format!("{alias}.{}", quote::name(&actual.name)), actual, column);
                    if can_fail {
                        let sql = format!("SELECT pg_catalog.count({}) FROM {}", entry.sql, block.from);
                        self.suspects.push(Suspect { table: source.table.clone(), column: column.name.clone(), sql });
                    }
                    entry
                }
                None => {
                    let value = mapped.and_then(|(mapping, _)| mapping.default_of(&column.name));
                    let sql = self.cast(&value.map_or("NULL".to_owned(), quote::text), column.ty);
                    Entry { sql, constant: true, ..Entry::default() }
                }
            };
            block.scope.insert(column.id, entry);
        }
        block
    }

    /// Also says whether a value may fail to fit.
    fn convert(&self, raw: String, actual: &ShapeColumn, declared: &SourceColumn) -> (Entry, bool) {
        let (from, to) = (Type::from_oid(actual.type_oid), declared.ty);
        let mut sql = match from {
            Some(from) if from == to => raw.clone(),
            Some(from) if from.assigns_to(to) => self.cast(&raw, to),
            _ if to == Type::TEXT => self.cast(&raw, to),
            // A cast that exists only explicitly would guess: 2::bool is true.
            _ => self.cast(&self.cast(&raw, Type::TEXT), to),
        };
        let rank = |ty: Type| [Type::INT2, Type::INT4, Type::INT8, Type::NUMERIC].iter().position(|&known| known == ty);
        let widens = matches!((from.and_then(rank), rank(to)), (Some(from), Some(to)) if from <= to);
        let mut can_fail = from != Some(to) && !to.is_string() && !widens;
        let within = from == Some(to)
            && (actual.typmod == declared.typmod
                || (to == Type::VARCHAR && (0..declared.typmod).contains(&actual.typmod)));
        if declared.typmod >= 0 && !within {
            // `::varchar(3)` would truncate silently. The last argument asks for INSERT's rule instead.
            let implicit = if to.is_string() || matches!(to, Type::BIT | Type::VARBIT) { ", false" } else { "" };
            sql = format!("pg_catalog.{}({sql}, {}{implicit})", to.name(), declared.typmod);
            can_fail = true;
        }
        let both_integers = from.is_some_and(Type::is_integer) && to.is_integer();
        let integer = both_integers.then_some(RawInteger { sql: raw, fits: widens });
        (Entry { sql, strict: true, loose: to.is_collatable(), integer, ..Entry::default() }, can_fail)
    }
}
