//! A query of our own making, run row by row inside the user's.

use std::ptr::null_mut;

use pgrx::pg_sys;

use super::node::items;
use super::printed::AsPrinted;
use super::{Memory, Slot, text};

#[derive(Clone, Copy)]
pub struct NestedPlan(*mut pg_sys::PlannedStmt, pg_sys::ParamListInfo);

pub struct NestedQuery {
    query: *mut pg_sys::QueryDesc,
    memory: Memory,
}

/// Plans with nested loops only where nothing else can serve.
pub fn without_nested_loops<R>(plan: impl FnOnce() -> R) -> R {
    struct Restore(bool);
    impl Drop for Restore {
        fn drop(&mut self) {
            // SAFETY: as below.
            unsafe { pg_sys::enable_nestloop = self.0 };
        }
    }
    // SAFETY: only this thread uses the setting, and `Drop` puts it back.
    let _restore = Restore(unsafe { (&raw mut pg_sys::enable_nestloop).replace(false) });
    plan()
}

/// # Safety
/// `sql` is a C string. Its `arguments` parameters are of type text.
unsafe fn analyze<'a>(sql: *const std::ffi::c_char, arguments: usize) -> &'a mut pg_sys::Query {
    let (types, _nulls) = (vec![pg_sys::TEXTOID; arguments], AsPrinted::begin());
    // SAFETY: the caller's promise; each step gets the result of the one before.
    unsafe {
        if let [statement] = &mut items::<pg_sys::RawStmt>(pg_sys::pg_parse_query(sql))[..] {
            let queries = pg_sys::pg_analyze_and_rewrite_fixedparams(
                *statement,
                sql,
                types.as_ptr(),
                arguments as i32,
                null_mut(),
            );
            if let Ok([query]) = <[&mut pg_sys::Query; 1]>::try_from(items(queries))
                && query.commandType == pg_sys::CmdType::CMD_SELECT
            {
                return query;
            }
        }
    }
    not_a_select()
}

pub(super) fn not_a_select() -> ! {
    super::Error::new("42601", "the query must be one read-only SELECT").raise()
}

/// The name, type and modifier of each output column of a `SELECT`, with domains as their base types.
pub fn describe(sql: &str) -> Vec<(String, pg_sys::Oid, i32)> {
    // SAFETY: the text is a C string, and the list is of target entries.
    Memory::scratch(|| unsafe {
        let column = |entry: &mut pg_sys::TargetEntry| {
            let expr = super::Node(entry.expr.cast());
            let (ty, typmod) = super::base_type(expr.ty(), expr.typmod());
            (text::to_rust(entry.resname), ty, typmod)
        };
        items::<pg_sys::TargetEntry>(analyze(text::to_pg(sql), 0).targetList)
            .into_iter()
            .filter(|entry| !entry.resjunk)
            .map(column)
            .collect()
    })
}

impl NestedPlan {
    /// Plans one `SELECT`, with these texts for its parameters, and keeps the plan in `memory`.
    pub fn new(sql: &str, arguments: &[&str], memory: Memory) -> NestedPlan {
        // SAFETY: the list has an entry for each argument, and the plan is copied out of the scratch context.
        Memory::scratch(|| unsafe {
            let values = memory.run(|| pg_sys::makeParamList(arguments.len() as i32));
            for (value, argument) in (*values).params.as_mut_slice(arguments.len()).iter_mut().zip(arguments) {
                let (datum, pflags) = (memory.run(|| text::to_datum(argument)), pg_sys::PARAM_FLAG_CONST as u16);
                *value = pg_sys::ParamExternData { value: datum, isnull: false, pflags, ptype: pg_sys::TEXTOID };
            }
            let sql = text::to_pg(sql);
            let plan = pg_sys::pg_plan_query(analyze(sql, arguments.len()), sql, 0, values);
            // Compiling would cost more than it saves, each time that the plan is started.
            (*plan).jitFlags = 0;
            NestedPlan(memory.run(|| pg_sys::copyObjectImpl(plan.cast())).cast(), values)
        })
    }

    pub fn expected_rows(self) -> f64 {
        // SAFETY: a planned `SELECT` has a tree.
        unsafe { (*(*self.0).planTree).plan_rows }
    }

    /// The hooks are bypassed: to `pg_stat_statements` and `auto_explain` this is part of the outer query.
    pub fn start(self, parent: Memory) -> NestedQuery {
        let memory = parent.child();
        // SAFETY: the plan outlives the query, and a statement that is running has an active snapshot.
        let query = memory.run(|| unsafe {
            let (snapshot, nowhere) = (pg_sys::GetActiveSnapshot(), pg_sys::None_Receiver);
            let query =
                pg_sys::CreateQueryDesc(self.0, c"".as_ptr(), snapshot, null_mut(), nowhere, self.1, null_mut(), 0);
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
