//! Balancing on partial copies, after Lepikhov and Sokolinsky (2009). No I/O, no clock, no threads.
//!
//! A *fragment* is a member's table, cut into numbered segments. An *agent* reads segments: the fragment's home agent
//! can read them all, and an agent that holds a copy can read its tail. An idle agent takes half of what it can reach
//! from the end of the longest range that is still unclaimed.
//!
//! ```
//! use muster_balance::{Balancer, Tuning, first_held};
//!
//! let (member, node) = (0, 1);
//! let mut balancer = Balancer::new(Tuning::default());
//! balancer.add(member, 10, &[(node, first_held(10, 0.8))]);
//! assert_eq!(balancer.next(member).unwrap().number, 0);
//! assert_eq!(balancer.next(node).unwrap().number, 6);
//! ```

#![forbid(unsafe_code)]

mod balancer;
mod pace;
pub mod simulation;
mod tail;

pub use balancer::{Agent, Balancer, FragmentId, Run, Segment, Tuning};
pub use pace::Pace;
pub use tail::first_held;
