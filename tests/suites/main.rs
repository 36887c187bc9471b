//! muster's behaviour as users see it, a module per topic.

mod first_query;
mod pushdown;
mod random;
