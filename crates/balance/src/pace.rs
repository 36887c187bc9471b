//! How many segments to claim at once.
//!
//! Each claim costs a statement, but what is claimed can no longer be taken over. So an agent claims half of what it
//! would read from now to the end, if all that is left were shared out by the speeds that have been measured.

use std::collections::HashMap;
use std::ops::Range;
use std::time::{Duration, Instant};

use crate::Agent;

/// A claim that takes less time is mostly overhead.
const SHORTEST: Duration = Duration::from_millis(4);

/// The agents that are at work.
#[derive(Default)]
pub struct Pace(HashMap<Agent, Meter>);

#[derive(Default)]
struct Meter {
    read: u32,
    spent: Duration,
    /// The claim that it is reading, and since when.
    open: Option<(u32, Instant)>,
}

fn rate(segments: u32, time: Duration) -> f64 {
    f64::from(segments) / time.as_secs_f64().max(1e-6)
}

impl Meter {
    /// In segments a second.
    fn speed(&self) -> Option<f64> {
        (self.read > 0).then(|| rate(self.read, self.spent))
    }

    /// Taken to be `usual` until it is known, and lowered by a claim that is overdue.
    fn speed_at(&self, now: Instant, usual: f64) -> f64 {
        let at_most = self.open.map(|(count, since)| rate(self.read + count, self.spent + (now - since)));
        self.speed().unwrap_or(usual).min(at_most.unwrap_or(f64::INFINITY))
    }
}

impl Pace {
    pub fn began(&mut self, agent: Agent, segments: u32, now: Instant) {
        self.0.entry(agent).or_default().open = Some((segments, now));
    }

    pub fn ended(&mut self, agent: Agent, now: Instant) {
        if let Some(meter) = self.0.get_mut(&agent)
            && let Some((segments, since)) = meter.open.take()
        {
            (meter.read, meter.spent) = (meter.read + segments, meter.spent + (now - since));
        }
    }

    /// The agent will claim nothing more.
    pub fn left(&mut self, agent: Agent) {
        self.0.remove(&agent);
    }

    /// How many of all `unclaimed` segments the agent should claim, to be back within `longest`. `None` until its
    /// speed is known.
    pub fn claim(&self, agent: Agent, unclaimed: u64, longest: Duration, now: Instant) -> Option<u32> {
        let own = self.0.get(&agent)?.speed()?;
        let all: f64 = self.0.values().map(|meter| meter.speed_at(now, own)).sum();
        let seconds = (unclaimed as f64 / all / 2.0).max(SHORTEST.as_secs_f64()).min(longest.as_secs_f64());
        Some(((own * seconds).round() as u32).max(1))
    }

    /// The time that one segment takes the agent, if its `helpers` would read all that is `unclaimed` in less.
    pub fn outrun(&self, agent: Agent, helpers: Range<Agent>, unclaimed: u64, now: Instant) -> Option<Duration> {
        let own = self.0.get(&agent)?.speed()?;
        let theirs: f64 = helpers.filter_map(|helper| Some(self.0.get(&helper)?.speed_at(now, 0.0))).sum();
        (unclaimed as f64 * own < theirs).then(|| Duration::from_secs_f64(1.0 / own))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_claim_is_half_of_the_agents_share_by_speed() {
        let (mut pace, start) = (Pace::default(), Instant::now());
        let at = |seconds| start + Duration::from_secs(seconds);
        pace.began(0, 10, start);
        pace.began(1, 30, start);
        assert_eq!(pace.claim(0, 80, Duration::MAX, at(1)), None);
        pace.ended(0, at(1));
        assert_eq!(pace.claim(0, 80, Duration::MAX, at(1)), Some(20));
        assert_eq!(pace.claim(0, 80, Duration::MAX, at(9)), Some(30));
        pace.ended(1, at(1));
        assert_eq!([0, 1].map(|agent| pace.claim(agent, 80, Duration::MAX, at(1))), [Some(10), Some(30)]);
        assert_eq!(pace.claim(1, 80, Duration::from_millis(100), at(1)), Some(3));
        assert_eq!([2, 4].map(|left| pace.outrun(0, 1..2, left, at(1))), [Some(Duration::from_millis(100)), None]);
        pace.left(1);
        assert_eq!(pace.claim(0, 80, Duration::MAX, at(1)), Some(40));
        assert_eq!(pace.claim(0, 0, Duration::MAX, at(1)), Some(1));
    }
}
