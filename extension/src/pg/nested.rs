//! A query of our own making, run row by row inside the user's.

use std::ptr::null_mut;

use pgrx::pg_sys;

use super::node::items;
use super::{Memory, Slot, text};

#[derive(Clone, Copy)]
pub struct NestedPlan(*mut pg_sys::PlannedStmt);

pub struct NestedQuery {
    query: *mut pg_sys::QueryDesc,
    memory: Memory,
}

impl NestedPlan {
    /// Plans one `SELECT`, and keeps the plan in `memory`.
    pub fn new(sql: &str, memory: Memory) -> NestedPlan {
        // SAFETY: each step gets the result of the one before, and the plan is copied out of the scratch context.
        Memory::scratch(|| unsafe {
            let sql = text::to_pg(sql);
            let [statement] = &mut items::<pg_sys::RawStmt>(pg_sys::pg_parse_query(sql))[..] else {
                super::Error::new("42601", "one statement was expected").raise()
            };
            let queries = pg_sys::pg_analyze_and_rewrite_fixedparams(*statement, sql, null_mut(), 0, null_mut());
            let plan = pg_sys::pg_plan_query(items(queries).remove(0), sql, 0, null_mut());
            // Compiling would cost more than it saves, each time that the plan is started.
            (*plan).jitFlags = 0;
            NestedPlan(memory.run(|| pg_sys::copyObjectImpl(plan.cast())).cast())
        })
    }

    /// The hooks are bypassed: to `pg_stat_statements` and `auto_explain` this is part of the outer query.
    pub fn start(self, parent: Memory) -> NestedQuery {
        let memory = parent.child();
        // SAFETY: the plan outlives the query, and a statement that is running has an active snapshot.
        let query = memory.run(|| unsafe {
            let (snapshot, nowhere) = (pg_sys::GetActiveSnapshot(), pg_sys::None_Receiver);
            let query =
                pg_sys::CreateQueryDesc(self.0, c"".as_ptr(), snapshot, null_mut(), nowhere, null_mut(), null_mut(), 0);
            pg_sys::standard_ExecutorStart(query, pg_sys::EXEC_FLAG_SKIP_TRIGGERS as i32);
            query
        });
        NestedQuery { query, memory }
    }
}

impl NestedQuery {
    /// The row lasts until the next call.
    pub fn next(&mut self) -> Option<Slot> {
        // SAFETY: the query has been started.
        unsafe { next_row((*self.query).planstate, Memory((*(*self.query).estate).es_query_cxt)) }
    }

    /// After an error this is not called, and the transaction's abort frees everything.
    pub fn end(self) {
        // SAFETY: the query has been started, and is not used again.
        unsafe {
            pg_sys::standard_ExecutorFinish(self.query);
            pg_sys::standard_ExecutorEnd(self.query);
            pg_sys::FreeQueryDesc(self.query);
        }
        self.memory.delete();
    }
}

/// # Safety
/// `plan` has been started, in `memory`.
pub(super) unsafe fn next_row(plan: *mut pg_sys::PlanState, memory: Memory) -> Option<Slot> {
    // SAFETY: the caller's promise. Nodes expect to be called in their query's context.
    unsafe {
        let next = (*plan).ExecProcNode.expect("a started plan can be run");
        let slot = memory.run(|| pg_sys::ffi::pg_guard_ffi_boundary(|| next(plan))).as_mut()?;
        (u32::from(slot.tts_flags) & pg_sys::TTS_FLAG_EMPTY == 0).then(|| Slot::new(slot, memory))
    }
}
