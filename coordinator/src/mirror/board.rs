//! Who reads which segments of one scan: the balancer, and the loans that are out.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use muster_balance::{Agent, Balancer, FragmentId, Pace, Run, Tuning};
use tokio::sync::Notify;

use super::{Mirrored, Mirrors};
use crate::lock;
use crate::protocol::{Member, MemberId};
use crate::spool::Sink;

/// The most segments that a node borrows before its speed is known.
const FIRST_LOAN: u32 = 2;

pub struct Board {
    state: Mutex<State>,
    /// Signalled when there may be something new for anyone to do.
    pub changed: Notify,
    /// The nodes are the agents below this number, and each member's visit is one above.
    nodes: usize,
}

struct State {
    balancer: Balancer,
    pace: Pace,
    shares: Vec<Share>,
    loans: HashMap<u64, (Run, Instant)>,
    last_loan: u64,
    /// For each node, its neighbours that are yet to be read.
    busy: Vec<HashSet<Arc<str>>>,
}

/// One member's segments.
struct Share {
    member: MemberId,
    /// An index into [`Mirrors::shared`].
    mirrored: usize,
    /// The cut's segments by the balancer's numbers, which put each node's at the end.
    order: Vec<u32>,
    /// How many at the start no node can read.
    unmirrored: u32,
    /// Until when the member leaves the rest to nodes that are much quicker. It does so once.
    rests_until: Option<Instant>,
    /// Loans that have been accepted, and whose rows are yet to be handed in.
    arriving: usize,
    /// Rows that wait for the visit to end well. `None` once it is over.
    arrived: Option<Vec<Sink>>,
}

/// Segments that a node may read.
pub struct Loan {
    pub id: u64,
    pub member: MemberId,
    pub mirrored: usize,
    pub segments: Vec<u32>,
    share: FragmentId,
    node: Agent,
}

/// What a member does next.
pub enum Turn {
    Read(Vec<u32>),
    /// Nodes have the rest; the first loan is overdue at this time.
    Wait(Option<Instant>),
    Done(Vec<Sink>),
}

impl Board {
    /// `members` are those of the job. `None` if the scan shares none of them.
    pub fn new(mirrors: &Mirrors, members: &[Member]) -> Option<Board> {
        mirrors.shared.first()?;
        let members: HashSet<&str> = members.iter().map(|member| &*member.name).collect();
        let busy = mirrors
            .nodes
            .iter()
            .map(|node| node.neighbours.iter().filter(|name| members.contains(&***name)).cloned().collect());
        let (balancer, busy) = (Balancer::new(Tuning::default()), busy.collect());
        let state =
            State { balancer, pace: Pace::default(), shares: Vec::new(), loans: HashMap::new(), last_loan: 0, busy };
        Some(Board { state: Mutex::new(state), changed: Notify::new(), nodes: mirrors.nodes.len() })
    }

    pub fn visit_ended(&self, member: &str) {
        let mut state = lock(&self.state);
        if state.busy.iter_mut().filter_map(|busy| busy.remove(member).then_some(())).count() > 0 {
            self.changed.notify_waiters();
        }
    }

    /// Offers a member's segments, unless no node has any that is `fresh`.
    pub(super) fn open(&self, member: MemberId, mirrored: (usize, &Mirrored), fresh: &[bool]) -> Option<FragmentId> {
        let (mirrored, Mirrored { holders, cut, .. }) = mirrored;
        let holds = |held: &[bool], index: u32| fresh[index as usize] && held[index as usize];
        let mut order: Vec<u32> = (0..fresh.len() as u32).collect();
        order.pop_if(|last| fresh[*last as usize] && cut.segments[*last as usize].rows == 0);
        order.sort_by_cached_key(|&index| holders.iter().filter(|holder| holds(&holder.held, index)).count());
        let first = |held| order.iter().rposition(|&index| !holds(held, index)).map_or(0, |last| last as u32 + 1);
        let copies: Vec<_> = holders.iter().map(|holder| (holder.node, first(&holder.held))).collect();
        let unmirrored = copies.iter().map(|copy| copy.1).min().filter(|first| (*first as usize) < order.len())?;

        let mut state = lock(&self.state);
        let home = self.nodes + state.shares.len();
        let share = state.balancer.add(home, order.len() as u32, &copies);
        let arrived = Some(Vec::new());
        state.shares.push(Share { member, mirrored, order, unmirrored, rests_until: None, arriving: 0, arrived });
        self.changed.notify_waiters();
        Some(share)
    }

    /// `patience` says how long a node may take over so many segments.
    pub(super) fn turn(&self, share: FragmentId, patience: impl Fn(u32) -> Duration) -> Turn {
        let (state, home) = (&mut *lock(&self.state), self.nodes + share);
        let (now, unclaimed) = (Instant::now(), state.balancer.unclaimed());
        state.pace.ended(home, now);
        let rests_until = &mut state.shares[share].rests_until;
        *rests_until = rests_until.or_else(|| Some(now + state.pace.outrun(home, 0..self.nodes, unclaimed, now)?));
        if rests_until.is_some_and(|until| now < until) && unclaimed > 0 {
            return Turn::Wait(*rests_until);
        }
        // The member's speed is unknown at first, so it takes only what nobody else could read.
        if let Some(run) = state.claim(home, state.shares[share].unmirrored, Duration::MAX) {
            return Turn::Read(state.segments(&run));
        }
        state.pace.left(home);
        let loans = state.loans.iter().filter(|(_, (run, _))| run.fragment == share);
        match loans.map(|(id, (run, since))| (*since + patience(run.numbers.len() as u32), *id)).min() {
            Some((due, id)) if due <= Instant::now() => {
                let (run, _) = state.loans.remove(&id).expect("it was just found");
                Turn::Read(state.segments(&run))
            }
            Some((due, _)) => Turn::Wait(Some(due)),
            None if state.shares[share].arriving > 0 => Turn::Wait(None),
            None => Turn::Done(state.shares[share].arrived.take().unwrap_or_default()),
        }
    }

    /// The visit is over, well or not.
    pub(super) fn close(&self, share: FragmentId) {
        let mut state = lock(&self.state);
        state.pace.left(self.nodes + share);
        state.loans.retain(|_, (run, _)| run.fragment != share);
        state.shares[share].arrived.take().into_iter().flatten().for_each(Sink::discard);
    }

    /// Segments that should take a node no more than `longest`, if it is idle and there are any.
    pub(super) fn borrow(&self, node: Agent, longest: Duration) -> Option<Loan> {
        let state = &mut *lock(&self.state);
        state.busy[node].is_empty().then_some(())?;
        let run = loop {
            let run = state.claim(node, FIRST_LOAN, longest)?;
            if state.shares[run.fragment].arrived.is_some() {
                break run;
            }
        };
        state.last_loan += 1;
        let Share { member, mirrored, .. } = state.shares[run.fragment];
        let segments = state.segments(&run);
        let loan = Loan { id: state.last_loan, member, mirrored, segments, share: run.fragment, node };
        state.loans.insert(loan.id, (run, Instant::now()));
        Some(loan)
    }

    /// Makes a loan's rows count, unless the member has taken it back. The sink must then be [handed in](Self::hand_in).
    pub(super) fn accept(&self, loan: &Loan, sink: impl FnOnce() -> Sink) -> Option<Sink> {
        let mut state = lock(&self.state);
        state.pace.ended(loan.node, Instant::now());
        state.loans.remove(&loan.id)?;
        self.changed.notify_waiters();
        let sink = sink();
        state.shares[loan.share].arriving += usize::from(sink.holds());
        Some(sink)
    }

    pub(super) fn hand_in(&self, loan: &Loan, sink: Sink) {
        if !sink.holds() {
            return sink.leave();
        }
        let share = &mut lock(&self.state).shares[loan.share];
        share.arriving -= 1;
        match &mut share.arrived {
            Some(arrived) => arrived.push(sink),
            None => sink.discard(),
        }
        self.changed.notify_waiters();
    }

    /// The node could not read a loan, and gets no other.
    pub(super) fn give_up(&self, node: Agent, loan: &Loan) {
        let mut state = lock(&self.state);
        if let Some((run, _)) = state.loans.remove(&loan.id) {
            let fragment = run.fragment;
            run.numbers.for_each(|number| state.balancer.give_back(muster_balance::Segment { fragment, number }));
        }
        state.balancer.retire(node);
        state.pace.left(node);
        self.changed.notify_waiters();
    }
}

impl State {
    /// `at_first` is the most for an agent whose speed is not known.
    fn claim(&mut self, agent: Agent, at_first: u32, longest: Duration) -> Option<Run> {
        let now = Instant::now();
        let most = self.pace.claim(agent, self.balancer.unclaimed(), longest, now).unwrap_or(at_first);
        let run = self.balancer.next_run(agent, most)?;
        self.pace.began(agent, run.numbers.len() as u32, now);
        Some(run)
    }

    fn segments(&self, run: &Run) -> Vec<u32> {
        self.shares[run.fragment].order[run.numbers.start as usize..run.numbers.end as usize].to_vec()
    }
}
