//! One value, from MySQL's text to what `INSERT` would make of it.
//!
//! The commonest types are put in binary. The rest, and whatever does not fit, is left to the type's input function.

use std::borrow::Cow;

use muster_fragment::Type;
use muster_fragment::mysql::{Fault, Field, Form, Kind, Moment};

/// From 1970 to 2000, where PostgreSQL counts from.
const EPOCH_DAYS: i64 = 10_957;

#[derive(Debug, PartialEq)]
pub enum Encoded<'a> {
    /// The low bytes of this, in PostgreSQL's binary format.
    Word(i64, usize),
    Bytes(&'a [u8]),
    Text(Cow<'a, str>),
}

pub fn encode<'a>(bytes: &'a [u8], field: &Field) -> Result<Encoded<'a>, Fault> {
    match (field.form, field.ty) {
        (Form::Bytes, Type::BYTEA) => return Ok(Encoded::Bytes(bytes)),
        (Form::Bytes, _) => return Ok(Encoded::Text(hex(bytes).into())),
        _ => {}
    }
    let text = text(bytes)?;
    Ok(match (field.form, field.ty) {
        (Form::Text, Type::TEXT | Type::VARCHAR | Type::BPCHAR) if field.typmod < 0 => Encoded::Bytes(bytes),
        (Form::Number, ty) => number(unpadded(text), ty),
        (Form::Bits(_), ty) if ty.is_number() => number(text, ty),
        (Form::Bits(bits), _) => Encoded::Text(binary(text.parse().or(Err(Fault::Malformed))?, bits).into()),
        (Form::Float { single }, ty) => float(text.parse().or(Err(Fault::Malformed))?, single, ty),
        (Form::Moment, ty) => {
            let moment = Moment::parse(text).ok_or(Fault::ZeroDate)?;
            match ty {
                Type::DATE => Encoded::Word(moment.days - EPOCH_DAYS, 4),
                Type::TIMESTAMP => timestamp(moment.micros(), field.typmod),
                _ => Encoded::Text(trimmed(text).into()),
            }
        }
        (Form::Epoch, _) => {
            let (seconds, fraction) = text.split_once('.').unwrap_or((text, ""));
            timestamp(format!("{seconds}{fraction:0<6.6}").parse().or(Err(Fault::Malformed))?, field.typmod)
        }
        (Form::Time, _) => Encoded::Text(trimmed(text).into()),
        (Form::Text | Form::Bytes, _) => Encoded::Text(text.into()),
    })
}

/// A value of a user's query, as PostgreSQL prints one of its kind.
pub fn printed(bytes: &[u8], kind: Kind) -> Result<Cow<'_, str>, Fault> {
    Ok(match kind {
        Kind::Bytes(_) => hex(bytes).into(),
        Kind::Bit(bits) => binary(bytes.iter().fold(0, |number, byte| number << 8 | u64::from(*byte)), bits).into(),
        _ => text(bytes)?.into(),
    })
}

fn text(bytes: &[u8]) -> Result<&str, Fault> {
    if bytes.contains(&0) { Err(Fault::Nul) } else { str::from_utf8(bytes).or(Err(Fault::Malformed)) }
}

fn hex(bytes: &[u8]) -> String {
    let digits =
        bytes.iter().flat_map(|byte| [byte >> 4, byte & 15]).map(|digit| b"0123456789abcdef"[usize::from(digit)]);
    "\\x".chars().chain(digits.map(char::from)).collect()
}

fn binary(number: u64, bits: u32) -> String {
    format!("{number:0width$b}", width = bits as usize)
}

/// Without the zeros of `ZEROFILL`.
pub fn unpadded(mut number: &str) -> &str {
    while let [b'0', b'0'..=b'9', ..] = number.as_bytes() {
        number = &number[1..];
    }
    number
}

/// Without the zeros that end a fraction.
fn trimmed(text: &str) -> &str {
    if text.contains('.') { text.trim_end_matches('0').trim_end_matches('.') } else { text }
}

fn number(text: &str, ty: Type) -> Encoded<'_> {
    let exact = match (ty, text) {
        (Type::BOOL, "0" | "1") => Some(Encoded::Word((text == "1").into(), 1)),
        _ if ty.is_integer() => {
            let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
            let away = if text.starts_with('-') { -1 } else { 1 } * i64::from(fraction >= "5");
            whole.parse::<i64>().ok().and_then(|whole| integer(whole.checked_add(away)?, ty))
        }
        _ => None,
    };
    exact.unwrap_or(Encoded::Text(text.into()))
}

fn integer(value: i64, ty: Type) -> Option<Encoded<'static>> {
    let width = match ty {
        Type::INT2 => i16::try_from(value).map(|_| 2),
        Type::INT4 => i32::try_from(value).map(|_| 4),
        _ => Ok(8),
    };
    Some(Encoded::Word(value, width.ok()?))
}

fn float(value: f64, single: bool, ty: Type) -> Encoded<'static> {
    let (narrow, digits) = (value as f32, if single { 6 } else { 15 });
    let text = match ty {
        Type::FLOAT8 => return Encoded::Word(value.to_bits() as i64, 8),
        Type::FLOAT4 if narrow.is_finite() && (narrow != 0.0 || value == 0.0) => {
            return Encoded::Word(narrow.to_bits().into(), 4);
        }
        Type::INT2 | Type::INT4 | Type::INT8 => format!("{:.0}", value.round_ties_even()),
        // The cast keeps only the digits that the type is sure of.
        Type::NUMERIC => {
            let scientific = format!("{value:.*e}", digits - 1);
            let (mantissa, exponent) = scientific.split_once('e').unwrap_or((&scientific, "0"));
            format!("{}e{exponent}", trimmed(mantissa))
        }
        _ => {
            let shortest = if single { format!("{narrow:e}") } else { format!("{value:e}") };
            let (mantissa, exponent) = shortest.split_once('e').unwrap_or((&shortest, "0"));
            match exponent.parse::<i32>().unwrap_or(0) {
                exponent if !(-4..digits as i32).contains(&exponent) => format!("{mantissa}e{exponent:+03}"),
                _ if single => narrow.to_string(),
                _ => value.to_string(),
            }
        }
    };
    Encoded::Text(text.into())
}

/// From microseconds since 1970.
fn timestamp(micros: i64, typmod: i32) -> Encoded<'static> {
    let micros = micros.saturating_sub(EPOCH_DAYS * 86_400_000_000);
    let unit = u32::try_from(typmod).map_or(1, |digits| 10_i64.pow(6_u32.saturating_sub(digits)));
    Encoded::Word(micros.signum() * (micros.saturating_abs().saturating_add(unit / 2) / unit * unit), 8)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn encoded(text: &str, form: Form, ty: Type) -> Result<Encoded<'_>, Fault> {
        encode(text.as_bytes(), &Field { form, ty, typmod: -1, origin: None })
    }

    #[test]
    fn numbers_round_as_insert_rounds_them() {
        assert_eq!(encoded("-0.50", Form::Number, Type::INT4), Ok(Encoded::Word(-1, 4)));
        assert_eq!(encoded("002.49", Form::Number, Type::INT2), Ok(Encoded::Word(2, 2)));
        assert_eq!(encoded("32767.5", Form::Number, Type::INT2), Ok(Encoded::Text("32767.5".into())));
        assert_eq!(encoded("2.5", Form::Float { single: false }, Type::INT4), Ok(Encoded::Text("2".into())));
        let tenth = "0.10000000149011612";
        assert_eq!(encoded(tenth, Form::Float { single: true }, Type::NUMERIC), Ok(Encoded::Text("1e-1".into())));
        assert_eq!(encoded("1e15", Form::Float { single: false }, Type::TEXT), Ok(Encoded::Text("1e+15".into())));
    }

    #[test]
    fn dates_must_be_in_the_calendar() {
        assert_eq!(encoded("2000-03-01", Form::Moment, Type::DATE), Ok(Encoded::Word(60, 4)));
        assert_eq!(encoded("1999-12-31 23:59:59.5", Form::Moment, Type::TIMESTAMP), Ok(Encoded::Word(-500_000, 8)));
        assert_eq!(encoded("946684800.25", Form::Epoch, Type::TIMESTAMPTZ), Ok(Encoded::Word(250_000, 8)));
        for date in ["0000-00-00", "2019-00-07", "1900-02-29", "0000-01-01"] {
            assert_eq!(encoded(date, Form::Moment, Type::TEXT), Err(Fault::ZeroDate), "{date}");
        }
    }
}
