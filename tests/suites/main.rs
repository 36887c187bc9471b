//! muster's behaviour as users see it, a module per topic.

mod change;
mod checks;
mod evaluation;
mod faults;
mod filters;
mod first_query;
mod groups;
mod limits;
mod local;
mod members;
mod monitoring;
mod mysql;
mod operations;
mod privileges;
mod pushdown;
mod random;
mod statements;
mod tls;
mod values;
mod visits;
mod xml;
