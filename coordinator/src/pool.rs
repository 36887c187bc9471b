//! All the databases and servers that jobs have named.

use std::collections::{HashMap, HashSet};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio::task::JoinSet;

use crate::database::Database;
use crate::exchange::Tunnels;
use crate::failure::Cause;
use crate::monitor::Monitor;
use crate::postgres::Config;
use crate::protocol::Endpoint;
use crate::server::Server;
use crate::slots::Key;
use crate::{Settings, lock};

/// An endpoint that no job has named for this long is forgotten, and its password with it.
const MEMORY: Duration = Duration::from_secs(3600);
/// How often the definition of a `service` is read again.
const SERVICE_LIFE: Duration = Duration::from_secs(1);

pub struct Pool {
    state: Mutex<State>,
    last_id: AtomicU64,
    pub tunnels: Tunnels,
    pub monitor: Monitor,
}

struct State {
    settings: Settings,
    databases: HashMap<Arc<Endpoint>, Known>,
    servers: HashMap<(String, u16), Arc<Server>>,
}

struct Known {
    database: Arc<Database>,
    resolved: Instant,
    used: Instant,
}

impl Pool {
    pub fn new(settings: Settings) -> Pool {
        let state = State { settings, databases: HashMap::new(), servers: HashMap::new() };
        Pool {
            state: Mutex::new(state),
            last_id: AtomicU64::new(0),
            monitor: Monitor::default(),
            tunnels: Tunnels::default(),
        }
    }

    /// For databases, jobs and leases alike.
    pub fn new_id(&self) -> u64 {
        self.last_id.fetch_add(1, Ordering::Relaxed) + 1
    }

    pub fn settings(&self) -> Settings {
        lock(&self.state).settings
    }

    pub fn configure(&self, settings: Settings) {
        let mut state = lock(&self.state);
        state.settings = settings;
        state.servers.values().for_each(|server| server.host.configure(settings.max_host_connections));
    }

    pub fn database(&self, endpoint: &Arc<Endpoint>, now: Instant) -> Result<Arc<Database>, Cause> {
        let state = &mut *lock(&self.state);
        let known = state.databases.get_mut(endpoint);
        let config = match known {
            Some(known) if !endpoint.options.contains_key("service") || now - known.resolved < SERVICE_LIFE => {
                known.used = now;
                return Ok(known.database.clone());
            }
            _ => Config::new(endpoint)?,
        };
        let unchanged = known.map(|known| known.database.clone()).filter(|database| database.config == config);
        let database = unchanged.unwrap_or_else(|| {
            let servers = config.addresses.iter().map(|address| {
                let server = state.servers.entry((address.host.clone(), address.port));
                server.or_insert_with(|| Arc::new(Server::new(state.settings.max_host_connections))).clone()
            });
            let servers = servers.collect();
            Arc::new(Database::new(self.new_id(), config, servers))
        });
        state.databases.insert(endpoint.clone(), Known { database: database.clone(), resolved: now, used: now });
        Ok(database)
    }

    /// Closes the idle connections to these endpoints, or to all.
    pub async fn disconnect(&self, endpoints: Option<&[Endpoint]>) {
        let keys: Option<HashSet<Key>> = endpoints.map(|endpoints| {
            let state = lock(&self.state);
            endpoints.iter().filter_map(|endpoint| Some(state.databases.get(endpoint)?.database.key)).collect()
        });
        self.close_idle(|key, _| keys.as_ref().is_none_or(|keys| keys.contains(&key))).join_all().await;
    }

    /// Closes the idle connections of these databases, and drops their passwords.
    pub async fn forget(&self, keys: HashSet<Key>) {
        lock(&self.state).databases.retain(|_, known| !keys.contains(&known.database.key));
        self.close_idle(|key, _| keys.contains(&key)).join_all().await;
    }

    /// Closes the connections that have been idle too long, are over the cap, or were in use when their database was
    /// forgotten. Forgets what is long unused.
    pub fn sweep(&self) {
        let limit = Duration::from_millis(self.settings().idle_timeout_ms.into());
        // Keys only grow, so one that is not below this is of a database that has come since.
        let newest = self.new_id();
        let known: HashSet<Key> = lock(&self.state).databases.values().map(|known| known.database.key).collect();
        let is_forgotten = |key: Key| key < newest && !known.contains(&key);
        self.close_idle(|key, idle| is_forgotten(key) || !limit.is_zero() && idle >= limit).detach_all();
        let (mut state, now) = (lock(&self.state), Instant::now());
        state.databases.retain(|_, known| {
            now - known.used < MEMORY.max(limit)
                || Arc::strong_count(&known.database) > 1
                || limit.is_zero() && known.database.servers.iter().any(|server| !server.host.is_empty())
        });
        state.servers.retain(|_, server| Arc::strong_count(server) > 1 || !server.host.is_empty());
    }

    fn close_idle(&self, unwanted: impl Fn(Key, Duration) -> bool) -> JoinSet<()> {
        let slots: Vec<_> =
            lock(&self.state).servers.values().flat_map(|server| server.host.retire(&unwanted)).collect();
        let closings = slots.into_iter().map(|mut slot| async move {
            if let Some((_, connection)) = slot.connection.take() {
                connection.close().await;
            }
            drop(slot);
        });
        let mut closings: JoinSet<()> = closings.collect();
        self.tunnels.retire(&unwanted).into_iter().for_each(|tunnel| _ = closings.spawn(tunnel.close()));
        closings
    }
}
