//! Names and constants as MySQL reads them, whatever its `sql_mode`.

use super::{Form, Term, Written, differs};
use crate::Type;

/// What `EXPLAIN` has for a value that is not known yet.
pub(super) const UNKNOWN: &str = "?";

pub fn name(name: &str) -> String {
    format!("`{}`", name.replace('`', "``"))
}

/// A binary string.
pub fn bytes(text: &str) -> String {
    introduced("_binary", text)
}

/// Text that takes the collation of the column that it meets.
pub fn text(text: &str) -> String {
    introduced("_utf8mb4", text)
}

fn introduced(charset: &str, text: &str) -> String {
    // Modes decide whether a backslash escapes, and whether '' is null.
    if text.is_empty() || text.contains(|letter: char| letter == '\\' || letter.is_control()) {
        format!("{charset} x'{}'", text.bytes().map(|byte| format!("{byte:02x}")).collect::<String>())
    } else {
        format!("{charset}'{}'", text.replace('\'', "''"))
    }
}

/// From the text that PostgreSQL prints for a value.
pub(super) fn constant(text: Option<&str>, ty: Type) -> Written {
    let form = Form::of(ty).ok_or_else(|| differs(&format!("the type {}", ty.name())))?;
    let Some(text) = text else { return Ok(null(form, ty)) };
    let unwritable = || differs(&format!("a constant of type {}", ty.name()));
    Ok(match form {
        Form::Text => Term::new(bytes(text), text.len() as u32),
        _ if text == UNKNOWN => Term { sql: UNKNOWN.to_owned(), size: 1, scale: None },
        Form::Number if ty == Type::BOOL => Term::boolean(if text == "t" { "TRUE" } else { "FALSE" }.to_owned()),
        Form::Number => {
            let digits = text.strip_prefix('-').unwrap_or(text);
            let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
            if whole.is_empty() || !whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit()) {
                return Err(unwritable());
            }
            Term::decimal(text.to_owned(), whole.len() as u32, fraction.len() as u32)?
        }
        Form::Float { single } => {
            let value = if single { text.parse::<f32>().map(f64::from) } else { text.parse() };
            Term::new(format!("{:e}", value.ok().filter(|value| value.is_finite()).ok_or_else(unwritable)?), 0)
        }
        Form::Moment => {
            Moment::parse(text).ok_or_else(unwritable)?;
            Term::new(format!("{}'{text}'", if ty == Type::DATE { "DATE" } else { "TIMESTAMP" }), 0)
        }
        Form::Epoch => {
            let micros = instant(text).ok_or_else(unwritable)?.1;
            let (sign, micros) = (if micros < 0 { "-" } else { "" }, micros.abs());
            Term::new(format!("{sign}{}.{:06}", micros / 1_000_000, micros % 1_000_000), 0)
        }
        _ => {
            let hex = text.strip_prefix("\\x").filter(|hex| hex.bytes().all(|byte| byte.is_ascii_hexdigit()));
            Term::new(format!("_binary x'{}'", hex.ok_or_else(unwritable)?), text.len() as u32 / 2)
        }
    })
}

/// With a type, since a bare NULL in a subquery becomes a string, and makes one of whatever it is merged with.
fn null(form: Form, ty: Type) -> Term {
    let name = match form {
        Form::Number | Form::Epoch => "SIGNED",
        Form::Float { .. } => return Term { sql: "(NULL * 1e0)".to_owned(), ..Term::default() },
        Form::Moment if ty == Type::DATE => "DATE",
        Form::Moment => "DATETIME",
        _ => "BINARY",
    };
    Term { sql: format!("CAST(NULL AS {name})"), ..Term::default() }
}

/// A `timestamptz`'s time on the hub's clock, and its microseconds since 1970.
pub(super) fn instant(text: &str) -> Option<(&str, i64)> {
    let (wall, offset) = text.split_at(text.rfind(['+', '-']).filter(|&at| at > 10)?);
    let parts = offset[1..].split(':').zip([3600, 60, 1]).map(|(part, unit)| Some(part.parse::<i64>().ok()? * unit));
    let seconds = parts.sum::<Option<i64>>()? * if offset.starts_with('-') { -1 } else { 1 };
    Some((wall, Moment::parse(wall)?.micros() - seconds * 1_000_000))
}

/// A date and time of the years 1 to 9999, which both systems print alike.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Moment {
    /// Since 1970.
    pub days: i64,
    micros_of_day: i64,
}

impl Moment {
    /// `None` for a date that is in no calendar.
    pub fn parse(text: &str) -> Option<Moment> {
        let bytes = text.as_bytes();
        let number = |from: usize, to: usize| {
            let digit = |sum: i64, byte: &u8| byte.is_ascii_digit().then(|| sum * 10 + i64::from(byte - b'0'));
            bytes.get(from..to)?.iter().try_fold(0, digit)
        };
        let (year, month, day) = (number(0, 4)?, number(5, 7)?, number(8, 10)?);
        let leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
        let last = match month {
            2 => 28 + i64::from(leap),
            4 | 6 | 9 | 11 => 30,
            1..=12 => 31,
            _ => return None,
        };
        if year == 0 || bytes[4] != b'-' || !(1..=last).contains(&day) {
            return None;
        }
        let micros_of_day = match bytes.len() {
            10 => 0,
            length @ (19 | 21..=26) => {
                let fraction = if length > 19 { number(20, length)? * 10_i64.pow(26 - length as u32) } else { 0 };
                (number(11, 13)? * 3600 + number(14, 16)? * 60 + number(17, 19)?) * 1_000_000 + fraction
            }
            _ => return None,
        };
        // Years that begin in March have their leap day last.
        let (year, month) = if month > 2 { (year, month - 3) } else { (year - 1, month + 9) };
        let days = year * 365 + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5 + day - 719_469;
        Some(Moment { days, micros_of_day })
    }

    /// Since 1970.
    pub fn micros(self) -> i64 {
        self.days * 86_400_000_000 + self.micros_of_day
    }
}

/// The elements of an array as PostgreSQL prints it, if it has one dimension and starts at 1.
pub(super) fn elements(array: &str) -> Option<Vec<Option<String>>> {
    let mut letters = array.strip_prefix('{')?.strip_suffix('}')?.chars().peekable();
    let mut elements = Vec::new();
    while let Some(first) = letters.next() {
        let mut element = String::new();
        match first {
            '{' => return None,
            '"' => {
                loop {
                    match letters.next()? {
                        '"' => break,
                        '\\' => element.push(letters.next()?),
                        letter => element.push(letter),
                    }
                }
                letters.next();
            }
            _ => element.extend([first].into_iter().chain(letters.by_ref().take_while(|letter| *letter != ','))),
        }
        elements.push((first == '"' || element != "NULL").then_some(element));
    }
    Some(elements)
}

/// A pattern of PostgreSQL's `LIKE`, with `!` for its escape.
pub(super) fn pattern(pattern: &str) -> Option<String> {
    let (mut letters, mut written) = (pattern.chars(), String::new());
    while let Some(first) = letters.next() {
        let letter = if first == '\\' { letters.next()? } else { first };
        if letter == '!' || (first == '\\' && matches!(letter, '%' | '_')) {
            written.push('!');
        }
        written.push(letter);
    }
    Some(written)
}
