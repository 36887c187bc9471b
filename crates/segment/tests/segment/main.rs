mod damage;
mod filters;
mod round_trip;
mod support;
