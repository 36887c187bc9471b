//! The half of a scan that asks the members. Another scan of the statement may do the asking for it, so it is shared.

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;

use muster_coordinator::protocol::Work;
use muster_fragment::rules::{self, Gathered, Stages};
use muster_fragment::{Rel, Value};

use super::{Context, Defaults, Job, Order, Report, Roster, side};
use crate::catalog::{Holder, Setup, Table};
use crate::pg::{self, Child, Expression, Memory, Node, Oid, Predicate, ScanNode};
use crate::plan::{Read, ScanPlan};
use crate::settings;

/// Of more than this only the keys' range is sent to the members; the runner then joins each member's rows itself.
const MAX_SHIPPED_BYTES: u64 = 32 << 20;
/// Likewise for all members together, since the coordinator may be sending to all at once.
const MAX_SHIPPED_TOTAL: u64 = 1 << 30;

pub struct Asker {
    pub plan: ScanPlan,
    /// The hub's part as the nodes would share it.
    pub stages: Option<Stages>,
    pub node: ScanNode,
    pub exprs: Vec<Expression>,
    pub setup: Rc<Setup>,
    defaults: Rc<Defaults>,
    /// The one that started the statement; another may fetch from its cursor.
    pub role: Oid,
    children: Vec<Child>,
    rosters: OnceCell<Vec<Roster>>,
    context: OnceCell<Rc<Context>>,
    pub is_binding: Cell<bool>,
    pub is_launched: Cell<bool>,
    /// For each gather that has readers, its job and its number there.
    pub tickets: RefCell<HashMap<usize, (Rc<Job>, u32)>>,
}

impl Asker {
    pub fn new(plan: ScanPlan, node: ScanNode, flags: i32, setup: Rc<Setup>, defaults: Rc<Defaults>) -> Asker {
        let (exprs, children) = (node.expressions(), node.start_children(plan.shipped.len(), flags));
        let (rosters, context, is_binding, is_launched, tickets) = Default::default();
        Asker {
            stages: plan.parts.hub.as_ref().and_then(|hub| rules::stages(hub, plan.parts.gathers.len())),
            plan,
            node,
            exprs,
            setup,
            defaults,
            role: pg::current_role(),
            children,
            rosters,
            context,
            is_binding,
            is_launched,
            tickets,
        }
    }

    /// One for each gather.
    pub fn rosters(&self) -> &[Roster] {
        self.rosters.get_or_init(|| {
            let resolve = |read: &Read| {
                let table = self.setup.table(read.table.into());
                (read.source, (Memory::scratch(|| self.wanted(read, &table)), table))
            };
            let reads: HashMap<_, _> = self.plan.reads.iter().map(resolve).collect();
            let table_of = |source: u32| (&reads[&source].1, reads[&source].0.as_slice());
            let roster = |gather: &Gathered| {
                let first = gather.fragment.rel.sources()[0].index;
                let role = self.plan.reads.iter().find(|read| read.source == first).and_then(|read| read.role);
                Roster::new(&gather.fragment, &self.setup, role.map_or(self.role, Into::into), &self.defaults, table_of)
            };
            self.plan.parts.gathers.iter().map(roster).collect()
        })
    }

    /// For each of the table's holders, whether the source's conditions can hold for any of its rows.
    fn wanted(&self, read: &Read, table: &Table) -> Vec<bool> {
        if !self.node.has_parameters() {
            return vec![true; table.holders.len()];
        }
        let conditions = read.conditions.as_ref().map(|saved| Predicate::load(saved, self.node));
        let wanted = |holder: &Holder| {
            let name = &self.setup.servers[holder.server].name;
            let contradicted = |conditions: &Predicate| {
                let mut known = if settings::TRUST_PROMISES.get() {
                    holder.bounds(table, &self.setup).clone()
                } else {
                    Predicate::default()
                };
                let column = table
                    .member_column
                    .as_ref()
                    .map(|column| Node::column(1, column.attno, column.ty, -1, column.collation));
                known.0.extend(column.and_then(|column| column.compared("=", Node::text(name))));
                pg::refutes(conditions, &known)
            };
            read.member_tests.iter().all(|&test| self.exprs[test].holds_for(name))
                && !conditions.as_ref().is_some_and(contradicted)
        };
        table.holders.iter().map(wanted).collect()
    }

    /// The members' and the hub's.
    pub fn fragments(&self) -> impl Iterator<Item = &muster_fragment::Fragment> {
        self.plan.parts.gathers.iter().map(|gather| &gather.fragment).chain(&self.plan.parts.hub)
    }

    pub fn is_bound(&self) -> bool {
        self.context.get().is_some()
    }

    /// Evaluates the parameters and runs the children, which may start other scans.
    pub fn bind(&self) -> &Rc<Context> {
        if !self.is_bound() {
            self.is_binding.set(true);
            let (mut values, mut shipped) = (self.values(true), HashMap::new());
            let members = self.rosters().iter().map(|roster| roster.readers.len() as u64).sum::<u64>();
            let most = MAX_SHIPPED_BYTES.min(MAX_SHIPPED_TOTAL / members.max(1));
            for (side, child) in self.plan.shipped.iter().zip(&self.children) {
                let most = if self.sends_to_members(side.index) { most } else { 0 };
                shipped.insert(side.index, side::collect(side, *child, most, &mut values, self.node.memory()));
            }
            self.is_binding.set(false);
            self.context.get_or_init(|| Rc::new(Context::new(values, shipped, self.node.memory())));
        }
        self.context.get().expect("it has just been set")
    }

    /// How many values its fragments may refer to.
    pub fn value_count(&self) -> usize {
        let arrays = self.plan.shipped.iter().flat_map(|side| &side.columns).map(|column| column.2);
        let ranges = self.plan.shipped.iter().flat_map(|side| &side.ranges).flat_map(|range| range.1);
        let params = self.plan.params.iter().map(|param| param.index);
        params.chain(arrays).chain(ranges).max().map_or(0, |last| last as usize + 1)
    }

    fn values(&self, late_too: bool) -> Vec<Value> {
        let mut values = vec![Value::Withheld; self.value_count()];
        for param in self.plan.params.iter().filter(|param| late_too || !param.late) {
            let expr = self.exprs[param.expr];
            values[param.index as usize] =
                expr.value().map_or(Value::Null, |value| Value::Text(pg::print(value, expr.ty)));
        }
        values
    }

    pub fn mark_launched(&self, report: &Rc<Report>) {
        self.is_launched.set(true);
        report.publish();
        let pruned = self.rosters().iter().flat_map(|roster| &roster.pruned);
        pruned.for_each(|&server| report.pruned(&self.setup.servers[server].name));
    }

    /// The members that a coordinator reads for it.
    pub fn servers(&self) -> impl Iterator<Item = usize> {
        self.rosters().iter().flat_map(|roster| &roster.readers).map(|reader| reader.0)
    }

    /// Whether members are sent a child's rows, and not only their range.
    fn sends_to_members(&self, side: u32) -> bool {
        let mut is_sent = false;
        for gather in &self.plan.parts.gathers {
            gather.fragment.rel.walk(&mut |rel| is_sent |= matches!(rel, Rel::Shipped(own) if own.index == side));
        }
        is_sent
    }

    pub fn work(&self, gather: usize) -> Work {
        let values = self.context.get().map_or_else(|| self.values(false), |context| context.values.clone());
        Work::Fragment {
            fragment: self.plan.parts.gathers[gather].fragment.clone(),
            values,
            separate: !self.plan.merge.is_empty(),
        }
    }

    /// An order for each gather that has readers. If it is not bound yet, what is late is withheld.
    pub fn orders(&self) -> Vec<(usize, Order)> {
        let rosters = self.rosters().iter().enumerate().filter(|(_, roster)| !roster.readers.is_empty());
        rosters
            .map(|(gather, roster)| (gather, roster.order(&roster.readers, self.work(gather), &self.setup)))
            .collect()
    }

    pub fn close(&self) {
        self.tickets.take();
        self.context.get().into_iter().for_each(|context| context.close());
    }

    /// Rows and bytes from the members.
    pub fn received(&self) -> (u64, u64) {
        self.context.get().map_or((0, 0), |context| context.received.get())
    }
}
