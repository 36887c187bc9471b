//! How much of a fragment a copy holds.

const PARTS: u64 = 1_000_000_000;

/// The number of the first segment in a copy of the last `fraction` of them; `segments` if it holds none.
///
/// The fraction counts as the decimal that was typed, to nine places: in doubles, `0.29 * 100` is under 29.
pub fn first_held(segments: u32, fraction: f64) -> u32 {
    let parts = (fraction.clamp(0.0, 1.0) * PARTS as f64).round() as u64;
    segments - (u64::from(segments) * parts / PARTS) as u32
}
