//! What a path costs: the model's time for its work, in PostgreSQL's units.

use std::cell::RefCell;
use std::rc::Rc;

use muster_model::{Rates, Work, price};

/// PostgreSQL's own costs come to about this for a millisecond on a reference core, with the rows in memory.
pub const UNITS: f64 = 100.0;
/// Passing a row through one operator.
pub const STEP: f64 = price::STEP * UNITS;
/// Nodes must promise to be clearly quicker than the hub, since an error in the sizes costs them more.
const NODES_MARGIN: f64 = 1.05;
/// And by this many milliseconds of a reference core, since a short statement on nodes is mostly waits that vary.
const NODES_LEAST_GAIN: f64 = 2.5;
/// A member's table before `ANALYZE` has measured it.
pub const UNKNOWN_ROWS: f64 = 10_000.0;

thread_local! {
    static RATES: RefCell<Rc<Rates>> = RefCell::new(Rc::new(Rates::assumed(0)));
}

pub fn use_rates(rates: Rc<Rates>) {
    RATES.set(rates);
}

/// Those of the statement that is being planned.
pub fn rates() -> Rc<Rates> {
    RATES.with_borrow(Rc::clone)
}

#[derive(Clone, Copy, Default)]
pub struct Cost {
    pub members: f64,
    pub work: Work,
    /// The cost of the paths that must run before the members are asked.
    pub waited: f64,
    /// The rows that the hub's part receives.
    pub gathered: f64,
}

impl Cost {
    pub fn plus(self, more: Work) -> Cost {
        Cost { work: self.work.with(more), ..self }
    }

    pub fn with(self, other: Cost) -> Cost {
        Cost { members: self.members.max(other.members), waited: self.waited + other.waited, ..self.plus(other.work) }
    }

    /// How many sites yield its rows: the nodes, or else the members.
    pub fn parts(self) -> f64 {
        if self.work.nodes > 0 { self.work.nodes as f64 } else { self.members }
    }

    /// Where its rows are, which may be on the nodes.
    pub fn member_steps(self, rows: f64) -> Cost {
        if self.work.nodes > 0 {
            return self.plus(Work { on_node: rows * price::STEP / self.parts(), ..Work::default() });
        }
        self.on_members(rows * price::STEP)
    }

    /// With so many milliseconds more on the members together.
    pub fn on_members(self, ms: f64) -> Cost {
        self.plus(Work { on_members: ms, ..Work::default() })
    }

    pub fn on_each(self, ms: f64) -> Cost {
        self.plus(Work { on_each: ms, ..Work::default() })
    }

    pub fn member_work(self) -> f64 {
        self.work.scanning + self.work.on_members + self.work.on_each * self.members
    }

    /// As part of a join on so many members, each of which computes a replicated side for itself.
    pub fn on_all(self, members: f64) -> Cost {
        if self.members >= members {
            return self;
        }
        Cost { members, ..self.stopping_at(0.0).on_each(self.work.scanning + self.work.on_members) }
    }

    pub fn hub_steps(self, rows: f64) -> Cost {
        self.on_hub(rows * STEP)
    }

    /// With more on the hub, of this cost to PostgreSQL.
    pub fn on_hub(self, cost: f64) -> Cost {
        self.plus(Work { after: cost / UNITS, ..Work::default() })
    }

    /// The members are asked only once a path of this cost has run.
    pub fn waiting_for(self, cost: f64) -> Cost {
        Cost { waited: self.waited + cost, ..self }
    }

    /// The members are stopped when they have done this share of their work.
    pub fn stopping_at(self, share: f64) -> Cost {
        let Work { scanning, on_members, .. } = self.work;
        Cost { work: Work { scanning: scanning * share, on_members: on_members * share, ..self.work }, ..self }
    }

    pub fn shipping(self, making: f64, rows: f64, width: f64) -> Cost {
        let (before, on_each) = (rows * price::pack(width), rows * price::unpack(width));
        self.waiting_for(making).plus(Work { before, on_each, ..Work::default() })
    }

    pub fn gathering(self, rows: f64, width: f64) -> Cost {
        let sent = match self.work.nodes {
            0 => self.work.sending(rows, width),
            _ => self.work.with(Work { on_node: rows * price::send(width) / self.parts(), ..Work::default() }),
        };
        Cost { work: sent.receiving(rows, width, &rates()), gathered: rows, ..self }
    }

    /// Members run ahead of the reader until the buffers are full, so even the first row pays for that many.
    pub fn first_row(self) -> f64 {
        let startup = Cost { work: Work { before: self.work.before, ..Work::default() }, ..self }.total();
        startup + (self.total() - startup) * (price::BUFFERED_ROWS / self.gathered.max(1.0)).min(1.0)
    }

    /// A slow hub makes PostgreSQL's own nodes take longer for the same cost, and so makes our time cost less.
    pub fn total(self) -> f64 {
        let rates = rates();
        let ms = Work { members: self.members, ..self.work }.load(&rates).time(&rates).total;
        let work = ms * rates.hub.speed;
        self.waited + UNITS * if self.work.nodes > 0 { work * NODES_MARGIN + NODES_LEAST_GAIN } else { work }
    }
}

/// The comparisons of sorting or merging, in steps.
pub fn comparisons(rows: f64, among: f64) -> f64 {
    rows * among.max(2.0).log2() * 0.4
}
