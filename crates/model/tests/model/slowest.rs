use muster_model::Moments;
use muster_model::slowest::{at_most, normal_below, normal_quantile, of_all, of_like};

use crate::simulation::{Dice, RUNS};
use crate::{assert_equal, assert_near};

#[test]
fn the_normal_law_is_as_tabulated() {
    assert_near(normal_below(1.0), 0.841_344_746, 1e-8);
    assert_near(normal_below(-3.0), 0.001_349_898, 1e-6);
    assert_near(normal_quantile(0.975), 1.959_963_985, 1e-8);
    assert_near(normal_quantile(1.0 - 1e-6), 4.753_424, 1e-6);
}

#[test]
fn percentiles_of_the_slowest_are_as_simulated() {
    for sites in [vec![(9, 2.0); 6], vec![(4, 5.0), (30, 1.0), (12, 2.0)]] {
        let mut dice = Dice(3);
        let slowest = |_| sites.iter().map(|&(steps, mean)| dice.time(steps, mean)).fold(0.0, f64::max);
        let mut runs: Vec<_> = (0..RUNS).map(slowest).collect();
        runs.sort_by(f64::total_cmp);
        let times: Vec<_> = sites.iter().map(|&(steps, mean)| Moments::exponential(mean).times(steps as f64)).collect();
        for chance in [0.5, 0.95, 0.99] {
            assert_near(of_all(&times, chance), runs[(chance * RUNS as f64) as usize], 0.03);
        }
    }
}

#[test]
fn like_sites_are_a_case_of_all_and_under_the_bound() {
    let time = Moments::around(40.0, 0.3);
    assert_near(of_all(&[time; 50], 0.95), of_like(time, 50.0, 0.95), 1e-7);
    assert!(of_like(time, 1.0, 0.95) < of_like(time, 50.0, 0.95));
    assert!(of_like(time, 50.0, 0.95) < at_most(time, 50.0, 0.95));
    assert_equal(at_most(time, 1.0, 0.9), 40.0 + 3.0 * 12.0);
}

#[test]
fn certain_times_are_their_own_percentiles() {
    assert_equal(of_all(&[Moments::around(3.0, 0.0), Moments::default(), Moments::around(8.0, 0.0)], 0.95), 8.0);
    assert_equal(of_all(&[], 0.95), 0.0);
}
