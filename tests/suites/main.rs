//! muster's behaviour as users see it, a module per topic.

mod first_query;
mod pushdown;
mod random;
mod change;
mod checks;
mod faults;
mod filters;
mod groups;
mod members;
mod operations;
mod privileges;
mod statements;
mod tls;
mod values;
mod visits;
mod xml;
