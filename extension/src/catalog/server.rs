//! Members, their replicas, and nodes: the foreign servers of our wrappers.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use pgrx::pg_sys::{ForeignDataWrapperRelationId, ForeignServerRelationId};

use super::rows;
use crate::pg::{self, Oid};

/// The server that all groups' tables share, which is no member.
const PLACEHOLDER: &str = "muster_fleet";

pub struct Server {
    pub oid: Oid,
    pub name: Arc<str>,
    pub owner: Oid,
    pub options: BTreeMap<String, String>,
}

/// The servers of one wrapper, by name.
pub(super) fn load(wrapper: &str) -> Vec<Server> {
    let wrappers = rows(ForeignDataWrapperRelationId, |row| (row.text("fdwname"), row.oid("oid")));
    let wrapper = wrappers.iter().find(|(name, _)| name.as_deref() == Some(wrapper)).map(|(_, oid)| *oid);
    let servers = rows(ForeignServerRelationId, |row| {
        let name = row.text("srvname").filter(|name| Some(row.oid("srvfdw")) == wrapper && name != PLACEHOLDER)?;
        Some(Server {
            oid: row.oid("oid"),
            name: name.into(),
            owner: row.oid("srvowner"),
            options: row.options("srvoptions"),
        })
    });
    let mut servers: Vec<_> = servers.into_iter().flatten().collect();
    servers.sort_by(|a, b| a.name.cmp(&b.name));
    servers
}

pub(super) fn replicas() -> HashMap<String, Vec<Server>> {
    let mut replicas = HashMap::<_, Vec<_>>::new();
    for replica in load("muster_replica").into_iter().filter(Server::is_enabled) {
        replicas.entry(replica.option("member").unwrap_or_default().to_owned()).or_default().push(replica);
    }
    replicas
}

impl Server {
    pub fn option(&self, key: &str) -> Option<&str> {
        self.options.get(key).map(String::as_str)
    }

    /// What decides which database it is, as `muster._address` writes it.
    pub fn address(&self) -> String {
        ["host", "hostaddr", "port", "dbname", "service"].map(|key| self.option(key).unwrap_or_default()).join("|")
    }

    /// Whether it is this server itself.
    pub fn is_local(&self) -> bool {
        self.option("kind") == Some("local")
    }

    /// Where its unqualified table names resolve. To MySQL, a database is a schema.
    pub fn schema(&self) -> Option<&str> {
        self.option("schema_name").or(self.option("dbname").filter(|_| self.is_mysql()))
    }

    pub fn is_mysql(&self) -> bool {
        self.option("kind") == Some("mysql")
    }

    pub fn is_enabled(&self) -> bool {
        self.option("enabled").and_then(pg::parse_bool).unwrap_or(true)
    }
}
