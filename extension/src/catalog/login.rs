//! Whose credentials a member is read with.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use muster_coordinator::options::KEYWORDS;
use muster_coordinator::protocol::{Endpoint, Member, Replica};
use pgrx::pg_sys::UserMappingRelationId;

use super::{Server, ServerId, Setup, rows};
use crate::pg::{self, Error, Oid};

const PUBLIC: Oid = Oid::INVALID;
const DEFAULT_MAX_LAG_MS: u32 = 10_000;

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

    /// The member with its replicas, for a read that may be a little behind.
    pub fn member_or_replica(&self, id: ServerId, login: Login) -> Member {
        let (server, mut member) = (&self.servers[id], self.member(id, login));
        if self.replicas.contains_key(&*server.name)
            && let Some((mapped, acting)) = self.mapping_for(server, login)
        {
            member.replicas = self.replicas_for(server, mapped, acting).collect();
        }
        member
    }

    /// A replica is read as the same role as its member, so it gives no role rows that the member would not.
    fn replicas_for(&self, member: &Server, mapped: Oid, acting: Oid) -> impl Iterator<Item = Replica> {
        // Whoever else made one must not be sent the member's passwords, and a member that has moved may have other rows.
        let is_own = |replica: &&Server| {
            (replica.owner == member.owner || pg::is_superuser(replica.owner))
                && replica.option("member_address") == Some(&member.address())
        };
        self.replicas.get(&*member.name).into_iter().flatten().filter(is_own).map(move |replica| {
            let own = self.logins.mappings.get(&(replica.oid, mapped)).filter(|own| !own.is_empty());
            let mut options = own.unwrap_or(&self.logins.mappings[&(member.oid, mapped)]).clone();
            if let (None, Some(database)) = (replica.option("dbname"), member.option("dbname")) {
                options.insert("dbname".to_owned(), database.to_owned());
            }
            Replica {
                name: replica.name.clone(),
                endpoint: make(replica, &options, mapped, acting).endpoint,
                max_lag_ms: replica.option("max_lag").and_then(pg::parse_duration).unwrap_or(DEFAULT_MAX_LAG_MS),
            }
        })
    }

    /// The endpoints of the members and their replicas, under every role's credentials.
    pub fn endpoints(&self, ids: impl Iterator<Item = ServerId>) -> Vec<Endpoint> {
        let servers: HashMap<_, _> = ids.map(|id| (self.servers[id].oid, &self.servers[id])).collect();
        let mappings = self.logins.mappings.iter();
        let mappings = mappings.filter_map(|((oid, role), credentials)| Some((*servers.get(oid)?, role, credentials)));
        let acting = |role: Oid| if role == PUBLIC { pg::current_role() } else { role };
        let endpoints = mappings.flat_map(|(server, role, credentials)| {
            let replicas = self.replicas_for(server, *role, acting(*role)).map(|replica| replica.endpoint);
            replicas.chain([make(server, credentials, *role, acting(*role)).endpoint])
        });
        endpoints
            .flat_map(|endpoint| [false, true].map(|trusted| Endpoint { trusted, ..Endpoint::clone(&endpoint) }))
            .collect()
    }

    pub fn try_member(&self, id: ServerId, login: Login) -> Result<Member, Error> {
        self.log_in(&self.servers[id], "member", login)
    }

    /// A node as the coordinator reaches it: with the role's own credentials, or else those of the node's owner.
    pub fn node_login(&self, node: &Server, role: Oid) -> Member {
        self.try_node_login(node, role).unwrap_or_else(|error| error.raise())
    }

    pub fn try_node_login(&self, node: &Server, role: Oid) -> Result<Member, Error> {
        self.log_in(node, "node", Login { role, ..Login::current() })
    }

    /// The name of the role whose user mapping a member is read with.
    pub fn mapped_role(&self, id: ServerId, login: Login) -> String {
        let role = self.mapping_for(&self.servers[id], login).map(|found| found.0).filter(|role| *role != PUBLIC);
        role.map_or("public".to_owned(), pg::role_name)
    }

    /// The role whose user mapping serves, and the role that acts.
    fn mapping_for(&self, server: &Server, login: Login) -> Option<(Oid, Oid)> {
        let roles = [Some(login.role), Some(PUBLIC), login.owner, login.as_server_owner.then_some(server.owner)];
        let mapped =
            roles.into_iter().flatten().find(|role| self.logins.mappings.contains_key(&(server.oid, *role)))?;
        let acting = if mapped == PUBLIC {
            login.owner.filter(|&owner| pg::is_superuser(owner)).unwrap_or(login.role)
        } else {
            mapped
        };
        Some((mapped, acting))
    }

    fn log_in(&self, server: &Server, kind: &str, login: Login) -> Result<Member, Error> {
        let Some((mapped, acting)) = self.mapping_for(server, login) else {
            let role = pg::role_name(login.role);
            return Err(Error::new(
                "42704",
                format!("role \"{role}\" has no user mapping for {kind} \"{}\"", server.name),
            )
            .hint("Give it credentials with muster.set_credentials() or CREATE USER MAPPING."));
        };
        let known = self.logins.members.borrow().get(&(server.oid, mapped, acting)).cloned();
        Ok(known.unwrap_or_else(|| {
            let member = make(server, &self.logins.mappings[&(server.oid, mapped)], mapped, acting);
            self.logins.members.borrow_mut().insert((server.oid, mapped, acting), member.clone());
            member
        }))
    }
}

fn make(server: &Server, credentials: &BTreeMap<String, String>, mapped: Oid, acting: Oid) -> Member {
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
        roles: [mapped, acting].map(Oid::to_u32),
        replicas: Vec::new(),
        endpoint: Arc::new(Endpoint { options, trusted }),
        schema: server.schema().map(Arc::from),
        connect_timeout_ms: server.option("connect_timeout").and_then(pg::parse_duration),
        member_timeout_ms: server.option("member_timeout").and_then(pg::parse_duration),
    }
}
