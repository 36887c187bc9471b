//! muster's behaviour as users see it, a module per topic.

mod change;
mod chaos;
mod checks;
mod evaluation;
mod faults;
mod filters;
mod first_query;
mod fuzz;
mod groups;
mod limits;
mod local;
mod manual;
mod members;
mod monitoring;
mod mysql;
mod operations;
mod pushdown;
mod random;
mod replicas;
mod security;
mod statements;
mod tls;
mod upgrades;
mod values;
mod visits;
mod xml;
