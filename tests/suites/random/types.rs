//! The types of generated expressions, and the values that both rows and literals are drawn from.
//!
//! Equal values of one type always print alike (numerics have two decimals), because which of them a group or a
//! `min` shows is up to the plan. Floats are multiples of a power of two, so their sums have no rounding to reorder.

use fastrand::Rng;
use muster_tests::literal;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Type {
    Int,
    Numeric,
    Float,
    Text,
    Bool,
    Date,
    Timestamp,
    Timestamptz,
    Interval,
    Padded,
    Bits,
    Uuid,
    Array,
    Jsonb,
    Inet,
    /// Floats with NaN and the infinities.
    Extreme,
    /// Any exact result that is shown and sorted, but feeds no further expression.
    Final,
    /// A float whose last digits depend on the plan. It is only ever shown.
    Noisy,
}

use Type::*;

/// Each type's name in templates and in SQL.
const NAMES: [(Type, &str, &str); 16] = [
    (Int, "int", "int"),
    (Numeric, "numeric", "numeric(12,2)"),
    (Float, "float", "float8"),
    (Text, "text", "text"),
    (Bool, "bool", "bool"),
    (Date, "date", "date"),
    (Timestamp, "timestamp", "timestamp"),
    (Timestamptz, "timestamptz", "timestamptz"),
    (Interval, "interval", "interval"),
    (Padded, "padded", "char(4)"),
    (Bits, "bits", "bit(4)"),
    (Uuid, "uuid", "uuid"),
    (Array, "array", "int[]"),
    (Jsonb, "jsonb", "jsonb"),
    (Inet, "inet", "inet"),
    (Extreme, "extreme", "float8"),
];

/// The types that most expressions have. All of them can be hashed, sorted and given to `min`.
pub const COMMON: &[Type] = &[Int, Int, Int, Numeric, Float, Text, Text, Text, Date, Timestamp, Timestamptz];

/// Words that collations order differently. All fit in WIN1252.
const WORDS: &[&str] = &[
    "ant", "ANT", "Bee", "bee ", "éclair", "Éclair", "zed", "Ärm", "", "_x", "a b", "ab", "5€", "it's", "a\\b", "Maß",
];

/// Around midnights and the changes of daylight saving in the zones that sessions and members use.
const MOMENTS: &[&str] = &[
    "2023-12-31 23:30",
    "2024-01-01 00:00",
    "2024-02-29 12:00:00.5",
    "2024-03-09 20:30",
    "2024-03-10 02:30",
    "2024-03-10 07:15",
    "2024-03-31 01:00",
    "2024-11-03 01:30",
    "2024-11-03 06:30",
];

pub fn pick<T: Clone>(rng: &mut Rng, options: &[T]) -> T {
    options[rng.usize(..options.len())].clone()
}

impl Type {
    pub fn named(name: &str) -> Self {
        NAMES.iter().find(|(_, known, _)| *known == name).unwrap_or_else(|| panic!("no type {name}")).0
    }

    pub fn sql(self) -> &'static str {
        NAMES.iter().find(|(known, ..)| *known == self).unwrap_or_else(|| panic!("{self:?} has no values")).2
    }

    pub fn has_values(self) -> bool {
        !matches!(self, Final | Noisy)
    }

    /// A constant that a row may hold too.
    pub fn value(self, rng: &mut Rng) -> String {
        let text: String = match self {
            Int => return format!("({})", if rng.u8(..6) == 0 { rng.i32(-5..45) } else { rng.i32(0..8) }),
            Numeric => return format!("({:.2})", f64::from(rng.i32(-4..20)) * 1.35),
            Float => (f64::from(rng.i32(-6..24)) / 4.0).to_string(),
            Text => pick(rng, WORDS).into(),
            Bool => rng.bool().to_string(),
            Date => pick(rng, MOMENTS)[..10].into(),
            Timestamp => pick(rng, MOMENTS).into(),
            Timestamptz => format!("{}+00", pick(rng, MOMENTS)),
            Interval => pick(rng, &["0", "90 min", "1 day", "-3 days", "1 mon", "2 days 00:00:01.5"]).into(),
            Padded => pick(rng, &["a", "a  ", "B", "ab c", "é", ""]).into(),
            Bits => format!("{:04b}", rng.u8(..16)),
            Uuid => format!("{:x}0000000-0000-4000-8000-000000000000", rng.u8(..6) * 3),
            Array => pick(rng, &["{}", "{1}", "{1,2,3}", "{2,NULL}", "{0,4,5,7}", "{3,3}"]).into(),
            Jsonb => {
                pick(rng, &["{}", "null", "[1, 2]", r#"{"k": "ant"}"#, r#"{"k": "Bee", "n": 2}"#, r#""é""#]).into()
            }
            Inet => pick(rng, &["10.0.0.1", "10.0.0.0/8", "192.168.1.9", "::1"]).into(),
            Extreme => pick(rng, &["NaN", "Infinity", "-Infinity", "0", "1", "2.5", "-8", "1024"]).into(),
            Final | Noisy => unreachable!("{self:?} has no values"),
        };
        format!("{}::{}", literal(&text), self.sql())
    }
}
