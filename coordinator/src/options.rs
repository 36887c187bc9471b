//! Connection keywords, which are libpq's.

use thiserror::Error;

/// Those after `service` are accepted so that any libpq string works, and have no effect unless [`check`] refuses them.
#[rustfmt::skip]
pub const KEYWORDS: &[&str] = &[
    "kind", "host", "hostaddr", "port", "dbname", "user", "password", "options", "application_name",
    "fallback_application_name", "connect_timeout", "sslmode", "sslrootcert", "sslcert", "sslkey", "sslpassword",
    "sslcrl", "sslcrldir", "sslsni", "ssl_min_protocol_version", "ssl_max_protocol_version", "channel_binding",
    "require_auth", "target_session_attrs", "keepalives", "keepalives_idle", "keepalives_interval", "keepalives_count",
    "tcp_user_timeout", "passfile", "sslcertmode", "service", "client_encoding", "sslcompression", "sslnegotiation",
    "gssencmode", "gsslib", "gssdelegation", "krbsrvname", "load_balance_hosts", "min_protocol_version",
    "max_protocol_version",
];

/// It never holds a value, which may be part of a password that was not quoted.
#[derive(Debug, Error, PartialEq, Eq)]
pub enum OptionError {
    #[error("\"{0}\" is not a connection option")]
    Unknown(String),
    #[error("connection option \"{key}\" must be {expected}")]
    Invalid { key: &'static str, expected: String },
}

pub fn check(key: &str, value: &str) -> Result<(), OptionError> {
    let Some(&key) = KEYWORDS.iter().find(|known| **known == key) else {
        return Err(OptionError::Unknown(key.to_owned()));
    };
    let require = |holds: bool, expected: &str| match holds {
        true => Ok(()),
        false => Err(OptionError::Invalid { key, expected: expected.to_owned() }),
    };
    let one_of = |words: &[&str]| require(words.contains(&value), &format!("one of: {}", words.join(", ")));
    let each = |valid: fn(&str) -> bool| value.split(',').all(|item| item.is_empty() || valid(item));
    require(!value.contains('\0'), "text with no zero byte")?;
    match key {
        "kind" => one_of(&["postgres", "mysql", "local"]),
        // As in libpq, an empty value is the default.
        _ if value.is_empty() => Ok(()),
        "port" => require(each(|port| port.trim().parse::<u16>().is_ok_and(|n| n > 0)), "a number from 1 to 65535"),
        // As psql's -d would take it. Its password would be shown wherever the database's name is.
        "dbname" => {
            require(!value.contains("://") && !value.contains("password="), "a name, not a URI or a list of options")
        }
        "hostaddr" => require(each(|address| address.parse::<std::net::IpAddr>().is_ok()), "an IP address"),
        "connect_timeout"
        | "keepalives"
        | "keepalives_idle"
        | "keepalives_interval"
        | "keepalives_count"
        | "tcp_user_timeout" => require(value.trim().parse::<i32>().is_ok(), "an integer"),
        "sslmode" => one_of(&["disable", "allow", "prefer", "require", "verify-ca", "verify-full"]),
        "sslsni" => one_of(&["0", "1"]),
        "ssl_min_protocol_version" | "ssl_max_protocol_version" => one_of(&["TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"]),
        "channel_binding" => one_of(&["disable", "prefer", "require"]),
        "target_session_attrs" => one_of(&["any", "read-write", "read-only", "primary", "standby", "prefer-standby"]),
        "require_auth" => require(
            each(|method| {
                let method = method.strip_prefix('!').unwrap_or(method);
                ["password", "md5", "scram-sha-256", "none", "gss", "sspi", "oauth"].contains(&method)
            }),
            "a list of authentication methods",
        ),
        // To ignore a demand for security would not be harmless.
        "gssencmode" => one_of(&["disable", "prefer"]),
        "sslcertmode" => one_of(&["disable", "allow"]),
        _ => Ok(()),
    }
}

/// Whether it belongs in a user mapping.
pub fn is_credential(key: &str) -> bool {
    matches!(key, "user" | "password" | "sslpassword" | "sslcert" | "sslkey" | "passfile")
}

/// Whether it reads a file of the hub. So does `sslrootcert`, unless its value is `system`.
pub fn needs_trust(key: &str) -> bool {
    matches!(key, "sslcert" | "sslkey" | "passfile" | "service" | "sslrootcert" | "sslcrl" | "sslcrldir")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_are_checked_and_never_echoed() {
        assert_eq!(check("port", "5432,,6432"), Ok(()));
        assert_eq!(check("sslmode", "verify-full"), Ok(()));
        assert_eq!(check("hots", "x"), Err(OptionError::Unknown("hots".into())));
        for (key, value) in [
            ("port", "70000"),
            ("port", "s3cret"),
            ("sslmode", "s3cret"),
            ("gssencmode", "require"),
            ("dbname", "postgres://u:s3cret@h/d"),
            ("dbname", "host=h password=s3cret"),
        ] {
            let error = check(key, value).unwrap_err().to_string();
            assert!(error.contains(key) && !error.contains(value), "{error}");
        }
    }
}
