//! Joins and aggregates that the nodes share.

use std::rc::Rc;

use muster_fragment::{Grouping, Rel, rules};
use muster_model::join::{Rows, broadcasting, hashing, reading, routing};
use muster_model::{Work, price};

use super::Refusal;
use super::cost::{Cost, rates};
use super::join::{CORRELATED, Joiner};
use super::lifted::Lifted;
use super::planning::Side;
use crate::node;
use crate::pg::RelInfo;
use crate::settings::{JOIN_STRATEGY, JoinStrategy};

/// Under `repartition`, an aggregate that is expected to have this many groups is repartitioned too.
const MANY_GROUPS: f64 = 1000.0;

pub fn is_forced() -> bool {
    matches!(JOIN_STRATEGY.get(), JoinStrategy::Split | JoinStrategy::Repartition)
}

/// How many nodes there are to plan with.
fn available() -> usize {
    if matches!(JOIN_STRATEGY.get(), JoinStrategy::Hub | JoinStrategy::Members) { 0 } else { rates().nodes.len() }
}

/// The cheapest of `on_nodes`, which gives the cost on so many nodes. A plan keeps those that its inputs have.
fn cheapest(inputs: Cost, on_nodes: impl Fn(usize) -> Cost) -> Cost {
    let most = if inputs.work.nodes > 0 { inputs.work.nodes } else { available() };
    let least = if inputs.work.nodes > 0 || is_forced() { most } else { 1 };
    // Past a dozen, one node more changes little.
    let next = |&count: &usize| (count < most).then(|| (count + 1).max(count * 9 / 8).min(most));
    let costs = std::iter::successors(Some(least), next).map(on_nodes).map(|cost| (cost.total(), cost));
    costs.min_by(|a, b| a.0.total_cmp(&b.0)).expect("there is a node").1
}

/// With the work of bringing a side's rows to `nodes` nodes, unless they are there.
fn read(cost: Cost, side: &Lifted, rows: Rows, nodes: usize) -> Cost {
    if side.rel.is_spread() {
        return cost;
    }
    let work = Work { nodes, on_node: reading(rows, nodes, &rates()), ..Work::default() };
    cost.plus(work.sending(rows.count, rows.width))
}

fn on_each_node(cost: Cost, nodes: usize, on_node: f64) -> Cost {
    cost.plus(Work { nodes, on_node, ..Work::default() })
}

fn is_operand(side: &&Rc<Lifted>) -> bool {
    matches!(side.rel, Rel::Gather(_)) || side.rel.is_spread()
}

fn size(side: &Lifted, rel: RelInfo) -> Rows {
    Rows { count: side.rows, width: rel.target().width() }
}

impl Joiner<'_> {
    /// Offers each way for nodes to run the join, and says how each attempt ended.
    pub fn try_on_nodes(&self, lefts: &[Rc<Lifted>], rights: &[Rc<Lifted>]) -> Vec<Result<(), Refusal>> {
        let refusal = if available() == 0 { Some("there is no node") } else { node::obstacle() };
        if let Some(why) = refusal {
            return is_forced().then(|| Err(why.to_owned())).into_iter().collect();
        }
        let (strategy, mut joins) = (JOIN_STRATEGY.get(), Vec::new());
        for left in lefts.iter().filter(is_operand) {
            for right in rights.iter().filter(is_operand) {
                let allowed = [JoinStrategy::Repartition, JoinStrategy::Split].into_iter();
                let allowed = allowed.filter(|own| strategy == JoinStrategy::Auto || strategy == *own);
                joins.extend(allowed.map(|own| self.on_nodes(left, right, own)));
            }
            // Rows that are on the nodes stay there for a join with the hub's tables, under either strategy.
            if rights.is_empty() && (left.rel.is_spread() || strategy != JoinStrategy::Repartition) {
                joins.push(self.side(self.join.right, left).and_then(|side| self.with_hub(left, &side)));
            }
        }
        joins.into_iter().map(|joined| joined.and_then(|lifted| self.offer(lifted))).collect()
    }

    fn on_nodes(&self, left: &Lifted, right: &Lifted, strategy: JoinStrategy) -> Result<Lifted, Refusal> {
        if !(left.lookups.is_empty() && right.lookups.is_empty()) {
            return Err(CORRELATED.into());
        }
        self.check_waiting(left, true)?;
        self.check_waiting(right, false)?;
        let (own, other, rates) = (size(left, self.join.left), size(right, self.join.right), rates());
        let mut joined = left.beside(right);
        joined.cost = cheapest(joined.cost, |nodes| {
            let share = |rows: f64| rows / nodes as f64;
            let (moving, built) = match strategy {
                JoinStrategy::Split => (broadcasting(other, nodes, &rates), other.count),
                _ => (routing(own, nodes, &rates) + routing(other, nodes, &rates), share(other.count)),
            };
            let cost = read(read(joined.cost, left, own, nodes), right, other, nodes);
            on_each_node(cost, nodes, moving + hashing(share(own.count), built, share(self.join.rel.rows())))
        });
        let rule = if strategy == JoinStrategy::Split { rules::join_split } else { rules::join_repartitioned };
        self.build(joined, &left.bindings, &right.bindings, |on| {
            rule(self.kind, (&left.rel, left.rows), (&right.rel, right.rows), on)
        })
    }

    fn with_hub(&self, left: &Lifted, side: &Side) -> Result<Lifted, Refusal> {
        self.check_waiting(left, true)?;
        let (own, sent, width) = (size(left, self.join.left), side.rel.rows(), side.rel.target().width());
        let cost = cheapest(left.cost, |nodes| {
            let pushing = Work { before: sent * price::send(width) * nodes as f64, ..Work::default() };
            let cost = read(left.cost.waiting_for(side.path.cost()).plus(pushing), left, own, nodes);
            let joining = hashing(own.count / nodes as f64, sent, self.join.rel.rows() / nodes as f64);
            on_each_node(cost, nodes, sent * price::receive(width) + joining)
        });
        self.build(Lifted { cost, ..left.clone() }, &left.bindings, &side.bindings, |on| {
            rules::join_split_with_hub(self.kind, (&left.rel, left.rows), side.shipped.clone(), on)
        })
    }
}

/// An aggregate that is finished on the nodes.
pub struct Repartitioned {
    pub rel: Rel,
    pub cost: Cost,
    /// `muster.join_strategy` asks for it.
    pub is_forced: bool,
}

/// `rel` finishes an aggregate over `rows` of `input` or of its partial results, which `cost` has made. That takes
/// `steps` for each of them, and gives `groups`.
pub fn repartitioned(
    input: &Lifted,
    rel: &Rel,
    cost: Cost,
    rows: Rows,
    (steps, groups): (f64, f64),
) -> Option<Repartitioned> {
    let may_start = available() > 0 && node::obstacle().is_none() && JOIN_STRATEGY.get() != JoinStrategy::Split;
    if !(input.lookups.is_empty() && (input.rel.is_spread() || may_start)) {
        return None;
    }
    let rel = rules::aggregate_repartitioned(rel, rows.count).ok()?;
    let cost = cheapest(cost, |nodes| {
        let grouping = (rows.count * steps + groups) * price::STEP / nodes as f64;
        on_each_node(read(cost, input, rows, nodes), nodes, routing(rows, nodes, &rates()) + grouping)
    });
    Some(Repartitioned {
        rel,
        cost,
        is_forced: JOIN_STRATEGY.get() == JoinStrategy::Repartition && groups >= MANY_GROUPS,
    })
}

/// The same for an aggregate that cannot be computed in parts: the rows themselves go to their groups' nodes.
pub fn repartitioned_whole(input: &Lifted, grouping: &Grouping, work: (f64, f64)) -> Option<Repartitioned> {
    let rows = Rows { count: input.rows, width: 16.0 * (grouping.keys.len() + grouping.aggregates.len()) as f64 };
    repartitioned(input, &input.rel.clone().aggregate(grouping.clone()), input.cost, rows, work)
}
