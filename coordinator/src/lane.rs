//! A job's visits to one database, and the lanes that make them: tasks that each use one connection at a time.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio::sync::Notify;

use crate::connect::{Connector, Link, connect_timeout};
use crate::connection::{Break, Connection};
use crate::database::Database;
use crate::failure::{self, Cause};
use crate::lease::{Held, Seat};
use crate::lock;
use crate::protocol::Failure;
use crate::replica;
use crate::run::Run;
use crate::slots::{Host, Slot};
use crate::spool::{Rivals, Waiting};
use crate::visit::Visit;

/// The most visits in one pipeline. A failure has those behind it sent again.
const MAX_BATCH: usize = 64;
/// How many waiting visits a connection chooses among.
const AFFINITY: usize = 256;
/// The lanes of a group whose host's cap is yet to be learnt.
const UNKNOWN_CAP_LANES: usize = 64;

pub struct Group {
    run: Arc<Run>,
    database: Arc<Database>,
    queue: Mutex<VecDeque<Visit>>,
    size: usize,
    connect_timeout: Duration,
    lanes: AtomicUsize,
    emptied: Notify,
}

impl Group {
    pub fn new(run: Arc<Run>, database: Arc<Database>) -> Group {
        let (queue, lanes, emptied) = (Mutex::new(VecDeque::with_capacity(1)), AtomicUsize::new(0), Notify::new());
        Group { run, database, queue, size: 0, connect_timeout: Duration::ZERO, lanes, emptied }
    }

    pub fn add(&mut self, visit: Visit) {
        let timeout = connect_timeout(visit.member(), &self.database, self.run.job.limits);
        self.connect_timeout = self.connect_timeout.max(timeout);
        self.size += 1;
        lock(&self.queue).push_back(visit);
    }

    pub fn start_all(groups: Vec<Group>) {
        // Idle connections are claimed before any lane runs, or the first lanes would evict those of the last.
        let claim = |group: Group| (group.run.lease.is_none().then(|| group.database.take_idle()).flatten(), group);
        for (idle, group) in groups.into_iter().map(claim).collect::<Vec<_>>() {
            group.start(idle);
        }
    }

    pub fn start(self, mut slot: Option<Slot<Connection>>) {
        let lanes = match self.size {
            _ if self.run.lease.is_some() => 1,
            1 => 1,
            size => size.min(self.database.servers[0].host.cap().unwrap_or(UNKNOWN_CAP_LANES)),
        };
        self.lanes.store(lanes, Ordering::SeqCst);
        let group = Arc::new(self);
        for _ in 0..lanes {
            tokio::spawn(group.clone().lane(slot.take()));
        }
    }

    async fn lane(self: Arc<Self>, idle: Option<Slot<Connection>>) {
        /// Dropped only by a panic, after which the job could never end.
        struct Unfinished<'a>(Option<&'a Run>);
        impl Drop for Unfinished<'_> {
            fn drop(&mut self) {
                self.0.inspect(|run| run.spool.fail(None, failure::internal("a visit panicked")));
            }
        }
        let mut guard = Unfinished(Some(&self.run));
        match &self.run.lease {
            Some(lease) => Box::pin(self.leased(&lease.seat(&self.database), lease.id)).await,
            None => self.pooled(idle).await,
        }
        guard.0.take();
    }

    fn has_work(&self) -> bool {
        !lock(&self.queue).is_empty() && !self.run.spool.has_ended()
    }

    async fn out_of_work(&self) {
        let emptied = self.emptied.notified();
        if self.has_work() {
            tokio::select! { () = emptied => {}, () = self.run.spool.ended() => {} }
        }
    }

    /// Ends when the group needs no slot any more. Its one visit may have gone to a standby that had a slot sooner.
    async fn unwanted(&self) {
        let relief = lock(&self.queue).front().and_then(|visit| visit.route.as_ref()?.relief());
        let Some(relief) = relief else { return self.out_of_work().await };
        let standby = relief.1.clone();
        tokio::select! {
            () = self.out_of_work() => {}
            slot = Box::pin(replica::relief(relief, self.run.id)) => {
                let visit = lock(&self.queue).pop_front();
                if let Some(visit) = visit {
                    visit.detour(&standby, slot);
                }
            }
        }
    }

    fn connector(&self, owner: u64) -> Connector<'_> {
        Connector { database: &self.database, owner, leased: self.run.lease.is_some(), timeout: self.connect_timeout }
    }

    async fn pooled(&self, mut held: Option<Slot<Connection>>) {
        loop {
            while self.has_work() {
                let mut link = match self.connector(self.run.id).connect(held.take(), self.unwanted()).await {
                    Ok(Some(link)) => link,
                    Ok(None) => continue,
                    // A limit on the database or the role may be lower than the cap: the lanes that got in will do.
                    Err(cause) if cause.sqlstate() == Some("53300") && self.leave() => return,
                    Err(cause) => {
                        self.fail_to_connect(&cause);
                        continue;
                    }
                };
                // Visits share a pipeline only when they cannot all have a connection.
                let batch = link.slot.host.cap().map_or(1, |cap| self.size.div_ceil(cap));
                // Boxed, so that the thousands of lanes that wait for a slot stay small.
                match Box::pin(self.read(&mut link, batch, None)).await {
                    Ok(()) => link.release(&self.database).await,
                    Err(Break::Stale | Break::Lost) => held = Some(Box::pin(link.close()).await),
                }
            }
            // The last lane looks again, since one that was turned away counts on it.
            if self.leave() || !self.has_work() {
                return;
            }
        }
    }

    /// Says whether other lanes remain, in which case this one no longer counts.
    fn leave(&self) -> bool {
        self.lanes.fetch_update(Ordering::SeqCst, Ordering::SeqCst, |lanes| (lanes > 1).then(|| lanes - 1)).is_ok()
    }

    async fn leased(&self, seat: &Seat, lease: u64) {
        let mut held = tokio::select! { held = seat.occupy() => held, () = self.run.spool.ended() => return };
        while self.has_work() {
            // Should this task panic, the snapshot stays marked as lost.
            let mut link = match std::mem::replace(&mut *held, Held::Lost) {
                Held::Lost => return self.fail_all(failure::snapshot_lost),
                Held::Open(link) => link,
                Held::Unused(slot) => match self.connector(lease).connect(slot, self.out_of_work()).await {
                    Ok(Some(link)) => Box::new(link),
                    result => {
                        *held = Held::Unused(None);
                        return result.err().iter().for_each(|cause| self.fail_to_connect(cause));
                    }
                },
            };
            if self.read(&mut link, MAX_BATCH, Some(seat)).await.is_ok() && link.connection.settle(true).await {
                link.connection.rest();
                *held = Held::Open(link);
            } else {
                let pinned = link.connection.is_pinned();
                let slot = link.close().await;
                *held = if pinned { Held::Lost } else { Held::Unused(Some(slot)) };
            }
        }
    }

    /// Makes up to `batch` visits, unless the job ends first.
    async fn read(&self, link: &mut Link, batch: usize, seat: Option<&Seat>) -> Result<(), Break> {
        let mut visits: VecDeque<Visit> = {
            let mut queue = lock(&self.queue);
            // Changing the default database would cost MySQL as much as a short query does.
            if let Connection::MySql(own) = &link.connection
                && let Some(same) =
                    queue.iter().take(AFFINITY).position(|visit| own.is_in(visit.member().schema.as_deref()))
            {
                queue.swap(0, same);
            }
            let count = batch.min(MAX_BATCH).min(queue.len());
            if count == queue.len() {
                self.emptied.notify_waiters();
            }
            queue.drain(..count).collect()
        };
        let now = Instant::now();
        for visit in &mut visits {
            visit.start(now);
            visit.seated_at = seat.map(|_| self.database.clone());
        }
        let host = &*link.slot.host;
        let rivals = &Contest { group: self, host, seat, shared: self.size > 1 };
        let result = tokio::select! {
            biased;
            () = self.run.spool.ended() => return Ok(()),
            result = link.connection.read(&mut visits, (&self.database, host), rivals, seat.is_some()) => result,
        };
        lock(&self.queue).extend(visits);
        result
    }

    fn fail_to_connect(&self, cause: &Cause) {
        self.fail_all(|member| cause.connecting(member));
    }

    fn fail_all(&self, failure: impl Fn(&str) -> Failure) {
        let visits = std::mem::take(&mut *lock(&self.queue));
        self.emptied.notify_waiters();
        for visit in visits {
            let failure = failure(&visit.member().name);
            visit.fail(failure);
        }
    }
}

/// Who may be waiting for a lane's connection.
struct Contest<'a> {
    group: &'a Group,
    host: &'a Host<Connection>,
    seat: Option<&'a Seat>,
    /// Other members of the job may be behind the one that is read.
    shared: bool,
}

impl Rivals for Contest<'_> {
    fn waiting(&self) -> Waiting {
        let others = match self.seat {
            // A lease keeps its slot when the visit ends, so those who wait for the host would gain nothing.
            Some(seat) => seat.is_wanted().then_some(true),
            None => self.host.others_wait(self.group.run.id),
        };
        match others {
            Some(true) => Waiting::Others,
            None if !self.shared => Waiting::Nobody,
            _ => Waiting::OwnJob,
        }
    }

    fn arrivals(&self) -> &Notify {
        self.seat.map_or(&self.host.contended, |seat| &seat.contended)
    }
}
