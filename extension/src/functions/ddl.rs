//! Event triggers that must look at the statement's tree, which SQL cannot.

use crate::pg::{self, Call};

pub fn before_drop(call: Call) {
    if let Some(cascade) = call.drops_extension("muster") {
        let statement = format!("SELECT muster._prepare_drop({cascade})");
        pgrx::Spi::run(&statement).expect("an error of the statement is raised, not returned");
    }
}

pub fn before_rename(call: Call) {
    if let Some((kind, name)) = call.renames() {
        pg::execute_as_owner("SELECT muster._require_renamable($1, $2)", &[Some(kind), Some(&name)]);
    }
}
