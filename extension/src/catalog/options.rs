//! The options that servers, user mappings and foreign tables of the wrapper take.

use muster_coordinator::options::{self, KEYWORDS};
use pgrx::pg_sys::{AttributeRelationId, ForeignServerRelationId, ForeignTableRelationId, UserMappingRelationId};

use crate::pg::{self, Call, Error};

const SERVER: &[&str] = &[
    "schema_name",
    "labels",
    "node",
    "enabled",
    "member_timeout",
    "zero_dates",
    "member",
    "member_address",
    "max_lag",
];
const TABLE: &[&str] = &["schema_name", "table_name", "group_name"];
/// postgres_fdw's tuning, which muster does not need. They are accepted so that its scripts run unchanged.
const IGNORED: &[&str] = &[
    "fetch_size",
    "batch_size",
    "use_remote_estimate",
    "fdw_startup_cost",
    "fdw_tuple_cost",
    "extensions",
    "updatable",
    "truncatable",
    "async_capable",
    "keep_connections",
    "parallel_commit",
    "parallel_abort",
    "analyze_sampling",
];

/// The wrapper's validator.
pub fn validate(call: Call) {
    let (catalog, keywords) = (call.oid(1), KEYWORDS.iter().copied());
    let (known, ignored): (Vec<&str>, &[&str]) = match catalog {
        _ if catalog == ForeignServerRelationId => {
            (keywords.filter(|key| !options::is_credential(key)).chain(SERVER.iter().copied()).collect(), IGNORED)
        }
        _ if catalog == UserMappingRelationId => {
            (keywords.filter(|key| options::is_credential(key)).chain(["password_required"]).collect(), &[])
        }
        _ if catalog == ForeignTableRelationId => (TABLE.to_vec(), IGNORED),
        _ if catalog == AttributeRelationId => (vec!["column_name"], &[]),
        _ => (Vec::new(), &[]),
    };
    for (key, value) in call.options(0).iter().filter(|(key, _)| !ignored.contains(&key.as_str())) {
        if !known.contains(&key.as_str()) {
            let hint = if options::is_credential(key) {
                "It belongs in a user mapping.".to_owned()
            } else {
                format!("The options here are: {}.", known.join(", "))
            };
            Error::new("HV00D", format!("invalid option \"{key}\"")).hint(hint).raise();
        }
        check(key, value);
    }
}

fn check(key: &str, value: &str) {
    let invalid = |expected: &str| -> ! {
        Error::new("22023", format!("invalid value for option \"{key}\": {expected}")).raise()
    };
    match key {
        "enabled" | "password_required" if pg::parse_bool(value).is_none() => invalid("it takes true or false"),
        "connect_timeout" | "member_timeout" | "max_lag" if pg::parse_duration(value).is_none() => {
            invalid("it takes a duration, such as 5s")
        }
        "zero_dates" if !matches!(value, "error" | "null") => invalid("it takes error or null"),
        "labels" if !pg::json_contains(value, "{}") => invalid("it takes a JSON object"),
        _ if key != "connect_timeout" && KEYWORDS.contains(&key) => {
            options::check(key, value).unwrap_or_else(|error| Error::new("22023", error.to_string()).raise());
        }
        _ => {}
    }
    let privileged = (options::needs_trust(key) && (key, value) != ("sslrootcert", "system"))
        || (key == "password_required" && pg::parse_bool(value) == Some(false));
    if privileged && !pg::is_superuser(pg::current_role()) {
        Error::new("42501", format!("permission denied to set option \"{key}\""))
            .detail("It lets a login use the hub's own files or identity, so only a superuser may set it.")
            .raise();
    }
}
