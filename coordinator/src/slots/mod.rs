//! The cap on connections to a host. Whoever connects holds a slot from before the login until the server has hung up.

mod table;

use std::collections::HashMap;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use table::{Grant, Table, Ticket};
pub use table::{Key, Owner};
use tokio::sync::Notify;

use crate::lock;
use crate::protocol::Quota;

/// The cap while `max_connections` is unknown and the first login, which would tell it, is slow.
const IMPATIENT_CAP: usize = 4;

pub struct Host<C> {
    state: Mutex<State<C>>,
    /// Signalled when someone starts to wait.
    pub contended: Notify,
}

struct State<C> {
    table: Table<C>,
    configured: u32,
    max_connections: Option<u32>,
    /// That of the last job, if it came from another hub.
    quota: Option<Quota>,
    impatient: bool,
    leased: HashMap<Owner, usize>,
}

impl<C> State<C> {
    fn known_cap(&self) -> Option<usize> {
        let Quota { configured, sharers } = self.quota.unwrap_or(Quota { configured: self.configured, sharers: 1 });
        let whole = if configured == 0 { self.max_connections? / 4 } else { configured };
        Some((whole / sharers.max(1)).max(1) as usize)
    }
}

impl<C> Host<C> {
    pub fn new(configured: u32) -> Arc<Self> {
        let table = Table::new(configured.max(1) as usize);
        let state =
            State { table, configured, max_connections: None, quota: None, impatient: false, leased: HashMap::new() };
        Arc::new(Host { state: Mutex::new(state), contended: Notify::new() })
    }

    pub fn cap(&self) -> Option<usize> {
        lock(&self.state).known_cap()
    }

    pub fn configure(&self, max_host_connections: u32) {
        self.adjust(|state| state.configured = max_host_connections);
    }

    pub fn share(&self, quota: Option<Quota>) {
        if lock(&self.state).quota != quota {
            self.adjust(|state| state.quota = quota);
        }
    }

    pub fn learn(&self, max_connections: u32) {
        self.adjust(|state| state.max_connections = Some(max_connections));
    }

    pub fn lose_patience(&self) {
        self.adjust(|state| state.impatient = true);
    }

    fn adjust(&self, change: impl FnOnce(&mut State<C>)) {
        let mut state = lock(&self.state);
        change(&mut state);
        state.table.cap = state.known_cap().unwrap_or(if state.impatient { IMPATIENT_CAP } else { 1 });
        state.table.serve(Instant::now());
    }

    fn slot(self: &Arc<Self>, grant: Grant<C>) -> Slot<C> {
        Slot { host: self.clone(), connection: grant.connection, turn: grant.turn, lease: None }
    }

    pub fn take_idle(self: &Arc<Self>, key: Key) -> Option<Slot<C>> {
        let grant = lock(&self.state).table.take_idle(key, Instant::now());
        grant.map(|grant| self.slot(grant))
    }

    pub async fn acquire(self: &Arc<Self>, key: Key, owner: Owner) -> Slot<C> {
        let ticket = {
            let (table, now) = (&mut lock(&self.state).table, Instant::now());
            match table.take(key, now) {
                Some(grant) => return self.slot(grant),
                None => table.enqueue(key, owner, now),
            }
        };
        self.contended.notify_waiters();
        self.slot(Queued { host: self, ticket }.await)
    }

    /// A slot for each of `keys`, in their order, or none. One slot stays unleased, so that other jobs can go on.
    pub fn try_lease(self: &Arc<Self>, keys: &[Key], lease: Owner) -> Option<Vec<Slot<C>>> {
        let (mut state, now) = (lock(&self.state), Instant::now());
        let leasable = (state.table.cap - 1).max(1).saturating_sub(state.leased.values().sum());
        if keys.len() > leasable.min(state.table.available()) {
            return None;
        }
        *state.leased.entry(lease).or_default() += keys.len();
        // Reuse comes first, or one key would evict the connection of the next.
        let reused: Vec<_> = keys.iter().map(|key| state.table.take_idle(*key, now)).collect();
        let slots = keys.iter().zip(reused).map(|(key, reused)| {
            let mut slot = self.slot(reused.or_else(|| state.table.take(*key, now)).expect("enough are available"));
            slot.lease = Some(lease);
            slot
        });
        Some(slots.collect())
    }

    /// If leases hold every slot: the cap, and whether `lease` alone holds them.
    pub fn leased_out(&self, lease: Owner) -> Option<(usize, bool)> {
        let state = lock(&self.state);
        let cap = state.known_cap()?;
        let alone = state.leased.get(&lease).is_some_and(|own| *own >= cap);
        (state.leased.values().sum::<usize>() >= cap).then_some((cap, alone))
    }

    /// If anyone waits: whether some of them are not `owner`.
    pub fn others_wait(&self, owner: Owner) -> Option<bool> {
        lock(&self.state).table.waiting().map(|owners| owners != (owner, owner))
    }

    /// The slots of idle connections that should be closed, by their key and how long they have been idle.
    pub fn retire(self: &Arc<Self>, unwanted: impl Fn(Key, Duration) -> bool) -> Vec<Slot<C>> {
        let grants = lock(&self.state).table.retire(Instant::now(), unwanted);
        grants.into_iter().map(|grant| self.slot(grant)).collect()
    }

    /// The connections that are in use.
    pub fn busy(&self) -> usize {
        lock(&self.state).table.busy
    }

    pub fn connections(&self) -> usize {
        lock(&self.state).table.connections()
    }

    pub fn idle_of(&self, key: Key) -> usize {
        lock(&self.state).table.idle_of(key)
    }

    pub fn is_empty(&self) -> bool {
        self.connections() == 0
    }
}

struct Queued<'a, C> {
    host: &'a Host<C>,
    ticket: Ticket,
}

impl<C> Future for Queued<'_, C> {
    type Output = Grant<C>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Grant<C>> {
        lock(&self.host.state).table.collect(self.ticket, context.waker()).map_or(Poll::Pending, Poll::Ready)
    }
}

impl<C> Drop for Queued<'_, C> {
    fn drop(&mut self) {
        lock(&self.host.state).table.withdraw(self.ticket, Instant::now());
    }
}

/// The right to one connection. Dropping it pools whatever is in `connection`, so a connection in use is kept outside.
pub struct Slot<C> {
    pub host: Arc<Host<C>>,
    /// When the slot is given out, this may be of another key, and must then be closed first.
    pub connection: Option<(Key, C)>,
    turn: Instant,
    lease: Option<Owner>,
}

impl<C> Slot<C> {
    /// Marks it as held for as long as a client likes, so that nobody should count on its coming free.
    pub fn lease(&mut self, lease: Owner) {
        if self.lease.replace(lease).is_none() {
            *lock(&self.host.state).leased.entry(lease).or_default() += 1;
        }
    }
}

impl<C> Drop for Slot<C> {
    fn drop(&mut self) {
        let mut state = lock(&self.host.state);
        if let Some(lease) = self.lease {
            state.leased.entry(lease).and_modify(|count| *count -= 1);
            state.leased.retain(|_, count| *count > 0);
        }
        state.table.release(Grant { connection: self.connection.take(), turn: self.turn }, Instant::now());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn the_cap_is_one_until_it_is_learnt() {
        let host = Host::<()>::new(0);
        let _first = host.acquire(1, 1).await;
        let mut second = std::pin::pin!(host.acquire(2, 1));
        assert!(tokio::time::timeout(Duration::ZERO, &mut second).await.is_err());
        assert_eq!((host.others_wait(1), host.others_wait(2)), (Some(false), Some(true)));
        host.learn(100);
        second.await;
        assert_eq!(host.cap(), Some(25));
    }

    #[tokio::test]
    async fn a_tried_lease_leaves_one_slot() {
        let host = Host::<()>::new(3);
        assert!(host.try_lease(&[1, 2, 3], 7).is_none());
        let slots = host.try_lease(&[1, 2], 7).unwrap();
        assert!(host.try_lease(&[3], 8).is_none());
        let mut last = host.acquire(3, 7).await;
        assert_eq!(host.leased_out(7), None);
        last.lease(7);
        assert_eq!((host.leased_out(7), host.leased_out(8)), (Some((3, true)), Some((3, false))));
        drop((slots, last));
        assert!(host.is_empty() && host.try_lease(&[1, 2], 8).is_some());
    }
}
