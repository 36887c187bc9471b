//! Values worked out apart from this crate.

use muster_balance::simulation::{Fleet, zipf};
use muster_balance::{Balancer, Tuning, first_held};

#[test]
fn a_copy_starts_where_exact_decimals_say() {
    let cases = [(10, 0.5, 5), (10, 0.7, 3), (11, 0.0, 11), (11, 0.05, 11), (11, 1.0, 0), (0, 0.5, 0), (100, 0.29, 71)];
    for (segments, fraction, first) in cases {
        assert_eq!(first_held(segments, fraction), first, "{fraction} of {segments}");
    }
}

/// The first segment that an idle agent gets, when the home agent has `claimed` some.
fn stolen(segments: u32, first: u32, claimed: u32, divisor: u32) -> Option<u32> {
    let mut balancer = Balancer::new(Tuning { divisor, threshold: 0 });
    balancer.add(0, segments, &[(1, first)]);
    balancer.next_run(0, claimed);
    balancer.next(1).map(|segment| segment.number)
}

#[test]
fn a_steal_is_a_part_of_what_is_both_unclaimed_and_held() {
    assert_eq!(stolen(100, 50, 10, 2), Some(75));
    assert_eq!(stolen(60, 50, 10, 2), Some(55));
    assert_eq!(stolen(50, 50, 10, 2), None);
    assert_eq!(stolen(100, 20, 70, 4), Some(92));
    assert_eq!(stolen(100, 0, 99, 2), Some(99));
    assert_eq!(stolen(100, 20, 5, 64), Some(98));
}

#[test]
fn skewed_sizes_add_up() {
    let sizes = zipf(60_000_000, 8, 0.5);
    assert_eq!((sizes[0], sizes[7], sizes.iter().sum()), (13_725_464, 4_852_684, 60_000_000));
}

#[test]
fn the_simulation_ends_within_a_segment_of_the_bound() {
    let fleet = |nodes, theta, fraction| Fleet { rows: zipf(60_000_000, nodes, theta), segment_rows: 20_000, fraction };
    assert_eq!(fleet(8, 0.68, 0.5).bound(), 8_280_000.0);
    assert_eq!(fleet(64, 0.5, 0.8).bound(), 937_500.0);
    for nodes in [8, 64] {
        for theta in [0.0, 0.2, 0.5, 0.68] {
            for fraction in [0.0, 0.2, 0.5, 0.8, 1.0] {
                let fleet = fleet(nodes, theta, fraction);
                let late = fleet.run(Tuning::default()).makespan as f64 - fleet.bound();
                assert!((0.0..=20_000.0).contains(&late), "{nodes} nodes, {theta}, {fraction}: {late}");
            }
        }
    }
}
