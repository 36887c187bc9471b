//! The bookkeeping of one host's slots: who gets which, and when. It does no I/O and reads no clock.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::task::Waker;
use std::time::{Duration, Instant};

/// Stands for a database and its credentials: connections with equal keys are interchangeable.
pub type Key = u64;
/// The job or lease that wants a slot.
pub type Owner = u64;
pub type Ticket = u64;

/// A connection serves out of turn only those who asked no later than this after its last turn. That is a finite set,
/// so a busy database cannot starve the others.
const REUSE_WINDOW: Duration = Duration::from_millis(100);

/// What a slot holds as it changes hands.
pub struct Grant<C> {
    pub connection: Option<(Key, C)>,
    /// When it was last given in turn.
    pub turn: Instant,
}

struct Idle<C> {
    key: Key,
    connection: C,
    since: Instant,
}

struct Waiter {
    key: Key,
    owner: Owner,
    since: Instant,
    waker: Option<Waker>,
}

pub struct Table<C> {
    pub cap: usize,
    /// Slots that are given out. With the idle ones, these are all the connections there are.
    pub busy: usize,
    last_ticket: Ticket,
    /// Oldest first.
    idle: BTreeMap<Ticket, Idle<C>>,
    idle_by_key: BTreeSet<(Key, Ticket)>,
    waiters: HashMap<Ticket, Waiter>,
    waiters_by_key: BTreeSet<(Key, Ticket)>,
    waiters_by_owner: BTreeSet<(Owner, Ticket)>,
    /// Owners take turns, so that a small job does not wait for all the waves of a large one.
    last_served: Owner,
    granted: HashMap<Ticket, Grant<C>>,
}

impl<C> Table<C> {
    pub fn new(cap: usize) -> Self {
        Table {
            cap,
            busy: 0,
            last_ticket: 0,
            idle: BTreeMap::new(),
            idle_by_key: BTreeSet::new(),
            waiters: HashMap::new(),
            waiters_by_key: BTreeSet::new(),
            waiters_by_owner: BTreeSet::new(),
            last_served: 0,
            granted: HashMap::new(),
        }
    }

    /// How many slots can be had without waiting.
    pub fn available(&self) -> usize {
        self.cap.saturating_sub(self.busy)
    }

    pub fn take_idle(&mut self, key: Key, now: Instant) -> Option<Grant<C>> {
        // The newest, so that connections which are not needed grow old and are closed.
        let &(_, ticket) = self.idle_by_key.range((key, 0)..=(key, Ticket::MAX)).next_back()?;
        (self.available() > 0).then(|| self.wake_idle(ticket, now))
    }

    /// A connection to reuse, else an empty slot, else the oldest idle connection, to be closed.
    pub fn take(&mut self, key: Key, now: Instant) -> Option<Grant<C>> {
        if self.available() == 0 {
            return None;
        }
        self.take_idle(key, now).or_else(|| match self.idle.first_key_value() {
            Some((&oldest, _)) if self.busy + self.idle.len() >= self.cap => Some(self.wake_idle(oldest, now)),
            _ => {
                self.busy += 1;
                Some(Grant { connection: None, turn: now })
            }
        })
    }

    fn wake_idle(&mut self, ticket: Ticket, now: Instant) -> Grant<C> {
        let idle = self.idle.remove(&ticket).expect("the ticket is of an idle connection");
        self.idle_by_key.remove(&(idle.key, ticket));
        self.busy += 1;
        Grant { connection: Some((idle.key, idle.connection)), turn: now }
    }

    pub fn release(&mut self, grant: Grant<C>, now: Instant) {
        if let Some((key, _)) = grant.connection
            && self.busy <= self.cap
            && let Some(&(_, ticket)) = self.waiters_by_key.range((key, 0)..=(key, Ticket::MAX)).next()
            && self.waiters[&ticket].since <= grant.turn + REUSE_WINDOW
        {
            return self.give(ticket, grant);
        }
        self.busy -= 1;
        if let Some((key, connection)) = grant.connection {
            self.last_ticket += 1;
            self.idle.insert(self.last_ticket, Idle { key, connection, since: now });
            self.idle_by_key.insert((key, self.last_ticket));
        }
        self.serve(now);
    }

    /// Gives waiters all the slots that are available.
    pub fn serve(&mut self, now: Instant) {
        loop {
            let next = self.waiters_by_owner.range((self.last_served + 1, 0)..).next();
            let Some(&(owner, ticket)) = next.or(self.waiters_by_owner.first()) else { return };
            let Some(grant) = self.take(self.waiters[&ticket].key, now) else { return };
            self.last_served = owner;
            self.give(ticket, grant);
        }
    }

    fn give(&mut self, ticket: Ticket, grant: Grant<C>) {
        self.granted.insert(ticket, grant);
        if let Some(waker) = self.dequeue(ticket).and_then(|waiter| waiter.waker) {
            waker.wake();
        }
    }

    pub fn enqueue(&mut self, key: Key, owner: Owner, now: Instant) -> Ticket {
        self.last_ticket += 1;
        self.waiters.insert(self.last_ticket, Waiter { key, owner, since: now, waker: None });
        self.waiters_by_key.insert((key, self.last_ticket));
        self.waiters_by_owner.insert((owner, self.last_ticket));
        self.last_ticket
    }

    fn dequeue(&mut self, ticket: Ticket) -> Option<Waiter> {
        let waiter = self.waiters.remove(&ticket)?;
        self.waiters_by_key.remove(&(waiter.key, ticket));
        self.waiters_by_owner.remove(&(waiter.owner, ticket));
        Some(waiter)
    }

    pub fn collect(&mut self, ticket: Ticket, waker: &Waker) -> Option<Grant<C>> {
        if let Some(waiter) = self.waiters.get_mut(&ticket) {
            waiter.waker = Some(waker.clone());
        }
        self.granted.remove(&ticket)
    }

    /// Leaves the queue, passing on a slot that was granted and not collected.
    pub fn withdraw(&mut self, ticket: Ticket, now: Instant) {
        self.dequeue(ticket);
        if let Some(grant) = self.granted.remove(&ticket) {
            self.release(grant, now);
        }
    }

    /// The lowest and the highest owner that waits.
    pub fn waiting(&self) -> Option<(Owner, Owner)> {
        Some((self.waiters_by_owner.first()?.0, self.waiters_by_owner.last()?.0))
    }

    /// Takes the idle connections that are over the cap or `unwanted`. They hold their slots until they are closed.
    pub fn retire(&mut self, now: Instant, unwanted: impl Fn(Key, Duration) -> bool) -> Vec<Grant<C>> {
        let excess = (self.busy + self.idle.len()).saturating_sub(self.cap);
        let idle = self.idle.iter().enumerate();
        let retired = idle.filter(|(i, (_, idle))| *i < excess || unwanted(idle.key, now - idle.since));
        let tickets: Vec<Ticket> = retired.map(|(_, (ticket, _))| *ticket).collect();
        tickets.into_iter().map(|ticket| self.wake_idle(ticket, now)).collect()
    }

    pub fn connections(&self) -> usize {
        self.busy + self.idle.len()
    }

    pub fn idle_of(&self, key: Key) -> usize {
        self.idle_by_key.range((key, 0)..=(key, Ticket::MAX)).count()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key_of(grant: &Grant<()>) -> Option<Key> {
        grant.connection.map(|(key, ())| key)
    }

    fn connected(key: Key, turn: Instant) -> Grant<()> {
        Grant { connection: Some((key, ())), turn }
    }

    #[test]
    fn reuse_else_open_else_evict_the_oldest_else_queue() {
        let (mut table, now) = (Table::new(3), Instant::now());
        for key in [1, 2] {
            assert_eq!(key_of(&table.take(key, now).unwrap()), None);
            table.release(connected(key, now), now);
        }
        assert_eq!(key_of(&table.take(3, now).unwrap()), None);
        assert_eq!(key_of(&table.take(4, now).unwrap()), Some(1));
        assert_eq!(key_of(&table.take(2, now).unwrap()), Some(2));
        assert!(table.take(2, now).is_none());
    }

    #[test]
    fn a_waiter_that_can_reuse_goes_first_but_not_for_ever() {
        let (mut table, now) = (Table::new(1), Instant::now());
        table.take(1, now);
        let (other, same) = (table.enqueue(2, 1, now), table.enqueue(1, 2, now));
        let later = now + REUSE_WINDOW * 2;
        let late = table.enqueue(1, 3, later);
        table.release(connected(1, now), later);
        let grant = table.collect(same, Waker::noop()).unwrap();
        table.release(grant, later);
        assert!(table.collect(late, Waker::noop()).is_none());
        assert!(table.collect(other, Waker::noop()).is_some());
    }

    #[test]
    fn owners_take_turns_and_a_withdrawn_grant_passes_on() {
        let (mut table, now) = (Table::<()>::new(1), Instant::now());
        let held = table.take(0, now).unwrap();
        let large: Vec<Ticket> = (1..9).map(|key| table.enqueue(key, 1, now)).collect();
        let small = table.enqueue(9, 2, now);
        table.release(held, now);
        table.withdraw(large[0], now);
        assert!(table.collect(small, Waker::noop()).is_some());
        assert_eq!(table.waiting(), Some((1, 1)));
    }

    #[test]
    fn a_lowered_cap_retires_the_excess() {
        let (mut table, now) = (Table::new(3), Instant::now());
        for key in 0..3 {
            table.take(key, now);
            table.release(connected(key, now), now);
        }
        table.cap = 1;
        assert_eq!(table.retire(now, |_, _| false).len(), 2);
        assert!(table.take(2, now).is_none());
    }
}
