//! Whose credentials a member is read with.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use muster_coordinator::options::KEYWORDS;
use muster_coordinator::protocol::{Endpoint, Member};
use pgrx::pg_sys::UserMappingRelationId;

use super::{Server, ServerId, Setup, rows};
use crate::pg::{self, Error, Oid};

const PUBLIC: Oid = Oid::INVALID;

/// The user mappings to try, in order: the role's, PUBLIC's, the owner's, the server's owner's.
#[derive(Clone, Copy)]
pub struct Login {
    pub role: Oid,
    pub owner: Option<Oid>,
    /// A member that one role added is in the groups that another made.
    pub as_server_owner: bool,
}

impl Login {
    /// As for a table that the current role owns.
    pub fn current() -> Login {
        Login { role: pg::current_role(), owner: None, as_server_owner: true }
    }
}

pub(super) struct Logins {
    /// By server and role.
    mappings: HashMap<(Oid, Oid), BTreeMap<String, String>>,
    /// By server, the role of the mapping, and the role that acts.
    members: RefCell<HashMap<(Oid, Oid, Oid), Member>>,
}

impl Logins {
    pub fn load() -> Logins {
        let mappings =
            rows(UserMappingRelationId, |row| ((row.oid("umserver"), row.oid("umuser")), row.options("umoptions")));
        Logins { mappings: mappings.into_iter().collect(), members: RefCell::default() }
    }
}

impl Setup {
    pub fn member(&self, id: ServerId, login: Login) -> Member {
        self.try_member(id, login).unwrap_or_else(|error| error.raise())
    }

    /// The member's endpoints under every role's credentials.
    pub fn endpoints(&self, id: ServerId) -> Vec<Endpoint> {
        let server = &self.servers[id];
        let mappings = self.logins.mappings.iter().filter(|((own, _), _)| *own == server.oid);
        let acting = |role: Oid| if role == PUBLIC { pg::current_role() } else { role };
        let endpoints = mappings.map(|((_, role), credentials)| make(server, credentials, acting(*role)).endpoint);
        endpoints
            .flat_map(|endpoint| [false, true].map(|trusted| Endpoint { trusted, ..Endpoint::clone(&endpoint) }))
            .collect()
    }

    pub fn try_member(&self, id: ServerId, login: Login) -> Result<Member, Error> {
        self.log_in(&self.servers[id], "member", login)
    }

    /// A node as the coordinator reaches it: with the role's own credentials, or else those of the node's owner.
    pub fn node_login(&self, node: &Server, role: Oid) -> Member {
        self.log_in(node, "node", Login { role, ..Login::current() }).unwrap_or_else(|error| error.raise())
    }

    fn log_in(&self, server: &Server, kind: &str, login: Login) -> Result<Member, Error> {
        let roles = [Some(login.role), Some(PUBLIC), login.owner, login.as_server_owner.then_some(server.owner)];
        let found =
            roles.into_iter().flatten().find_map(|role| Some((role, self.logins.mappings.get(&(server.oid, role))?)));
        let Some((mapped, credentials)) = found else {
            let role = pg::role_name(login.role);
            return Err(Error::new(
                "42704",
                format!("role \"{role}\" has no user mapping for {kind} \"{}\"", server.name),
            )
            .hint("Give it credentials with muster.set_credentials() or CREATE USER MAPPING."));
        };
        let acting = if mapped == PUBLIC {
            login.owner.filter(|&owner| pg::is_superuser(owner)).unwrap_or(login.role)
        } else {
            mapped
        };
        let known = self.logins.members.borrow().get(&(server.oid, mapped, acting)).cloned();
        Ok(known.unwrap_or_else(|| {
            let member = make(server, credentials, acting);
            self.logins.members.borrow_mut().insert((server.oid, mapped, acting), member.clone());
            member
        }))
    }
}

fn make(server: &Server, credentials: &BTreeMap<String, String>, acting: Oid) -> Member {
    // Only a superuser can set `password_required`. Whoever owns the server chooses where a login goes.
    let waived = credentials.get("password_required").and_then(|word| pg::parse_bool(word)) == Some(false);
    let trusted = waived || (pg::is_superuser(acting) && pg::is_superuser(server.owner));
    let for_connection = |key: &str| key == "zero_dates" || (KEYWORDS.contains(&key) && key != "connect_timeout");
    let options = server.options.iter().chain(credentials).filter(|(key, _)| for_connection(key));
    let mut options: BTreeMap<_, _> = options.map(|(key, value)| (key.clone(), value.clone())).collect();
    if !options.contains_key("service") {
        options.entry("user".to_owned()).or_insert_with(|| pg::role_name(acting));
    }
    // One connection can read all of a MySQL server's databases. A password file is searched by the database, though.
    if server.is_mysql() && options.contains_key("password") {
        options.remove("dbname");
    }
    Member {
        name: server.name.clone(),
        endpoint: Arc::new(Endpoint { options, trusted }),
        schema: server.schema().map(Arc::from),
        connect_timeout_ms: server.option("connect_timeout").and_then(pg::parse_duration),
        member_timeout_ms: server.option("member_timeout").and_then(pg::parse_duration),
    }
}
