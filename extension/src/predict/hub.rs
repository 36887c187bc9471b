//! The work of the plan's nodes that PostgreSQL itself runs on the hub.
//!
//! Their own costs will not do: they charge a repeated scan of ours as if it fetched its rows each time, and a numeric
//! aggregate no more than a count.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use muster_model::price;

use crate::executor::Asker;
use crate::pg::{self, Node, PlanKind, PlanNode, PlanTree};
use crate::planner::{UNITS, aggregate_price, node_price};

/// What a unit of PostgreSQL's cost is worth where it is for the hub's own tables, whose pages are mostly in memory.
const OWN_TABLES: f64 = 0.6 / UNITS;

pub struct HubWork<'a> {
    tree: PlanTree,
    askers: &'a [Rc<Asker>],
    /// The subplans that run once and have been counted.
    counted: HashSet<i32>,
    /// For each scan of ours, the share of its rows that will be asked for.
    pub shares: HashMap<usize, f64>,
    pub ms: f64,
    /// The hub joins rows of the members.
    pub joins: bool,
}

impl<'a> HubWork<'a> {
    pub fn of(tree: PlanTree, askers: &'a [Rc<Asker>]) -> HubWork<'a> {
        let mut work = HubWork { tree, askers, counted: HashSet::new(), shares: HashMap::new(), ms: 0.0, joins: false };
        let top = tree.top();
        work.ms = work.visit(top, 1.0) + top.rows() * price::deliver(top.width());
        work
    }

    fn asker(&self, node: PlanNode) -> Option<&'a Rc<Asker>> {
        self.askers.iter().find(|asker| asker.node.plan_node() == node)
    }

    fn reads_members(&self, node: PlanNode) -> bool {
        pg::check_stack();
        let subplans = || node.subplans().into_iter().map(|subplan| self.tree.subplan(subplan.id));
        self.asker(node).is_some()
            || node.kind() == PlanKind::CteScan
            || node.children().into_iter().chain(subplans().flatten()).any(|child| self.reads_members(child))
    }

    /// The work of `node` and all below it, if `share` of its rows are wanted.
    fn visit(&mut self, node: PlanNode, share: f64) -> f64 {
        let (kind, rows, mut children) = (node.kind(), node.rows(), node.children());
        if let Some(asker) = self.asker(node) {
            self.shares.insert(asker.node.plan_node().id(), share);
            children.truncate(asker.plan.shipped.len());
            let scanned = asker.plan.forecast.rows * share;
            let kept = if asker.plan.lookups.is_empty() { 0.0 } else { asker.plan.forecast.work.rows };
            return kept * 2.0 * price::build(kept)
                + children.iter().map(|&child| self.visit(child, 1.0)).sum::<f64>()
                + self.subplans(node, scanned);
        }
        if !self.reads_members(node) {
            let cost = node.startup_cost() + (node.total_cost() - node.startup_cost()) * share;
            return cost * OWN_TABLES;
        }
        let size = |child: usize| children.get(child).map_or(0.0, |child| child.rows());
        let (input, inner) = (size(0), size(1));
        let (share, input_share) = match kind {
            PlanKind::Limit => (share, share * (rows / input.max(1.0)).min(1.0)),
            PlanKind::Sort | PlanKind::Hash | PlanKind::Aggregate => (1.0, 1.0),
            _ => (share, share),
        };
        let below = |(place, &child): (usize, &PlanNode)| self.visit(child, if place == 0 { input_share } else { 1.0 });
        let below: f64 = children.iter().enumerate().map(below).sum();
        self.joins |= matches!(kind, PlanKind::HashJoin | PlanKind::MergeJoin | PlanKind::NestedLoop);
        let own = match kind {
            PlanKind::Hash => rows * price::build(rows),
            PlanKind::HashJoin => input * price::probe(inner) + rows * price::EMIT,
            PlanKind::MergeJoin => (input + inner) * price::STEP / 2.0 + rows * price::EMIT,
            // A table of the hub's is read again for each outer row, by an index if it has one. Our rows are kept.
            PlanKind::NestedLoop if !self.reads_members(children[1]) && children[1].kind() != PlanKind::Material => {
                input * children[1].total_cost().min(price::DESCEND / OWN_TABLES * inner.max(1.0)) * OWN_TABLES
            }
            PlanKind::NestedLoop => input * inner * price::EMIT + rows * price::EMIT,
            PlanKind::Sort => price::sort(input, input),
            PlanKind::Aggregate => {
                input * (price::group(node.keys(), rows) + aggregates(node)) + rows * price::NEW_GROUP
            }
            PlanKind::Window => input * 3.0 * price::STEP,
            PlanKind::CteScan | PlanKind::Material => rows * price::STEP / 2.0,
            PlanKind::Limit | PlanKind::Other => rows * price::EMIT / 2.0,
        };
        let computing = rows * node.expressions().into_iter().map(node_price).sum::<f64>();
        below + (own + computing) * share + self.subplans(node, rows.max(input * 0.01) * share)
    }

    /// Those that are not run once are taken to be run for so many rows.
    fn subplans(&mut self, node: PlanNode, rows: f64) -> f64 {
        let mut ms = 0.0;
        for subplan in node.subplans() {
            let Some(plan) = self.tree.subplan(subplan.id).filter(|_| self.counted.insert(subplan.id)) else {
                continue;
            };
            let once = self.visit(plan, 1.0);
            let again = if self.reads_members(plan) { once + price::RESCAN } else { once };
            // A row that the subplan's result then removes has run it too.
            ms += if subplan.runs_once { once + plan.rows() * price::build(plan.rows()) } else { again * rows * 2.0 };
        }
        ms
    }
}

/// For one row of the node's input.
fn aggregates(node: PlanNode) -> f64 {
    let (mut pending, mut ms): (Vec<Node>, _) = (node.expressions(), 0.0);
    while let Some(expr) = pending.pop() {
        match expr.aggregate_call() {
            Some((function, distinct)) => {
                let args: Vec<_> = expr.children().into_iter().flat_map(Node::children).collect();
                let is_numeric = args.first().is_some_and(|arg| arg.ty() == pgrx::pg_sys::NUMERICOID);
                ms += aggregate_price(&pg::function_name(function), is_numeric, distinct);
                ms += args.into_iter().map(node_price).sum::<f64>();
            }
            None => pending.extend(expr.children()),
        }
    }
    ms
}
