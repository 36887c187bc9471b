//! Predicting a statement's time: the models of `muster_model`, applied to its plan and to what has been measured.

mod figures;

pub use figures::rates;
