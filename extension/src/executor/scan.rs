//! The plan node that reads members: their rows, merged, kept or looked up as the plan needs, and then combined.

use std::cell::RefCell;
use std::rc::Rc;

use super::asker::Asker;
use super::feed::Fallback;
use super::job::no_answer;
use super::lookup::{Key, Lookup};
use super::merge::Merge;
use super::statement::Statement;
use super::{Feed, Job, Labels, Layout, Replay, Rows, transaction_lease};
use crate::node::{self, Lead};
use crate::pg::{Equality, Explain, NestedQuery, Scan, ScanNode, Slot};
use crate::plan::{OutputColumn, ScanPlan};

pub struct FleetScan {
    statement: Rc<Statement>,
    asker: Rc<Asker>,
    may_rescan: bool,
    /// Set if nodes share the hub's part.
    lead: Option<Rc<Lead>>,
    /// From the first row on: one for each gather, or one for all the nodes.
    gathers: Vec<Shared>,
    /// The hub's part, while it runs.
    combining: Option<NestedQuery>,
    combined: Option<(String, Layout)>,
}

/// Rows that outlive each run of the hub's part.
#[derive(Clone)]
struct Shared(Rc<RefCell<Box<dyn Rows>>>);

impl Rows for Shared {
    fn next(&mut self, slot: Slot) -> bool {
        self.0.borrow_mut().next(slot)
    }

    fn rewind(&mut self) {
        self.0.borrow_mut().rewind();
    }

    fn close(&mut self) {}
}

impl FleetScan {
    pub fn begin(plan: ScanPlan, node: ScanNode, flags: i32) -> FleetScan {
        let statement = Statement::of(node);
        let asker = Rc::new(Asker::new(plan, node, flags, statement.setup.clone(), statement.defaults.clone()));
        statement.enlist(&asker);
        FleetScan {
            statement,
            asker,
            may_rescan: node.may_rescan(flags),
            lead: None,
            gathers: Vec::new(),
            combining: None,
            combined: None,
        }
    }

    fn start(&mut self) -> Vec<Box<dyn Rows>> {
        let (asker, statement) = (&self.asker, &self.statement);
        let stages = asker.stages.as_ref().filter(|_| !asker.is_launched.get() && statement.obstacle(asker).is_none());
        if let Some((lead, rows)) = stages.and_then(|stages| Lead::start(asker, stages, &statement.report)) {
            self.lead = Some(lead);
            return vec![if self.may_rescan { Box::new(Replay::new(rows, asker.node.memory())) } else { rows }];
        }
        statement.launch(asker);
        (0..asker.plan.parts.gathers.len()).map(|gather| self.open(gather)).collect()
    }

    fn open(&self, gather: usize) -> Box<dyn Rows> {
        let (asker, plan, memory) = (self.asker.clone(), &self.asker.plan, self.asker.node.memory());
        let outputs = match plan.parts.hub {
            None => plan.columns.clone(),
            Some(_) => Layout::in_order(plan.parts.gathers[gather].typed_columns()),
        };
        let keys = self.lookup_keys(&outputs);
        let make_layout = move |slot| Layout::of_gather(&asker.plan.parts.gathers[gather], &outputs, slot, memory);
        let ticket = self.asker.tickets.borrow_mut().remove(&gather);
        let locals = self.asker.rosters()[gather].local_rows(
            &plan.parts.gathers[gather].fragment,
            &self.asker.setup,
            &self.statement.report,
        );
        let mut feed = Feed::new(ticket, locals, self.asker.bind().clone(), Box::new(make_layout));
        feed.fallback = plan.parts.gathers[gather].fragment.rel.is_replicated().then(|| self.next_replica(gather));
        let rows: Box<dyn Rows> = match plan.merge.as_slice() {
            [] => Box::new(feed),
            keys => Box::new(Merge::new(feed, keys, self.asker.rosters()[gather].readers.len())),
        };
        match (keys.is_empty(), self.may_rescan) {
            (false, _) => Box::new(Lookup::new(rows, keys, memory)),
            (true, true) => Box::new(Replay::new(rows, memory)),
            (true, false) => rows,
        }
    }

    fn lookup_keys(&self, outputs: &[OutputColumn]) -> Vec<Key> {
        let key = |lookup: &crate::plan::Lookup| Key {
            column: outputs
                .iter()
                .find(|output| output.id == lookup.column)
                .expect("a key is among the columns")
                .position,
            wanted: self.asker.exprs[lookup.expr],
            equality: Equality::new(lookup.operator.into(), lookup.collation.into(), self.asker.node.memory()),
        };
        self.asker.plan.lookups.iter().map(key).collect()
    }

    /// A replicated table is not empty because the member that was asked for it is skipped.
    fn next_replica(&self, gather: usize) -> Fallback {
        let (asker, mut tried) = (self.asker.clone(), 0);
        Box::new(move |job| {
            let roster = &asker.rosters()[gather];
            let asked = &asker.setup.servers[roster.readers.iter().chain(&roster.spares).nth(tried)?.0].name;
            let failures = job.failures.borrow();
            let (_, failure) = failures.iter().find(|(member, _)| job.names[**member as usize] == *asked)?;
            let Some(spare) = roster.spares.get(tried..=tried) else { no_answer(failure) };
            tried += 1;
            let order = roster.order(spare, asker.work(gather), &asker.setup);
            Some(Job::start(vec![order], &asker.setup, Job::on_error(), transaction_lease(), job.report.clone()))
        })
    }

    fn next_row(&mut self, slot: Slot) -> bool {
        if self.gathers.is_empty() {
            self.statement.stopwatch.start();
            self.gathers = self.start().into_iter().map(|rows| Shared(Rc::new(RefCell::new(rows)))).collect();
        }
        let (plan, stages) = (&self.asker.plan, self.asker.stages.as_ref());
        let gathered = stages.filter(|_| self.lead.is_some()).map(|stages| &stages.hub);
        let Some(hub) = gathered.or(plan.parts.hub.as_ref()) else { return self.gathers[0].next(slot) };
        let context = self.asker.bind();
        let (sql, layout) = self.combined.get_or_insert_with(|| {
            let labels = Labels::of(&plan.parts.gathers[0].fragment.rel);
            let layout = Layout::of_columns(&plan.columns, labels, slot, context.memory);
            (context.sql(hub, None), layout)
        });
        let query = self.combining.get_or_insert_with(|| {
            context.run(hub, sql, |index, _| {
                let size = stages.and_then(|stages| stages.gathered_rows(index)).unwrap_or(plan.gathered_rows);
                (size, Box::new(self.gathers[if gathered.is_some() { 0 } else { index as usize }].clone()))
            })
        });
        query.next().inspect(|&row| layout.copy(row, None, slot)).is_some()
    }
}

impl Scan for FleetScan {
    fn next(&mut self, slot: Slot) -> bool {
        let found = self.next_row(slot);
        if !found {
            self.statement.stopwatch.lap();
        }
        found
    }

    fn rescan(&mut self) {
        // Rescanning the nested query would let its nodes reuse what they computed for another outer row.
        self.combining.take().into_iter().for_each(NestedQuery::end);
        self.gathers.iter_mut().for_each(Rows::rewind);
    }

    fn end(&mut self) {
        self.statement.stopwatch.stop(&self.statement);
        self.combining.take().into_iter().for_each(NestedQuery::end);
        self.gathers.drain(..).for_each(|rows| rows.0.borrow_mut().close());
        self.asker.close();
    }

    fn explain(&self, output: Explain) {
        super::explain::explain(&self.asker, &self.statement.report, output);
        if let Some(stages) = &self.asker.stages {
            node::explain(&self.asker, stages, self.lead.as_deref(), self.statement.obstacle(&self.asker), output);
        }
        crate::predict::explain(&self.statement, output);
    }
}
