//! Predicting a statement's time: the models of `muster_model`, applied to its plan and to what has been measured.

mod advice;
mod calibrate;
mod estimate;
mod figures;
pub mod history;
mod hub;
mod members;
mod prediction;
mod stopwatch;

pub use advice::{Hint, findings};
pub use calibrate::measure;
pub use estimate::{estimate, explain, rates};
pub use figures::{Figures, TableFigures};
pub use stopwatch::Stopwatch;
