//! The rules for names, characters and references, which quick-xml leaves to its user.

use crate::error::Kind;

pub fn is_space(c: char) -> bool {
    matches!(c, ' ' | '\t' | '\n' | '\r')
}

/// The name that a tag's content starts with.
pub fn leading_name(content: &str) -> &str {
    &content[..content.bytes().position(|byte| byte <= b' ' || byte == b'/' || byte == b'>').unwrap_or(content.len())]
}

/// The empty string if there is none.
pub fn prefix(name: &str) -> &str {
    name.bytes().position(|byte| byte == b':').map_or("", |colon| &name[..colon])
}

const fn starts_name(c: char) -> bool {
    matches!(c,
        'a'..='z' | 'A'..='Z' | '_' | ':' | '\u{C0}'..='\u{D6}' | '\u{D8}'..='\u{F6}' | '\u{F8}'..='\u{2FF}'
        | '\u{370}'..='\u{37D}' | '\u{37F}'..='\u{1FFF}' | '\u{200C}'..='\u{200D}' | '\u{2070}'..='\u{218F}'
        | '\u{2C00}'..='\u{2FEF}' | '\u{3001}'..='\u{D7FF}' | '\u{F900}'..='\u{FDCF}' | '\u{FDF0}'..='\u{FFFD}'
        | '\u{10000}'..='\u{EFFFF}')
}

const fn continues_name(c: char) -> bool {
    starts_name(c) || matches!(c, '0'..='9' | '-' | '.' | '\u{B7}' | '\u{300}'..='\u{36F}' | '\u{203F}'..='\u{2040}')
}

/// How many of the leading bytes are ASCII characters that may be in a name.
#[inline]
pub fn ascii_name_length(bytes: &[u8]) -> usize {
    static ASCII: [bool; 256] = {
        let mut table = [false; 256];
        let mut byte = 0u8;
        while byte < 128 {
            table[byte as usize] = continues_name(byte as char);
            byte += 1;
        }
        table
    };
    bytes.iter().position(|&byte| !ASCII[byte as usize]).unwrap_or(bytes.len())
}

pub fn is_name(name: &str) -> bool {
    name.starts_with(starts_name) && name[ascii_name_length(name.as_bytes())..].chars().all(continues_name)
}

pub fn check_name(name: &str) -> Result<(), Kind> {
    match name {
        _ if is_name(name) => Ok(()),
        "" => Err(Kind::malformed("a name is missing; in text, write < as &lt;")),
        _ => Err(Kind::malformed(format_args!("\"{}\" is not a valid name", excerpt(name)))),
    }
}

/// As much of `text` as belongs in a message.
pub fn excerpt(text: &str) -> &str {
    &text[..text.floor_char_boundary(80)]
}

fn is_allowed(c: char) -> bool {
    is_space(c) || (c >= ' ' && !matches!(c, '\u{FFFE}' | '\u{FFFF}'))
}

/// The first character that XML forbids, and its offset.
pub fn find_forbidden(text: &str) -> Option<(usize, char)> {
    // With no early exit, this loop is vectorised. 0xEF starts U+FFFE and U+FFFF.
    let is_suspect = |byte: u8| (byte < b' ') & (byte != b'\n') & (byte != b'\t') | (byte == 0xEF);
    if !text.bytes().fold(false, |found, byte| found | is_suspect(byte)) {
        return None;
    }
    text.char_indices().find(|&(_, c)| !is_allowed(c))
}

pub fn forbidden(c: char) -> Kind {
    Kind::malformed(format_args!("character U+{:04X} is not allowed", c as u32))
}

pub fn bare_ampersand() -> Kind {
    Kind::malformed("& does not start a reference; write it as &amp;")
}

/// What `&name;` stands for, or `None` if only a DOCTYPE can tell.
pub fn character(name: &str) -> Result<Option<char>, Kind> {
    let (digits, radix) = match name {
        "amp" => return Ok(Some('&')),
        "lt" => return Ok(Some('<')),
        "gt" => return Ok(Some('>')),
        "quot" => return Ok(Some('"')),
        "apos" => return Ok(Some('\'')),
        _ if name.starts_with("#x") => (&name[2..], 16),
        _ if name.starts_with('#') => (&name[1..], 10),
        _ if is_name(name) => return Ok(None),
        _ => return Err(bare_ampersand()),
    };
    match u32::from_str_radix(digits, radix).ok().and_then(char::from_u32) {
        Some(c) if is_allowed(c) && !digits.starts_with('+') => Ok(Some(c)),
        _ => Err(Kind::malformed(format_args!("&{}; is not an allowed character", excerpt(name)))),
    }
}

/// The names of the references in `text`.
pub fn references(text: &str) -> impl Iterator<Item = &str> {
    text.split('&').skip(1).filter_map(|rest| Some(rest.split_once(';')?.0))
}

/// Appends `value` so that it reads back the same as text or between double quotes.
pub fn escape(value: &str, out: &mut String) {
    for c in value.chars() {
        match c {
            '&' => out.push_str("&amp;"),
            '<' => out.push_str("&lt;"),
            '>' => out.push_str("&gt;"),
            '"' => out.push_str("&quot;"),
            '\t' => out.push_str("&#9;"),
            '\n' => out.push_str("&#10;"),
            '\r' => out.push_str("&#13;"),
            _ => out.push(c),
        }
    }
}
