//! Event triggers that must look at the statement's tree, which SQL cannot.

use crate::pg::{self, Call, Error, Naming};

pub fn before_drop(call: Call) {
    if let Some(cascade) = call.drops_extension("muster") {
        let statement = format!("SELECT muster._prepare_drop({cascade})");
        pgrx::Spi::run(&statement).expect("an error of the statement is raised, not returned");
    }
}

pub fn before_naming(call: Call) {
    let require = |function: &str, first: &str, second: Option<&str>| {
        let statement = format!("SELECT muster.{function}($1, $2)");
        pg::execute_as_owner(&statement, &[Some(first), second]);
    };
    match call.naming() {
        // Most names are no schema's, and a discovery creates thousands.
        Some(Naming::NewServer { name, wrapper }) if wrapper == "muster" && pg::schema_exists(&name) => {
            require("_require_no_group", &name, None);
        }
        Some(Naming::NewServer { name, wrapper }) if wrapper == "muster_node" && name == "hub" => {
            Error::new("42710", "node \"hub\" already exists").detail("It is this server.").raise()
        }
        Some(Naming::Server { old, new }) => {
            require("_require_renamable", "server", Some(&old));
            require("_require_no_group", &new, Some(&old));
        }
        Some(Naming::Schema { old }) => require("_require_renamable", "schema", Some(&old)),
        Some(Naming::Wrapper { old }) => require("_require_renamable", "wrapper", Some(&old)),
        _ => {}
    }
}
