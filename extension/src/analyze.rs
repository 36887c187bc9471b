//! `ANALYZE` of a foreign table: a sample of the rows of a sample of its members.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::rc::Rc;

use muster_coordinator::protocol::Work;
use muster_fragment::rules::{Gathered, Ids, split};
use muster_fragment::{Aggregate, Expr, Grouping, Rel, Type};

use crate::catalog::{self, Setup, Table};
use crate::executor::{Context, Defaults, Feed, Job, Layout, Report, Roster, Rows, transaction_lease};
use crate::pg::{self, Memory, Sample, Slot};
use crate::plan::OutputColumn;

/// A bigger fleet takes no longer than one of this size.
const MEMBERS: usize = 128;

struct Sampler {
    setup: Rc<Setup>,
    table: Rc<Table>,
    chosen: Vec<bool>,
    report: Rc<Report>,
}

/// Fills the sample, and returns the table's estimated size.
pub fn sample(sample: &mut Sample) -> f64 {
    let (setup, random) = (catalog::setup(), RandomState::new());
    let table = setup.table(sample.table);
    let mut holders: Vec<_> =
        (0..table.holders.len()).filter(|&i| !matches!(table.holders[i].mapping, Ok(None))).collect();
    holders.sort_by_key(|&i| random.hash_one(i));
    let mut chosen = vec![false; table.holders.len()];
    holders.iter().take(MEMBERS).for_each(|&i| chosen[i] = true);
    let sampler = Sampler { setup, table: table.clone(), chosen, report: Rc::default() };
    sampler.report.publish();

    let mut ids = Ids::default();
    let source = table.source(0, false, || ids.fresh());
    let output = |attribute: &pg::Attribute, id, ty| OutputColumn {
        position: attribute.attno as usize - 1,
        id,
        ty,
        typmod: attribute.typmod,
    };
    let mut outputs: Vec<_> = table
        .columns
        .iter()
        .zip(&source.columns)
        .map(|(attribute, column)| output(attribute, column.id, column.ty))
        .collect();
    let (name, count) = (ids.fresh(), ids.fresh());
    outputs.extend(table.member_column.iter().map(|attribute| output(attribute, name, Type::TEXT)));
    let rel = Rel::Source(source).extend(vec![(name, Expr::Member)]);

    let counting = Grouping {
        aggregates: vec![(count, Aggregate::plain("count", Vec::new(), Type::INT8))],
        ..Grouping::default()
    };
    let counts = sampler.counts(gathered(rel.clone().aggregate(counting), &[Expr::Column(count, Type::INT8)]));
    let rows: f64 = counts.iter().sum();
    // A little more than is needed, so that chance seldom leaves the sample short.
    let share = Expr::Literal(Some((1.05 * sample.capacity as f64 / rows.max(1.0)).to_string()), Type::FLOAT8);
    let picked = rel.filter(vec![Expr::call("random", Vec::new(), Type::FLOAT8).binary("<", share, Type::BOOL)]);
    let gather = gathered(picked, &outputs.iter().map(|output| Expr::Column(output.id, output.ty)).collect::<Vec<_>>());

    let mut feed = sampler.feed(gather, outputs);
    for seen in 0.. {
        if !feed.next(sample.slot) {
            break;
        }
        let position = if seen < sample.capacity { seen } else { random.hash_one(seen) as usize % (seen + 1) };
        if position < sample.capacity {
            sample.keep(position);
        }
        sample.slot.recycle();
    }
    feed.close();
    if table.member_column.is_some() { rows * holders.len() as f64 / counts.len().max(1) as f64 } else { rows }
}

fn gathered(rel: Rel, output: &[Expr]) -> Gathered {
    split(rel.gather(), output, &[]).gathers.remove(0)
}

impl Sampler {
    fn feed(&self, gather: Gathered, outputs: Vec<OutputColumn>) -> Feed {
        let roster = Roster::new(&gather.fragment, &self.setup, pg::current_role(), &Defaults::default(), |_| {
            (&self.table, &self.chosen)
        });
        let work = Work::Fragment { fragment: gather.fragment.clone(), values: Vec::new(), separate: false };
        let order = roster.order(&roster.readers, work, &self.setup);
        let start =
            || (Job::start(vec![order], &self.setup, Job::on_error(), transaction_lease(), self.report.clone()), 0);
        let (locals, memory) = (roster.local_rows(&gather.fragment, &self.setup, &self.report), Memory::current());
        let context = Rc::new(Context::new(Vec::new(), HashMap::new(), memory));
        Feed::new(
            (!roster.readers.is_empty()).then(start),
            locals,
            context,
            Box::new(move |slot| Layout::of_gather(&gather, &outputs, slot, memory)),
        )
    }

    /// The size on each member that answered.
    fn counts(&self, gather: Gathered) -> Vec<f64> {
        let outputs = Layout::in_order(gather.columns.iter().map(|column| (column.0, column.1)));
        let (mut feed, slot, mut counts) =
            (self.feed(gather, outputs), Slot::of_one(Type::INT8.oid().into()), Vec::new());
        while feed.next(slot) {
            counts.extend(slot.value(0).map(|count| count.as_int8() as f64));
        }
        counts
    }
}
