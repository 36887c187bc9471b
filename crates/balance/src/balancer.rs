//! The state machine.
//!
//! Its invariant: the claimed segments and the streams' ranges partition each fragment, and a stream's owner holds all
//! of its range. So every segment is read exactly once, where a copy of it is.

use std::cmp::Reverse;
use std::ops::Range;

/// Any number that the caller gives to a reader of segments.
pub type Agent = usize;
/// Fragments are numbered from 0, as they are added.
pub type FragmentId = usize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Segment {
    pub fragment: FragmentId,
    pub number: u32,
}

/// Consecutive segments; at least one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Run {
    pub fragment: FragmentId,
    pub numbers: Range<u32>,
}

#[derive(Clone, Copy, Debug)]
pub struct Tuning {
    /// An idle agent takes one part in this many of what it can reach, rounded up.
    pub divisor: u32,
    /// It leaves a busy agent alone unless it can reach more segments than this.
    pub threshold: u32,
}

impl Default for Tuning {
    fn default() -> Tuning {
        Tuning { divisor: 2, threshold: 0 }
    }
}

struct Fragment {
    home: Agent,
    /// Each other agent that holds a copy, and its first segment.
    copies: Vec<(Agent, u32)>,
}

impl Fragment {
    fn first_held(&self, agent: Agent) -> Option<u32> {
        if agent == self.home {
            return Some(0);
        }
        self.copies.iter().filter(|copy| copy.0 == agent).map(|copy| copy.1).min()
    }
}

/// Unclaimed segments; never none.
struct Stream {
    /// `None` once its agent has retired.
    owner: Option<Agent>,
    fragment: FragmentId,
    numbers: Range<u32>,
    /// Whether other agents may take from it.
    open: bool,
    /// The count of steals when work was last taken from it.
    balanced: u64,
}

pub struct Balancer {
    tuning: Tuning,
    fragments: Vec<Fragment>,
    streams: Vec<Stream>,
    retired: Vec<Agent>,
    steals: u64,
}

impl Balancer {
    pub fn new(tuning: Tuning) -> Balancer {
        Balancer { tuning, fragments: Vec::new(), streams: Vec::new(), retired: Vec::new(), steals: 0 }
    }

    /// Adds a fragment, all of it for `home` to begin with. `copies` are other agents with their first segments.
    pub fn add(&mut self, home: Agent, segments: u32, copies: &[(Agent, u32)]) -> FragmentId {
        let fragment = self.fragments.len();
        self.fragments.push(Fragment { home, copies: copies.to_vec() });
        self.assign(home, fragment, 0..segments, true);
        fragment
    }

    /// Claims a segment for `agent`: its own next one, or else one that it takes from another agent.
    ///
    /// After `None` there is nothing more for it, until [`add`](Self::add), [`give_back`](Self::give_back) or
    /// [`retire`](Self::retire) is called.
    pub fn next(&mut self, agent: Agent) -> Option<Segment> {
        self.next_run(agent, 1).map(|run| Segment { fragment: run.fragment, number: run.numbers.start })
    }

    /// Like [`next`](Self::next), for up to `most` segments at once. If it steals, it takes that many if it can.
    pub fn next_run(&mut self, agent: Agent, most: u32) -> Option<Run> {
        if self.retired.contains(&agent) {
            return None;
        }
        let own = self.streams.iter().position(|stream| stream.owner == Some(agent));
        // Claiming in the same step as stealing keeps a segment from bouncing between idle agents.
        let index = own.or_else(|| self.steal(agent, most))?;
        let stream = &mut self.streams[index];
        let start = stream.numbers.start;
        stream.numbers.start += (stream.numbers.end - start).min(most.max(1));
        let run = Run { fragment: stream.fragment, numbers: start..stream.numbers.start };
        if stream.numbers.is_empty() {
            self.streams.remove(index);
        }
        Some(run)
    }

    /// Undoes the claim of a segment that a copy could not serve. Only its home gets it.
    pub fn give_back(&mut self, segment: Segment) {
        let home = self.fragments[segment.fragment].home;
        self.assign(home, segment.fragment, segment.number..segment.number + 1, false);
    }

    /// Takes an agent out for good. What it has not claimed is left to those who hold it too.
    pub fn retire(&mut self, agent: Agent) {
        self.retired.push(agent);
        for stream in self.streams.iter_mut().filter(|stream| stream.owner == Some(agent)) {
            stream.owner = None;
        }
    }

    /// Of all fragments.
    pub fn unclaimed(&self) -> u64 {
        self.streams.iter().map(|stream| stream.numbers.len() as u64).sum()
    }

    /// How often an agent has taken work from another.
    pub fn steals(&self) -> u64 {
        self.steals
    }

    fn assign(&mut self, agent: Agent, fragment: FragmentId, numbers: Range<u32>, open: bool) {
        if !numbers.is_empty() {
            let owner = Some(agent).filter(|agent| !self.retired.contains(agent));
            self.streams.push(Stream { owner, fragment, numbers, open, balanced: 0 });
        }
    }

    /// How many segments at the end of a stream `agent` could read, if it may take any.
    fn reach(&self, agent: Agent, stream: &Stream) -> Option<u32> {
        let first = self.fragments[stream.fragment].first_held(agent).filter(|_| stream.open)?;
        let reach = stream.numbers.end.saturating_sub(first.max(stream.numbers.start));
        // Nobody would finish the last few segments of a stream that has no owner.
        let threshold = if stream.owner.is_some() { self.tuning.threshold } else { 0 };
        (reach > threshold).then_some(reach)
    }

    /// Gives `agent` a stream from the end of the longest one within its reach, and returns its index.
    fn steal(&mut self, agent: Agent, wanted: u32) -> Option<usize> {
        let reachable = self.streams.iter().enumerate().filter_map(|(index, stream)| {
            let rating = (stream.numbers.len(), Reverse(stream.balanced), Reverse(stream.owner));
            Some((rating, index, self.reach(agent, stream)?))
        });
        let (_, index, reach) = reachable.max()?;
        self.steals += 1;
        let outsider = &mut self.streams[index];
        let end = outsider.numbers.end;
        outsider.numbers.end -= reach.div_ceil(self.tuning.divisor.max(1)).max(wanted.min(reach));
        outsider.balanced = self.steals;
        let (fragment, numbers) = (outsider.fragment, outsider.numbers.end..end);
        if outsider.numbers.is_empty() {
            self.streams.remove(index);
        }
        self.streams.push(Stream { owner: Some(agent), fragment, numbers, open: true, balanced: 0 });
        Some(self.streams.len() - 1)
    }
}
