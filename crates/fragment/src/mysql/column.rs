//! MySQL's column types, and those of PostgreSQL that hold all their values.

use serde::{Deserialize, Serialize};

use crate::{ShapeColumn, Type};

/// An output column of a mapping, as MySQL describes it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Column {
    pub kind: Kind,
    pub not_null: bool,
    /// It is a table's own column, and part of an index.
    pub indexed: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Kind {
    Integer {
        bits: u32,
        unsigned: bool,
    },
    Year,
    Bit(u32),
    Decimal {
        precision: u32,
        scale: u32,
    },
    Float,
    Double,
    Date,
    /// With its digits after the second.
    Datetime(u32),
    Timestamp(u32),
    Time,
    /// `varying` is a `CHAR` or a `VARCHAR`, as opposed to a `TEXT`, an `ENUM` or a `SET`.
    Text {
        collation: u16,
        bytes: u32,
        varying: bool,
    },
    Json,
    Bytes(u32),
}

/// The character sets whose letters we know, by the numbers of their collations in MySQL and in MariaDB.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Charset {
    Utf8mb4,
    Utf8mb3,
    Latin1,
    Cp1251,
    Other,
}

impl Charset {
    pub fn of(collation: u16) -> Charset {
        match collation {
            45 | 46 | 224..=247 | 255..=323 | 608..=610 | 1069 | 1070 | 1248 | 1270 | 2304..=2559 => Charset::Utf8mb4,
            33 | 76 | 83 | 192..=215 | 223 | 576..=578 | 1057 | 1107 | 1216 | 1238 | 2048..=2303 => Charset::Utf8mb3,
            5 | 8 | 15 | 31 | 47..=49 | 94 | 1032 | 1071 => Charset::Latin1,
            14 | 23 | 50..=52 => Charset::Cp1251,
            _ => Charset::Other,
        }
    }

    /// To compare a column with text that its character set lacks is an error.
    pub fn has(self, text: &str) -> bool {
        text.chars().all(|letter| match (self, letter) {
            (Charset::Utf8mb4, _) | (Charset::Utf8mb3, ..='\u{ffff}') => true,
            (Charset::Latin1, ..='\u{7f}' | '\u{a0}'..='\u{ff}') | (Charset::Cp1251, 'А'..='я') => true,
            // A byte with no meaning is read as a question mark, and some sets put letters in place of punctuation.
            _ => letter.is_ascii_alphanumeric() || " !\"#$%&'()*+,-./:;<=>_".contains(letter),
        })
    }
}

/// The declared length of a `CHAR` or a `VARCHAR`, which is described as that times its character set's widest letter.
pub(super) fn letters(collation: u16, bytes: u32) -> u32 {
    // MariaDB numbers a collation that does not pad 1024 above the one that does.
    let padded = if (1024..2048).contains(&collation) { collation - 1024 } else { collation };
    let widest = match (Charset::of(collation), padded) {
        (Charset::Utf8mb4, _) => 4,
        // UTF-16, UTF-32 and GB18030.
        (_, 54..=56 | 60..=62 | 101..=124 | 160..=183 | 248..=250 | 672..=674 | 736..=738 | 2816..=3327) => 4,
        // Also the Japanese EUCs.
        (Charset::Utf8mb3, _) | (_, 12 | 91 | 97 | 98) => 3,
        // UCS-2, and the other sets of East Asia.
        (_, 35 | 90 | 128..=151 | 159 | 640..=642 | 2560..=2815 | 1 | 13 | 19 | 24 | 28 | 84..=88 | 95 | 96) => 2,
        _ => 1,
    };
    bytes / widest
}

/// PostgreSQL adds this to the modifiers of its types of varying length.
pub(super) const HEADER: i32 = 4;

pub(super) fn numeric_typmod(precision: u32, scale: u32) -> i32 {
    (precision << 16 | scale) as i32 + HEADER
}

/// The precision and the scale. A negative scale comes out as one above 1000.
pub fn numeric_limits(typmod: i32) -> Option<(u32, u32)> {
    u32::try_from(typmod - HEADER).ok().map(|packed| (packed >> 16, packed & 0x7ff))
}

impl Kind {
    /// As `muster.import_tables` declares it.
    fn natural(self) -> (Type, i32) {
        match self {
            Kind::Integer { bits, unsigned } => match bits + u32::from(unsigned) {
                ..=16 => (Type::INT2, -1),
                17..=32 => (Type::INT4, -1),
                33..=64 => (Type::INT8, -1),
                _ => (Type::NUMERIC, numeric_typmod(20, 0)),
            },
            Kind::Year => (Type::INT2, -1),
            Kind::Bit(bits) => (Type::BIT, bits as i32),
            Kind::Decimal { precision, scale } => (Type::NUMERIC, numeric_typmod(precision, scale)),
            Kind::Float => (Type::FLOAT4, -1),
            Kind::Double => (Type::FLOAT8, -1),
            Kind::Date => (Type::DATE, -1),
            Kind::Datetime(_) => (Type::TIMESTAMP, -1),
            Kind::Timestamp(_) => (Type::TIMESTAMPTZ, -1),
            Kind::Time => (Type::INTERVAL, -1),
            Kind::Text { collation, bytes: bytes @ 1..=0x3ffff, varying: true } => {
                (Type::VARCHAR, letters(collation, bytes) as i32 + HEADER)
            }
            Kind::Text { .. } => (Type::TEXT, -1),
            Kind::Json => (Type::JSONB, -1),
            Kind::Bytes(_) => (Type::BYTEA, -1),
        }
    }

    /// The likeliest column behind a declared type, for when no member can be asked.
    pub(super) fn typical(ty: Type, typmod: i32) -> Kind {
        let integer = |bits| Kind::Integer { bits, unsigned: false };
        match ty {
            Type::BOOL => integer(8),
            Type::INT2 => integer(16),
            Type::INT4 => integer(32),
            Type::INT8 => integer(64),
            Type::NUMERIC => {
                let (precision, scale) = numeric_limits(typmod).unwrap_or((18, 2));
                Kind::Decimal { precision, scale }
            }
            Type::FLOAT4 => Kind::Float,
            Type::FLOAT8 => Kind::Double,
            Type::DATE => Kind::Date,
            Type::TIMESTAMP => Kind::Datetime(0),
            Type::TIMESTAMPTZ => Kind::Timestamp(0),
            Type::BYTEA => Kind::Bytes(255),
            _ => {
                let letters = u32::try_from(typmod - HEADER).ok().filter(|_| ty.is_string()).unwrap_or(255);
                Kind::Text { collation: 45, bytes: letters * 4, varying: true }
            }
        }
    }
}

impl Column {
    pub fn named(self, name: String) -> ShapeColumn {
        let (ty, typmod) = self.kind.natural();
        ShapeColumn { name, type_oid: ty.oid(), typmod, mysql: Some(self) }
    }
}
