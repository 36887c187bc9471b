//! Measuring the servers: each alone, and then side by side.
//!
//! Nothing is inferred from addresses or from counts of cores. Servers on many ports may share one machine, and one
//! machine's servers may each be held to a quota; only running them at once tells.

mod probe;
mod receiving;

use muster_coordinator::protocol::Failure;
use muster_model::{Rates, Site};
use probe::{Target, ask, race};

use crate::catalog::{self, Login, Setup};
use crate::executor::error_of;
use crate::pg::{self, Call, Error};
use crate::settings;

/// Long enough for several periods of a processor quota, which are usually 100 ms.
const LONG_MS: u32 = 400;
const SHORT_MS: u32 = 200;
/// This many hosts, and this many nodes, are measured one by one. The rest are compared with them side by side.
const HOSTS_ALONE: usize = 4;
const NODES_ALONE: usize = 4;
/// The connections that are kept busy on a host: a few, and more only if it proves to have the cores.
const LANES: [usize; 2] = [4, 24];
/// A host is tried through this many of its members before it counts as down.
const TRIES: usize = 3;

struct Measured {
    name: String,
    target: Target,
    site: Site,
}

pub fn measure(call: Call) {
    let setup = catalog::setup();
    let (mut hosts, mut nodes) = (reach_hosts(&setup), reach_nodes(&setup));
    let (speed, unhindered) = probe::spin_here(LONG_MS);
    let mut hub = Site { speed, capacity: speed, round_trip: 0.0, ..Site::default() };

    let mut rates = Rates::assumed(0);
    for host in hosts.iter_mut().take(HOSTS_ALONE) {
        host.site.speed = alone(&setup, host, 1, SHORT_MS);
        host.site.capacity = capacity(&setup, host);
        host.site.speed = host.site.speed.min(host.site.capacity);
    }
    for node in nodes.iter_mut().take(NODES_ALONE) {
        node.site.speed = alone(&setup, node, 1, LONG_MS);
        node.site.capacity = node.site.speed;
    }
    for (sites, sampled) in [(&mut hosts, HOSTS_ALONE), (&mut nodes, NODES_ALONE)] {
        complete(&setup, sites, sampled);
    }
    // No link has been seen to carry more into the hub.
    hub.bandwidth = hosts.iter().chain(&nodes).map(|each| each.site.bandwidth).fold(hub.bandwidth, f64::max);
    if let Some(sender) = hosts.iter().chain(&nodes).find(|each| !each.target.is_mysql) {
        let receiving = pg::attempt(|| receiving::measure(&setup, &sender.target, sender.site.bandwidth, unhindered));
        rates.receiving = receiving.ok().flatten().unwrap_or(rates.receiving);
    }

    hub.speed = speed.max(probe::spin_here(LONG_MS).0);
    hub.capacity = hub.speed;
    side_by_side(&setup, &mut hosts, &mut nodes, hub.speed, &mut rates);

    let mut rows = call.rows();
    let mut push = |kind: &str, name: &str, figures: &[f64]| {
        let figures = format!("{{{}}}", figures.iter().map(f64::to_string).collect::<Vec<_>>().join(","));
        rows.push(&[Some(kind), Some(name), Some(&figures)]);
    };
    let figures = |site: Site| [site.speed, site.capacity, site.round_trip, site.bandwidth, site.connections];
    push("node", "hub", &figures(hub));
    nodes.iter().for_each(|node| push("node", &node.name, &figures(node.site)));
    hosts.iter().for_each(|host| push("host", &host.name, &figures(host.site)));
    let Rates { members_capacity, nodes_capacity, whole_capacity, hub_crowding, nodes_crowding, receiving, .. } = rates;
    push("all", "", &[members_capacity, nodes_capacity, whole_capacity, hub_crowding, nodes_crowding, receiving]);
}

/// Finds how much of their speed the servers keep when the others work too.
fn side_by_side(setup: &Setup, hosts: &mut [Measured], nodes: &mut [Measured], hub_speed: f64, rates: &mut Rates) {
    let busy = |host: &Measured| ((host.site.capacity / host.site.speed).ceil() + 1.0).min(cap(host)) as usize;
    let host_lanes: Vec<_> = hosts.iter().map(|host| (&host.target, busy(host))).collect();
    let node_lanes: Vec<_> = nodes.iter().map(|node| (&node.target, 1)).collect();
    let together = |lanes: &[_]| if lanes.is_empty() { Vec::new() } else { race(setup, lanes, false, LONG_MS).targets };
    let apart = [together(&host_lanes), together(&node_lanes)];
    let all = race(setup, &[host_lanes, node_lanes].concat(), true, LONG_MS);
    let (of_hosts, of_nodes) = all.targets.split_at(hosts.len());
    // A passing disturbance only ever slows a server, so the best that it has shown is the nearest to the truth.
    let best = |servers: &mut [Measured], runs: [&[f64]; 2]| {
        for (place, server) in servers.iter_mut().enumerate() {
            server.site.capacity = server.site.capacity.max(runs[0][place]).max(runs[1][place]);
        }
        let alone = servers.iter().map(|server| server.site.capacity);
        alone.chain(runs.map(|run| run.iter().sum())).fold(f64::EPSILON, f64::max)
    };
    rates.members_capacity = best(hosts, [&apart[0], of_hosts]);
    rates.nodes_capacity = best(nodes, [&apart[1], of_nodes]);
    nodes.iter_mut().for_each(|node| node.site.speed = node.site.capacity);
    let lost = |kept: f64, of: f64| (1.0 - kept / of).clamp(0.0, 1.0);
    rates.hub_crowding = lost(all.hub, hub_speed);
    rates.nodes_crowding = lost(of_nodes.iter().sum(), rates.nodes_capacity);
    let whole = all.hub + all.targets.iter().sum::<f64>();
    rates.whole_capacity = whole.max(rates.members_capacity).max(rates.nodes_capacity).max(hub_speed);
}

fn cap(host: &Measured) -> f64 {
    match settings::coordinator().max_host_connections {
        0 => host.site.connections,
        cap => cap.into(),
    }
}

/// A server that cannot run the probe is given the usual speed.
fn alone(setup: &Setup, server: &Measured, lanes: usize, ms: u32) -> f64 {
    let speed = race(setup, &[(&server.target, lanes)], false, ms).targets[0];
    if speed > 0.0 { speed } else { Site::default().speed }
}

fn capacity(setup: &Setup, host: &Measured) -> f64 {
    let [few, many] = LANES.map(|lanes| lanes.min(cap(host) as usize));
    let found = alone(setup, host, few, LONG_MS);
    let has_more = few < many && found > 0.75 * few as f64 * host.site.speed;
    if has_more { found.max(alone(setup, host, many, SHORT_MS)) } else { found }
}

/// Measures the bandwidth of the first `sampled`, and gives the rest their figures, but for any that is far slower.
fn complete(setup: &Setup, servers: &mut [Measured], sampled: usize) {
    for server in servers.iter_mut().take(sampled) {
        server.site.bandwidth = probe::bandwidth(setup, &server.target).unwrap_or(server.site.bandwidth);
    }
    if servers.len() <= sampled {
        return;
    }
    let typical = Site::typical(&servers[..sampled].iter().map(|server| server.site).collect::<Vec<_>>());
    let speeds =
        race(setup, &servers.iter().map(|server| (&server.target, 1)).collect::<Vec<_>>(), false, LONG_MS).targets;
    let usual = Site::typical(&speeds.iter().map(|&speed| Site { speed, ..typical }).collect::<Vec<_>>()).speed;
    for (server, speed) in servers.iter_mut().zip(speeds).skip(sampled) {
        let share = if speed > 0.0 && speed < usual / 2.0 { speed / usual } else { 1.0 };
        let (speed, capacity) = (typical.speed * share, typical.capacity * share);
        server.site = Site { speed, capacity, bandwidth: typical.bandwidth, ..server.site };
    }
}

fn reach_hosts(setup: &Setup) -> Vec<Measured> {
    let ways = |host: &super::figures::Host| {
        let enabled = host.members.iter().filter(|&&id| setup.servers[id].is_enabled());
        let target = |&id: &usize| {
            let login = setup.try_member(id, Login::current()).ok()?;
            Some(Target { login, is_mysql: setup.servers[id].is_mysql(), round_trip: 0.0 })
        };
        (host.name.clone(), enabled.filter_map(target).take(TRIES).collect())
    };
    reach(setup, "host", setup.figures().hosts.iter().map(ways).collect())
}

fn reach_nodes(setup: &Setup) -> Vec<Measured> {
    let way = |node: &catalog::Server| {
        let target = Target { login: setup.node_login(node, pg::current_role()), is_mysql: false, round_trip: 0.0 };
        (node.name.to_string(), vec![target])
    };
    reach(setup, "node", setup.nodes.iter().filter(|node| node.is_enabled()).map(way).collect())
}

/// Finds a way into each server that works, and its round trip and its cap on connections.
fn reach(setup: &Setup, kind: &str, mut servers: Vec<(String, Vec<Target>)>) -> Vec<Measured> {
    const PINGS: usize = 5;
    let sql = |is_mysql| {
        if is_mysql { "SELECT @@max_connections" } else { "SELECT current_setting('max_connections')" }.to_owned()
    };
    let mut reached = Vec::new();
    servers.retain(|(_, ways)| !ways.is_empty());
    while !servers.is_empty() {
        let answers = ask(setup, &servers.iter().map(|(_, ways)| (&ways[0], 1)).collect::<Vec<_>>(), sql, || {});
        for ((name, mut ways), answer) in std::mem::take(&mut servers).into_iter().zip(answers) {
            let target = ways.remove(0);
            match answer {
                Ok(answer) => {
                    let connections = (answer[0].value / 4.0).floor().max(1.0);
                    reached.push(Measured { name, target, site: Site { connections, ..Site::default() } });
                }
                Err(failure) if ways.is_empty() || failure.unavailable => unmeasured(kind, &name, &failure),
                Err(_) => servers.push((name, ways)),
            }
        }
    }
    // A few at a time, or the answers would wait for each other here.
    for some in reached.chunks_mut(16) {
        let (lanes, mut least): (Vec<_>, Vec<_>) = some.iter().map(|each| ((&each.target, 1), f64::INFINITY)).unzip();
        for _ in 0..PINGS {
            for (least, answer) in least.iter_mut().zip(ask(setup, &lanes, sql, || {})) {
                *least = answer.map_or(*least, |answer| least.min(answer[0].ms));
            }
        }
        for (server, ms) in some.iter_mut().zip(least).filter(|(_, ms)| ms.is_finite()) {
            (server.target.round_trip, server.site.round_trip) = (ms, ms);
        }
    }
    reached
}

fn unmeasured(kind: &str, name: &str, failure: &Failure) {
    Error::new("01000", format!("{kind} \"{name}\" was not measured"))
        .detail(format!("{}.", error_of(failure).message))
        .hint("It is taken to be like the others. Run muster.calibrate() again when it answers.")
        .warn();
}
