//! One node's time for a join over an exchange, after Pluzhnikov and Domnikov (2012).
//!
//! The *resident* side is partitioned on the join key. The *routed* side is not, so each node sends those of its rows that
//! belong elsewhere. There are no indexes.

use crate::Moments;

/// One operation on one row.
#[derive(Clone, Copy, Debug)]
pub struct Operations {
    pub disk: Moments,
    pub memory: Moments,
    pub processor: Moments,
    pub network: Moments,
}

#[derive(Clone, Debug)]
pub struct Exchange {
    pub operations: Operations,
    /// The routed rows that each node starts with.
    pub routed: Vec<f64>,
    /// For each node, the chance that its row belongs to each node.
    pub routes: Vec<Vec<f64>>,
    /// The resident rows of one node.
    pub resident: f64,
    /// The chances that a row passes its side's filter.
    pub routed_passes: f64,
    pub resident_passes: f64,
    /// The chance that two rows on one node match: with `n` nodes, about `n` times that of any two rows.
    pub matches: f64,
}

/// How a hash join uses the disk.
#[derive(Clone, Copy, Debug)]
pub struct Grace {
    /// More than one for each key are of no use, and are not counted.
    pub partitions: f64,
    /// Disk operations for each row: 0 if the table fits in memory, 2 if all is written and read again.
    pub routed_spills: f64,
    pub resident_spills: f64,
}

impl Operations {
    fn transfer(self) -> Moments {
        self.disk + self.memory.times(2.0)
    }

    fn read(self) -> Moments {
        self.transfer() + self.processor
    }
}

impl Exchange {
    /// For each node, its rows and the chance that one of them is joined at `node`.
    fn arrivals(&self, node: usize) -> impl Iterator<Item = (f64, f64)> {
        self.routed.iter().zip(&self.routes).map(move |(&rows, routes)| (rows, self.routed_passes * routes[node]))
    }

    /// Reading and routing the node's own rows, and spending `each` on every row that is joined there.
    fn routing(&self, node: usize, each: Moments) -> Moments {
        let own = each.or(self.routes[node][node], self.operations.network).maybe(self.routed_passes);
        let part = |(from, (rows, chance))| {
            if from == node { (self.operations.read() + own).times(rows) } else { each.maybe(chance).times(rows) }
        };
        self.arrivals(node).enumerate().map(part).sum()
    }

    pub fn result_rows(&self, node: usize) -> f64 {
        let joined: f64 = self.arrivals(node).map(|(rows, chance)| rows * chance).sum();
        joined * self.resident * self.resident_passes * self.matches
    }

    pub fn nested_loop(&self, node: usize) -> Moments {
        let pair = self.operations.read() + self.operations.network.maybe(self.resident_passes * self.matches);
        self.routing(node, pair.times(self.resident))
    }

    pub fn hash(&self, node: usize, grace: Grace) -> Moments {
        let Operations { processor, network, .. } = self.operations;
        let partitions = grace.partitions.min(1.0 / self.matches).max(1.0);
        // Rows that match are in the same partition, so a pair within one is that much likelier to.
        let pair = (processor + network.maybe(partitions * self.matches)).maybe(1.0 / partitions);
        let (built, spill) = (self.resident * self.resident_passes, self.operations.transfer());
        let resident_spill = spill.times(grace.resident_spills);
        let mut time = self.operations.read().times(self.resident)
            + resident_spill.times(built)
            + self.routing(node, spill.times(grace.routed_spills) + pair.times(built));
        // The number of rows built is itself random, and the same for every row that probes.
        let (probes, probes_variance) = self.arrivals(node).fold((0.0, 0.0), |(mean, variance), (rows, chance)| {
            (mean + rows * chance, variance + rows * chance * (1.0 - chance))
        });
        let each_built = (resident_spill.mean + probes * pair.mean).powi(2) + probes_variance * pair.mean.powi(2);
        time.variance += built * (1.0 - self.resident_passes) * each_built;
        time
    }
}
