//! The plan node that reads members: their rows, merged, kept or looked up as the plan needs, and then combined.

use std::cell::RefCell;
use std::rc::Rc;

use super::asker::Asker;
use super::feed::Fallback;
use super::job::no_answer;
use super::lookup::{Key, Lookup};
use super::merge::Merge;
use super::statement::Statement;
use super::{Context, Feed, Job, Labels, Layout, Replay, Rows, transaction_lease};
use crate::pg::{Equality, Explain, NestedQuery, Scan, ScanNode, Slot};
use crate::plan::{OutputColumn, ScanPlan};

pub struct FleetScan {
    statement: Rc<Statement>,
    asker: Rc<Asker>,
    may_rescan: bool,
    /// One for each gather, from the first row on.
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
            gathers: Vec::new(),
            combining: None,
            combined: None,
        }
    }

    fn open(&self, gather: usize) -> Box<dyn Rows> {
        let (asker, plan, memory) = (self.asker.clone(), &self.asker.plan, self.asker.node.memory());
        let outputs = match plan.parts.hub {
            None => plan.columns.clone(),
            Some(_) => Layout::in_order(plan.parts.gathers[gather].columns.iter().map(|column| (column.0, column.1))),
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
}

impl Scan for FleetScan {
    fn next(&mut self, slot: Slot) -> bool {
        if self.gathers.is_empty() {
            self.statement.launch(&self.asker);
            let open = |gather| Shared(Rc::new(RefCell::new(self.open(gather))));
            self.gathers = (0..self.asker.plan.parts.gathers.len()).map(open).collect();
        }
        let plan = &self.asker.plan;
        let Some(hub) = &plan.parts.hub else { return self.gathers[0].next(slot) };
        let context = self.asker.bind();
        let (sql, layout) = self.combined.get_or_insert_with(|| {
            let labels = Labels::of(&plan.parts.gathers[0].fragment.rel);
            let layout = Layout::of_columns(&plan.columns, labels, slot, context.memory);
            (Context::sql(&context.values, hub, None), layout)
        });
        let query = self.combining.get_or_insert_with(|| {
            context.run(hub, sql, |index, _| (plan.gathered_rows, Box::new(self.gathers[index as usize].clone())))
        });
        query.next().inspect(|&row| layout.copy(row, None, slot)).is_some()
    }

    fn rescan(&mut self) {
        // Rescanning the nested query would let its nodes reuse what they computed for another outer row.
        self.combining.take().into_iter().for_each(NestedQuery::end);
        self.gathers.iter_mut().for_each(Rows::rewind);
    }

    fn end(&mut self) {
        self.combining.take().into_iter().for_each(NestedQuery::end);
        self.gathers.drain(..).for_each(|rows| rows.0.borrow_mut().close());
        self.asker.close();
    }

    fn explain(&self, output: Explain) {
        super::explain::explain(&self.asker, &self.statement.report, output);
    }
}
