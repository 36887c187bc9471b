//! How long a query takes, and where it should run. Pure functions, with no I/O.
//!
//! [`gain`], [`exchange`], [`slowest`] and [`scan`] are analytical models, in any one unit of time. The rest applies them
//! to muster, in milliseconds: [`price`] says what work costs on a reference core, [`Rates`] how fast the real servers
//! are, [`Load`] how long they take together, [`join`] what a join asks of nodes, and [`history`] what finished
//! queries add.
#![forbid(unsafe_code)]

pub mod exchange;
pub mod gain;
pub mod history;
pub mod join;
mod load;
pub mod mirror;
mod moments;
pub mod price;
mod rates;
pub mod scan;
pub mod slowest;
mod work;

pub use load::{HostLoad, Limit, Load, Timing};
pub use moments::Moments;
pub use rates::{Rates, Site};
pub use work::Work;
