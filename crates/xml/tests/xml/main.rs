//! The library as its caller sees it, a module per topic.

mod faults;
mod files;
mod join;
mod splits;
mod support;
mod threads;
mod values;
