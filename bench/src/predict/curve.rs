//! The model's curves for a fleet that no benchmark can start. Nothing here is measured.

use muster_model::join::{Rows, hashing, reading, routing};
use muster_model::{HostLoad, Rates, Site, Timing, Work, price};

use super::plot::{Axis, Plot, Series};
use crate::report::{self, figure};

/// Every server has eight reference cores, and 10 Gbit/s with round trips of half a millisecond.
const SERVER: Site = Site { speed: 1.0, capacity: 8.0, round_trip: 0.5, bandwidth: 1_250_000.0, connections: 25.0 };
const MEMBERS_A_HOST: f64 = 25.0;
const ROWS_A_MEMBER: f64 = 100_000.0;
const WIDTH: f64 = 16.0;
const GROUPS: f64 = 200.0;

const MEMBERS: [f64; 4] = [10.0, 100.0, 1_000.0, 10_000.0];
const NODES: [usize; 8] = [1, 2, 4, 8, 16, 32, 64, 128];

fn rates(members: f64, nodes: usize) -> Rates {
    let hosts = (members / MEMBERS_A_HOST).ceil() as usize;
    let apart = Rates { members_capacity: f64::INFINITY, hub_crowding: 0.0, nodes_crowding: 0.0, ..Rates::assumed(0) };
    Rates { hub: SERVER, nodes: vec![SERVER; nodes], host: SERVER, hosts, ..apart }
}

fn time(work: Work) -> Timing {
    let rates = rates(work.members, work.nodes);
    let mut load = work.load(&rates);
    load.hosts.iter_mut().for_each(|host| *host = HostLoad { databases: host.members, ..*host });
    load.time(&rates)
}

/// Each member spends `on_each`, and sends the hub so many rows.
fn gather(members: f64, on_each: f64, rows: f64, on_row: f64) -> Work {
    let work = Work { members, on_each, after: members * rows * on_row, ..Work::default() };
    work.sending(members * rows, WIDTH).receiving(members * rows, WIDTH, &rates(members, 0))
}

/// Half of the members' rows with the other half's, repartitioned and aggregated.
fn join(members: f64, nodes: usize) -> Work {
    let (all, rates) = (Rows { count: members * ROWS_A_MEMBER, width: WIDTH }, rates(members, nodes));
    let side = all.count / 2.0 / nodes as f64;
    let on_node =
        reading(all, nodes, &rates) + routing(all, nodes, &rates) + hashing(side, side, side) + side * price::STEP;
    let on_each = ROWS_A_MEMBER * price::scan(100.0, 3.0);
    Work { members, nodes, on_each, on_node, ..Work::default() }.sending(all.count, WIDTH)
}

/// Prints the times of each named row of work at these places.
fn table(title: &str, x: Axis, places: &[f64], rows: Vec<(String, Vec<Work>)>) -> Plot {
    let columns = [x.title.to_owned()].into_iter().chain(places.iter().map(f64::to_string));
    report::heading(title, &columns.chain(["limit at the first".into(), "at the last".into()]).collect::<Vec<_>>());
    let mut series = Vec::new();
    for (name, work) in rows {
        let times: Vec<_> = work.into_iter().map(time).collect();
        let limits = [times[0], times[times.len() - 1]].map(|time| time.limit.words().to_owned());
        report::line(
            &[name.clone()]
                .into_iter()
                .chain(times.iter().map(|time| figure(time.total)))
                .chain(limits)
                .collect::<Vec<_>>(),
        );
        series.push(Series {
            name,
            points: places.iter().zip(times).map(|(&place, time)| (place, time.total)).collect(),
        });
    }
    println!();
    Plot { x, y: Axis { title: "predicted, ms", powers: 0..6 }, series, is_scatter: false }
}

pub fn tables() -> [Plot; 2] {
    let scan = ROWS_A_MEMBER * price::scan(100.0, 3.0);
    let grouping = price::group(1, GROUPS) + price::STEP / 2.0;
    let queries = [
        ("lookup", price::DESCEND, 0.01, price::deliver(WIDTH)),
        ("200 groups", scan + ROWS_A_MEMBER * grouping, GROUPS, grouping),
        ("1% of the rows", scan, ROWS_A_MEMBER / 100.0, price::deliver(WIDTH)),
    ];
    let by_members = queries.map(|(name, on_each, rows, on_row)| {
        (name.to_owned(), MEMBERS.map(|members| gather(members, on_each, rows, on_row)).into())
    });
    let by_nodes =
        MEMBERS.map(|members| (format!("{members} members"), NODES.map(|nodes| join(members, nodes)).into()));
    let nodes = NODES.map(|nodes| nodes as f64);
    [
        table("The model's ms by members", Axis { title: "members", powers: 1..4 }, &MEMBERS, by_members.into()),
        table("The model's ms for a join of all rows", Axis { title: "nodes", powers: 0..3 }, &nodes, by_nodes.into()),
    ]
}
