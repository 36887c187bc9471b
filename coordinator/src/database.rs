//! What is remembered of an endpoint between jobs. Every visit checks what it takes from here.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use muster_fragment::{Mapping, Shape};

use crate::connection::Connection;
use crate::lock;
use crate::postgres::{Config, Profile};
use crate::replica::Replication;
use crate::server::Server;
use crate::slots::{Key, Slot};

/// Mappings come and go with no word to us, so the cache starts afresh at this size.
const MAX_SHAPES: usize = 100_000;

/// A member's schema, and a mapping.
pub type ShapeKey = (Option<Arc<str>>, Arc<Mapping>);

pub struct Database {
    pub key: Key,
    pub config: Config,
    /// One for each of the configuration's addresses.
    pub servers: Vec<Arc<Server>>,
    pub replication: Mutex<Replication>,
    profile: Mutex<Option<Arc<Profile>>>,
    shapes: Mutex<HashMap<ShapeKey, Arc<Shape>>>,
}

impl Database {
    pub fn new(key: Key, config: Config, servers: Vec<Arc<Server>>) -> Database {
        Database {
            key,
            config,
            servers,
            replication: Mutex::default(),
            profile: Mutex::default(),
            shapes: Mutex::default(),
        }
    }

    pub fn take_idle(&self) -> Option<Slot<Connection>> {
        self.servers.iter().find_map(|server| server.host.take_idle(self.key))
    }

    pub fn profile(&self) -> Option<Arc<Profile>> {
        lock(&self.profile).clone()
    }

    pub fn set_profile(&self, profile: Arc<Profile>) {
        *lock(&self.profile) = Some(profile);
    }

    pub fn shape(&self, key: &ShapeKey) -> Option<Arc<Shape>> {
        lock(&self.shapes).get(key).cloned()
    }

    pub fn set_shape(&self, key: ShapeKey, shape: Option<Arc<Shape>>) {
        let mut shapes = lock(&self.shapes);
        if shapes.len() >= MAX_SHAPES {
            shapes.clear();
        }
        match shape {
            Some(shape) => shapes.insert(key, shape),
            None => shapes.remove(&key),
        };
    }
}
