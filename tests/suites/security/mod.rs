//! The claims of `docs/security.md`.

mod barriers;
mod functions;
mod logins;
mod passwords;
mod privileges;
mod writes;

use muster_tests::{Fleet, Session};

/// Member `a` says who reads it.
fn fleet() -> Fleet {
    let mut fleet = Fleet::new();
    fleet.member("a", "CREATE VIEW t AS SELECT session_user::text AS who; GRANT SELECT ON t TO PUBLIC");
    fleet.call("create_table", &["t", "who text"]);
    fleet
}

fn reader(fleet: &Fleet) -> (String, Session) {
    let role = fleet.role("reader");
    fleet.hub.run(&format!("GRANT USAGE ON SCHEMA g TO {role}; GRANT SELECT ON g.t TO {role}"));
    (role.clone(), fleet.session(&role))
}

fn manager(fleet: &Fleet) -> (String, Session) {
    let role = fleet.role("manager");
    fleet.call("grant_setup", &[&role]);
    (role.clone(), fleet.session(&role))
}
