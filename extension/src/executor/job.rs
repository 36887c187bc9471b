//! A job that the coordinator is running for us, and its streams of rows.

use std::cell::RefCell;
use std::collections::{HashMap, VecDeque};
use std::rc::Rc;
use std::sync::Arc;

use muster_coordinator::mirror::{MirrorPart, Mirrors};
use muster_coordinator::protocol::{
    self, Delivery, Failure, Member, MemberId, OnError, Part, Reply, Request, ScanId, Stream, Work,
};
use muster_fragment::{Fragment, Mapping, Session, Shape};

use super::statement::Lease;
use super::{Link, Report, error_of};
use crate::catalog::Setup;
use crate::mirror::HubWork;
use crate::pg;
use crate::settings::{self, OnMemberError};

/// One scan of a job that is yet to start.
pub struct Order {
    pub work: Work,
    pub mappings: Vec<Arc<Mapping>>,
    /// Each with its mapping for each source.
    pub readers: Vec<(Member, Vec<Option<u32>>)>,
    pub mirrors: Mirrors,
}

impl Order {
    /// With no mirrors.
    pub fn new(work: Work, mappings: Vec<Arc<Mapping>>, readers: Vec<(Member, Vec<Option<u32>>)>) -> Order {
        Order { work, mappings, readers, mirrors: Mirrors::default() }
    }
}

pub struct Job {
    link: RefCell<Link>,
    pub names: Vec<Arc<str>>,
    /// The streams with a pull outstanding, and what has come for them.
    pulls: RefCell<HashMap<Stream, Option<Delivery>>>,
    /// The members that gave none of their rows.
    pub failures: RefCell<HashMap<MemberId, Failure>>,
    on_error: OnError,
    pub report: Rc<Report>,
    /// For each scan that has mirrors.
    pub hub_work: Vec<Option<HubWork>>,
    _lease: Option<Rc<Lease>>,
}

pub fn session(setup: &Setup) -> Session {
    Session { hub: setup.hub().clone(), time_zone: pg::time_zone() }
}

impl Job {
    pub fn on_error() -> OnError {
        if settings::ON_MEMBER_ERROR.get() == OnMemberError::Skip { OnError::Skip } else { OnError::Fail }
    }

    /// The orders become its scans, in order.
    pub fn start(
        orders: Vec<Order>,
        setup: &Setup,
        on_error: OnError,
        lease: Option<Rc<Lease>>,
        report: Rc<Report>,
    ) -> Rc<Job> {
        Job::launch(Job::describe(orders, setup, on_error), lease, report)
    }

    /// All that a coordinator needs in order to run them, here or on a node.
    pub fn describe(orders: Vec<Order>, setup: &Setup, on_error: OnError) -> protocol::Job {
        let (mut members, mut known, mut scans) =
            (Vec::<Member>::new(), HashMap::<Arc<str>, Vec<MemberId>>::new(), Vec::new());
        for Order { work, mappings, readers, mirrors } in orders {
            let mut reader = |(member, sources): (Member, Vec<Option<u32>>)| {
                // A member that two roles read is visited once for each.
                let ids = known.entry(member.name.clone()).or_default();
                let member =
                    ids.iter().copied().find(|&id| members[id as usize].endpoint == member.endpoint).unwrap_or_else(
                        || {
                            ids.push(members.len() as MemberId);
                            members.push(member);
                            members.len() as MemberId - 1
                        },
                    );
                protocol::Reader { member, sources }
            };
            let readers = readers.into_iter().map(&mut reader).collect();
            scans.push(protocol::Scan { work, mappings, readers, mirrors });
        }
        let (session, limits) = (session(setup), settings::limits());
        protocol::Job {
            members,
            scans,
            session,
            limits,
            on_error,
            lease: None,
            origin: super::origin(),
            quotas: Vec::new(),
        }
    }

    pub fn launch(mut job: protocol::Job, lease: Option<Rc<Lease>>, report: Rc<Report>) -> Rc<Job> {
        let names: Vec<_> = job.members.iter().map(|member| member.name.clone()).collect();
        names.iter().for_each(|name| report.received(name, 0, 0));
        job.lease = lease.as_ref().map(|lease| lease.id);
        let (on_error, hub_work, mut link) = (job.on_error, job.scans.iter().map(HubWork::of).collect(), Link::open());
        link.send(&Request::Start(Box::new(job)));
        Rc::new(Job {
            link: RefCell::new(link),
            names,
            pulls: RefCell::default(),
            failures: RefCell::default(),
            on_error,
            report,
            hub_work,
            _lease: lease,
        })
    }

    fn pull(&self, stream: Stream, max_bytes: u32) {
        if !self.pulls.borrow().contains_key(&stream) {
            self.link.borrow_mut().send(&Request::Pull { stream, max_bytes });
            self.pulls.borrow_mut().insert(stream, None);
        }
    }

    fn receive(&self, stream: Stream, max_bytes: u32) -> Delivery {
        self.pull(stream, max_bytes);
        while self.pulls.borrow()[&stream].is_none() {
            let reply = self.link.borrow_mut().receive();
            self.accept(reply);
        }
        let delivery = self.pulls.borrow_mut().remove(&stream).flatten().expect("it has come");
        if !delivery.end {
            // The next one travels while this one is decoded.
            self.pull(stream, max_bytes);
        }
        delivery
    }

    fn accept(&self, reply: Reply) {
        match reply {
            Reply::Delivery(mut delivery) => {
                for outcome in delivery.outcomes.drain(..) {
                    let name = &self.names[outcome.member as usize];
                    self.report.visited(name, outcome.micros);
                    outcome.failure.into_iter().for_each(|failure| self.lose(outcome.member, failure));
                }
                self.pulls.borrow_mut().insert(delivery.stream, Some(delivery));
            }
            Reply::Failed { member, failure } => {
                member
                    .into_iter()
                    .for_each(|member| self.report.failed(&self.names[member as usize], &failure.message));
                error_of(&failure).raise()
            }
            _ => unreachable!("a job's socket carries deliveries"),
        }
    }

    /// The member gives none of its rows.
    pub fn lose(&self, member: MemberId, failure: Failure) {
        match self.on_error {
            OnError::Fail => return self.accept(Reply::Failed { member: Some(member), failure }),
            OnError::Skip => self.report.skipped(&self.names[member as usize], &failure),
            OnError::Report => {}
        }
        self.failures.borrow_mut().insert(member, failure);
    }

    /// Answers an offer of the hub's segments.
    pub fn mirrored(&self, scan: ScanId, loan: u64, sound: bool) {
        self.link.borrow_mut().send(&Request::Mirrored { scan, loan, sound });
    }

    /// Skipping every member would pass off an outage as an empty table.
    pub fn require_an_answer(&self) {
        let failures = self.failures.borrow();
        if let Some(failure) = failures.get(&0).filter(|_| failures.len() == self.names.len()) {
            no_answer(failure);
        }
    }
}

pub fn no_answer(example: &Failure) -> ! {
    pg::Error::new(&example.sqlstate, "no member answered")
        .detail(format!("For one, {}.", example.message))
        .hint("muster.last_query says what happened to each.")
        .raise()
}

pub enum Item<'a> {
    /// The body of a DataRow message, and what follows it. [`Reader::advance`] must then be told the row's length.
    Row(MemberId, &'a [u8]),
    Separate(MemberId, Option<Arc<Fragment>>),
    Shapes(MemberId, Vec<Result<Shape, Failure>>),
    Mirror(MemberId, MirrorPart),
}

/// Reads one stream.
pub struct Reader {
    pub job: Rc<Job>,
    pub stream: Stream,
    max_bytes: u32,
    parts: VecDeque<Part>,
    ended: bool,
    member: MemberId,
    rows: Vec<u8>,
    offset: usize,
    /// Rows and bytes since it was last taken.
    pub received: (u64, u64),
}

impl Reader {
    pub const BATCH: u32 = 256 << 10;

    pub fn new(job: Rc<Job>, stream: Stream, max_bytes: u32) -> Reader {
        Reader {
            job,
            stream,
            max_bytes,
            parts: VecDeque::new(),
            ended: false,
            member: 0,
            rows: Vec::new(),
            offset: 0,
            received: (0, 0),
        }
    }

    /// The rest of the rows that [`Reader::next`] has last fetched, if there are any.
    #[inline]
    pub fn buffered(&self) -> Option<&[u8]> {
        self.rows.get(self.offset..).filter(|rest| !rest.is_empty())
    }

    pub fn next(&mut self) -> Option<Item<'_>> {
        while self.offset >= self.rows.len() {
            match self.parts.pop_front() {
                Some(Part::Rows { member, count, data }) => {
                    let (count, bytes) = (u64::from(count), data.len() as u64);
                    self.job.report.received(&self.job.names[member as usize], count, bytes);
                    self.received = (self.received.0 + count, self.received.1 + bytes);
                    (self.member, self.rows, self.offset) = (member, data, 0);
                }
                Some(Part::Replica { member, name }) => {
                    self.job.report.replaced(&self.job.names[member as usize], name)
                }
                Some(Part::Separate { member, rest }) => return Some(Item::Separate(member, rest)),
                Some(Part::Shapes { member, shapes }) => return Some(Item::Shapes(member, shapes)),
                Some(Part::Mirror { member, part }) => return Some(Item::Mirror(member, part)),
                None if self.ended => return None,
                None => {
                    let delivery = self.job.receive(self.stream, self.max_bytes);
                    (self.parts, self.ended) = (delivery.parts.into(), delivery.end);
                }
            }
        }
        Some(Item::Row(self.member, &self.rows[self.offset..]))
    }

    pub fn advance(&mut self, row_length: usize) {
        self.offset += row_length;
    }
}
