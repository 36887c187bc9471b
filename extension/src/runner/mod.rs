//! The runner: PostgreSQL's own executor, nested, running a fragment's SQL over rows that we feed it.
//!
//! It finishes what a member could not do exactly, and combines the members' partial results.

mod input;

use std::cell::RefCell;
use std::collections::HashMap;

pub use input::{begin_input, plan_input};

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

    /// `inputs` has each input's number, its expected size and its rows.
    pub fn start(&self, sql: &str, inputs: Vec<(u32, f64, Box<dyn Rows>)>) -> NestedQuery {
        let known = self.plans.borrow().get(sql).copied();
        let sizes = inputs.iter().map(|&(index, size, _)| (index, size)).collect();
        let plan = known.unwrap_or_else(|| {
            let plan = input::planning(sizes, || NestedPlan::new(sql, &[], self.memory));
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
