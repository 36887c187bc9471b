//! The rows of one gather, from all its members, as they arrive.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeSet, HashMap};
use std::rc::Rc;
use std::sync::Arc;

use muster_coordinator::mirror::MirrorPart;
use muster_coordinator::protocol::{MemberId, Stream};
use muster_fragment::{ColumnId, Fragment, Rel, Type, Value, columns_used, sql};

use super::{Item, Job, Labels, Layout, Reader, Rows, Stored};
use crate::mirror::Borrower;
use crate::pg::{Memory, NestedQuery, Slot};
use crate::runner::Runner;

/// Shipped rows are the runner's inputs from this number on.
pub const FIRST_SHIPPED: u32 = 1 << 20;
/// The planner's guess at the size of what one member sends for the runner to finish.
const PIECE_ROWS: f64 = 10_000.0;

/// What one execution of a scan has bound, and shares among its parts.
pub struct Context {
    pub values: Vec<Value>,
    /// The rows of each child.
    shipped: RefCell<HashMap<u32, Stored>>,
    pub memory: Memory,
    runner: Runner,
    /// Rows and bytes from the members.
    pub received: Cell<(u64, u64)>,
    /// This is a node with another locale, and the hub's default collation is C.
    pub defaults_to_c: bool,
}

impl Context {
    pub fn new(values: Vec<Value>, shipped: HashMap<u32, Stored>, memory: Memory) -> Context {
        Context {
            values,
            shipped: RefCell::new(shipped),
            memory,
            runner: Runner::new(memory),
            received: Cell::default(),
            defaults_to_c: false,
        }
    }

    pub fn sql(&self, fragment: &Fragment, member: Option<&str>) -> String {
        let (values, defaults_to_c) = (&self.values, self.defaults_to_c);
        sql::Runner { member, values, first_shipped: FIRST_SHIPPED, defaults_to_c }.sql(fragment)
    }

    /// A reader of a child's rows.
    pub fn shipped(&self, index: u32) -> Stored {
        self.shipped.borrow()[&index].copy()
    }

    /// Starts the runner on `sql`, which is that of `fragment`. `input` gives each input's expected size and its rows.
    pub fn run(
        self: &Rc<Self>,
        fragment: &Fragment,
        sql: &str,
        input: impl Fn(u32, &[(ColumnId, Type)]) -> (f64, Box<dyn Rows>),
    ) -> NestedQuery {
        let mut inputs = Vec::new();
        fragment.rel.walk(&mut |rel| match rel {
            Rel::Input { index, columns } => {
                let (size, rows) = input(*index, columns);
                inputs.push((*index, size, rows));
            }
            Rel::Shipped(side) => {
                let (size, rows) = self.shipped(side.index).into_input();
                inputs.push((FIRST_SHIPPED + side.index, size, rows));
            }
            _ => {}
        });
        self.runner.start(sql, inputs, join_keys(&fragment.rel))
    }

    pub fn close(&self) {
        self.shipped.borrow_mut().values_mut().for_each(Rows::close);
    }

    /// Stores the reader's next row, or returns what else comes next.
    fn read(&self, reader: &mut Reader, layout: &mut Layout, slot: Slot) -> Step {
        if let Some(length) = reader.buffered().and_then(|data| layout.decode_directly(data, slot)) {
            reader.advance(length);
            return Step::Row;
        }
        let job = reader.job.clone();
        let step = match reader.next() {
            Some(Item::Row(member, data)) => {
                let length = layout.decode(data, &job.names[member as usize], slot);
                reader.advance(length);
                Step::Row
            }
            Some(Item::Separate(member, rest)) => Step::Separate(member, rest),
            Some(Item::Mirror(member, part)) => Step::Mirror(member, part),
            Some(Item::Shapes(..)) | None => Step::End,
        };
        let ((rows, bytes), (more_rows, more_bytes)) = (self.received.get(), std::mem::take(&mut reader.received));
        self.received.set((rows + more_rows, bytes + more_bytes));
        step
    }
}

/// The columns of inputs that joins compare, as (input, position).
fn join_keys(rel: &Rel) -> Vec<(u32, usize)> {
    let (mut compared, mut keys) = (BTreeSet::new(), Vec::new());
    rel.walk(&mut |rel| match rel {
        Rel::Join { on, .. } => compared.extend(columns_used(on)),
        Rel::Input { index, columns } => {
            keys.extend((0..columns.len()).filter(|&at| compared.contains(&columns[at].0)).map(|at| (*index, at)));
        }
        _ => {}
    });
    keys
}

enum Step {
    Row,
    Separate(MemberId, Option<Arc<Fragment>>),
    Mirror(MemberId, MirrorPart),
    End,
}

/// One statement's rows, for the runner to finish.
pub struct Piece {
    context: Rc<Context>,
    reader: Reader,
    labels: Labels,
    columns: Vec<(ColumnId, Type)>,
    layout: Option<Layout>,
}

impl Piece {
    pub fn new(context: Rc<Context>, reader: Reader, labels: Labels, columns: Vec<(ColumnId, Type)>) -> Piece {
        Piece { context, reader, labels, columns, layout: None }
    }
}

impl Rows for Piece {
    fn next(&mut self, slot: Slot) -> bool {
        let layout = self.layout.get_or_insert_with(|| {
            Layout::of_columns(&Layout::in_order(self.columns.clone()), self.labels.clone(), slot, self.context.memory)
        });
        matches!(self.context.read(&mut self.reader, layout, slot), Step::Row)
    }

    fn rewind(&mut self) {
        assert!(self.layout.is_none(), "rows that were not kept are asked for again");
    }

    fn close(&mut self) {}
}

/// The rows of a member that is read apart from the others.
pub enum MemberRows {
    Exact(Reader),
    Finished(Option<NestedQuery>, Arc<str>),
}

impl MemberRows {
    pub fn open(
        scan: &Reader,
        member: MemberId,
        rest: Option<Arc<Fragment>>,
        labels: &Labels,
        batch: u32,
        context: &Rc<Context>,
    ) -> MemberRows {
        let (Stream::Scan(number) | Stream::Piece { scan: number, .. }) = scan.stream;
        let reader = |piece: u32| Reader::new(scan.job.clone(), Stream::Piece { scan: number, member, piece }, batch);
        let Some(rest) = rest else { return MemberRows::Exact(reader(0)) };
        let name = scan.job.names[member as usize].clone();
        let query = context.run(&rest, &context.sql(&rest, Some(&name)), |index, columns| {
            (PIECE_ROWS, Box::new(Piece::new(context.clone(), reader(index), labels.clone(), columns.to_vec())))
        });
        MemberRows::Finished(Some(query), name)
    }

    pub fn next(&mut self, context: &Context, layout: &mut Layout, slot: Slot) -> bool {
        match self {
            MemberRows::Exact(reader) => matches!(context.read(reader, layout, slot), Step::Row),
            MemberRows::Finished(query, name) => {
                let row = query.as_mut().and_then(NestedQuery::next);
                row.inspect(|&row| layout.copy(row, Some(name), slot)).is_some()
            }
        }
    }

    pub fn close(&mut self) {
        if let MemberRows::Finished(query, _) = self {
            query.take().into_iter().for_each(NestedQuery::end);
        }
    }
}

/// Given the job that has just ended without its member, starts another in its place or raises an error.
pub type Fallback = Box<dyn FnMut(&Job) -> Option<Rc<Job>>>;
/// Runs a local member's part.
pub type Opener = Box<dyn FnOnce(&Rc<Context>) -> MemberRows>;
/// The slot's types are known only once there is one.
pub type MakeLayout = Box<dyn Fn(Slot) -> Layout>;

pub struct Feed {
    pub context: Rc<Context>,
    /// `None` once it has ended, so that the job is released.
    reader: Option<Reader>,
    make_layout: MakeLayout,
    layout: Option<Layout>,
    apart: Option<MemberRows>,
    borrower: Borrower,
    pub fallback: Option<Fallback>,
    locals: Vec<Opener>,
    /// A local member answers, whatever becomes of the others.
    is_answered: bool,
}

impl Feed {
    pub fn new(
        ticket: Option<(Rc<Job>, u32)>,
        locals: Vec<Opener>,
        context: Rc<Context>,
        make_layout: MakeLayout,
    ) -> Feed {
        let reader = ticket.map(|(job, scan)| Reader::new(job, Stream::Scan(scan), Reader::BATCH));
        Feed {
            context,
            reader,
            make_layout,
            layout: None,
            apart: None,
            borrower: Borrower::default(),
            fallback: None,
            is_answered: !locals.is_empty(),
            locals,
        }
    }

    /// For a scan whose members all come apart: each one's rows, in batches of about `batch` bytes.
    pub fn members(&mut self, batch: u32, slot: Slot) -> (Vec<MemberRows>, Layout) {
        let mut members: Vec<_> = self.locals.drain(..).map(|open| open(&self.context)).collect();
        let layout = (self.make_layout)(slot);
        while let Some(reader) = &mut self.reader {
            match reader.next() {
                Some(Item::Separate(member, rest)) => {
                    members.push(MemberRows::open(reader, member, rest, &layout.labels, batch, &self.context))
                }
                Some(Item::Mirror(member, part)) => {
                    members.extend(self.borrower.handle(reader, member, part, &self.context))
                }
                _ => self.end_of_job(),
            }
        }
        (members, layout)
    }

    fn end_of_job(&mut self) {
        let job = self.reader.take().expect("a job was being read").job;
        match &mut self.fallback {
            Some(fallback) => self.reader = fallback(&job).map(|job| Reader::new(job, Stream::Scan(0), Reader::BATCH)),
            None if self.is_answered => {}
            None => job.require_an_answer(),
        }
    }
}

impl Rows for Feed {
    fn next(&mut self, slot: Slot) -> bool {
        loop {
            let layout = self.layout.get_or_insert_with(|| (self.make_layout)(slot));
            if let Some(member) = &mut self.apart {
                if member.next(&self.context, layout, slot) {
                    return true;
                }
                member.close();
                self.apart = None;
            }
            if let Some(open) = self.locals.pop() {
                self.apart = Some(open(&self.context));
                continue;
            }
            let Some(reader) = &mut self.reader else { return false };
            match self.context.read(reader, layout, slot) {
                Step::Row => return true,
                Step::Separate(member, rest) => {
                    self.apart =
                        Some(MemberRows::open(reader, member, rest, &layout.labels, Reader::BATCH, &self.context))
                }
                Step::Mirror(member, part) => self.apart = self.borrower.handle(reader, member, part, &self.context),
                Step::End => self.end_of_job(),
            }
        }
    }

    fn rewind(&mut self) {
        assert!(self.layout.is_none(), "rows that were not kept are asked for again");
    }

    fn close(&mut self) {
        self.apart.take().into_iter().for_each(|mut member| member.close());
        self.borrower.close();
        self.reader = None;
    }
}
