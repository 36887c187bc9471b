//! What `calibrate()` has measured, with defaults for the rest.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

use muster_model::{Rates, Site};

use crate::catalog::{Server, ServerId, Setup};
use crate::pg::{self, CatalogRow};
use crate::settings;

/// The members of one host and port.
pub struct Host {
    pub name: String,
    pub members: Vec<ServerId>,
    site: Site,
}

pub struct Figures {
    /// Differs from one calibration to the next.
    pub stamp: u64,
    pub hosts: Vec<Host>,
    /// By member: its host, or `None` if it is local; and a number for its database.
    pub places: Vec<Option<(usize, usize)>>,
    rates: Rates,
    tables: RefCell<HashMap<String, Option<Rc<TableFigures>>>>,
}

/// What the members' own catalogs say of a global table.
pub struct TableFigures {
    /// By member. One whose catalog does not say has the others' average.
    pub rows: Vec<f64>,
    pub row_bytes: f64,
    /// The columns with which an index begins on most members.
    pub indexed: Vec<String>,
}

fn address(server: &Server) -> String {
    let host = server.option("host").or(server.option("hostaddr")).or(server.option("service"));
    let port = server.option("port").unwrap_or(if server.is_mysql() { "3306" } else { "5432" });
    format!("{}:{port}", host.unwrap_or("localhost"))
}

fn read_site(row: &CatalogRow) -> Option<((String, String), Site)> {
    let site = Site {
        speed: row.number("speed")?,
        capacity: row.number("capacity")?,
        round_trip: row.number("round_trip_ms")?,
        bandwidth: row.number("bytes_per_ms")?,
        connections: row.number("connections")?,
    };
    Some(((row.text("kind")?, row.text("name")?), site))
}

/// With the cap that is in force now.
fn capped(site: Site) -> Site {
    match settings::coordinator().max_host_connections {
        0 => site,
        cap => Site { connections: cap.into(), ..site },
    }
}

impl Figures {
    pub fn load(setup: &Setup) -> Figures {
        let mut sites = HashMap::new();
        pg::scan_table(pg::table_oid("_site_rate"), |row| sites.extend(read_site(row)));
        let of_kind = |kind: &'static str| sites.iter().filter(move |(key, _)| key.0 == kind).map(|(_, site)| *site);
        let typical = Site::typical(&of_kind("host").collect::<Vec<_>>());
        let measured = |kind: &str, name: &str| sites.get(&(kind.to_owned(), name.to_owned())).copied();

        // A server that is new since the calibration is taken to be a machine of its own, like the others.
        let (mut hosts, mut known, mut databases, mut new_hosts) = (Vec::new(), HashMap::new(), HashMap::new(), 0.0);
        let mut places = vec![None; setup.servers.len()];
        for (id, server) in setup.servers.iter().enumerate().filter(|(_, server)| !server.is_local()) {
            let host = *known.entry(address(server)).or_insert_with_key(|name| {
                let site = measured("host", name).unwrap_or_else(|| {
                    new_hosts += typical.capacity;
                    typical
                });
                hosts.push(Host { name: name.clone(), members: Vec::new(), site });
                hosts.len() - 1
            });
            hosts[host].members.push(id);
            // One connection reads all of a MySQL server's databases.
            let (database, next) = (server.option("dbname").filter(|_| !server.is_mysql()), databases.len());
            places[id] = Some((host, *databases.entry((host, database)).or_insert(next)));
        }
        let (hub, mut new_nodes) = (measured("node", "hub").unwrap_or_default(), 0.0);
        let node = |node: &Server| {
            measured("node", &node.name).unwrap_or_else(|| {
                new_nodes += hub.speed;
                Site { speed: hub.speed, ..Site::default() }
            })
        };
        let nodes = setup.nodes.iter().filter(|node| node.is_enabled()).map(node).collect();

        let (mut rates, mut stamp) =
            (Rates { hub, nodes, host: typical, hosts: hosts.len().max(1), ..Rates::assumed(0) }, 0);
        pg::scan_table(pg::table_oid("_calibration"), |row| {
            let figure = |name| row.number(name).unwrap_or(1.0);
            rates.members_capacity = figure("members_capacity") + new_hosts;
            rates.nodes_capacity = figure("nodes_capacity") + new_nodes;
            rates.whole_capacity = figure("whole_capacity") + new_hosts + new_nodes;
            (rates.hub_crowding, rates.nodes_crowding) = (figure("hub_crowding"), figure("nodes_crowding"));
            (rates.receiving, rates.calibrated) = (figure("receiving"), true);
            stamp = figure("whole_capacity").to_bits();
        });
        Figures { stamp, hosts, places, rates, tables: RefCell::default() }
    }

    pub fn rates(&self) -> Rates {
        Rates { host: capped(self.rates.host), ..self.rates.clone() }
    }

    pub fn site(&self, host: usize) -> Site {
        capped(self.hosts[host].site)
    }

    /// `None` unless some member's catalog described it.
    pub fn table(&self, setup: &Setup, name: &str) -> Option<Rc<TableFigures>> {
        if let Some(known) = self.tables.borrow().get(name) {
            return known.clone();
        }
        let mut found = None;
        pg::scan_table(pg::table_oid("_table_size"), |row| {
            if row.text("table_name").as_deref() == Some(name) {
                found = TableFigures::read(setup, row).map(Rc::new);
            }
        });
        self.tables.borrow_mut().insert(name.to_owned(), found.clone());
        found
    }
}

impl TableFigures {
    fn read(setup: &Setup, row: &CatalogRow) -> Option<TableFigures> {
        let sizes = row.texts("members")?.into_iter().zip(row.texts("rows")?);
        let sizes: HashMap<_, _> =
            sizes.filter_map(|(name, rows)| Some((name, f64::from(rows.parse::<f32>().ok()?)))).collect();
        let average = sizes.values().sum::<f64>() / sizes.len() as f64;
        let rows = setup.servers.iter().map(|server| sizes.get(&*server.name).copied().unwrap_or(average)).collect();
        let figures = TableFigures { rows, row_bytes: row.number("row_bytes")?, indexed: row.texts("indexed")? };
        (average.is_finite() && average > 0.0).then_some(figures)
    }
}
