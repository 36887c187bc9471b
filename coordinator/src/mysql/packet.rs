//! The fields of a packet, and the description of a column.

use muster_fragment::mysql::{Column, Kind};

use super::error;
use crate::failure::Cause;

const BINARY: u16 = 63;

const NOT_NULL: u16 = 0x0001;
const UNSIGNED: u16 = 0x0020;
const ENUM_OR_SET: u16 = 0x0900;
/// Primary, unique, first of an index, and any part of one.
const INDEXED: u16 = 0x400e;

/// What is left of a packet. Each method gives `None` if it is cut short.
pub struct Fields<'a>(pub &'a [u8]);

impl<'a> Fields<'a> {
    pub fn bytes(&mut self, count: usize) -> Option<&'a [u8]> {
        self.0.split_off(..count)
    }

    fn little_endian(&mut self, width: usize) -> Option<u64> {
        Some(self.bytes(width)?.iter().rfold(0, |number, byte| number << 8 | u64::from(*byte)))
    }

    pub fn u8(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    pub fn u16(&mut self) -> Option<u16> {
        self.little_endian(2).map(|number| number as u16)
    }

    pub fn u32(&mut self) -> Option<u32> {
        self.little_endian(4).map(|number| number as u32)
    }

    /// One whose first byte gives its width.
    pub fn number(&mut self) -> Option<u64> {
        match self.u8()? {
            0xfc => self.little_endian(2),
            0xfd => self.little_endian(3),
            0xfe => self.little_endian(8),
            small => Some(small.into()),
        }
    }

    /// A value of a row, which may be null.
    pub fn value(&mut self) -> Option<Option<&'a [u8]>> {
        if self.0.first() == Some(&0xfb) {
            return self.u8().map(|_| None);
        }
        let length = usize::try_from(self.number()?).ok()?;
        self.bytes(length).map(Some)
    }

    /// Up to a zero byte, or to the end.
    pub fn terminated(&mut self) -> &'a [u8] {
        let text = self.0.split(|byte| *byte == 0).next().unwrap_or_default();
        self.0 = self.0.get(text.len() + 1..).unwrap_or_default();
        text
    }
}

/// A column's name and type, from its definition.
pub fn column(definition: &[u8]) -> Result<(&[u8], Column), Cause> {
    parse_column(Fields(definition)).ok_or_else(|| error::protocol("a malformed description of a column"))
}

fn parse_column(mut fields: Fields<'_>) -> Option<(&[u8], Column)> {
    let [_catalog, _schema, _table, _own_table, name, _own_name] = [(); 6].map(|()| fields.value().flatten());
    fields.number()?;
    let (collation, length, code, flags) = (fields.u16()?, fields.u32()?, fields.u8()?, fields.u16()?);
    let (decimals, unsigned) = (u32::from(fields.u8()?), flags & UNSIGNED != 0);
    let integer = |bits| Kind::Integer { bits, unsigned };
    let kind = match code {
        1 => integer(8),
        2 => integer(16),
        9 => integer(24),
        3 => integer(32),
        8 => integer(64),
        13 => Kind::Year,
        16 => Kind::Bit(length.min(64)),
        // The length counts the point and the sign.
        0 | 246 => {
            let precision = length.saturating_sub(u32::from(decimals > 0) + u32::from(!unsigned));
            Kind::Decimal { precision: precision.clamp(decimals.max(1), 1000), scale: decimals }
        }
        4 => Kind::Float,
        5 => Kind::Double,
        10 | 14 => Kind::Date,
        12 => Kind::Datetime(decimals.min(6)),
        7 => Kind::Timestamp(decimals.min(6)),
        11 => Kind::Time,
        245 => Kind::Json,
        _ if collation == BINARY => Kind::Bytes(length),
        _ => {
            Kind::Text { collation, bytes: length, varying: matches!(code, 15 | 253 | 254) && flags & ENUM_OR_SET == 0 }
        }
    };
    Some((name?, Column { kind, not_null: flags & NOT_NULL != 0, indexed: flags & INDEXED != 0 }))
}
