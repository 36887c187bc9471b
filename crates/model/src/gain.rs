//! When it pays to share a plan among servers: the model of Kovalenko and Kovalenko (2015), extended to `k` nodes.

/// A plan cut in two, a root and a subtree that another server could run, as the time of each part.
#[derive(Clone, Copy, Debug)]
pub struct Cut {
    pub root: f64,
    pub subtree: f64,
    /// What moving the subtree's rows costs its server, and the root's.
    pub send: f64,
    pub receive: f64,
}

impl Cut {
    pub fn alone(self) -> f64 {
        self.root + self.subtree
    }

    pub fn shared(self) -> f64 {
        (self.root + self.receive).max(self.subtree + self.send)
    }

    /// Each server must be spared more than the exchange costs it.
    pub fn pays(self) -> bool {
        self.subtree > self.receive && self.root > self.send
    }
}

/// A join whose one side is divided among nodes, each of which has all of the other side.
#[derive(Clone, Copy, Debug)]
pub struct Division {
    /// Of the divided side.
    pub rows: f64,
    /// Rows of output for each of those.
    pub output_share: f64,
    /// Fetching and joining one row.
    pub join: f64,
    /// For one row of output: the root's delivering it, a node's sending it, and the root's receiving it.
    pub deliver: f64,
    pub send: f64,
    pub receive: f64,
    /// Reading and preparing the other side once.
    pub prepare: f64,
    /// One source serves the other side to the nodes in turn.
    pub in_turn: bool,
    /// For each node but the root.
    pub setup: f64,
}

impl Division {
    /// Between two servers, of which the second has `remote` of the rows. Preparation and set-up are left out.
    pub fn cut(self, remote: f64) -> Cut {
        Cut {
            root: self.join * (self.rows - remote) + self.deliver * self.output_share * self.rows,
            subtree: self.join * remote,
            send: self.send * self.output_share * remote,
            receive: self.receive * self.output_share * remote,
        }
    }

    /// What `nodes` nodes spend, beyond what one would, before they join.
    fn overhead(self, nodes: f64) -> f64 {
        (nodes - 1.0) * (self.setup + if self.in_turn { self.prepare } else { 0.0 })
    }

    /// On equal nodes, the root among them.
    pub fn time(self, nodes: usize) -> f64 {
        let (nodes, output) = (nodes.max(1) as f64, self.output_share * self.rows);
        let each = self.join * self.rows / nodes;
        let root = each + self.deliver * output + self.receive * output * (nodes - 1.0) / nodes;
        let other = if nodes > 1.0 { each + self.send * output / nodes } else { 0.0 };
        self.prepare + self.overhead(nodes) + root.max(other)
    }

    /// Whether the root and the other nodes all end before one server would.
    pub fn pays(self, nodes: usize) -> bool {
        let nodes = nodes.max(1) as f64;
        let (away, overhead) = (self.rows * (nodes - 1.0) / nodes, self.overhead(nodes));
        nodes > 1.0
            && (self.join - self.receive * self.output_share) * away > overhead
            && self.join * away + self.output_share * self.rows * (self.deliver - self.send / nodes) > overhead
    }

    /// Near the best number of nodes, where the root is the slowest of them.
    pub fn best_nodes(self) -> f64 {
        let saved = (self.join - self.receive * self.output_share) * self.rows;
        if saved > 0.0 { (saved / self.overhead(2.0)).sqrt().max(1.0) } else { 1.0 }
    }
}
