//! How fast the servers are, alone and together.

/// A server. Speeds are in reference cores, and are those that it sustains, whatever limits it: cores, a quota or neighbours.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Site {
    /// Of one process.
    pub speed: f64,
    /// Of all its processes together.
    pub capacity: f64,
    /// From the hub, in milliseconds.
    pub round_trip: f64,
    /// To the hub, in bytes a millisecond.
    pub bandwidth: f64,
    /// The most that the hub opens to it.
    pub connections: f64,
}

impl Default for Site {
    fn default() -> Site {
        Site { speed: 1.0, capacity: 4.0, round_trip: 0.1, bandwidth: 500_000.0, connections: 25.0 }
    }
}

impl Site {
    /// The median of each rate.
    pub fn typical(sites: &[Site]) -> Site {
        let median = |rate: fn(&Site) -> f64| {
            let mut values: Vec<_> = sites.iter().map(rate).collect();
            values.sort_by(f64::total_cmp);
            values.get(values.len() / 2).copied().unwrap_or_else(|| rate(&Site::default()))
        };
        Site {
            speed: median(|site| site.speed),
            capacity: median(|site| site.capacity),
            round_trip: median(|site| site.round_trip),
            bandwidth: median(|site| site.bandwidth),
            connections: median(|site| site.connections),
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Rates {
    pub hub: Site,
    /// Those that share plans, which the hub does not.
    pub nodes: Vec<Site>,
    /// A typical server of members, and how many there are.
    pub host: Site,
    pub hosts: usize,
    /// The capacity of all members' servers when they work at once, which is less than the sum if they share machines.
    pub members_capacity: f64,
    /// Likewise of one process on each node.
    pub nodes_capacity: f64,
    /// Likewise of all those and the hub.
    pub whole_capacity: f64,
    /// The share of their speed that the hub and the nodes lose while the members work.
    pub hub_crowding: f64,
    pub nodes_crowding: f64,
    /// What receiving rows costs a node, as a multiple of its price.
    pub receiving: f64,
    /// Whether these were measured.
    pub calibrated: bool,
}

impl Rates {
    /// Before any measurement, nodes are taken to be machines of their own, and members to share theirs with the hub.
    pub fn assumed(nodes: usize) -> Rates {
        let host = Site::default();
        Rates {
            hub: host,
            nodes: vec![host; nodes],
            host,
            hosts: 1,
            members_capacity: host.capacity,
            nodes_capacity: f64::INFINITY,
            whole_capacity: f64::INFINITY,
            hub_crowding: 1.0,
            nodes_crowding: 1.0,
            receiving: 1.0,
            calibrated: false,
        }
    }

    /// As if there were this many nodes. Those that are added are like the others, each on a machine of its own.
    pub fn with_nodes(&self, count: usize) -> Rates {
        let far_hub = Site { round_trip: self.host.round_trip, ..self.hub };
        let (mut rates, like) =
            (self.clone(), if self.nodes.is_empty() { far_hub } else { Site::typical(&self.nodes) });
        let added = count.saturating_sub(self.nodes.len()) as f64 * like.speed;
        rates.nodes.resize(count, like);
        rates.nodes_crowding *= self.nodes.len().min(count) as f64 / count.max(1) as f64;
        (rates.nodes_capacity, rates.whole_capacity) = (self.nodes_capacity + added, self.whole_capacity + added);
        rates
    }

    /// The worst of each rate among the first `count` nodes, which have equal shares of a plan and so go at that pace.
    pub fn pace(&self, count: usize) -> Site {
        let worse = |a: Site, b: Site| Site {
            speed: a.speed.min(b.speed),
            round_trip: a.round_trip.max(b.round_trip),
            bandwidth: a.bandwidth.min(b.bandwidth),
            ..a
        };
        let slowest = self.nodes.iter().take(count).copied().reduce(worse);
        // Only all nodes have been seen side by side, so fewer are not trusted to lose less.
        let kept = (self.nodes_capacity / self.nodes.iter().map(|node| node.speed).sum::<f64>()).min(1.0);
        slowest.map_or(self.hub, |pace| Site { speed: pace.speed * kept, ..pace })
    }
}
