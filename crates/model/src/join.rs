//! Where a join across members is quickest: on the hub, or shared among nodes, and among how many.

use crate::gain::Division;
use crate::{Rates, Work, price};

/// Nodes must promise a time this much shorter than the hub's, since an error in the sizes costs them more.
const MARGIN: f64 = 0.85;

#[derive(Clone, Copy, Debug, Default)]
pub struct Rows {
    pub count: f64,
    /// The bytes of one row's values.
    pub width: f64,
}

/// A hash join of rows that members send.
#[derive(Clone, Copy, Debug)]
pub struct Join {
    pub members: f64,
    /// Under [`Strategy::Split`] the left side is divided, and every node has all of the right.
    pub left: Rows,
    pub right: Rows,
    /// How many rows it yields.
    pub output: f64,
    /// The work on each of those that nodes would share, such as an aggregate's.
    pub on_output: f64,
    /// What the hub needs in the end: the output, or what an aggregate or a limit leaves of it.
    pub result: Rows,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Strategy {
    Hub,
    Split,
    Repartition,
}

#[derive(Clone, Copy, Debug)]
pub struct Choice {
    pub strategy: Strategy,
    /// The first so many of [`Rates::nodes`].
    pub nodes: usize,
    pub ms: f64,
}

/// One of `nodes` nodes' work to receive its share of a table from the members.
pub fn reading(rows: Rows, nodes: usize, rates: &Rates) -> f64 {
    rows.count * price::receive(rows.width) * rates.receiving / nodes as f64
}

/// One node's work to send each of its rows to the node of its key, and to receive the others'.
pub fn routing(rows: Rows, nodes: usize, rates: &Rates) -> f64 {
    let others = (nodes - 1) as f64;
    let moved = hop(rows, rates) * others / nodes as f64;
    rows.count * (price::ROUTE + moved) / nodes as f64 + others * price::NODE_LINK
}

/// One node's work to send its rows to all the others, and to receive theirs.
pub fn broadcasting(rows: Rows, nodes: usize, rates: &Rates) -> f64 {
    (nodes - 1) as f64 * (rows.count * hop(rows, rates) / nodes as f64 + price::NODE_LINK)
}

/// Moving one row between two nodes.
fn hop(rows: Rows, rates: &Rates) -> f64 {
    (price::send(rows.width) + price::receive(rows.width)) * rates.receiving
}

/// Joining sides of these sizes on one server, which hashes the smaller.
pub fn hashing(left: f64, right: f64, output: f64) -> f64 {
    let (built, probing) = (left.min(right), left.max(right));
    built * price::build(built) + probing * price::probe(built) + output * price::EMIT
}

impl Join {
    fn division(&self, strategy: Strategy, nodes: usize, rates: &Rates) -> Division {
        let (left, right, share) = (self.left, self.right, 1.0 / nodes as f64);
        let (prepare, moving, right_share) = match strategy {
            Strategy::Hub => (0.0, 0.0, 1.0),
            Strategy::Split => (broadcasting(right, nodes, rates), 0.0, 1.0),
            Strategy::Repartition => (0.0, routing(left, nodes, rates) + routing(right, nodes, rates), share),
        };
        let each = reading(left, nodes, rates)
            + reading(right, nodes, rates)
            + moving
            + hashing(left.count * share, right.count * right_share, self.output * share)
            + self.output * share * self.on_output;
        let rows = (left.count + right.count).max(1.0);
        Division {
            rows,
            output_share: self.result.count / rows,
            join: each / share / rows,
            deliver: 0.0,
            send: price::send(self.result.width) * rates.receiving,
            receive: price::receive(self.result.width) * rates.receiving,
            prepare,
            in_turn: false,
            // Starting the nodes does not overlap with the members' work, so the load adds it.
            setup: 0.0,
        }
    }

    /// In milliseconds, from the first round trip to the hub's having the result. The hub alone is one node.
    pub fn time(&self, strategy: Strategy, nodes: usize, rates: &Rates) -> f64 {
        let nodes = if strategy == Strategy::Hub { 1 } else { nodes.clamp(1, rates.nodes.len()) };
        let on_node = self.division(strategy, nodes, rates).time(nodes);
        let work = Work { members: self.members, nodes, on_node, ..Work::default() };
        let work = work.sending(self.left.count, self.left.width).sending(self.right.count, self.right.width);
        work.load(rates).time(rates).total
    }

    /// The quickest way to follow this strategy, which takes at least two nodes if it takes any and there are two.
    pub fn best(&self, strategy: Strategy, rates: &Rates) -> Choice {
        let most = if strategy == Strategy::Hub { 1 } else { rates.nodes.len() };
        // Past a dozen, one node more changes little.
        let counts = std::iter::successors(Some(most.min(2)), |&count| {
            (count < most).then(|| (count + 1).max(count * 9 / 8).min(most))
        });
        let choices = counts.map(|nodes| Choice { strategy, nodes, ms: self.time(strategy, nodes, rates) });
        choices.min_by(|a, b| a.ms.total_cmp(&b.ms)).expect("there is always the hub")
    }

    /// The hub, unless one of these strategies is clearly quicker.
    pub fn choose(&self, strategies: &[Strategy], rates: &Rates) -> Choice {
        let hub = self.best(Strategy::Hub, rates);
        let shared = strategies.iter().map(|&strategy| self.best(strategy, rates));
        shared.filter(|choice| choice.ms < hub.ms * MARGIN).min_by(|a, b| a.ms.total_cmp(&b.ms)).unwrap_or(hub)
    }
}
