//! Transactions on members that outlive a job, so that several jobs see one snapshot.

use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio::sync::{MutexGuard, Notify};
use tokio::task::JoinSet;

use crate::connect::{Connector, Link, connect_timeout};
use crate::connection::Connection;
use crate::database::Database;
use crate::pool::Pool;
use crate::protocol::{LeaseId, Limits, Member};
use crate::slots::{Key, Slot};
use crate::{Finally, lock};

pub struct Lease {
    pub id: LeaseId,
    /// `None` once it has ended.
    seats: Mutex<Option<HashMap<Key, Arc<Seat>>>>,
    /// Of the members with replicas that it has read, the replica that was read instead.
    bound: Mutex<HashMap<Arc<str>, Option<Arc<str>>>>,
    /// Where each member's snapshot is.
    pinned: Mutex<HashMap<Reader, Arc<Database>>>,
}

/// A member's name, and the roles that read it.
type Reader = (Arc<str>, [u32; 2]);

/// A lease's place on one database, which its jobs use in turn.
pub struct Seat {
    database: Arc<Database>,
    state: tokio::sync::Mutex<Held>,
    waiters: AtomicUsize,
    pub contended: Notify,
}

pub enum Held {
    /// No snapshot has been read yet.
    Unused(Option<Slot<Connection>>),
    Open(Box<Link>),
    Lost,
}

impl Seat {
    fn new(database: Arc<Database>, held: Held) -> Arc<Seat> {
        Arc::new(Seat { database, state: held.into(), waiters: AtomicUsize::new(0), contended: Notify::new() })
    }

    pub async fn occupy(&self) -> MutexGuard<'_, Held> {
        self.waiters.fetch_add(1, Ordering::SeqCst);
        let _waiting = Finally(|| _ = self.waiters.fetch_sub(1, Ordering::SeqCst));
        self.contended.notify_waiters();
        self.state.lock().await
    }

    pub fn is_wanted(&self) -> bool {
        self.waiters.load(Ordering::SeqCst) > 0
    }
}

impl Lease {
    /// Takes a slot for each database of `members`, or none.
    pub async fn try_new(pool: &Pool, members: &[Member], limits: Limits) -> Option<Lease> {
        let (id, now) = (pool.new_id(), Instant::now());
        let mut by_server: HashMap<usize, (Duration, HashMap<Key, Arc<Database>>)> = HashMap::new();
        // A member with bad options needs no slot: its job will say what is wrong.
        for member in members {
            let Ok(database) = pool.database(&member.endpoint, now) else { continue };
            let server = Arc::as_ptr(&database.servers[0]).addr();
            let timeout = connect_timeout(member, &database, limits);
            by_server.entry(server).or_insert((timeout, HashMap::new())).1.insert(database.key, database);
        }
        let first = |databases: &HashMap<Key, Arc<Database>>| databases.values().next().cloned();
        let unknown = by_server.values().filter_map(|(timeout, databases)| {
            let database = first(databases).filter(|database| database.servers[0].host.cap().is_none())?;
            Some(learn_cap(database, id, *timeout))
        });
        unknown.collect::<JoinSet<_>>().join_all().await;

        let mut seats = HashMap::new();
        for (_, databases) in by_server.into_values() {
            let host = first(&databases)?.servers[0].host.clone();
            // A server that cannot be reached should not cost the others their lease.
            if host.cap().is_some() {
                let (keys, databases): (Vec<Key>, Vec<_>) = databases.into_iter().unzip();
                for (database, slot) in databases.into_iter().zip(host.try_lease(&keys, id)?) {
                    seats.insert(database.key, Seat::new(database, Held::Unused(Some(slot))));
                }
            }
        }
        Some(Lease { id, seats: Mutex::new(Some(seats)), bound: Mutex::default(), pinned: Mutex::default() })
    }

    pub fn bound(&self, member: &str) -> Option<Option<Arc<str>>> {
        lock(&self.bound).get(member).cloned()
    }

    /// Notes where a member is read. False if it was read elsewhere before, and so at another snapshot.
    pub fn bind(&self, member: &Arc<str>, replica: &Option<Arc<str>>) -> bool {
        lock(&self.bound).entry(member.clone()).or_insert_with(|| replica.clone()) == replica
    }

    pub fn pin(&self, member: &Member, database: Arc<Database>) {
        lock(&self.pinned).insert((member.name.clone(), member.roles), database);
    }

    /// The database to read in place of `wanted`, which the pool may have forgotten and met again. `None` if the
    /// member's snapshot is at another address or login: a new connection would see other rows, and could wait for ever
    /// behind someone who waits for the old one's locks.
    pub fn resume(&self, member: &Member, wanted: Arc<Database>) -> Option<Arc<Database>> {
        match lock(&self.pinned).get(&(member.name.clone(), member.roles)) {
            Some(pinned) => (pinned.config == wanted.config).then(|| pinned.clone()),
            None => Some(wanted),
        }
    }

    pub fn seat(&self, database: &Arc<Database>) -> Arc<Seat> {
        let new = |held| Seat::new(database.clone(), held);
        match &mut *lock(&self.seats) {
            Some(seats) => seats.entry(database.key).or_insert_with(|| new(Held::Unused(None))).clone(),
            None => new(Held::Lost),
        }
    }

    pub async fn end(&self) {
        let seats = lock(&self.seats).take().unwrap_or_default();
        let endings = seats.into_values().map(|seat| async move {
            if let Held::Open(link) = std::mem::replace(&mut *seat.occupy().await, Held::Lost) {
                link.release(&seat.database).await;
            }
        });
        endings.collect::<JoinSet<()>>().join_all().await;
    }
}

async fn learn_cap(database: Arc<Database>, owner: LeaseId, timeout: Duration) {
    let connector = Connector { database: &database, owner, leased: false, timeout };
    let Ok(Some(mut link)) = connector.connect(None, tokio::time::sleep(timeout)).await else { return };
    // MySQL tells it at the login.
    if let Connection::Postgres(connection) = &mut link.connection
        && let Ok(Ok(profile)) = tokio::time::timeout(timeout, connection.ask_profile()).await
    {
        link.slot.host.learn(profile.max_connections);
        database.set_profile(profile);
    }
    link.release(&database).await;
}
