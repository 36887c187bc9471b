//! A statement's time, from its plan and the members that its scans will read.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::mem::discriminant;
use std::rc::Rc;

use muster_fragment::{Expr, Rel};
use muster_model::history::{Likeness, refine};
use muster_model::{Limit, Moments, Rates, price, slowest};

use super::history;
use super::hub::HubWork;
use super::members::Stage;
use crate::catalog::Setup;
use crate::executor::Asker;
use crate::pg::PlanTree;

/// The standard deviations, as shares of the time, that come of each thing not known.
const MEMBERS_PLANS: f64 = 0.4;
const EACH_JOIN: f64 = 0.2;
const RATES: f64 = 0.6;
const SIZES: f64 = 1.0;
/// Likewise between servers that are given the same work.
const SERVERS: f64 = 0.1;

pub struct Prediction {
    /// Of the execution, by the model alone.
    pub likeness: Likeness,
    /// The share of that which is the members'.
    pub members_share: f64,
    pub limit: Limit,
    pub bytes: f64,
    pub strategy: &'static str,
    pub planning: f64,
    spread: f64,
    /// How many servers it waits for that work independently.
    servers: f64,
}

impl Prediction {
    pub fn of(tree: PlanTree, askers: &[Rc<Asker>], setup: &Setup, rates: &Rates) -> Prediction {
        let (hub, mut stages) = (HubWork::of(tree, askers), vec![Stage::default()]);
        let (mut plan, mut members) = (DefaultHasher::new(), DefaultHasher::new());
        (tree.top().rows().max(1.0).log2().round() as i32, hub.joins).hash(&mut plan);
        // A scan is started after those that it waits for.
        for asker in askers {
            if !asker.plan.self_contained {
                stages.push(Stage::default());
            }
            let stage = if asker.plan.self_contained { 0 } else { stages.len() - 1 };
            stages[stage].add(asker, hub.shares.get(&asker.node.plan_node().id()).copied().unwrap_or(1.0));
            asker.fragments().for_each(|fragment| hash_shape(&fragment.rel, &mut plan));
            asker.plan.columns.len().hash(&mut plan);
        }
        stages.last_mut().expect("there is a first").work.after += hub.ms + askers.len() as f64 * price::SCAN_START;

        let (mut total, mut on_members, mut longest, mut servers) = (0.0, 0.0, (0.0, Limit::Hub), 1.0_f64);
        for stage in &stages {
            stage.members.keys().for_each(|&id| setup.servers[id].oid.hash(&mut members));
            let load = stage.load(setup, rates);
            let timing = load.time(rates);
            (total, on_members) = (total + timing.total, on_members + timing.members);
            longest = if timing.total > longest.0 { (timing.total, timing.limit) } else { longest };
            let independent = (load.hosts.len() as f64).min(rates.members_capacity / rates.host.capacity);
            servers = servers.max(independent).max(load.nodes as f64);
        }
        let tables = askers.iter().map(|asker| asker.plan.reads.len()).sum::<usize>() as f64;
        let is_guessed = askers.iter().any(|asker| asker.plan.forecast.is_guessed);
        let unknown = [(true, MEMBERS_PLANS), (!rates.calibrated, RATES), (is_guessed, SIZES)];
        let variance: f64 = unknown.iter().filter(|(holds, _)| *holds).map(|(_, spread)| spread * spread).sum();
        let nodes = stages.iter().map(|stage| stage.work.nodes).max().unwrap_or(0);
        nodes.hash(&mut plan);
        Prediction {
            likeness: Likeness { plan: plan.finish(), members: members.finish(), predicted: total.max(price::STEP) },
            members_share: (on_members / total.max(price::STEP)).min(1.0),
            limit: longest.1,
            bytes: stages.iter().flat_map(|stage| stage.members.values()).map(|member| member.1).sum(),
            strategy: strategy(askers, hub.joins),
            planning: price::planning(tables) / rates.hub.speed,
            spread: (variance + (tables - 1.0).clamp(0.0, 4.0) * EACH_JOIN * EACH_JOIN).sqrt(),
            servers,
        }
    }

    /// The time of the execution, corrected by finished statements, and its 95th percentile.
    pub fn time(&self, setup: &Setup) -> (Moments, f64) {
        let stamp = setup.figures().stamp;
        let records = if self.bytes > 0.0 { history::read(setup) } else { Vec::new() };
        let runs: Vec<_> = records.iter().filter(|record| record.stamp == stamp).map(|record| record.run).collect();
        let time = refine(self.likeness, self.spread, &runs);
        // An error of the model is common to all servers, but the statement also waits for the unluckiest of them.
        let each = Moments::around(1.0, SERVERS);
        let unlucky = slowest::of_like(each, self.servers, 0.95) / slowest::of_like(each, self.servers, 0.5) - 1.0;
        let erring = slowest::of_like(time, 1.0, 0.95) / time.mean - 1.0;
        (time, time.mean * (1.0 + unlucky.hypot(erring)))
    }
}

fn hash_shape(rel: &Rel, hasher: &mut DefaultHasher) {
    rel.walk(&mut |rel| {
        discriminant(rel).hash(hasher);
        if let Rel::Source(source) = rel {
            source.table.hash(hasher);
        }
        for expr in rel.exprs() {
            expr.walk(&mut |part| match part {
                Expr::Column(id, _) => id.hash(hasher),
                Expr::Call(call) => call.function.hash(hasher),
                _ => {}
            });
        }
    });
}

/// Where the joins run, in the words of `muster.join_strategy`.
fn strategy(askers: &[Rc<Asker>], hub_joins: bool) -> &'static str {
    if let Some(stages) = askers.iter().find_map(|asker| asker.stages.as_ref()) {
        return stages.strategy();
    }
    let has = |rel: &Rel, test: &dyn Fn(&Rel) -> bool| {
        let mut found = false;
        rel.walk(&mut |rel| found |= test(rel));
        found
    };
    let mut on_members = askers.iter().flat_map(|asker| &asker.plan.parts.gathers).map(|gather| &gather.fragment.rel);
    let mut on_hub = askers.iter().flat_map(|asker| &asker.plan.parts.hub).map(|hub| &hub.rel);
    let is_join = |rel: &Rel| matches!(rel, Rel::Join { .. });
    if on_members.clone().any(|rel| has(rel, &|rel| matches!(rel, Rel::Shipped(_)))) {
        "members"
    } else if hub_joins || on_hub.any(|rel| has(rel, &is_join)) || !on_members.any(|rel| has(rel, &is_join)) {
        "hub"
    } else {
        "members"
    }
}
