//! All of a statement's scans go to the members together, so that each member is read at one snapshot.

use std::cell::{Cell, RefCell};
use std::collections::{HashMap, HashSet};
use std::rc::{Rc, Weak};

use muster_coordinator::protocol::{LeaseId, Member, OnError, Reply, Request};

use super::asker::Asker;
use super::{Defaults, Job, Link, Report, error_of};
use crate::catalog::{self, Setup};
use crate::pg::{self, ScanNode};
use crate::predict::Stopwatch;
use crate::{node, settings};

pub struct Statement {
    pub setup: Rc<Setup>,
    pub report: Rc<Report>,
    pub defaults: Rc<Defaults>,
    pub stopwatch: Stopwatch,
    askers: RefCell<Vec<Weak<Asker>>>,
    started: Cell<bool>,
    /// Held while some scans are yet to be launched.
    lease: RefCell<Option<Rc<Lease>>>,
}

/// Keeps members' transactions open from one job to the next, until it is dropped.
pub struct Lease {
    pub id: LeaseId,
    _link: Link,
}

thread_local! {
    static RUNNING: RefCell<HashMap<usize, Weak<Statement>>> = RefCell::default();
    static TRANSACTION: RefCell<Option<Rc<Lease>>> = const { RefCell::new(None) };
}

impl Lease {
    /// `None` if there are not slots for all these members now.
    pub fn take(members: Vec<Member>) -> Option<Rc<Lease>> {
        let mut link = Link::open();
        link.send(&Request::Lease { members, limits: settings::limits() });
        match link.receive() {
            Reply::Lease(id) => Some(Rc::new(Lease { id: id?, _link: link })),
            Reply::Failed { failure, .. } => error_of(&failure).raise(),
            _ => unreachable!("a lease is answered as one"),
        }
    }
}

/// The lease of a transaction that keeps its snapshot.
pub fn transaction_lease() -> Option<Rc<Lease>> {
    if pg::is_repeatable_read() && TRANSACTION.with_borrow(Option::is_none) {
        TRANSACTION.set(Lease::take(Vec::new()));
    }
    TRANSACTION.with_borrow(Clone::clone)
}

pub fn end_transaction() {
    let _ = TRANSACTION.try_with(RefCell::take);
}

impl Statement {
    /// `None` if that execution has no scan of ours.
    pub fn running(execution: usize) -> Option<Rc<Statement>> {
        RUNNING.with_borrow_mut(|running| {
            running.retain(|_, statement| statement.strong_count() > 0);
            running.get(&execution).and_then(Weak::upgrade)
        })
    }

    pub fn of(node: ScanNode) -> Rc<Statement> {
        Statement::running(node.statement()).unwrap_or_else(|| {
            let (report, defaults, stopwatch, askers, started, lease) = Default::default();
            let statement =
                Rc::new(Statement { setup: catalog::setup(), report, defaults, stopwatch, askers, started, lease });
            RUNNING.with_borrow_mut(|running| running.insert(node.statement(), Rc::downgrade(&statement)));
            statement
        })
    }

    pub fn askers(&self) -> Vec<Rc<Asker>> {
        self.askers.borrow().iter().filter_map(Weak::upgrade).collect()
    }

    pub fn enlist(&self, asker: &Rc<Asker>) {
        self.askers.borrow_mut().push(Rc::downgrade(asker));
    }

    /// Why the hub must run this scan's distributed plan alone.
    pub fn obstacle(&self, asker: &Rc<Asker>) -> Option<&'static str> {
        let own: HashSet<_> = asker.servers().collect();
        let shares =
            |other: &Rc<Asker>| !Rc::ptr_eq(other, asker) && other.servers().any(|server| own.contains(&server));
        let is_shared = || self.askers().iter().any(shares);
        node::obstacle().or_else(|| is_shared().then_some("another scan reads its members at the same snapshot"))
    }

    /// Sees to it that the members have been asked for this scan, and with it for all others that can be.
    pub fn launch(&self, asker: &Rc<Asker>) {
        asker.bind();
        if asker.is_launched.get() {
            return;
        }
        let goes_alone =
            |other: &Rc<Asker>| other.stages.is_some() && !Rc::ptr_eq(other, asker) && self.obstacle(other).is_none();
        let waiting = || -> Vec<_> {
            self.askers().into_iter().filter(|other| !other.is_launched.get() && !goes_alone(other)).collect()
        };
        for other in waiting().iter().filter(|other| other.plan.self_contained && !other.is_binding.get()) {
            other.bind();
        }
        let (mut now, mut later): (Vec<_>, Vec<_>) = waiting().into_iter().partition(|asker| asker.is_bound());
        if !self.started.replace(true) {
            let shared = shared_members(&now, &later);
            // A member that is skipped in a second job would have given some of its rows in the first.
            let in_one_job = !shared.is_empty() && Job::on_error() == OnError::Skip;
            let lease = transaction_lease()
                .or_else(|| if shared.is_empty() || in_one_job { None } else { Lease::take(shared.clone()) });
            if in_one_job || (!shared.is_empty() && lease.is_none()) {
                now.append(&mut later);
            }
            self.lease.replace(lease);
        }
        self.start_job(&now);
        if later.is_empty() {
            self.lease.take();
        }
    }

    fn start_job(&self, askers: &[Rc<Asker>]) {
        let (mut owners, mut orders) = (Vec::new(), Vec::new());
        for asker in askers {
            asker.mark_launched(&self.report);
            for (gather, order) in asker.orders() {
                owners.push((asker, gather));
                orders.push(order);
            }
        }
        if orders.is_empty() {
            return;
        }
        let job = Job::start(orders, &self.setup, Job::on_error(), self.lease.borrow().clone(), self.report.clone());
        for ((asker, gather), scan) in owners.into_iter().zip(0..) {
            asker.tickets.borrow_mut().insert(gather, (job.clone(), scan));
        }
    }
}

/// If any member would be read by two jobs, all the members that these scans read; else none.
fn shared_members(now: &[Rc<Asker>], later: &[Rc<Asker>]) -> Vec<Member> {
    if later.is_empty() {
        return Vec::new();
    }
    let servers = |askers: &[Rc<Asker>]| -> HashSet<_> { askers.iter().flat_map(|asker| asker.servers()).collect() };
    let jobs: Vec<_> = later.chunks(1).chain([now]).map(servers).collect();
    if jobs.iter().map(HashSet::len).sum::<usize>() == jobs.iter().flatten().collect::<HashSet<_>>().len() {
        return Vec::new();
    }
    now.iter()
        .chain(later)
        .flat_map(|asker| asker.rosters().iter().flat_map(|roster| roster.members(&asker.setup)))
        .collect()
}
