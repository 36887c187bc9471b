//! What can go wrong with a node, and the words for it. `from` is the node that found it, unless the hub did.

use crate::failure::{Cause, plain};
use crate::protocol::Failure;

const AGAIN: &str = "Run the statement again: a node that is down at the start is left out.";

fn seen_from(from: Option<&str>) -> String {
    from.map(|from| format!(" from node \"{from}\"")).unwrap_or_default()
}

fn reason(cause: &Cause) -> String {
    match cause {
        Cause::Said(said) => said.message.clone(),
        Cause::Cut(why) | Cause::Refused { reason: why, .. } => why.clone(),
        Cause::Silent(_) => "it has just been found down".to_owned(),
        Cause::Timeout(limit) => format!("no answer in {} ms", limit.as_millis()),
    }
}

pub fn connecting(node: &str, from: Option<&str>, cause: &Cause) -> Failure {
    let message = |why: &str| format!("could not connect to node \"{node}\"{}: {why}", seen_from(from));
    let (sqlstate, hint) = match cause {
        Cause::Said(said) if matches!(said.sqlstate.as_str(), "3F000" | "42883") => {
            return plain("55000", message("its database has no muster"), "Run CREATE EXTENSION muster there.");
        }
        Cause::Said(said) if said.sqlstate == "42501" && !said.fatal => {
            let hint = "A superuser of the node can allow it with muster.grant_node().";
            return plain("42501", message("the role may not submit work"), hint);
        }
        Cause::Said(said) if said.sqlstate.starts_with("28") => {
            (said.sqlstate.as_str(), Some("Give the node its role and password with muster.alter_node()."))
        }
        Cause::Said(said) => (said.sqlstate.as_str(), said.hint.as_deref()),
        Cause::Refused { sqlstate, .. } => (*sqlstate, None),
        Cause::Cut(_) | Cause::Timeout(_) | Cause::Silent(_) => ("08001", None),
    };
    let hint = hint.unwrap_or("Check that the node is up, and that its URI is right for the hub and every other node.");
    let unavailable = match cause {
        Cause::Said(said) => said.is_unavailable(),
        other => !matches!(other, Cause::Refused { .. }),
    };
    Failure { unavailable, ..plain(sqlstate, message(&reason(cause)), hint) }
}

/// A link has broken, or the node's backend has raised an error.
pub fn lost(node: &str, from: Option<&str>, cause: &Cause) -> Failure {
    match cause {
        // A cancel on the node must not pass for the client's own.
        Cause::Said(said) if !said.fatal && said.sqlstate != "57014" => {
            let (detail, hint) = (said.detail.clone(), said.hint.clone());
            passed_on(node, Failure { detail, hint, ..plain(&said.sqlstate, said.message.clone(), "") })
        }
        _ => plain(
            "08006",
            format!("lost the connection to node \"{node}\"{}: {}", seen_from(from), reason(cause)),
            AGAIN,
        ),
    }
}

pub fn passed_on(node: &str, failure: Failure) -> Failure {
    let is_named = failure.message.contains(&format!("node \"{node}\""));
    Failure {
        message: if is_named { failure.message } else { format!("{} (on node \"{node}\")", failure.message) },
        ..failure
    }
}

pub fn stranger(node: &str, from: Option<&str>) -> Failure {
    let message = format!("node \"{node}\" does not know the statement that it is sent rows for{}", seen_from(from));
    plain("08006", message, "It has lost the hub, or its URI leads to another server from there than from the hub.")
}
