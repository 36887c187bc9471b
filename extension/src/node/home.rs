//! Which node reads which member.

use std::collections::{HashMap, HashSet};
use std::net::IpAddr;

use muster_coordinator::exchange::protocol::{HUB, Peer, Site};
use muster_coordinator::options;
use muster_coordinator::protocol::{Endpoint, Job, Member, Quota};

use crate::catalog::{Server, Setup};
use crate::executor::Roster;
use crate::{pg, settings};

/// The nodes that may take part, those that most of these members name as their own first.
pub fn candidates<'a>(setup: &'a Setup, rosters: &[Roster]) -> Vec<&'a Server> {
    let mut named = HashMap::new();
    for (server, _) in rosters.iter().flat_map(|roster| &roster.readers) {
        *named.entry(setup.servers[*server].option("node")).or_insert(0) += 1;
    }
    let mut nodes: Vec<_> = setup.nodes.iter().filter(|node| node.is_enabled()).collect();
    // A node is sent the passwords of the members and of the other nodes, which its owner must be entitled to.
    let members = rosters.iter().flat_map(|roster| &roster.readers).map(|reader| &setup.servers[reader.0]);
    let owners: HashSet<_> = members.chain(nodes.iter().copied()).map(|server| server.owner).collect();
    nodes.retain(|node| owners.iter().all(|&owner| pg::has_rights_of(node.owner, owner)));
    nodes.sort_by_key(|node| std::cmp::Reverse(named.get(&Some(&*node.name)).copied()));
    nodes
}

/// By member. Each gather's members are shared evenly, and as far as can be so are all of them. Each goes to the node
/// that it scores highest with and that has room, so that few move when members or nodes come and go, and nodes keep
/// their connections.
pub fn homes(setup: &Setup, rosters: &[Roster], peers: &[Peer]) -> HashMap<usize, Site> {
    let members: HashSet<_> = rosters.iter().flat_map(|roster| &roster.readers).map(|reader| reader.0).collect();
    let (mut homes, mut overall) = (HashMap::new(), Loads::new(members.len(), peers.len()));
    for roster in rosters {
        let (mut loads, mut free) = (Loads::new(roster.readers.len(), peers.len()), Vec::new());
        for ((server, _), member) in roster.readers.iter().zip(roster.members(setup)) {
            let named = match setup.servers[*server].option("node") {
                Some("hub") => Some(HUB),
                _ if roster.tables.iter().any(|table| crate::mirror::needs_hub(setup, table, *server)) => Some(HUB),
                name => peers.iter().position(|peer| Some(&*peer.node.name) == name).map(|site| site as Site),
            };
            match (homes.get(server), named) {
                (Some(&site), _) => loads.add(site),
                (None, Some(site)) => {
                    homes.insert(*server, site);
                    [&mut loads, &mut overall].into_iter().for_each(|loads| loads.add(site));
                }
                (None, None) => free.push((*server, member)),
            }
        }
        for (server, member) in free {
            let most = [loads.most(), overall.most()];
            let rank = |&site: &usize| {
                (
                    loads.counts[site] < most[0],
                    overall.counts[site] < most[1],
                    score(&member.name, &peers[site].node.name),
                )
            };
            let able = (0..peers.len()).filter(|&site| can_read(&peers[site].node, &member));
            let site = able.max_by_key(rank).map_or(HUB, |site| site as Site);
            homes.insert(server, site);
            [&mut loads, &mut overall].into_iter().for_each(|loads| loads.add(site));
        }
    }
    homes
}

/// How many of some members each node has so far.
struct Loads {
    members: usize,
    counts: Vec<usize>,
}

impl Loads {
    fn new(members: usize, nodes: usize) -> Loads {
        Loads { members, counts: vec![0; nodes] }
    }

    fn add(&mut self, site: Site) {
        self.counts.get_mut(site as usize).into_iter().for_each(|count| *count += 1);
    }

    /// What a node may come to, if none is to end with two more than another.
    fn most(&self) -> usize {
        let (each, spare) = (self.members / self.counts.len(), self.members % self.counts.len());
        each + usize::from(self.counts.iter().filter(|&&count| count > each).count() < spare)
    }
}

/// Divides the cap of each host among those of these jobs that read from it.
pub fn share_caps(jobs: &mut [Job]) {
    let host = |member: &Member| ["hostaddr", "host", "port"].map(|key| member.endpoint.options.get(key).cloned());
    let mut sharers = HashMap::new();
    for job in jobs.iter() {
        job.members
            .iter()
            .map(host)
            .collect::<HashSet<_>>()
            .into_iter()
            .for_each(|host| *sharers.entry(host).or_insert(0) += 1);
    }
    let configured = settings::coordinator().max_host_connections;
    for job in jobs {
        job.quotas = job.members.iter().map(|member| Quota { configured, sharers: sharers[&host(member)] }).collect();
    }
}

/// An address such as `localhost` could lead to another database from there, and the hub's files and identity are its own.
fn can_read(node: &Member, member: &Member) -> bool {
    member.replicas.iter().map(|replica| &replica.endpoint).chain([&member.endpoint]).all(|endpoint| {
        let is_everywhere = |key: &str, value: &str| (key, value) == ("sslrootcert", "system");
        let needs_files =
            endpoint.options.iter().any(|(key, value)| options::needs_trust(key) && !is_everywhere(key, value));
        !needs_files && (is_here(&node.endpoint) || (!is_here(endpoint) && endpoint.options.contains_key("password")))
    })
}

fn is_here(endpoint: &Endpoint) -> bool {
    let option = |key: &str| endpoint.options.get(key);
    option("hostaddr").or(option("host")).map_or("", String::as_str).split(',').any(|host| {
        let is_loopback = host.parse().is_ok_and(|ip: IpAddr| ip.to_canonical().is_loopback() || ip.is_unspecified());
        is_loopback || host.is_empty() || host.starts_with(['/', '@']) || host.to_lowercase().starts_with("localhost")
    })
}

/// FNV-1a, and a finishing mix.
fn score(member: &str, node: &str) -> u64 {
    let bytes = member.bytes().chain([0]).chain(node.bytes());
    let hash =
        bytes.fold(0xcbf2_9ce4_8422_2325, |hash: u64, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3));
    (hash ^ (hash >> 32)).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}
