//! What a statement asks of each server, and how long they take together.

use crate::gain::Cut;
use crate::{Rates, Site, price};

/// The round trips of a login: the socket, the start, two for the password and one for the server's facts.
const LOGIN_TRIPS: f64 = 5.0;
/// Those that start a plan on the nodes and link them.
const NODE_TRIPS: f64 = 6.0;

/// Work is in milliseconds on a reference core.
#[derive(Clone, Debug, Default)]
pub struct Load {
    pub hosts: Vec<HostLoad>,
    /// On the hub, before the members are asked.
    pub before: f64,
    /// How many nodes share the plan, and the work of each.
    pub nodes: usize,
    pub on_node: f64,
    /// What mirrors take off the members. It ends when the members do, but may compete for their processors.
    pub on_mirrors: f64,
    /// On the hub, while rows arrive and after.
    pub after: f64,
}

/// The members that are read on one server, which share its cores and its connections.
#[derive(Clone, Copy, Debug, Default)]
pub struct HostLoad {
    pub site: Site,
    /// How many servers this stands for.
    pub alike: f64,
    pub members: f64,
    /// Each needs a connection of its own.
    pub databases: f64,
    /// Of all its members, and of the one that has most.
    pub work: f64,
    pub longest: f64,
    pub bytes: f64,
}

/// What takes the greatest part of the time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Limit {
    RoundTrips,
    Connections,
    MemberCores,
    OneMember,
    Bandwidth,
    Nodes,
    Hub,
}

impl Limit {
    pub fn words(self) -> &'static str {
        match self {
            Limit::RoundTrips => "round trips",
            Limit::Connections => "the cap on connections",
            Limit::MemberCores => "the members' processors",
            Limit::OneMember => "the largest member",
            Limit::Bandwidth => "bandwidth",
            Limit::Nodes => "the nodes' processors",
            Limit::Hub => "the hub's processor",
        }
    }
}

/// In milliseconds.
#[derive(Clone, Copy, Debug)]
pub struct Timing {
    pub total: f64,
    /// What the members would take if the hub and the nodes took nothing.
    pub members: f64,
    pub limit: Limit,
}

fn longest(times: impl IntoIterator<Item = (f64, Limit)>) -> (f64, Limit) {
    times.into_iter().fold((0.0, Limit::Hub), |most, time| if time.0 > most.0 { time } else { most })
}

impl HostLoad {
    /// Connections are kept for the next statement only if all fit under the cap.
    fn logins(&self) -> f64 {
        (self.databases - self.site.connections).max(0.0)
    }

    fn all_work(&self) -> f64 {
        self.work + self.members * price::VISIT + self.logins() * price::LOGIN
    }

    fn core_limit(&self) -> Limit {
        if 2.0 * self.logins() * price::LOGIN > self.all_work() { Limit::Connections } else { Limit::MemberCores }
    }

    /// Beyond the one round trip that every visit takes.
    fn time(&self) -> (f64, Limit) {
        let (site, work) = (self.site, self.all_work());
        let later_waves = (self.logins() / site.connections).ceil();
        let waiting = later_waves * (1.0 + LOGIN_TRIPS) * site.round_trip;
        longest([
            ((self.longest + price::VISIT) / site.speed, Limit::OneMember),
            (work / site.capacity, self.core_limit()),
            (waiting + work / (site.speed * site.connections), Limit::Connections),
            (self.bytes / site.bandwidth, Limit::Bandwidth),
        ])
    }
}

impl Load {
    pub fn time(&self, rates: &Rates) -> Timing {
        let sum = |part: &dyn Fn(&HostLoad) -> f64| self.hosts.iter().map(|host| part(host) * host.alike).sum::<f64>();
        let (hub, pace, nodes) = (rates.hub, rates.pace(self.nodes), self.nodes.max(1) as f64);
        let farthest = self.hosts.iter().map(|host| host.site.round_trip).fold(0.0, f64::max);
        let node_trips = if self.nodes > 0 { NODE_TRIPS * pace.round_trip } else { 0.0 };
        let trips = farthest + node_trips;

        let member_work = sum(&|host| host.all_work());
        let computing = member_work / rates.members_capacity;
        let together = (computing, self.hosts.first().map_or(Limit::MemberCores, |host| host.core_limit()));
        // Each node's link carries its share of all that the members send.
        let arriving = (sum(&|host| host.bytes) / nodes / pace.bandwidth, Limit::Bandwidth);
        let each = |host: &HostLoad| {
            let (time, limit) = host.time();
            (time - (farthest - host.site.round_trip), limit)
        };
        let members = longest(self.hosts.iter().map(each).chain([together, arriving]));

        let dispatch = sum(&|host| host.members) * price::DISPATCH;
        let starting = self.nodes as f64 * price::NODE_START;
        let (before, on_nodes) = ((self.before + starting) / hub.speed, self.on_node / pace.speed);
        let on_hub = (self.after + dispatch) / hub.speed;
        let all_work = member_work + self.on_mirrors + self.on_node * nodes + self.after + dispatch;
        let crowding = if self.nodes > 0 { rates.nodes_crowding } else { rates.hub_crowding };
        // Nodes yield nothing until they have built their tables, which is about half of their work.
        let root = on_nodes.max(on_nodes / 2.0 + on_hub);
        // Sending and receiving are in the work already. What is left of the exchange is the processors that it shares.
        let cut = Cut { root, receive: crowding * computing, subtree: members.0, send: 0.0 };
        let overlapped = cut.shared().max(all_work / rates.whole_capacity);
        let parts = [members, (trips, Limit::RoundTrips), (on_nodes, Limit::Nodes), (before + on_hub, Limit::Hub)];
        Timing { total: before + trips + overlapped, members: trips + members.0, limit: longest(parts).1 }
    }
}
