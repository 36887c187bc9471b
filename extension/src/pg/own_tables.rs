//! The extension's own tables, which their readers and writers have no privileges on.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, Oid};

use super::{Memory, text};

/// Runs one of our own statements as the extension's owner, with texts for its parameters, and gives its rows as text.
/// It must qualify every name, unless the calling function has fixed the search path.
pub fn execute_as_owner(sql: &str, arguments: &[Option<&str>]) -> Vec<Vec<Option<String>>> {
    let (mut caller, mut context) = (Oid::INVALID, 0);
    // SAFETY: each array has an entry per argument, and the result is copied before it is freed. The change of role and
    // the connection are undone below, or by the abort of the transaction after an error.
    Memory::scratch(|| unsafe {
        let table = pgrx::PgRelation::with_lock(super::table_oid("_segment"), pg_sys::AccessShareLock as i32);
        pg_sys::GetUserIdAndSecContext(&mut caller, &mut context);
        pg_sys::SetUserIdAndSecContext((*table.rd_rel).relowner, context | pg_sys::SECURITY_LOCAL_USERID_CHANGE as i32);
        drop(table);
        let mut types = vec![pg_sys::TEXTOID; arguments.len()];
        let mut values: Vec<_> =
            arguments.iter().map(|own| own.map_or(pg_sys::Datum::null(), text::to_datum)).collect();
        let nulls: Vec<_> = arguments.iter().map(|own| if own.is_some() { b' ' } else { b'n' }).collect();
        let (sql, count, nulls) = (text::to_pg(sql), arguments.len() as i32, nulls.as_ptr().cast());
        pg_sys::SPI_connect();
        let status =
            pg_sys::SPI_execute_with_args(sql, count, types.as_mut_ptr(), values.as_mut_ptr(), nulls, false, 0);
        assert!(status > 0, "our own statements are well-formed");
        let rows = pg_sys::SPI_tuptable.as_ref().map_or_else(Vec::new, |result| {
            let field = |row: usize, column: i32| {
                let value = pg_sys::SPI_getvalue(*result.vals.add(row), result.tupdesc, column);
                (!value.is_null()).then(|| text::to_rust(value))
            };
            let row = |row: usize| (1..=(*result.tupdesc).natts).map(|column| field(row, column)).collect();
            (0..result.numvals as usize).map(row).collect()
        });
        pg_sys::SPI_finish();
        pg_sys::SetUserIdAndSecContext(caller, context);
        rows
    })
}

/// One part of a stored segment. Only a repair changes it, so any snapshot that has it will do: a refresh may have
/// ended between the statement's snapshot and its reading of the set-up, or just after.
pub fn segment_part(id: i64, part: i32) -> Option<Vec<u8>> {
    const EQUAL: u16 = pg_sys::BTEqualStrategyNumber as u16;
    let (table, index) = (super::table_oid("_segment"), super::table_oid("_segment_pkey"));
    // SAFETY: the table is open and locked while it is scanned, its first columns are an int8, an int4 and a bytea that
    // is not null, and the value is copied before the scan ends.
    Memory::scratch(|| unsafe {
        let relation = pg_sys::table_open(table, pg_sys::AccessShareLock as i32);
        let found = [pg_sys::GetActiveSnapshot(), null_mut()].into_iter().find_map(|snapshot| {
            let mut keys = [pg_sys::ScanKeyData::default(); 2];
            pg_sys::ScanKeyInit(&mut keys[0], 1, EQUAL, pg_sys::F_INT8EQ.into(), id.into());
            pg_sys::ScanKeyInit(&mut keys[1], 2, EQUAL, pg_sys::F_INT4EQ.into(), part.into());
            let scan = pg_sys::systable_beginscan(relation, index, true, snapshot, 2, keys.as_mut_ptr());
            let bytes = pg_sys::systable_getnext(scan).as_mut().map(|tuple| {
                let value = pg_sys::SPI_getbinval(tuple, (*relation).rd_att, 3, &mut false);
                pgrx::varlena_to_byte_slice(pg_sys::pg_detoast_datum_packed(value.cast_mut_ptr())).to_vec()
            });
            pg_sys::systable_endscan(scan);
            bytes
        });
        pg_sys::table_close(relation, pg_sys::AccessShareLock as i32);
        found
    })
}

/// In microseconds since 2000.
pub fn now() -> i64 {
    // SAFETY: it reads the clock.
    unsafe { pg_sys::GetCurrentTimestamp() }
}

/// Likewise.
pub fn transaction_start() -> i64 {
    // SAFETY: it reads a global.
    unsafe { pg_sys::GetCurrentTransactionStartTimestamp() }
}
