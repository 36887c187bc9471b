//! What a session on a member is like, as far as its SQL and its settings depend on it.

use std::sync::Arc;

use muster_fragment::{Facts, Locale, quote};

use crate::failure::Cause;

#[derive(PartialEq, Eq)]
pub struct Profile {
    pub facts: Arc<Facts>,
    pub max_connections: u32,
    /// For all sessions together; 0 if this one is to use none.
    pub parallel_workers: usize,
    pub exact_floats: bool,
    pub hex_bytea: bool,
    pub array_nulls: bool,
    /// `pg_catalog` is first because the search path says so, not by default.
    lists_catalog_first: bool,
}

impl Profile {
    /// Every name is qualified, since the search path is one of the things in question.
    pub(super) fn sql(version: u32) -> String {
        let actual = "pg_catalog.pg_database_collation_actual_version(oid)";
        let (provider, locale, rules, actual) = match version {
            ..15 => ("'c'", "''", "''", "NULL"),
            15 => ("datlocprovider", "daticulocale", "''", actual),
            16 => ("datlocprovider", "daticulocale", "daticurules", actual),
            _ => ("datlocprovider", "datlocale", "daticurules", actual),
        };
        let settings = [
            "server_encoding",
            "max_connections",
            "extra_float_digits",
            "bytea_output",
            "array_nulls",
            "max_parallel_workers",
            "max_parallel_workers_per_gather",
        ]
        .map(|name| format!("pg_catalog.current_setting('{name}')"))
        .join(",");
        format!(
            "SELECT {provider},datcollate,datctype,{locale},{rules},{actual},{settings},\
             (pg_catalog.current_schemas(true))[1],pg_catalog.current_schema() \
             FROM pg_catalog.pg_database WHERE datname OPERATOR(pg_catalog.=) pg_catalog.current_database()"
        )
    }

    pub(super) fn new(version: u32, row: Vec<Option<String>>) -> Result<Profile, Cause> {
        let malformed = || Cause::protocol("no description of its database");
        let row: [Option<String>; 15] = row.try_into().map_err(|_| malformed())?;
        let [
            provider,
            collate,
            ctype,
            locale,
            rules,
            _,
            encoding,
            max,
            digits,
            bytea,
            nulls,
            workers,
            own_workers,
            first,
            first_listed,
        ] = row.each_ref().map(|field| field.as_deref().unwrap_or(""));
        let locale = Locale::new(provider, collate, ctype, &format!("{locale}{rules}"), row[5].as_deref());
        let catalog_first = first == "pg_catalog";
        Ok(Profile {
            facts: Arc::new(Facts { version, encoding: encoding.to_owned(), locale, catalog_first, mysql: None }),
            max_connections: max.parse().map_err(|_| malformed())?,
            parallel_workers: workers.parse().ok().filter(|_| own_workers != "0").unwrap_or(0),
            exact_floats: digits.parse().is_ok_and(|digits: i32| digits >= 1),
            hex_bytea: bytea == "hex",
            array_nulls: nulls == "on",
            lists_catalog_first: catalog_first && first_listed == "pg_catalog",
        })
    }
}

/// What goes in front of the search path so that names resolve in `schema`, while `catalog_first` stays true.
pub(super) fn path_prefix(profile: Option<&Profile>, schema: &str) -> String {
    match profile {
        Some(profile) if profile.lists_catalog_first => format!("pg_catalog, {}", quote::name(schema)),
        _ => quote::name(schema),
    }
}
