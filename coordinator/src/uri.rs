//! A member's URI, or libpq's `key=value` string, as connection options.

use std::collections::BTreeMap;

use thiserror::Error;

use crate::options::{self, OptionError};

type Options = BTreeMap<String, String>;

/// It never quotes the URI, which may hold a password.
#[derive(Debug, Error, PartialEq, Eq)]
pub enum UriError {
    #[error("it must start with postgres://, postgresql://, mysql://, mariadb:// or local:, or be key=value pairs")]
    Form,
    #[error("it has a \"%\" that is not followed by two hexadecimal digits, or that does not give UTF-8 text")]
    Escape,
    #[error("an IPv6 address must be written as [address] or [address]:port")]
    Brackets,
    #[error("a parameter has no \"=\"")]
    NoEquals,
    #[error("a quoted value does not end")]
    OpenQuote,
    #[error("its password seems to hold a special character that is not quoted or percent-encoded")]
    RawPassword,
    #[error(transparent)]
    Option(#[from] OptionError),
}

/// The keys are libpq's keywords, and `kind` for all but PostgreSQL.
pub fn parse(uri: &str) -> Result<Options, UriError> {
    let uri = uri.trim_start();
    let mut options = Options::new();
    let scheme = uri.split_once("://").filter(|(scheme, _)| !scheme.contains('='));
    match scheme {
        Some(("postgres" | "postgresql", rest)) => parse_uri(rest, &mut options)?,
        Some(("mysql" | "mariadb", rest)) => {
            parse_uri(rest, &mut options)?;
            set(&mut options, "kind", "mysql")?;
        }
        None if uri.trim_end() == "local:" => set(&mut options, "kind", "local")?,
        None if uri.contains('=') => parse_pairs(uri, &mut options)?,
        _ => return Err(UriError::Form),
    }
    if options.get("kind").is_some_and(|kind| kind == "postgres") {
        options.remove("kind");
    }
    Ok(options)
}

fn set(options: &mut Options, key: &str, value: &str) -> Result<(), UriError> {
    match options::check(key, value) {
        // Such a keyword is a mistyped URI, password and all.
        Err(OptionError::Unknown(_)) if key.contains([':', '@']) => return Err(UriError::Form),
        checked => checked?,
    }
    match value {
        "" => options.remove(key),
        _ => options.insert(key.to_owned(), value.to_owned()),
    };
    Ok(())
}

/// An unknown keyword that `may_be_password` is not named.
fn set_discreetly(may_be_password: bool, options: &mut Options, key: &str, value: &str) -> Result<(), UriError> {
    set(options, key, value).map_err(|error| match error {
        UriError::Option(OptionError::Unknown(_)) if may_be_password => UriError::RawPassword,
        error => error,
    })
}

fn parse_uri(mut rest: &str, options: &mut Options) -> Result<(), UriError> {
    let until = |text: &str, stops: &[char]| text.find(stops).unwrap_or(text.len());
    if let Some(first) = rest[..until(rest, &['/'])].find('@') {
        // In host?password=a@b the end of the password would pass for the host, which everyone may see.
        if rest[..first].split_once('?').is_some_and(|(_, query)| query.contains("password=")) {
            return Err(UriError::RawPassword);
        }
        let authority = first + until(&rest[first..], &['/', '?']);
        let at = rest[..authority].rfind('@').unwrap_or(first);
        let (user, password) = rest[..at].split_once(':').unwrap_or((&rest[..at], ""));
        set(options, "user", &decode(user)?)?;
        set(options, "password", &decode(password)?)?;
        rest = &rest[at + 1..];
    }
    let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
    let (authority, database) = rest.split_once('/').unwrap_or((rest, ""));
    // In user:12/34@host the password would pass for a port and a database, which everyone may see.
    if database.contains('@') && (authority.contains(':') || options.contains_key("password")) {
        return Err(UriError::RawPassword);
    }
    let (mut hosts, mut ports) = (Vec::new(), Vec::new());
    for address in authority.split(',') {
        let (host, port) = split_address(address)?;
        hosts.push(decode(host)?);
        ports.push(decode(port)?);
    }
    set(options, "host", &hosts.join(","))?;
    if ports.iter().any(|port| !port.is_empty()) {
        set(options, "port", &ports.join(","))?;
    }
    set(options, "dbname", &decode(database)?)?;

    // In user:a@b?c=d@host all up to the last "@" is the password.
    let is_cut = query.contains('@') && (authority.contains(':') || options.contains_key("password"));
    let mut previous = String::new();
    for parameter in query.split('&').filter(|parameter| !parameter.is_empty()) {
        let (key, value) = parameter.split_once('=').ok_or(UriError::NoEquals)?;
        let (key, value) = (decode(key)?, decode(value)?);
        match (key.as_str(), value.as_str()) {
            ("ssl", "true") => set(options, "sslmode", "require")?,
            _ => set_discreetly(is_cut || previous.ends_with("password"), options, &key, &value)?,
        }
        previous = key;
    }
    Ok(())
}

fn split_address(address: &str) -> Result<(&str, &str), UriError> {
    let Some(bracketed) = address.strip_prefix('[') else {
        return Ok(address.split_once(':').unwrap_or((address, "")));
    };
    match bracketed.split_once(']') {
        Some((host, "")) if !host.is_empty() => Ok((host, "")),
        Some((host, port)) if !host.is_empty() => Ok((host, port.strip_prefix(':').ok_or(UriError::Brackets)?)),
        _ => Err(UriError::Brackets),
    }
}

fn decode(text: &str) -> Result<String, UriError> {
    let mut bytes = text.bytes();
    let mut decoded = Vec::with_capacity(text.len());
    while let Some(byte) = bytes.next() {
        let mut digit = || bytes.next().and_then(|digit| char::from(digit).to_digit(16)).ok_or(UriError::Escape);
        decoded.push(if byte == b'%' { (digit()? * 16 + digit()?) as u8 } else { byte });
    }
    String::from_utf8(decoded).map_err(|_| UriError::Escape)
}

fn parse_pairs(text: &str, options: &mut Options) -> Result<(), UriError> {
    let mut rest = text.trim_ascii_start();
    let mut previous = "";
    while !rest.is_empty() {
        let (key, after) =
            rest.split_at(rest.find(|c: char| c == '=' || c.is_ascii_whitespace()).unwrap_or(rest.len()));
        let after = after.trim_ascii_start().strip_prefix('=').ok_or(UriError::NoEquals)?.trim_ascii_start();
        let quoted = after.starts_with('\'');
        let mut chars = after[usize::from(quoted)..].chars();
        let mut value = String::new();
        loop {
            match chars.next() {
                None if quoted => return Err(UriError::OpenQuote),
                None => break,
                Some('\\') => value.extend(chars.next()),
                Some('\'') if quoted => break,
                Some(c) if c.is_ascii_whitespace() && !quoted => break,
                Some(c) => value.push(c),
            }
        }
        set_discreetly(previous.ends_with("password"), options, key, &value)?;
        (previous, rest) = (key, chars.as_str().trim_ascii_start());
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(uri: &str) -> String {
        parse(uri).unwrap().iter().map(|(key, value)| format!("{key}={value}")).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn uris() {
        assert_eq!(shown("postgres://"), "");
        assert_eq!(shown("postgres://a%40b:p%2F:w@h:1/d%20b"), "dbname=d b host=h password=p/:w port=1 user=a@b");
        assert_eq!(shown("postgres://u:p@w@h"), "host=h password=p@w user=u");
        assert_eq!(shown("postgresql://[::1]:5,b,c:7/d?ssl=true"), "dbname=d host=::1,b,c port=5,,7 sslmode=require");
        assert_eq!(shown("postgres://%2Frun%2Fpg/d"), "dbname=d host=/run/pg");
        assert_eq!(shown("postgres:///d?host=/run/pg&user=a@b"), "dbname=d host=/run/pg user=a@b");
        assert_eq!(shown("mariadb://u@h/d"), "dbname=d host=h kind=mysql user=u");
        assert_eq!(shown("local:"), "kind=local");
    }

    #[test]
    fn pairs() {
        assert_eq!(shown(r" host = h password='a \'b\' ://' user=x\ y"), "host=h password=a 'b' :// user=x y");
        assert_eq!(shown("host=a host=b dbname=''"), "host=b");
    }

    #[test]
    fn errors_hold_no_password() {
        for uri in [
            "",
            "http://u:s3cret@h",
            "postgres:/u:s3cret@h?a=b",
            "postgres://u:s3cret%zz@h",
            "postgres://u:s3cret@h:0",
            "postgres://u:s3cret@[::1",
            "postgres://u:s3cret/x@h",
            "postgres://u:12/s3cret@h",
            "postgres://h?password=a&s3cret=b",
            "postgres://h?password=a@s3cret",
            "postgres://u:a@b?s3cret=c@h/d",
            "postgres://u:12/a?s3cret=b@h",
            "password=a s3cret=b",
            "password=a s3cret",
            "password='s3cret",
            "postgres://h/%00",
        ] {
            assert!(!parse(uri).unwrap_err().to_string().contains("s3cret"), "{uri}");
        }
        assert!(parse("postgres://u:p@h?sslmod=require").unwrap_err().to_string().contains("sslmod"));
    }
}
