//! The exchange operator: one backend runs all of a node's stages, each as far as its reader pulls it.
//!
//! Reading a stage *splits* its rows: the node's own go straight to the reader, the others are *scattered*, and those
//! *gathered* from other nodes are *merged* in. Nodes plan apart, and so may read their inputs in different orders. But
//! a node waits for a stage only once it has sent all of that one and of all before it, so the earliest stage that
//! anyone waits for is always being sent.

use std::cell::{Cell, RefCell};
use std::rc::{Rc, Weak};

use muster_coordinator::exchange::protocol::{HUB, Site};
use muster_fragment::Route;
use muster_fragment::rules::{Stage, Stages};

use super::post::{Post, Receiver, Sender};
use crate::executor::{Context, Labels, Layout, Rows};
use crate::pg::{self, Hasher, NestedQuery, Slot};

/// How many of its own rows a stage yields before it looks for those of other nodes.
const STRIDE: u32 = 16 << 10;

pub struct Pipeline {
    stages: Stages,
    site: Site,
    post: Rc<Post>,
    context: Rc<Context>,
    /// Each is taken by the stage that reads it.
    gathers: RefCell<Vec<Option<Box<dyn Rows>>>>,
    states: Vec<State>,
}

#[derive(Default)]
struct State {
    producer: RefCell<Option<Producer>>,
    is_sent: Cell<bool>,
    /// Its reader on this node has ended.
    is_unread: Cell<bool>,
}

struct Producer {
    rows: Box<dyn Rows>,
    sender: Sender,
    hasher: Hasher,
}

impl Pipeline {
    pub fn new(
        stages: Stages,
        site: Site,
        post: Rc<Post>,
        context: Rc<Context>,
        gathers: Vec<Box<dyn Rows>>,
    ) -> Rc<Self> {
        let states = stages.list.iter().map(|_| State::default()).collect();
        let gathers = RefCell::new(gathers.into_iter().map(Some).collect());
        Rc::new(Pipeline { stages, site, post, context, gathers, states })
    }

    /// Sends the last stage to the hub, and then whatever other nodes may still need.
    pub fn run(self: &Rc<Self>) {
        let last = self.states.len() - 1;
        for stage in [last].into_iter().chain((0..last).filter(|&stage| self.is_shared(stage))) {
            while !self.states[stage].is_sent.get() {
                self.run_ahead(stage);
                self.post.flush();
            }
        }
        self.post.flush();
        // A reader ends before what it reads.
        for state in self.states.iter().rev() {
            state.producer.take().into_iter().for_each(|mut producer| producer.rows.close());
        }
    }

    fn is_shared(&self, stage: usize) -> bool {
        self.stages.list[stage].route != Route::Keep
    }

    fn channel(&self, stage: usize) -> u32 {
        self.stages.first + stage as u32
    }

    /// The rows of one of a stage's inputs, and how many are expected on this node.
    fn input(self: &Rc<Self>, index: u32, reader: &Stage) -> (f64, Box<dyn Rows>) {
        let nodes = f64::from(self.post.nodes);
        let Some(stage) = index.checked_sub(self.stages.first).map(|stage| stage as usize) else {
            return (reader.rows / nodes, self.gathers.borrow_mut()[index as usize].take().expect("it is read once"));
        };
        let Stage { route, rows, columns, .. } = &self.stages.list[stage];
        let senders = if self.is_shared(stage) { self.post.nodes - 1 } else { 0 };
        let receiver = Receiver::new(&self.post, index, senders, columns, self.context.memory);
        let inlet =
            Inlet { pipeline: Rc::downgrade(self), stage, receiver, stride: 0, has_begun: false, is_whole: false };
        (if *route == Route::Broadcast { *rows } else { rows / nodes }, Box::new(inlet))
    }

    fn producer(self: &Rc<Self>, number: usize) -> Producer {
        let (stage, memory) = (&self.stages.list[number], self.context.memory);
        let rows = match stage.passes_on() {
            Some(index) => self.input(index, stage).1,
            None => {
                let sql = self.context.sql(&stage.fragment, None);
                let query = self.context.run(&stage.fragment, &sql, |index, _| self.input(index, stage));
                Box::new(Computed { query: Some(query), stage: stage.clone(), layout: None, memory })
            }
        };
        let keys = stage.key_positions().into_iter().map(|position| (position, stage.columns[position].1));
        let sender = Sender::new(&self.post, self.channel(number), &stage.columns, memory);
        Producer { rows, sender, hasher: Hasher::new(keys, memory) }
    }

    /// Runs a stage until a batch is due, or until `slot` holds a row for this node, which it then says. With `ahead`,
    /// such rows are kept at the post instead.
    fn produce(self: &Rc<Self>, stage: usize, slot: Slot, ahead: bool) -> bool {
        let (state, route, nodes) = (&self.states[stage], &self.stages.list[stage].route, self.post.nodes);
        let mut producer = state.producer.borrow_mut();
        let Producer { rows, sender, hasher } = producer.get_or_insert_with(|| self.producer(stage));
        let others = || (0..nodes).filter(|&site| site != self.site);
        let mut is_due = false;
        while !is_due {
            if !rows.next(slot) {
                match route {
                    Route::Gather => sender.seal(HUB, true),
                    Route::Keep => {}
                    Route::Broadcast | Route::Hash(_) => others().for_each(|site| sender.seal(site, true)),
                }
                state.is_sent.set(true);
                break;
            }
            let site = match route {
                Route::Gather => HUB,
                Route::Keep => self.site,
                Route::Broadcast => {
                    others().for_each(|site| is_due |= sender.push(site, slot));
                    self.site
                }
                Route::Hash(_) => hasher.pick(slot, nodes),
            };
            if site == self.site && !ahead {
                return true;
            }
            if site != self.site || !state.is_unread.get() {
                is_due |= sender.push(site, slot);
            }
            slot.recycle();
            pg::check_for_interrupts();
        }
        if ahead && *route != Route::Gather {
            sender.seal(self.site, false);
        }
        false
    }

    /// Produces a batch of a stage that nothing here is reading just now.
    fn run_ahead(self: &Rc<Self>, stage: usize) {
        let scratch = self.context.memory.child();
        self.produce(stage, scratch.run(|| Slot::of_columns(&self.stages.list[stage].columns)), true);
        scratch.delete();
    }
}

/// A stage as its reader on this node sees it.
struct Inlet {
    pipeline: Weak<Pipeline>,
    stage: usize,
    receiver: Receiver,
    /// The rows of its own since it last fetched.
    stride: u32,
    has_begun: bool,
    /// The last fetch came after the node's own part had been sent, and left nothing.
    is_whole: bool,
}

impl Rows for Inlet {
    fn next(&mut self, slot: Slot) -> bool {
        self.has_begun = true;
        while !self.receiver.fetched(slot) {
            if self.is_whole {
                return false;
            }
            let pipeline = self.pipeline.upgrade().expect("a stage is read while its pipeline runs");
            let is_sent = |stage: usize| pipeline.states[stage].is_sent.get();
            if !is_sent(self.stage) && self.stride < STRIDE && !pipeline.post.is_due() {
                self.stride += 1;
                if pipeline.produce(self.stage, slot, false) {
                    // The stage may be run ahead while its reader still holds this row.
                    slot.keep_row();
                    return true;
                }
                continue;
            }
            let earlier = (0..self.stage).find(|&stage| pipeline.is_shared(stage) && !is_sent(stage));
            let has_rows = self.receiver.fetch(is_sent(self.stage) && earlier.is_none());
            (self.stride, self.is_whole) = (0, is_sent(self.stage) && self.receiver.has_ended);
            if let Some(earlier) = earlier.filter(|_| is_sent(self.stage) && !has_rows && !self.is_whole) {
                pipeline.run_ahead(earlier);
            }
        }
        true
    }

    fn rewind(&mut self) {
        assert!(!self.has_begun, "rows that were not kept are asked for again");
    }

    fn close(&mut self) {
        self.pipeline.upgrade().iter().for_each(|pipeline| pipeline.states[self.stage].is_unread.set(true));
        self.receiver.close();
    }
}

/// The rows of a stage's query.
struct Computed {
    query: Option<NestedQuery>,
    stage: Stage,
    layout: Option<Layout>,
    memory: pg::Memory,
}

impl Rows for Computed {
    fn next(&mut self, slot: Slot) -> bool {
        let layout = self.layout.get_or_insert_with(|| {
            Layout::of_columns(&Layout::in_order(self.stage.columns.clone()), Labels::default(), slot, self.memory)
        });
        let has_row = self.query.as_mut().and_then(NestedQuery::next).inspect(|&row| layout.copy(row, None, slot));
        if has_row.is_none() {
            // Its hash tables go, and so do the rows that other nodes still send for it.
            self.close();
        }
        has_row.is_some()
    }

    fn rewind(&mut self) {
        unreachable!("a stage runs once");
    }

    fn close(&mut self) {
        self.query.take().into_iter().for_each(NestedQuery::end);
    }
}
