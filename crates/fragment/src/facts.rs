//! What must be known of a server before SQL is written for it.

use serde::{Deserialize, Serialize};

/// A database's default collation, in enough detail that equal locales sort and fold case alike.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Locale {
    /// Byte order, and ASCII case only.
    C,
    /// The provider, its settings and its version.
    Known(String),
    /// The server cannot tell its library's version, so it agrees with none.
    Unknown,
}

impl Locale {
    /// From `pg_database`: `locale` is `daticulocale` or `datlocale`, followed by any ICU rules.
    pub fn new(provider: &str, collate: &str, ctype: &str, locale: &str, version: Option<&str>) -> Locale {
        let plain = |name: &str| matches!(name, "C" | "POSIX");
        let spelled = |name: &str| name.to_lowercase().replace("utf-8", "utf8");
        match (provider, version) {
            ("c", _) if plain(collate) && plain(ctype) => Locale::C,
            ("b", _) if plain(locale) => Locale::C,
            ("c", Some(version)) => Locale::Known(format!("libc {} {} {version}", spelled(collate), spelled(ctype))),
            (_, Some(version)) => Locale::Known(format!("{provider} {locale} {version}")),
            (_, None) => Locale::Unknown,
        }
    }
}

/// The facts of one database, as one role sees it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Facts {
    /// The major version.
    pub version: u32,
    /// As `server_encoding` names it.
    pub encoding: String,
    pub locale: Locale,
    /// No schema comes before `pg_catalog` in the search path, so built-in names need no qualifier.
    pub catalog_first: bool,
    /// `None` for PostgreSQL.
    pub mysql: Option<crate::mysql::Facts>,
}

/// What the hub's session adds to the meaning of a fragment.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Session {
    pub hub: Facts,
    /// The value of `TimeZone`.
    pub time_zone: String,
}
