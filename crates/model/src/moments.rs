//! The mean and variance of a random time, and their algebra.

use std::iter::Sum;
use std::ops::Add;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Moments {
    pub mean: f64,
    pub variance: f64,
}

impl Moments {
    pub fn exponential(mean: f64) -> Moments {
        Moments { mean, variance: mean * mean }
    }

    /// A time whose standard deviation is this share of its mean.
    pub fn around(mean: f64, spread: f64) -> Moments {
        Moments { mean, variance: (mean * spread).powi(2) }
    }

    /// The sum of `count` independent times like this one.
    pub fn times(self, count: f64) -> Moments {
        Moments { mean: self.mean * count, variance: self.variance * count }
    }

    /// This time with probability `chance`, and otherwise `other`.
    pub fn or(self, chance: f64, other: Moments) -> Moments {
        let rest = 1.0 - chance;
        Moments {
            mean: chance * self.mean + rest * other.mean,
            variance: chance * self.variance + rest * other.variance + chance * rest * (self.mean - other.mean).powi(2),
        }
    }

    /// This time with probability `chance`, and otherwise none.
    pub fn maybe(self, chance: f64) -> Moments {
        self.or(chance, Moments::default())
    }

    pub fn deviation(self) -> f64 {
        self.variance.sqrt()
    }
}

/// One after the other, independently.
impl Add for Moments {
    type Output = Moments;

    fn add(self, other: Moments) -> Moments {
        Moments { mean: self.mean + other.mean, variance: self.variance + other.variance }
    }
}

impl Sum for Moments {
    fn sum<I: Iterator<Item = Moments>>(times: I) -> Moments {
        times.fold(Moments::default(), Add::add)
    }
}
