//! TPC-H's data and queries on eight members. These are not audited TPC-H results.

pub mod data;
pub mod queries;

use anyhow::Result;
pub use data::load_table;

use crate::engine::{self, Entrant, Manner, OnServer, Query};
use crate::options::{Kind, Layout, Options};
use crate::race;

pub fn run(options: &Options) -> Result<u32> {
    let kept = data::open(options.scale, options.layout)?;
    let federation = data::federation(&kept.server, options.layout);
    let kinds = options.engines(&[Kind::Postgres, Kind::Muster, Kind::Fdw, Kind::Duckdb]);
    let mut entrants: Vec<Entrant> = Vec::new();
    if kinds.contains(&Kind::Postgres) {
        entrants.push((Kind::Postgres, Box::new(OnServer::connect(&kept.server, data::WHOLE, options.timeout))));
    }
    entrants.extend(engine::start(&kinds, &federation, data::CONNECTIONS / 2, options)?);
    race::warm_up(&mut entrants, &Query::unordered("warm-up", "SELECT count(*) FROM orders"));

    let rest = match options.layout {
        Layout::Replicated => "the other tables replicated",
        Layout::Spread => "part and partsupp too, only nation and region replicated",
    };
    let (scale, members) = (options.scale, data::MEMBERS);
    let title = format!("TPC-H at scale {scale} on {members} members: orders and lineitem co-located, {rest}");
    let mut queries = queries::all(scale);
    queries.retain(|query| options.wants_query(&query.name));
    race::run(&title, &mut entrants, &queries, Manner::default(), options)
}
