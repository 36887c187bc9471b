//! What a query's own backend does with mirrors: it runs its fragment over the hub's segments while it would otherwise
//! wait, and over any node's for a member that is down.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;

use muster_coordinator::mirror::{MirrorPart, Mirrored, Mirrors};
use muster_coordinator::protocol::{self, Failure, Member, MemberId, OnError, Stream, Work};
use muster_fragment::{Expr, Fragment, Rel, Source};

use super::selection::Selection;
use crate::catalog;
use crate::executor::{Context, Job, Labels, MemberRows, Order, Piece, Reader, Rows, Stored};
use crate::pg::{self, NestedQuery};

/// All that the backend needs of a scan that has mirrors.
pub struct HubWork {
    fragment: Fragment,
    mirrors: Mirrors,
}

/// The rows of loans that are yet to be accepted.
#[derive(Default)]
pub struct Borrower(HashMap<u64, Stored>);

type Input = (f64, Box<dyn Rows>);

impl HubWork {
    pub fn of(scan: &protocol::Scan) -> Option<HubWork> {
        let Work::Fragment { fragment, .. } = &scan.work else { return None };
        (!scan.mirrors.nodes.is_empty()).then(|| HubWork { fragment: fragment.clone(), mirrors: scan.mirrors.clone() })
    }

    /// Starts the fragment, with these inputs in place of the member's sources. Any other source has no rows.
    fn run(&self, member: &str, inputs: Vec<(&Mirrored, Input)>, context: &Rc<Context>) -> NestedQuery {
        let (mut fragment, mut pending) = (self.fragment.clone(), Vec::new());
        pending.push(&mut fragment.rel);
        while let Some(rel) = pending.pop() {
            let Rel::Source(source) = rel else {
                pending.extend(rel.inputs_mut());
                continue;
            };
            let mirrored = inputs.iter().find(|input| input.0.source == source.index).map(|input| input.0);
            let (mut columns, mut defaults) = (Vec::new(), Vec::new());
            for column in &source.columns {
                match mirrored.and_then(|own| own.defaults.iter().find(|default| default.0 == column.name)) {
                    Some((_, value)) => defaults.push((column.id, Expr::Literal(value.clone(), column.ty))),
                    None => columns.push((column.id, column.ty)),
                }
            }
            *rel = Rel::Input { index: source.index, columns }.extend(defaults);
        }
        let inputs = inputs.into_iter().map(|(mirrored, input)| (mirrored.source, input));
        let inputs = RefCell::new(inputs.collect::<HashMap<_, _>>());
        context.run(&fragment, &context.sql(&fragment, Some(member)), |index, _| {
            inputs.borrow_mut().remove(&index).unwrap_or_else(|| Stored::new(context.memory).into_input())
        })
    }

    fn source(&self, mirrored: &Mirrored) -> &Source {
        let sources = self.fragment.rel.sources();
        sources.into_iter().find(|source| source.index == mirrored.source).expect("a mirror is of a source")
    }

    /// The member's rows from its whole mirrors, if each source has one that can be read.
    fn stand_in(&self, member: &Arc<str>, job: &Job, context: &Rc<Context>) -> Option<MemberRows> {
        let (mut inputs, mut reads) = (Vec::new(), Vec::new());
        for mirrored in self.mirrors.stand_ins.iter().filter(|mirrored| mirrored.member == *member) {
            let all: Vec<u32> = (0..mirrored.cut.segments.len() as u32).collect();
            let (ids, rows) = (mirrored.ids(&all), mirrored.cut.rows(&all));
            let mut nodes: Vec<_> = mirrored.holders.iter().map(|holder| &self.mirrors.nodes[holder.node]).collect();
            nodes.sort_by_key(|node| node.login.is_some());
            let (node, read) = nodes.into_iter().find_map(|node| match &node.login {
                Some(login) => Some((node, self.fetch(mirrored, &all, login, context)?)),
                None => (ids.iter().all(|&id| pg::segment_part(id, 0).is_some()))
                    .then(|| (node, Selection::from_text(&mirrored.selection).rows(ids.clone(), None, context.memory))),
            })?;
            inputs.push((mirrored, (rows as f64, read)));
            reads.push((&self.source(mirrored).table, &node.name, ids.len() as u32, rows));
        }
        for (table, node, segments, rows) in reads {
            job.report.read_segments(member, table, Some(node), segments, rows);
        }
        Some(MemberRows::Finished(Some(self.run(member, inputs, context)), member.clone()))
    }

    /// The rows of another node's segments, once it has sent them all.
    fn fetch(&self, mirrored: &Mirrored, all: &[u32], node: &Member, context: &Rc<Context>) -> Option<Box<dyn Rows>> {
        let (source, columns) = (self.source(mirrored), Selection::from_text(&mirrored.selection).output());
        let output = columns.iter().map(|&(id, ty)| Expr::Column(id, ty)).collect();
        let fragment = Fragment { rel: Rel::Source(Source { index: 0, ..source.clone() }), output };
        let labels = Labels::of(&fragment.rel);
        let work = Work::Fragment { fragment, values: Vec::new(), separate: false };
        let mut order = Order::new(work, vec![Arc::new(mirrored.on_node(all))], vec![(node.clone(), vec![Some(0)])]);
        order.mirrors.of_member = Some(mirrored.member.clone());
        let job = Job::start(vec![order], &catalog::setup(), OnError::Report, None, Rc::default());
        let mut reader = Reader::new(job.clone(), Stream::Scan(0), Reader::BATCH);
        reader.next();
        let is_whole = job.failures.borrow().is_empty();
        is_whole.then(|| Box::new(Piece::new(context.clone(), reader, labels, columns)) as _)
    }
}

impl Borrower {
    /// Does what the coordinator asks, and gives the rows that are due now.
    pub fn handle(
        &mut self,
        reader: &Reader,
        member: MemberId,
        part: MirrorPart,
        context: &Rc<Context>,
    ) -> Option<MemberRows> {
        let (job, Stream::Scan(scan) | Stream::Piece { scan, .. }) = (&reader.job, reader.stream);
        let (work, name) = (job.hub_work[scan as usize].as_ref()?, &job.names[member as usize]);
        let shared = || work.mirrors.shared.iter().find(|mirrored| mirrored.member == *name);
        match part {
            MirrorPart::Offer { loan, segments } => {
                let (mirrored, damaged) = (shared()?, Rc::new(Cell::new(false)));
                let selection = Selection::from_text(&mirrored.selection);
                let rows = selection.rows(mirrored.ids(&segments), Some(damaged.clone()), context.memory);
                let mut query = work.run(name, vec![(mirrored, (mirrored.cut.rows(&segments) as f64, rows))], context);
                // Under `skip`, loans pile up until their member has been read.
                let mut kept = Stored::new(context.memory);
                if !self.0.is_empty() {
                    kept.keep_little();
                }
                while let Some(row) = query.next() {
                    kept.push(row);
                }
                query.end();
                self.0.insert(loan, kept);
                job.mirrored(scan, loan, !damaged.get());
                None
            }
            MirrorPart::Withdrawn { loan } => {
                self.0.remove(&loan)?.close();
                None
            }
            MirrorPart::Read { node, segments, rows, loan } => {
                let node = node.map(|node| &work.mirrors.nodes[node].name);
                job.report.read_segments(name, &work.source(shared()?).table, node, segments, rows);
                let kept = self.0.remove(&loan?).expect("only a loan that was read is accepted");
                job.report.received(name, kept.count, 0);
                let fragment = Fragment::of_input(work.fragment.output.iter().map(Expr::ty));
                let (sql, input) = (context.sql(&fragment, None), RefCell::new(Some(kept.into_input())));
                let query = context.run(&fragment, &sql, |_, _| input.take().expect("each input is read once"));
                Some(MemberRows::Finished(Some(query), name.clone()))
            }
            MirrorPart::StandIn(failure) => {
                let rows = work.stand_in(name, job, context);
                match rows {
                    Some(_) => job.report.stood_in(name, &failure),
                    None => job.lose(member, unanswered(failure)),
                }
                rows
            }
        }
    }

    pub fn close(&mut self) {
        self.0.drain().for_each(|(_, mut kept)| kept.close());
    }
}

fn unanswered(failure: Failure) -> Failure {
    let detail = failure.detail.iter().map(String::as_str).chain(["Its aged mirror could not be read either."]);
    Failure { detail: Some(detail.collect::<Vec<_>>().join(" ")), ..failure.clone() }
}
