//! What a path costs, in PostgreSQL's units: about 100 to the millisecond for rows that are in memory.

/// One round trip to one member, with its parsing and planning.
const VISIT: f64 = 10.0;
/// Sending a row to the hub and decoding it, and each byte of it.
const ROW: f64 = 0.04;
const BYTE: f64 = 0.0005;
/// Sending a row to one member and parsing it there, and each byte of it.
const SHIPPED_ROW: f64 = 0.03;
const SHIPPED_BYTE: f64 = 0.002;
/// Passing a row through one operator, on any server.
pub const STEP: f64 = 0.0125;
/// Members often share servers, so no more than this many are taken to work at once.
const PARALLEL: f64 = 4.0;
const BUFFERED_ROWS: f64 = 50_000.0;
/// A member's table before `ANALYZE` has measured it.
pub const UNKNOWN_ROWS: f64 = 10_000.0;

#[derive(Clone, Copy, Default)]
pub struct Cost {
    pub members: f64,
    /// Spent on the hub before the members are asked.
    pub before: f64,
    /// Summed over the members.
    pub on_members: f64,
    /// Receiving the members' rows and combining them, once the hub has a part.
    pub after: f64,
    /// The rows that the hub's part receives.
    pub gathered: f64,
}

impl Cost {
    /// A selective condition probably has an index.
    pub fn scan(members: f64, size: f64, rows: f64) -> Cost {
        Cost { members: members.max(1.0), on_members: size.min(rows * 50.0) * STEP, ..Cost::default() }
    }

    pub fn with(self, other: Cost) -> Cost {
        Cost {
            members: self.members.max(other.members),
            before: self.before + other.before,
            on_members: self.on_members + other.on_members,
            ..self
        }
    }

    pub fn member_steps(self, rows: f64) -> Cost {
        Cost { on_members: self.on_members + rows * STEP, ..self }
    }

    pub fn hub_steps(self, rows: f64) -> Cost {
        Cost { after: self.after + rows * STEP, ..self }
    }

    pub fn shipping(self, making: f64, rows: f64, width: f64) -> Cost {
        let each = rows * (SHIPPED_ROW + width * SHIPPED_BYTE);
        Cost { before: self.before + making + each, on_members: self.on_members + each * self.members, ..self }
    }

    pub fn gathering(self, rows: f64, width: f64) -> Cost {
        Cost { after: self.after + rows * (ROW + width * BYTE), gathered: rows, ..self }
    }

    /// Members run ahead of the reader until the buffers are full, so even the first row pays for that many.
    pub fn first_row(self) -> f64 {
        self.startup() + (self.total() - self.startup()) * (BUFFERED_ROWS / self.gathered.max(1.0)).min(1.0)
    }

    fn startup(self) -> f64 {
        self.before + VISIT * self.members
    }

    pub fn total(self) -> f64 {
        self.startup() + self.on_members / self.members.min(PARALLEL) + self.after
    }
}

/// The comparisons of sorting or merging, in steps.
pub fn comparisons(rows: f64, among: f64) -> f64 {
    rows * among.max(2.0).log2() * 0.4
}
