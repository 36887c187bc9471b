//! What comes after the joins: grouping, windows, `DISTINCT`, `ORDER BY` and `LIMIT`.

use std::rc::Rc;

use muster_fragment::{Collation, Expr, Grouping, Rel, Type, columns_used, rules};
use muster_model::join::Rows;
use muster_model::price;

use super::Refusal;
use super::cost::comparisons;
use super::lifted::{Binding, Key, Kind, Lifted, Lookup, bound};
use super::nodes::{self, Repartitioned};
use super::offer::Offer;
use super::planning::Planning;
use super::price::{grouping_price, undercharged};
use crate::pg::{Node, RelInfo, Root, SortClause, Stage, Target};

/// A member whose collation differs is sorted by the runner, and a merge holds all those sorts at once.
const MAX_MERGED_BY_TEXT: f64 = 128.0;

const GROUP_STEPS: f64 = price::NEW_GROUP / price::STEP;

struct Upper<'a> {
    planning: &'a Rc<Planning>,
    root: Root,
    rel: RelInfo,
    target: Target,
    input: &'a Rc<Lifted>,
    /// Its path replaces PostgreSQL's own.
    is_alone: bool,
}

pub fn upper(root: Root, stage: Stage, input: RelInfo, rel: RelInfo) {
    let Some(planning) = Planning::of(root).filter(|_| input.is_plain() && !root.selects_sets()) else { return };
    let mut inputs = planning.lifted(input);
    // A join that members can do alone is never worth bringing to the hub, whatever the estimate of its size.
    if inputs.iter().any(|input| input.is_inside_members() || (input.rel.is_spread() && nodes::is_forced())) {
        inputs.retain(|input| input.joined_on_hub.is_empty());
    }
    for input in inputs.iter().filter(|input| input.residue.is_empty()) {
        let upper = Upper { planning: &planning, root, rel, target: root.target(stage), input, is_alone: false };
        let (what, outcome) = match stage {
            Stage::Group => {
                ("the aggregation", upper.group(&root.group_by(), root.grouping_sets(), root.having(), true))
            }
            Stage::Window => ("the window functions", upper.window()),
            Stage::Distinct => {
                let keys = root.distinct().ok_or_else(|| "it has ON".to_owned());
                ("DISTINCT", keys.and_then(|keys| upper.group(&keys, None, Vec::new(), false)))
            }
            Stage::Order => {
                // The limit above needs the rows, and knows the order itself.
                planning.keep(rel, input);
                if root.limit().is_some() {
                    continue;
                }
                ("ORDER BY", upper.merge())
            }
            Stage::Final => match root.limit() {
                Some(limit) => ("ORDER BY and LIMIT", upper.top_n(limit)),
                None => {
                    // An outer query may count on a subquery's order.
                    if root.offset().is_none() && root.order_by().is_empty() {
                        planning.keep(rel, input);
                    }
                    continue;
                }
            },
        };
        planning.note(rel, input.sources(), what, outcome);
    }
}

/// The outermost parts of these expressions that pass `test`, without looking into those that are `known`.
fn parts(nodes: Vec<Node>, known: &[Binding], test: &impl Fn(Node) -> bool, found: &mut Vec<Node>) {
    for node in nodes.into_iter().filter(|&node| bound(known, node).is_none()) {
        if !test(node) {
            parts(node.children(), known, test, found);
        } else if !found.contains(&node) {
            found.push(node);
        }
    }
}

impl Upper<'_> {
    fn derived(&self, rel: Rel, rows: f64) -> Lifted {
        Lifted {
            rel,
            rows,
            joined_on_hub: Vec::new(),
            covers: [&self.input.covers[..], &[self.rel]].concat(),
            ..Lifted::clone(self.input)
        }
    }

    /// Sends what it can of `conditions`, leaves the rest to the scan, and adds the path.
    fn offer(
        &self,
        mut lifted: Lifted,
        conditions: Vec<Node>,
        order: &[SortClause],
        sorted: bool,
    ) -> Result<(), Refusal> {
        let mut kept = Vec::new();
        for condition in conditions {
            match lifted.translator(self.planning, self.root).expr(condition) {
                Ok(expr) => lifted.filter(&[expr]),
                Err(_) => kept.push(condition),
            }
        }
        let (lifted, is_whole) = (Rc::new(lifted), kept.is_empty());
        let offer = Offer::new(lifted.clone(), self.target, kept, order)?;
        if is_whole && !sorted {
            self.planning.keep(self.rel, &lifted);
        }
        let rows = self.rel.path_rows();
        if self.is_alone {
            self.rel.forget_paths();
        }
        offer.add(self.planning, self.root, self.rel, self.target, rows, sorted);
        Ok(())
    }

    /// The grouping, its bindings, and all that the members' part may be grouped by.
    fn grouping(
        &self,
        keys: &[SortClause],
        sets: Option<Vec<Vec<u32>>>,
        having: &[Node],
        aggregates: bool,
    ) -> Result<(Grouping, Vec<Binding>, Vec<Node>), Refusal> {
        let translator = self.input.translator(self.planning, self.root);
        let (mut grouping, mut bindings, mut finest) = (Grouping::default(), Vec::new(), Vec::new());
        let bind = |bindings: &mut Vec<Binding>, node: Node, ty: Type, kind: Kind| {
            bindings.push(Binding { key: Key::of(node), id: self.planning.fresh_id(), ty, kind });
            bindings[bindings.len() - 1].id
        };
        for key in keys {
            let (expr, kind) = translator.key(key.expr)?;
            if sets.is_some() && (expr.is_constant() || grouping.keys.iter().any(|known| known.1 == expr)) {
                return Err("a key of its grouping sets is constant or repeated".into());
            }
            grouping.keys.push((bind(&mut bindings, key.expr, expr.ty(), kind), expr));
            finest.push(key.expr);
        }
        let positions = |references: &[u32]| {
            references.iter().filter_map(|&wanted| keys.iter().position(|key| key.reference == wanted)).collect()
        };
        grouping.sets = sets.map(|sets| sets.iter().map(|set| positions(set)).collect());
        let mut rest = Vec::new();
        parts([self.target.exprs(), having.to_vec()].concat(), &bindings, &Node::is_row_value, &mut rest);
        for node in rest {
            match (node.as_aggregate().filter(|_| aggregates), node.as_grouping().filter(|_| aggregates)) {
                (Some(view), _) => {
                    let call = translator.aggregate(node, &view)?;
                    finest.extend(view.order.iter().map(|key| key.expr).filter(|_| view.within_group));
                    finest.extend(view.args.iter().filter(|_| view.distinct));
                    grouping.aggregates.push((bind(&mut bindings, node, call.ty, Kind::Portable), call));
                }
                (_, Some(references)) if grouping.sets.is_some() => {
                    grouping
                        .masks
                        .push((bind(&mut bindings, node, Type::INT4, Kind::Portable), positions(&references)));
                }
                // A column that a primary key among the keys determines. The hidden columns of DISTINCT are not so.
                (None, None) if aggregates && grouping.sets.is_none() && !keys.is_empty() => {
                    let (expr, kind) = translator.key(node)?;
                    if crate::pg::ordering_operators(node.ty()).0 == crate::pg::Oid::INVALID {
                        return Err("it selects a column that cannot be grouped by".into());
                    }
                    grouping.keys.push((bind(&mut bindings, node, expr.ty(), kind), expr));
                }
                _ => return Err("it selects a value that the members do not have".into()),
            }
        }
        Ok((grouping, bindings, finest))
    }

    fn group(
        &self,
        keys: &[SortClause],
        sets: Option<Vec<Vec<u32>>>,
        having: Vec<Node>,
        aggregates: bool,
    ) -> Result<(), Refusal> {
        let (input, groups) = (self.input, self.rel.path_rows());
        let (grouping, bindings, mut finest) = self.grouping(keys, sets, &having, aggregates)?;
        let steps = grouping_price(&grouping, groups.min(input.rows / input.cost.members)) / price::STEP;
        if self.planning.repriced.borrow_mut().insert(self.rel) {
            self.rel.surcharge(undercharged(&grouping, input.rows, groups));
        }
        let whole = rules::whole_aggregate(&input.rel, &grouping).ok().filter(|_| input.lookups.is_empty());
        let is_small = groups * 10.0 <= input.rows;
        let whole =
            whole.filter(|_| !(is_small && crate::mirror::prefers_parts(&self.planning.setup, &input.rel, &grouping)));
        let whole = whole.or_else(|| rules::aggregate_in_place(&input.rel, &grouping));
        if let Some(rel) = &whole {
            let scans = if matches!(rel, Rel::Union(_)) { input.cost.with(input.cost) } else { input.cost };
            let lifted = Lifted {
                bindings: bindings.clone(),
                cost: scans.member_steps(input.rows * steps),
                ..self.derived(rel.clone(), groups)
            };
            self.offer(lifted, having.clone(), &[], false)?;
            if !matches!(rel, Rel::Union(_)) {
                return Ok(());
            }
        }
        // Says whether no other way is wanted.
        let offer_on_nodes = |found: Option<Repartitioned>| {
            let Some(Repartitioned { rel, cost, is_forced }) = found else { return Ok(false) };
            let lifted = Lifted { bindings: bindings.clone(), cost, ..self.derived(rel, groups) };
            Upper { is_alone: is_forced, ..*self }.offer(lifted, having.clone(), &[], false).map(|()| is_forced)
        };

        let also_by: Vec<_> = input.lookups.iter().map(|lookup| lookup.column.clone()).collect();
        let split = match rules::split_aggregate(&input.rel, &grouping, &also_by, &mut self.planning.ids.borrow_mut()) {
            Err(_) if whole.is_some() => return Ok(()),
            Err(why) => {
                let on_nodes = nodes::repartitioned_whole(input, &grouping, (steps, groups));
                return if on_nodes.is_some() { offer_on_nodes(on_nodes).map(drop) } else { Err(why.into()) };
            }
            Ok(split) => split,
        };
        finest.extend(input.lookups.iter().filter_map(|lookup| lookup.node));
        let is_join = !input.joined_on_hub.is_empty();
        let sizes = if is_join { input.joined_on_hub.clone() } else { vec![(input.rows, input.cost.parts())] };
        let (mut cost, mut matches) = (input.cost, input.rows);
        for ((rows, members), keys) in sizes.into_iter().zip(&split.partial_keys) {
            if is_join {
                let used = columns_used(keys);
                finest = self.root.columns(
                    input
                        .bindings
                        .iter()
                        .filter(|binding| used.contains(&binding.id))
                        .filter_map(|binding| binding.key.column()),
                );
            }
            // Where the estimate is a group for every row, it is more often a lack of statistics than the truth.
            let most = if is_join { rows } else { rows / 2.0 };
            let sent = (self.root.groups(&finest, (rows / members).max(1.0)) * members).min(most.max(members));
            let width = 8.0 * (keys.len() + grouping.aggregates.len()) as f64;
            cost = cost.member_steps(rows * steps + sent * GROUP_STEPS);
            let partials = Rows { count: sent, width };
            if !is_join && offer_on_nodes(nodes::repartitioned(input, &split.rel, cost, partials, (steps, groups)))? {
                return Ok(());
            }
            cost = cost.gathering(sent, width).hub_steps(if is_join { sent } else { 0.0 });
            matches *= sent / rows;
        }
        let repeats = grouping.aggregates.iter().any(|(_, call)| call.within_group);
        cost = cost.hub_steps(matches * steps + groups * GROUP_STEPS + if repeats { input.rows } else { 0.0 });
        let lookups = input.lookups.iter().zip(split.also_by).map(|(lookup, column)| Lookup {
            node: None,
            column,
            ..lookup.clone()
        });
        self.offer(
            Lifted { bindings, cost, lookups: lookups.collect(), ..self.derived(split.rel, groups) },
            having,
            &[],
            false,
        )
    }

    fn uncorrelated(&self) -> Result<(), Refusal> {
        if self.input.lookups.is_empty() {
            Ok(())
        } else {
            Err("it is done again for each row of an outer query".into())
        }
    }

    fn window(&self) -> Result<(), Refusal> {
        self.uncorrelated()?;
        let (input, mut calls) = (self.input, Vec::new());
        parts(self.target.exprs(), &input.bindings, &|node| node.as_window(self.root).is_some(), &mut calls);
        let (mut columns, mut bindings, mut run_conditions) = (Vec::new(), input.bindings.clone(), Vec::new());
        for (node, view) in calls.iter().filter_map(|&node| Some((node, node.as_window(self.root)?))) {
            let (id, call) =
                (self.planning.fresh_id(), input.translator(self.planning, self.root).window(node, &view)?);
            bindings.push(Binding { key: Key::of(node), id, ty: call.call.ty, kind: Kind::Portable });
            columns.push((id, call));
            // The planner has dropped the outer query's own copy of these.
            run_conditions.extend(
                view.run_conditions
                    .into_iter()
                    .filter(|condition| !run_conditions.contains(condition))
                    .collect::<Vec<_>>(),
            );
        }
        let rel = rules::whole_window(&input.rel, &columns)?;
        let cost = input.cost.member_steps(input.rows + comparisons(input.rows, input.rows / input.cost.members));
        let rows = input.rows * 0.1_f64.powi(run_conditions.len().min(1) as i32);
        self.offer(Lifted { bindings, cost, ..self.derived(rel, rows) }, run_conditions, &[], false)
    }

    fn merge(&self) -> Result<(), Refusal> {
        self.uncorrelated()?;
        let order: Vec<_> = self
            .root
            .order_by()
            .into_iter()
            .filter(|clause| clause.expr.contains(&Node::is_row_value) || clause.expr.is_volatile())
            .collect();
        let mut keys = self.input.translator(self.planning, self.root).sort_keys(&order)?;
        let members = self.input.cost.members;
        let unsure = |collation: &Collation| matches!(collation, Collation::Named(_)) || members > MAX_MERGED_BY_TEXT;
        if keys.is_empty() || keys.iter().filter_map(|key| key.collation.as_ref()).any(unsure) {
            return Err("members may not agree on its order".into());
        }
        let mut lifted = self.derived(self.input.rel.clone(), self.input.rows);
        for (clause, key) in order.iter().zip(&mut keys) {
            let binding = lifted.column_for(self.planning, Key::of(clause.expr), key.expr.clone(), Kind::Portable);
            key.expr = binding.column();
            lifted.bindings.push(binding);
        }
        lifted.rel = rules::sorted_members(&lifted.rel, &keys)?;
        lifted.cost = lifted.cost.member_steps(comparisons(lifted.rows, lifted.rows / members));
        self.offer(lifted, Vec::new(), &order, true)
    }

    fn top_n(&self, limit: Node) -> Result<(), Refusal> {
        self.uncorrelated()?;
        if self.root.limits_with_ties() {
            return Err("it is WITH TIES".into());
        }
        let (input, translator) = (self.input, self.input.translator(self.planning, self.root));
        let keys = translator.sort_keys(&self.root.order_by())?;
        let offset: Option<Expr> = self.root.offset().map(|offset| translator.expr(offset)).transpose()?;
        let rel = rules::top_n(&input.rel, &keys, &translator.expr(limit)?, offset.as_ref())?;
        let guess = |count: Node| self.root.guess_count(count).map_or(input.rows * 0.1, |count| count.max(1.0));
        let each = guess(limit) + self.root.offset().map_or(0.0, guess);
        let sent = input.rows.min(each * input.cost.parts());
        let mut cost = input.cost;
        if keys.is_empty() {
            // The first members to answer are enough.
            cost = cost
                .stopping_at(each.min(input.rows) / input.rows)
                .gathering(each.min(input.rows), self.target.width());
        } else {
            cost = cost
                .member_steps(input.rows / 2.0 + comparisons(input.rows, each))
                .gathering(sent, self.target.width())
                .hub_steps(comparisons(sent, each));
        }
        self.offer(Lifted { cost, ..self.derived(rel, self.rel.path_rows()) }, Vec::new(), &[], true)
    }
}
