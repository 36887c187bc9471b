//! What can go wrong with a member, and the words for it.

use std::io;
use std::time::Duration;

use muster_fragment::{Mapping, Misfit, Relation, Suspect};

use crate::protocol::Failure;

const MAP_HINT: &str =
    "Map the table for this member with muster.map(), or run muster.check() to list every such difference.";
const SKIP_HINT: &str = "Check that the member is up, or set muster.on_member_error to skip to go on without it.";
const TIMEOUT_HINT: &str =
    "Check that the member is up, raise muster.connect_timeout, or set muster.on_member_error to skip.";
const LOGIN_HINT: &str = "Check the member's URI and its user mapping.";

/// An error that a member sent.
#[derive(Clone, Debug, Default)]
pub struct Said {
    pub sqlstate: String,
    pub message: String,
    pub detail: Option<String>,
    pub hint: Option<String>,
    /// The server hangs up after it.
    pub fatal: bool,
}

#[derive(Clone, Debug)]
pub enum Cause {
    Said(Said),
    /// The network's or the operating system's words.
    Cut(String),
    Timeout(Duration),
    /// The server has left every attempt unanswered for this long, so it was not waited for again.
    Silent(Duration),
    /// What we refuse to go on with: bad options, a bad certificate, a server that breaks the protocol.
    Refused {
        sqlstate: &'static str,
        reason: String,
        hint: &'static str,
    },
}

impl From<io::Error> for Cause {
    fn from(error: io::Error) -> Cause {
        Cause::Cut(error.to_string())
    }
}

impl Said {
    pub fn is_unavailable(&self) -> bool {
        match self.sqlstate.as_str() {
            // PgBouncer gives this code to everything, wrong passwords and databases included.
            "08P01" => self.fatal && !["auth", "password", "no such"].iter().any(|word| self.message.contains(word)),
            // The database does not accept connections.
            "55000" => self.fatal,
            "53300" | "55P03" | "25P03" | "25P04" => true,
            code => code.starts_with("08") || code.starts_with("57"),
        }
    }

    fn failure(&self, message: String, hint: &str) -> Failure {
        let well_formed = self.sqlstate.len() == 5 && self.sqlstate.bytes().all(|byte| byte.is_ascii_alphanumeric());
        // A member's internal error must not pass for one of the hub.
        let sqlstate = if well_formed && self.sqlstate != "XX000" { &self.sqlstate } else { "HV000" };
        let mut detail = format!("The member said: {}.", self.message.trim_end_matches('.'));
        for more in self.detail.iter().chain(&self.hint) {
            detail = format!("{detail} {more}");
        }
        let unavailable = self.is_unavailable();
        let hint = if unavailable { SKIP_HINT } else { hint };
        Failure { detail: Some(detail), unavailable, ..plain(sqlstate, message, hint) }
    }
}

impl Cause {
    pub fn refused(reason: impl Into<String>) -> Cause {
        Cause::Refused { sqlstate: "08001", reason: reason.into(), hint: LOGIN_HINT }
    }

    pub fn protocol(what: &str) -> Cause {
        let hint = "Check that the member's host and port are those of a PostgreSQL server.";
        Cause::Refused { sqlstate: "08P01", reason: format!("the server sent {what}"), hint }
    }

    pub fn sqlstate(&self) -> Option<&str> {
        match self {
            Cause::Said(said) => Some(&said.sqlstate),
            _ => None,
        }
    }

    pub fn connecting(&self, member: &str) -> Failure {
        let message = |why: &str| format!("could not connect to member \"{member}\": {why}");
        match self {
            Cause::Said(said) => said.failure(message(&said.message), LOGIN_HINT),
            Cause::Cut(why) => unavailable("08001", message(why), SKIP_HINT),
            Cause::Timeout(limit) => {
                unavailable("08001", message(&format!("timeout after {} ms", limit.as_millis())), TIMEOUT_HINT)
            }
            Cause::Silent(time) => unavailable(
                "08001",
                message(&format!("its server has not answered since a timeout {} s ago", time.as_secs())),
                TIMEOUT_HINT,
            ),
            Cause::Refused { sqlstate, reason, hint } => plain(sqlstate, message(reason), hint),
        }
    }

    pub fn reading(&self, member: &str) -> Failure {
        let message = |why: &str| format!("could not read member \"{member}\": {why}");
        match self {
            Cause::Said(said) if said.sqlstate == "25006" => {
                said.failure(message(&said.message), "Members are read in a read-only transaction.")
            }
            Cause::Said(said) => {
                said.failure(message(&said.message), "EXPLAIN (VERBOSE) shows the SQL that members are sent.")
            }
            Cause::Cut(why) => {
                unavailable("08006", format!("lost the connection to member \"{member}\": {why}"), SKIP_HINT)
            }
            Cause::Silent(_) => self.connecting(member),
            // Not 57014, which PL/pgSQL's WHEN OTHERS does not catch and clients take for their own cancel.
            Cause::Timeout(limit) => unavailable(
                "08006",
                message(&format!("timeout after {} ms without a row", limit.as_millis())),
                "Raise muster.member_timeout, or set muster.on_member_error to skip to go on without the member.",
            ),
            Cause::Refused { sqlstate, reason, hint } => plain(sqlstate, message(reason), hint),
        }
    }
}

pub fn plain(sqlstate: &str, message: String, hint: &str) -> Failure {
    Failure { sqlstate: sqlstate.to_owned(), message, detail: None, hint: Some(hint.to_owned()), unavailable: false }
}

fn unavailable(sqlstate: &str, message: String, hint: &str) -> Failure {
    Failure { unavailable: true, ..plain(sqlstate, message, hint) }
}

/// The member cannot parse a mapping. `table` is the global table, where the job names it.
pub fn mapping(member: &str, table: Option<&str>, mapping: &Mapping, said: &Said) -> Failure {
    let message = match (&mapping.relation, table) {
        (Relation::Table { name, .. }, _) if said.sqlstate == "42P01" && mapping.computed.is_empty() => {
            format!("member \"{member}\" has no table \"{name}\"")
        }
        (_, Some(table)) => {
            format!("the mapping of table \"{table}\" does not run on member \"{member}\": {}", said.message)
        }
        (_, None) => format!("the mapping does not run on member \"{member}\": {}", said.message),
    };
    said.failure(message, MAP_HINT)
}

pub fn misfit(member: &str, misfit: &Misfit) -> Failure {
    let (sqlstate, count, table, column, said) = match misfit {
        Misfit::MissingColumn { table, column } => ("42703", "no", table, column, "does not exist"),
        Misfit::AmbiguousColumn { table, column } => ("42702", "more than one", table, column, "is ambiguous"),
    };
    let message = format!("member \"{member}\" has {count} column \"{column}\" in table \"{table}\"");
    let detail = Some(format!("The member said: column \"{column}\" {said}."));
    Failure { detail, ..plain(sqlstate, message, MAP_HINT) }
}

pub fn unfit_value(member: &str, Suspect { table, column, .. }: &Suspect, said: &Said) -> Failure {
    let message = format!(
        "a value of member \"{member}\" does not fit column \"{column}\" of table \"{table}\": {}",
        said.message
    );
    said.failure(message, "Declare a wider type, or convert the value in a mapping with muster.map().")
}

pub fn not_a_query(member: &str) -> Failure {
    let message = format!("the statement for member \"{member}\" is not a read-only query");
    plain("25006", message, "Send one SELECT, VALUES, TABLE, WITH, SHOW or EXPLAIN statement.")
}

pub fn restless(member: &str) -> Failure {
    plain("40001", format!("the tables of member \"{member}\" keep changing their columns"), "Run the query again.")
}

pub fn rewritten(member: &str) -> Failure {
    let message = format!("a table of member \"{member}\" was truncated or rewritten after its snapshot was taken");
    plain("40001", message, "Start the transaction again.")
}

pub fn unfit_replica(objection: String) -> Failure {
    unavailable("08004", objection, SKIP_HINT)
}

pub fn snapshot_lost(member: &str) -> Failure {
    let message = format!("the snapshot of member \"{member}\" was lost with its connection");
    plain("08006", message, "Start the transaction again.")
}

pub fn login_changed(member: &str) -> Failure {
    let message = format!("the address or the credentials of member \"{member}\" changed after its snapshot was taken");
    plain("40001", message, "Start the transaction again.")
}

pub fn spill(error: &io::Error) -> Failure {
    let full = matches!(error.kind(), io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded);
    let message = format!("could not keep members' rows in a temporary file: {error}");
    if error.kind() == io::ErrorKind::FileTooLarge {
        return plain("53400", message, "Raise temp_file_limit, or have the members send fewer rows.");
    }
    plain(if full { "53100" } else { "58030" }, message, "Free some space for base/pgsql_tmp in the data directory.")
}

pub fn internal(what: &str) -> Failure {
    plain("58000", format!("muster's coordinator failed: {what}"), "This is a bug in muster; see the server's log.")
}
