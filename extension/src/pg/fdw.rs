//! The foreign-data wrapper's callbacks. Scans are custom scans, so it has none for executing.

use pgrx::pg_sys::{self, NodeTag, Oid};
use pgrx::prelude::pg_guard;

use super::node::{list_of, new_node};
use super::{Error, Memory, RelInfo, Root, Slot, text};
use crate::{analyze, planner};

pub(super) fn routine() -> pg_sys::Datum {
    let routine: &mut pg_sys::FdwRoutine = new_node(NodeTag::T_FdwRoutine);
    routine.GetForeignRelSize = Some(size);
    routine.GetForeignPaths = Some(paths);
    routine.AddForeignUpdateTargets = Some(refuse_update);
    routine.PlanForeignModify = Some(refuse_write);
    // COPY comes to the first only if there is the second.
    routine.BeginForeignInsert = Some(refuse_copy);
    routine.ExecForeignInsert = Some(refuse_row);
    routine.ExecForeignTruncate = Some(refuse_truncate);
    routine.AnalyzeForeignTable = Some(can_analyze);
    routine.ImportForeignSchema = Some(import_schema);
    std::ptr::from_mut(routine).into()
}

#[pg_guard]
unsafe extern "C-unwind" fn size(root: *mut pg_sys::PlannerInfo, rel: *mut pg_sys::RelOptInfo, _oid: Oid) {
    planner::size(Root(root), RelInfo(rel));
}

#[pg_guard]
unsafe extern "C-unwind" fn paths(root: *mut pg_sys::PlannerInfo, rel: *mut pg_sys::RelOptInfo, _oid: Oid) {
    planner::table(Root(root), RelInfo(rel));
}

fn read_only(table: Oid) -> ! {
    let table = super::ForeignTable::read(table);
    Error::new("0A000", format!("table \"{}.{}\" is read-only", table.schema, table.name))
        .detail("muster reads its members, and never writes to them.")
        .hint("Connect to the member to change its rows.")
        .raise()
}

#[pg_guard]
unsafe extern "C-unwind" fn refuse_update(
    _root: *mut pg_sys::PlannerInfo,
    _index: pg_sys::Index,
    entry: *mut pg_sys::RangeTblEntry,
    _table: pg_sys::Relation,
) {
    // SAFETY: the entry is valid.
    read_only(unsafe { (*entry).relid })
}

#[pg_guard]
unsafe extern "C-unwind" fn refuse_write(
    root: *mut pg_sys::PlannerInfo,
    _plan: *mut pg_sys::ModifyTable,
    index: pg_sys::Index,
    _subplan: i32,
) -> *mut pg_sys::List {
    // SAFETY: the index is that of the written table in the range table.
    read_only(unsafe {
        super::node::items::<pg_sys::RangeTblEntry>(Root(root).query().rtable)[index as usize - 1].relid
    })
}

#[pg_guard]
unsafe extern "C-unwind" fn refuse_truncate(
    tables: *mut pg_sys::List,
    _behavior: pg_sys::DropBehavior::Type,
    _restart: bool,
) {
    // SAFETY: it is a list of open relations.
    read_only(unsafe { super::node::items::<pg_sys::RelationData>(tables) }[0].rd_id)
}

#[pg_guard]
unsafe extern "C-unwind" fn refuse_copy(_state: *mut pg_sys::ModifyTableState, target: *mut pg_sys::ResultRelInfo) {
    // SAFETY: the target's relation is open.
    read_only(unsafe { (*(*target).ri_RelationDesc).rd_id })
}

#[pg_guard]
unsafe extern "C-unwind" fn refuse_row(
    _state: *mut pg_sys::EState,
    target: *mut pg_sys::ResultRelInfo,
    _row: *mut pg_sys::TupleTableSlot,
    _planned: *mut pg_sys::TupleTableSlot,
) -> *mut pg_sys::TupleTableSlot {
    // SAFETY: the target's relation is open.
    read_only(unsafe { (*(*target).ri_RelationDesc).rd_id })
}

/// The rows that `ANALYZE` asks for.
pub struct Sample {
    pub table: Oid,
    /// Has the table's columns.
    pub slot: Slot,
    pub capacity: usize,
    rows: *mut pg_sys::HeapTuple,
    count: usize,
}

impl Sample {
    /// Keeps the slot's row at `position`, which is the next free one or replaces an earlier row.
    pub fn keep(&mut self, position: usize) {
        assert!(position <= self.count && position < self.capacity);
        // SAFETY: `rows` has `capacity` entries, of which the first `count` are tuples of ours.
        unsafe {
            if position < self.count {
                pg_sys::heap_freetuple(*self.rows.add(position));
            }
            let slot = &*self.slot.raw;
            *self.rows.add(position) =
                pg_sys::heap_form_tuple(slot.tts_tupleDescriptor, slot.tts_values, slot.tts_isnull);
        }
        self.count = self.count.max(position + 1);
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn can_analyze(
    _table: pg_sys::Relation,
    function: *mut pg_sys::AcquireSampleRowsFunc,
    pages: *mut pg_sys::BlockNumber,
) -> bool {
    // SAFETY: both are for us to fill.
    unsafe {
        *function = Some(sample);
        *pages = 1;
    }
    true
}

#[pg_guard]
unsafe extern "C-unwind" fn sample(
    table: pg_sys::Relation,
    _level: i32,
    rows: *mut pg_sys::HeapTuple,
    capacity: i32,
    total: *mut f64,
    dead: *mut f64,
) -> i32 {
    // SAFETY: the table is open, a copy of its descriptor needs no release, and the totals are for us to fill.
    unsafe {
        let slot =
            pg_sys::MakeSingleTupleTableSlot(pg_sys::CreateTupleDescCopy((*table).rd_att), &pg_sys::TTSOpsVirtual);
        let slot = Slot::new(slot, Memory::current().child());
        let mut sample = Sample { table: (*table).rd_id, slot, capacity: capacity as usize, rows, count: 0 };
        (*total, *dead) = (analyze::sample(&mut sample), 0.0);
        sample.count as i32
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn import_schema(
    statement: *mut pg_sys::ImportForeignSchemaStmt,
    _oid: Oid,
) -> *mut pg_sys::List {
    // SAFETY: the statement is valid, its options are DefElems, and its tables RangeVars.
    let (server, schema, options, named) = unsafe {
        let statement = &*statement;
        let limited = statement.list_type == pg_sys::ImportForeignSchemaType::FDW_IMPORT_SCHEMA_LIMIT_TO;
        let tables = super::node::items::<pg_sys::RangeVar>(statement.table_list).into_iter().filter(|_| limited);
        (
            text::to_rust(statement.server_name),
            text::to_rust(statement.remote_schema),
            super::catalog::options(statement.options),
            tables.map(|table| text::to_rust(table.relname)).collect::<Vec<_>>(),
        )
    };
    list_of(crate::functions::import_statements(&server, &schema, &options, &named).iter().map(|sql| text::to_pg(sql)))
}
