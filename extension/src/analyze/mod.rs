//! `ANALYZE` of a foreign table: a sample of the rows of a sample of its members.

mod estimate;

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::rc::Rc;
use std::sync::Arc;

use muster_coordinator::protocol::Work;
use muster_fragment::rules::{Ids, split};
use muster_fragment::{Aggregate, ColumnId, Expr, Grouping, Rel, Type};

use crate::catalog::{self, Setup, Table};
use crate::executor::{Context, Defaults, Feed, Job, Layout, Report, Roster, Rows, transaction_lease};
use crate::pg::{self, Memory, Sample, Slot};
use crate::plan::OutputColumn;

/// A bigger fleet takes no longer than one of this size.
const MEMBERS: usize = 128;
/// No member reads more than this many rows for each that the sample has room for.
const ROWS_READ: usize = 20;
/// Neighbouring rows are alike, so at most this share of the rows of a sampled page is kept.
const SHARE_OF_PAGE: f64 = 0.125;

struct Sampler {
    setup: Rc<Setup>,
    table: Rc<Table>,
    defaults: Defaults,
    report: Rc<Report>,
}

/// Members that are sampled in the same way, as positions among the table's holders.
#[derive(Default)]
struct Stratum {
    holders: Vec<usize>,
    rows: f64,
}

/// Fills the sample, and returns the table's estimated size.
pub fn sample(sample: &mut Sample) -> f64 {
    let (setup, random) = (catalog::setup(), RandomState::new());
    let table = setup.table(sample.table);
    let mut holders: Vec<_> =
        (0..table.holders.len()).filter(|&i| !matches!(table.holders[i].mapping, Ok(None))).collect();
    holders.sort_by_key(|&i| random.hash_one(i));
    let sampler = Sampler { setup, table: table.clone(), defaults: Defaults::default(), report: Rc::default() };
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
    let name = ids.fresh();
    outputs.extend(table.member_column.iter().map(|attribute| output(attribute, name, Type::TEXT)));

    let (global, most) = (source.table.clone(), (ROWS_READ * sample.capacity) as f64);
    let all = Rel::Source(source);
    let limit = Some(Expr::integer(most as i64, Type::INT8));
    let first = Rel::Sort { input: Box::new(all.clone()), keys: Vec::new(), limit, offset: None };
    let counts = sampler.counts(first.clone(), &holders[..holders.len().min(MEMBERS)], [name, ids.fresh()]);
    let [small, paged, long] = sampler.strata(&global, &counts, most);
    let rows = small.rows + paged.rows + long.rows;

    // A little more than is needed, so that chance seldom leaves the sample short.
    let share = 1.05 * sample.capacity as f64 / rows.max(1.0);
    // A power of two, since the coordinator remembers each mapping that it has met.
    let pages = (share / SHARE_OF_PAGE).log2().ceil().exp2().min(1.0);
    let unread = long.rows / (most * long.holders.len() as f64);
    let mut seen = 0;
    for (stratum, rel, share, pages) in
        [(small, &all, share, None), (paged, &all, share / pages, Some(pages)), (long, &first, share * unread, None)]
    {
        if stratum.holders.is_empty() {
            continue;
        }
        let share = Expr::Literal(Some(share.to_string()), Type::FLOAT8);
        let picked = Expr::call("random", Vec::new(), Type::FLOAT8).binary("<", share, Type::BOOL);
        let rel = rel.clone().filter(vec![picked]).extend(vec![(name, Expr::Member)]);
        let mut feed = sampler.feed(rel, outputs.clone(), &stratum.holders, pages);
        while feed.next(sample.slot) {
            let position = if seen < sample.capacity { seen } else { random.hash_one(seen) as usize % (seen + 1) };
            if position < sample.capacity {
                sample.keep(position);
            }
            sample.slot.recycle();
            seen += 1;
        }
        feed.close();
    }
    if table.member_column.is_some() { rows * holders.len() as f64 / counts.len().max(1) as f64 } else { rows }
}

impl Sampler {
    /// With `pages`, only that share of each table's is read.
    fn feed(&self, rel: Rel, outputs: Vec<OutputColumn>, holders: &[usize], pages: Option<f64>) -> Feed {
        let columns: Vec<_> = outputs.iter().map(|output| Expr::Column(output.id, output.ty)).collect();
        let gather = split(rel.gather(), &columns, &[]).gathers.remove(0);
        let chosen: Vec<_> = (0..self.table.holders.len()).map(|holder| holders.contains(&holder)).collect();
        let mut roster =
            Roster::new(&gather.fragment, &self.setup, pg::current_role(), &self.defaults, |_| (&self.table, &chosen));
        for (mapping, pages) in roster.mappings.iter_mut().zip(pages.iter().cycle()) {
            *mapping = Arc::new(mapping.of_pages(*pages));
        }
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

    /// The size of `rel` on each of the holders that answered.
    fn counts(&self, rel: Rel, holders: &[usize], [name, count]: [ColumnId; 2]) -> Vec<(usize, f64)> {
        let aggregates = vec![(count, Aggregate::plain("count", Vec::new(), Type::INT8))];
        let rel = rel.aggregate(Grouping { aggregates, ..Grouping::default() }).extend(vec![(name, Expr::Member)]);
        let mut feed = self.feed(rel, Layout::in_order([(name, Type::TEXT), (count, Type::INT8)]), holders, None);
        let (types, mut counts) = ([Type::TEXT, Type::INT8].map(|ty| ty.oid().into()), Vec::new());
        let slot = Slot::of(&types);
        while feed.next(slot) {
            let name = crate::runner::text_of(slot, 0).expect("a member has a name");
            let is_named = |holder: &&usize| *self.setup.servers[self.table.holders[**holder].server].name == name;
            counts.extend(holders.iter().find(is_named).copied().zip(slot.value(1).map(|rows| rows.as_int8() as f64)));
        }
        counts
    }

    /// The members that were counted to the end, the others whose pages can be sampled, and the rest.
    fn strata(&self, global: &str, counts: &[(usize, f64)], most: f64) -> [Stratum; 3] {
        let (small, big): (Vec<(usize, f64)>, Vec<_>) = counts.iter().partition(|(_, rows)| *rows < most);
        let mapped = |&(holder, _): &(usize, f64)| {
            let holder = &self.table.holders[holder];
            let mapping = holder.mapping.as_ref().ok().copied().flatten().expect("a member that was read is mapped");
            (holder.server, &*self.table.mappings[mapping as usize])
        };
        let login = self.table.login(pg::current_role());
        let estimates = estimate::estimates(&self.setup, global, login, &big.iter().map(mapped).collect::<Vec<_>>());
        let big = big.into_iter().zip(estimates).map(|((holder, rows), estimate)| {
            (if estimate.has_pages { 1 } else { 2 }, (holder, estimate.rows.max(rows)))
        });
        let mut strata = <[Stratum; 3]>::default();
        for (stratum, (holder, rows)) in small.into_iter().map(|count| (0, count)).chain(big) {
            strata[stratum].holders.push(holder);
            strata[stratum].rows += rows;
        }
        strata
    }
}
