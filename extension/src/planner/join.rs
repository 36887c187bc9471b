//! Joins: inside each member, or with one side sent to the members.

use std::rc::Rc;

use muster_fragment::{Expr, JoinKind, Rel, Shipped, Type, rules};
use pgrx::pg_sys::BPCHAROID;

use super::Refusal;
use super::access::MemberJoin;
use super::cost::Cost;
use super::lifted::{Binding, Key, Kind, Lifted, bound};
use super::offer::Offer;
use super::planning::{Planning, Side};
use super::translate::{Translator, collation, portable};
use super::{composite, nodes};
use crate::pg::{self, Join, Memory, Node, RelInfo, Root};
use crate::settings::{JOIN_STRATEGY, JoinStrategy};

/// Of a side that is expected to be bigger than this only the keys' range is sent, unless the strategy says otherwise.
const MAX_SHIPPED_ROWS: f64 = 200_000.0;
/// And that only if the members have this many times as many rows.
const RANGE_LEVERAGE: f64 = 4.0;

const KEY_WIDTH: f64 = 16.0;

pub struct Joiner<'a> {
    planning: &'a Rc<Planning>,
    root: Root,
    pub join: &'a Join,
    pub kind: JoinKind,
}

pub fn join(root: Root, join: &Join) {
    // The genetic search tries joins in memory that it then frees, which the side table would outlive.
    let Some(planning) = Planning::of(root).filter(|_| join.rel.is_plain() && Memory::current() == root.memory())
    else {
        return;
    };
    // PostgreSQL has sized the join by the first pair of sides that it tries.
    let is_first = planning.repriced.borrow_mut().insert(join.rel);
    let is_lifted = |side| !planning.lifted(side).is_empty();
    if is_first && join.kind == Some(JoinKind::Inner) && [join.left, join.right].into_iter().any(is_lifted) {
        composite::resize(root, join);
    }
    if let Some(kind) = join.kind {
        Joiner { planning: &planning, root, join, kind }.try_all();
    }
    if JOIN_STRATEGY.get() != JoinStrategy::Members && !nodes::is_forced() {
        return;
    }
    let sent: Vec<_> = planning
        .lifted(join.rel)
        .iter()
        .filter(|lifted| lifted.joined_on_hub.is_empty())
        .filter_map(|lifted| Offer::new(lifted.clone(), join.rel.target(), Vec::new(), &[]).ok())
        .collect();
    if !sent.is_empty() {
        join.rel.forget_paths();
        sent.into_iter()
            .for_each(|offer| offer.add(&planning, root, join.rel, join.rel.target(), join.rel.rows(), false));
    }
}

impl Joiner<'_> {
    fn try_all(&self) {
        let (lefts, rights) = (self.planning.lifted(self.join.left), self.planning.lifted(self.join.right));
        let mut outcomes = Vec::new();
        // An inner join on the hub is no better than PostgreSQL's own, but an aggregate can be moved below it.
        let keep = |joined: Result<Lifted, Refusal>| {
            joined.map(|lifted| self.planning.keep(self.join.rel, &Rc::new(lifted))).ok()
        };
        let gathered = |side: &&Rc<Lifted>| matches!(side.rel, Rel::Gather(_));
        for (left, right) in lefts
            .iter()
            .filter(gathered)
            .flat_map(|left| rights.iter().filter(gathered).map(move |right| (left, right)))
        {
            outcomes.push(self.inside(left, right).and_then(|lifted| self.offer(lifted)));
            if self.kind == JoinKind::Inner {
                keep(self.both_on_hub(left, right));
            }
        }
        let is_inside = self.planning.lifted(self.join.rel).iter().any(|lifted| lifted.is_inside_members());
        if !is_inside {
            // The first refusal is the one that is shown.
            let place = if nodes::is_forced() { 0 } else { outcomes.len() };
            outcomes.splice(place..place, self.try_on_nodes(&lefts, &rights));
        }
        let gathered = |side: &&Rc<Lifted>| !is_inside && gathered(side);
        for fleet in lefts.iter().filter(gathered) {
            let side = self.side(self.join.right, fleet);
            outcomes.push(
                side.clone().and_then(|side| self.shipped(fleet, &side, false)).and_then(|lifted| self.offer(lifted)),
            );
            if self.kind == JoinKind::Inner {
                keep(side.and_then(|side| self.on_hub(fleet, &side)));
            }
        }
        for fleet in rights.iter().filter(gathered) {
            let side = self.side(self.join.left, fleet);
            outcomes.push(side.and_then(|side| self.shipped(fleet, &side, true)).and_then(|lifted| self.offer(lifted)));
        }
        let sources: Vec<_> = lefts.iter().chain(&rights).flat_map(|lifted| lifted.sources()).collect();
        outcomes.into_iter().for_each(|outcome| self.planning.note(self.join.rel, sources.clone(), "a join", outcome));
    }

    pub fn offer(&self, lifted: Lifted) -> Result<(), Refusal> {
        let (lifted, rel) = (Rc::new(lifted), self.join.rel);
        let offer = Offer::new(lifted.clone(), rel.target(), Vec::new(), &[])?;
        if self.planning.keep(rel, &lifted) {
            offer.add(self.planning, self.root, rel, rel.target(), rel.rows(), false);
        }
        Ok(())
    }

    /// The conditions that decide what matches, and those that filter the result.
    fn conditions(&self) -> (Vec<Node>, Vec<Node>) {
        let is_outer = !matches!(self.kind, JoinKind::Inner | JoinKind::Semi);
        let (after, on): (Vec<_>, Vec<_>) =
            self.join.restrictions().into_iter().partition(|each| is_outer && each.after_join);
        (on.iter().map(|each| each.condition).collect(), after.iter().map(|each| each.condition).collect())
    }

    /// Translates conditions. With `can_wait`, those that cannot be go to the residue.
    fn send(
        &self,
        translator: Translator,
        conditions: Vec<Node>,
        can_wait: bool,
        residue: &mut Vec<(Node, Refusal)>,
    ) -> Result<Vec<Expr>, Refusal> {
        let mut sent = Vec::new();
        for condition in conditions {
            match translator.expr(condition) {
                Ok(expr) => sent.push(expr),
                Err(why) if can_wait && !condition.is_volatile() => residue.push((condition, why)),
                Err(why) => return Err(why),
            }
        }
        Ok(sent)
    }

    /// Whether a side's rows come out of the join unchanged, so that its conditions can be tested afterwards.
    pub fn check_waiting(&self, side: &Lifted, is_left: bool) -> Result<(), Refusal> {
        match (self.kind == JoinKind::Inner || (is_left && self.kind != JoinKind::Full), side.lookups.is_empty()) {
            (false, false) => Err(CORRELATED.into()),
            (false, true) if !side.residue.is_empty() => Err("one side must first be filtered on the hub".into()),
            _ => Ok(()),
        }
    }

    /// Joins by `rule`, and finishes `lifted`, which so far has all but its tree and its bindings.
    pub fn build(
        &self,
        mut lifted: Lifted,
        left: &[Binding],
        right: &[Binding],
        rule: impl FnOnce(&[Expr]) -> Result<Rel, &'static str>,
    ) -> Result<Lifted, Refusal> {
        let ((on, after), both) = (self.conditions(), [left, right].concat());
        // Where only an inner join's conditions are concerned, it does not matter when they are tested.
        let on = self.send(
            Translator::new(self.planning, self.root, &both),
            on,
            self.kind == JoinKind::Inner,
            &mut lifted.residue,
        )?;
        lifted.rel = rule(&on)?;
        lifted.bindings = if matches!(self.kind, JoinKind::Semi | JoinKind::Anti) { left.to_vec() } else { both };
        // An anti join may have been written as an outer join, whose other side is then all nulls.
        if self.kind == JoinKind::Anti {
            let nulls: Vec<_> =
                right.iter().map(|own| Binding { id: self.planning.fresh_id(), ..own.clone() }).collect();
            let columns: Vec<_> = nulls.iter().map(|null| (null.id, Expr::Literal(None, null.ty))).collect();
            lifted.rel = rules::extend(lifted.rel, &columns);
            lifted.bindings.extend(nulls);
        }
        let after =
            self.send(Translator::new(self.planning, self.root, &lifted.bindings), after, true, &mut lifted.residue)?;
        lifted.filter(&after);
        lifted.bind_placeholders(self.planning, self.root, self.join.rel);
        lifted.covers.push(self.join.rel);
        lifted.rows = self.join.rel.rows() / self.root.selectivity(&lifted.hub_conditions()).max(f64::EPSILON);
        Ok(lifted)
    }

    fn on_members<'a>(&'a self, on: &'a [Node]) -> MemberJoin<'a> {
        MemberJoin { planning: self.planning, root: self.root, kind: self.kind, on, rows: self.join.rel.rows() }
    }

    fn inside(&self, left: &Lifted, right: &Lifted) -> Result<Lifted, Refusal> {
        let reads = self.planning.reads.borrow();
        let [own, other] = [left, right].map(|side| &reads[side.sources()[0] as usize]);
        let [own_role, other_role] = [own, other].map(|read| read.role.unwrap_or_else(pg::current_role));
        if own.role != other.role {
            self.root.depend_on_role();
        }
        if own.table.fleet != other.table.fleet || own_role != other_role || !own.table.lends_as(&other.table) {
            return Err("its sides are of different groups, or are read by different roles".into());
        }
        let lacks_copy = |side: &Lifted| {
            side.rel.is_replicated() && side.sources().iter().any(|&source| !reads[source as usize].table.is_everywhere)
        };
        if lacks_copy(left) || lacks_copy(right) {
            return Err("a member has no copy of the replicated table".into());
        }
        self.check_waiting(left, true)?;
        self.check_waiting(right, false)?;
        // The planner's estimate is for one outer row, and the members compute the join for all.
        let spread = |side: &Lifted, rel: RelInfo| if side.lookups.is_empty() { 1.0 } else { side.rows / rel.rows() };
        let spread = spread(left, self.join.left).max(spread(right, self.join.right));
        let mut joined = left.beside(right);
        let on = self.conditions().0;
        joined.cost = self.on_members(&on).inside((left, self.join.left), (right, self.join.right));
        let implied = if self.kind == JoinKind::Inner || self.kind == JoinKind::Semi {
            self.implied(left, right)
        } else {
            Vec::new()
        };
        let joined = self.build(joined, &left.bindings, &right.bindings, |on| {
            rules::join_inside(self.kind, &left.rel, &right.rel, on, &implied)
        })?;
        Ok(Lifted { rows: joined.rows * spread, ..joined })
    }

    /// Columns of the two sides that equal one constant, for which the planner has dropped the join's own condition.
    fn implied(&self, left: &Lifted, right: &Lifted) -> Vec<(Expr, Expr)> {
        let mut pairs = Vec::new();
        for class in self
            .root
            .equivalences()
            .iter()
            .filter(|class| class.has_constant && class.is_builtin() && collation(class.collation).is_ok())
        {
            let columns = |side: &Lifted| -> Vec<Expr> {
                let column = |member: &Node| {
                    let node = member.unlabelled();
                    let binding = bound(&side.bindings, node).filter(|_| !node.is_null_extended())?;
                    // 'a' and 'a ' are equal as `char`, but may be on two members.
                    (member.ty() != BPCHAROID || binding.ty == Type::BPCHAR).then(|| binding.column())
                };
                class.members.iter().filter_map(column).collect()
            };
            pairs.extend(
                columns(left)
                    .into_iter()
                    .flat_map(|own| columns(right).into_iter().map(move |other| (own.clone(), other))),
            );
        }
        pairs
    }

    /// `rel` as rows that the hub computes first.
    pub fn side(&self, rel: RelInfo, fleet: &Lifted) -> Result<Side, Refusal> {
        if self.root.is_correlated() || !fleet.lookups.is_empty() {
            return Err(CORRELATED.into());
        }
        if let Some(known) = self.planning.sides.borrow().iter().find(|side| side.rel == rel) {
            return Ok(known.clone());
        }
        let path = rel.cheapest().filter(|_| rel.is_plain()).ok_or("its other side depends on this one")?;
        let (mut shipped, mut bindings) =
            (Shipped { index: self.planning.sides.borrow().len() as u32, ..Shipped::default() }, Vec::new());
        for node in path.target().exprs() {
            let (id, ty) = (self.planning.fresh_id(), portable(node.ty())?);
            ty.array().ok_or("its other side has an array, which an array cannot carry")?;
            shipped.columns.push((id, ty, self.planning.param(None)));
            shipped.ranges.extend(ty.is_ranged().then(|| (id, [(); 2].map(|()| self.planning.param(None)))));
            bindings.push(Binding { key: Key::of(node), id, ty, kind: Kind::Portable });
        }
        if shipped.columns.is_empty() {
            return Err("nothing of its other side is used".into());
        }
        let waits = |condition: &Node| {
            condition.is_volatile() || condition.contains(&|part| part.is_subquery() || part.is_computed_param())
        };
        let side = Side {
            rel,
            path,
            shipped,
            bindings,
            self_contained: rel.is_stored(self.root) && !rel.conditions().iter().any(waits),
        };
        self.planning.sides.borrow_mut().push(side.clone());
        Ok(side)
    }

    fn shipped(&self, fleet: &Lifted, side: &Side, side_is_left: bool) -> Result<Lifted, Refusal> {
        let is_too_big = match JOIN_STRATEGY.get() {
            JoinStrategy::Hub => return Err("muster.join_strategy is hub".into()),
            JoinStrategy::Auto => side.rel.rows() > MAX_SHIPPED_ROWS,
            JoinStrategy::Members => false,
            JoinStrategy::Split | JoinStrategy::Repartition => return Err("muster.join_strategy asks for nodes".into()),
        };
        self.check_waiting(fleet, !side_is_left)?;
        let (rows, sent) = (self.join.rel.rows(), side.rel.rows());
        // The members must wait for the side, and no statistics tell whether its range will leave any rows out.
        if is_too_big && fleet.rows < RANGE_LEVERAGE * sent {
            return Err(rules::TOO_BIG.into());
        }
        let fleet_rel = if side_is_left { self.join.right } else { self.join.left };
        let joined_here = |cost: Cost, gathered: f64| {
            cost.gathering(gathered, fleet_rel.target().width()).hub_steps(gathered + sent + rows)
        };
        let cost = if is_too_big {
            joined_here(fleet.cost.waiting_for(side.path.cost()), fleet.rows / 2.0)
        } else {
            let width = if side_is_left { side.rel.target().width().min(KEY_WIDTH) } else { side.rel.target().width() };
            let cost = self.on_members(&self.conditions().0).with_keys(fleet, fleet_rel, sent).shipping(
                side.path.cost(),
                sent,
                width,
            );
            let matching = match self.kind {
                JoinKind::Semi | JoinKind::Anti => fleet.rows * self.root.selectivity(&self.conditions().0) * sent,
                _ => rows,
            };
            if side_is_left { joined_here(cost, fleet.rows.min(matching)) } else { cost }
        };
        let (left, right) =
            if side_is_left { (&side.bindings, &fleet.bindings) } else { (&fleet.bindings, &side.bindings) };
        let rule = if is_too_big { rules::join_in_range } else { rules::join_shipped };
        self.build(Lifted { cost, ..fleet.clone() }, left, right, |on| {
            rule(self.kind, &fleet.rel, side.shipped.clone(), side_is_left, on)
        })
    }

    fn both_on_hub(&self, left: &Lifted, right: &Lifted) -> Result<Lifted, Refusal> {
        if !(left.lookups.is_empty() && right.lookups.is_empty()) {
            return Err(CORRELATED.into());
        }
        let joined_on_hub = vec![(left.rows, left.cost.members), (right.rows, right.cost.members)];
        let joined = Lifted { joined_on_hub, ..left.beside(right) };
        self.build(joined, &left.bindings, &right.bindings, |on| {
            Ok(left.rel.clone().join(JoinKind::Inner, right.rel.clone(), on.to_vec()))
        })
    }

    fn on_hub(&self, fleet: &Lifted, side: &Side) -> Result<Lifted, Refusal> {
        // The aggregate above adds the cost of gathering and of joining, which depends on its groups.
        let cost = fleet.cost.waiting_for(side.path.cost());
        let joined = Lifted { cost, joined_on_hub: vec![(fleet.rows, fleet.cost.members)], ..fleet.clone() };
        self.build(joined, &fleet.bindings, &side.bindings, |on| {
            // A range that might be withheld would keep the aggregate above it from the members.
            let known = if side.self_contained { on } else { &[] };
            let near = rules::filter(fleet.rel.clone(), &rules::range_tests(&fleet.rel, &side.shipped, known));
            Ok(near.join(JoinKind::Inner, Rel::Shipped(side.shipped.clone()), on.to_vec()))
        })
    }
}

pub const CORRELATED: &str = "it would have to be sent again for each row of an outer query";
