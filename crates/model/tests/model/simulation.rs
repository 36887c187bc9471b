//! Seeded random times, and a check of their moments.

use muster_model::Moments;

pub const RUNS: usize = 6_000;

/// SplitMix64.
pub struct Dice(pub u64);

impl Dice {
    pub fn uniform(&mut self) -> f64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((mixed ^ (mixed >> 31)) >> 11) as f64 / (1u64 << 53) as f64
    }

    pub fn happens(&mut self, chance: f64) -> bool {
        self.uniform() < chance
    }

    /// The sum of so many exponential times of this mean.
    pub fn time(&mut self, count: usize, mean: f64) -> f64 {
        (0..count).map(|_| -mean * (1.0 - self.uniform()).ln()).sum()
    }
}

/// Both moments must be within four standard errors of those of `run`'s results.
#[track_caller]
pub fn assert_simulated(model: Moments, mut run: impl FnMut(&mut Dice) -> f64) {
    let (mut dice, count) = (Dice(7), RUNS as f64);
    let times: Vec<_> = (0..RUNS).map(|_| run(&mut dice)).collect();
    let mean = times.iter().sum::<f64>() / count;
    let [variance, fourth] =
        [2, 4].map(|power| times.iter().map(|time| (time - mean).powi(power)).sum::<f64>() / count);
    assert!((model.mean - mean).abs() < 4.0 * (variance / count).sqrt(), "{model:?}, but the mean is {mean}");
    let error = ((fourth - variance * variance) / count).sqrt();
    assert!((model.variance - variance).abs() < 4.0 * error, "{model:?}, but the variance is {variance}");
}
