//! The runner: PostgreSQL's own executor, nested, running a fragment's SQL over rows that we feed it.
//!
//! It finishes what a member could not do exactly, and combines the members' partial results.

mod input;

use std::cell::RefCell;
use std::collections::HashMap;

pub use input::{begin_input, is_join_key, plan_input, plan_stream, scan_of};

use crate::executor::Rows;
use crate::pg::{self, Memory, NestedPlan, NestedQuery, Slot};

/// Starts queries for one scan, and remembers their plans.
pub struct Runner {
    memory: Memory,
    plans: RefCell<HashMap<String, NestedPlan>>,
}

impl Runner {
    pub fn new(memory: Memory) -> Runner {
        Runner { memory, plans: RefCell::default() }
    }

    /// `inputs` has each input's number, its expected size and its rows. `keys` are the columns that joins compare.
    pub fn start(&self, sql: &str, inputs: Vec<(u32, f64, Box<dyn Rows>)>, keys: Vec<(u32, usize)>) -> NestedQuery {
        let known = self.plans.borrow().get(sql).copied();
        let sizes = inputs.iter().map(|&(index, rows, _)| (index, input::Size::new(index, rows, &keys))).collect();
        let plan = known.unwrap_or_else(|| {
            // Inputs have no index, so a loop over one is never quicker than a hash by much, and may be slower by far.
            let plan = || input::planning(sizes, || NestedPlan::new(sql, &[], self.memory));
            let plan = if keys.is_empty() { plan() } else { pg::without_nested_loops(plan) };
            self.plans.borrow_mut().insert(sql.to_owned(), plan);
            plan
        });
        input::starting(inputs.into_iter().map(|(index, _, rows)| (index, rows)).collect(), || plan.start(self.memory))
    }
}

/// Runs an ordinary query, whose parameters are texts, to its end.
pub fn each_row(sql: &str, arguments: &[&str], mut take: impl FnMut(Slot)) {
    Memory::scratch(|| {
        let mut query = NestedPlan::new(sql, arguments, Memory::current()).start(Memory::current());
        while let Some(row) = query.next() {
            take(row);
        }
        query.end();
    });
}

pub fn text_of(row: Slot, column: usize) -> Option<String> {
    row.value(column).map(|value| pg::print(value, row.column_type(column)))
}

pub fn first_column(sql: &str) -> Vec<Option<String>> {
    let mut texts = Vec::new();
    each_row(sql, &[], |row| texts.push(text_of(row, 0)));
    texts
}
