//! A query waits for its slowest site: percentiles of the greatest of several times.
//!
//! Each time is given the gamma law of its mean and variance, in the form of Wilson and Hilferty: its cube root is normal.

use std::f64::consts::TAU;

use crate::Moments;

/// Where the normal law has no mass that a double can hold beside 1.
const FAR: f64 = 8.5;

/// The chance that a standard normal value is below `z`, by the series whose terms are all of one sign.
pub fn normal_below(z: f64) -> f64 {
    if z.abs() >= FAR {
        return f64::from(z > 0.0);
    }
    let (mut sum, mut term, mut odd) = (z, z, 1.0);
    while term.abs() > sum.abs() * f64::EPSILON {
        odd += 2.0;
        term *= z * z / odd;
        sum += term;
    }
    (0.5 + sum * (-z * z / 2.0).exp() / TAU.sqrt()).clamp(0.0, 1.0)
}

pub fn normal_quantile(chance: f64) -> f64 {
    bisect(-FAR, FAR, |z| normal_below(z) >= chance)
}

/// The least value between the two at which `reached` holds.
pub(crate) fn bisect(mut low: f64, mut high: f64, reached: impl Fn(f64) -> bool) -> f64 {
    for _ in 0..52 {
        let middle = (low + high) / 2.0;
        *(if reached(middle) { &mut high } else { &mut low }) = middle;
    }
    high
}

/// The variance of the cube root of the time over its mean.
fn root_variance(time: Moments) -> f64 {
    if time.mean > 0.0 { time.variance / (9.0 * time.mean * time.mean) } else { 0.0 }
}

fn below(time: Moments, limit: f64) -> f64 {
    match root_variance(time) {
        0.0 => f64::from(limit >= time.mean),
        variance => normal_below(((limit / time.mean).cbrt() - 1.0 + variance) / variance.sqrt()),
    }
}

/// The time by which `count` independent sites like this one have all ended, with probability `chance`.
pub fn of_like(time: Moments, count: f64, chance: f64) -> f64 {
    let (variance, z) = (root_variance(time), normal_quantile(chance.powf(1.0 / count)));
    time.mean * (1.0 - variance + z * variance.sqrt()).max(0.0).powi(3)
}

/// Likewise for independent sites that differ.
pub fn of_all(times: &[Moments], chance: f64) -> f64 {
    let latest = times.iter().map(|&time| of_like(time, times.len() as f64, chance)).fold(0.0, f64::max);
    bisect(0.0, latest, |limit| times.iter().map(|&time| below(time, limit)).product::<f64>() >= chance)
}

/// A bound on [`of_like`] that holds for any law, and however the sites depend on each other.
pub fn at_most(time: Moments, count: f64, chance: f64) -> f64 {
    time.mean + (time.variance * (count / (1.0 - chance) - 1.0)).sqrt()
}
