//! Which members a group has.

use std::cell::OnceCell;
use std::collections::HashSet;

use super::{Server, ServerId, Setup};
use crate::pg::{self, CatalogRow, Memory};

pub struct Group {
    pub name: String,
    pub security_invoker: bool,
    listed: HashSet<String>,
    names: Option<String>,
    labels: Option<String>,
    members: OnceCell<Vec<ServerId>>,
}

impl Group {
    pub(super) fn read(row: &CatalogRow) -> Group {
        Group {
            name: row.text("name").unwrap_or_default(),
            security_invoker: row.text("security_invoker").as_deref() == Some("t"),
            listed: row.texts("members").into_iter().flatten().collect(),
            names: row.text("names"),
            labels: row.text("labels"),
            members: OnceCell::new(),
        }
    }

    /// In order.
    pub fn members(&self, setup: &Setup) -> &[ServerId] {
        self.members.get_or_init(|| {
            Memory::scratch(|| (0..setup.servers.len()).filter(|&id| self.admits(&setup.servers[id])).collect())
        })
    }

    fn admits(&self, server: &Server) -> bool {
        let matches = || {
            (self.names.is_some() || self.labels.is_some())
                && self.names.as_ref().is_none_or(|pattern| pg::is_like(&server.name, pattern))
                && self
                    .labels
                    .as_ref()
                    .is_none_or(|labels| pg::json_contains(server.option("labels").unwrap_or("{}"), labels))
        };
        server.is_enabled() && (self.listed.contains(&*server.name) || matches())
    }
}
