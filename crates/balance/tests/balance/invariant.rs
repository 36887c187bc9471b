//! Random fleets under random schedules.

use fastrand::Rng;
use muster_balance::simulation::{Fleet, zipf};
use muster_balance::{Agent, Balancer, Segment, Tuning};

struct Fragment {
    home: Agent,
    copies: Vec<(Agent, u32)>,
    /// How often each segment has been read.
    reads: Vec<u32>,
    given_back: Vec<u32>,
}

impl Fragment {
    fn is_held(&self, agent: Agent, number: u32) -> bool {
        let has_copy = self.copies.iter().any(|&(holder, first)| holder == agent && first <= number);
        agent == self.home || has_copy && !self.given_back.contains(&number)
    }
}

/// Checks that no segment is read twice or where it is not held, and that one is left only if nobody alive holds it.
fn play(seed: u64, with_faults: bool) -> u64 {
    let mut rng = Rng::with_seed(seed);
    let mut balancer = Balancer::new(Tuning { divisor: rng.u32(1..5), threshold: rng.u32(0..3) });
    let agents = rng.usize(1..8);
    let mut fragments = Vec::new();
    for _ in 0..rng.usize(1..8) {
        let (home, segments) = (rng.usize(..agents), rng.u32(0..60));
        let copies: Vec<_> = (0..rng.usize(..6)).map(|_| (rng.usize(..agents), rng.u32(..=segments))).collect();
        assert_eq!(balancer.add(home, segments, &copies), fragments.len());
        fragments.push(Fragment { home, copies, reads: vec![0; segments as usize], given_back: Vec::new() });
    }
    let mut alive: Vec<Agent> = (0..agents).collect();
    let mut awake = alive.clone();
    while let Some(&agent) = rng.choice(&awake) {
        if with_faults && rng.u32(..50) == 0 {
            balancer.retire(agent);
            assert_eq!(balancer.next(agent), None, "seed {seed}");
            alive.retain(|other| *other != agent);
            awake = alive.clone();
            continue;
        }
        let most = rng.u32(1..4);
        let Some(run) = balancer.next_run(agent, most) else {
            awake.retain(|other| *other != agent);
            continue;
        };
        assert!((1..=most as usize).contains(&run.numbers.len()), "seed {seed}");
        let fragment = &mut fragments[run.fragment];
        for number in run.numbers {
            assert!(fragment.is_held(agent, number), "seed {seed}");
            if with_faults && agent != fragment.home && rng.u32(..10) == 0 {
                balancer.give_back(Segment { fragment: run.fragment, number });
                fragment.given_back.push(number);
                awake = alive.clone();
            } else {
                fragment.reads[number as usize] += 1;
            }
        }
    }
    for fragment in &fragments {
        for (number, &reads) in (0..).zip(&fragment.reads) {
            let is_held = alive.iter().any(|&agent| fragment.is_held(agent, number));
            assert!(reads == 1 || reads == 0 && !is_held, "seed {seed}: segment {number} was read {reads} times");
        }
    }
    let unread = fragments.iter().flat_map(|fragment| &fragment.reads).filter(|reads| **reads == 0);
    assert_eq!(balancer.unclaimed(), unread.count() as u64, "seed {seed}");
    balancer.steals()
}

#[test]
fn every_segment_is_read_once_where_it_is_held() {
    assert!((0..2000).map(|seed| play(seed, false)).sum::<u64>() > 2000);
}

#[test]
fn failed_agents_and_damaged_copies_lose_and_repeat_nothing() {
    assert!((0..2000).map(|seed| play(seed, true)).sum::<u64>() > 2000);
}

#[test]
fn balancing_never_loses_nor_beats_the_bound() {
    let mut rng = Rng::with_seed(1);
    for _ in 0..200 {
        let rows = zipf(rng.u64(..100_000), rng.usize(1..12), rng.f64());
        let fleet = Fleet { rows, segment_rows: rng.u64(100..2000), fraction: rng.f64() };
        let makespan = fleet.run(Tuning::default()).makespan;
        assert!(fleet.bound() <= makespan as f64 && makespan <= fleet.unbalanced(), "{:?}", fleet.rows);
    }
}
