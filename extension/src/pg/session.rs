//! This session as monitoring shows it, and who may watch whom.

use std::ffi::CStr;

use pgrx::pg_sys::{self, Oid};

use super::{Memory, current_role, has_rights_of, role_name, text};

pub fn database() -> u32 {
    // SAFETY: it reads a global.
    unsafe { pg_sys::MyDatabaseId }.to_u32()
}

pub fn session_role() -> Oid {
    // SAFETY: it reads a global.
    unsafe { pg_sys::GetSessionUserId() }
}

pub fn application_name() -> String {
    // SAFETY: the setting is always a C string.
    unsafe { CStr::from_ptr(pg_sys::application_name) }.to_string_lossy().into_owned()
}

/// `role@database`.
pub fn session_name() -> String {
    // SAFETY: a session's own database has a name.
    let database = || unsafe { text::to_rust(pg_sys::get_database_name(pg_sys::MyDatabaseId)) };
    Memory::scratch(|| format!("{}@{}", role_name(session_role()), database()))
}

/// The rule of `pg_stat_activity`.
pub fn may_observe(role: Oid) -> bool {
    [role, pg_sys::ROLE_PG_READ_ALL_STATS.into()].into_iter().any(|role| has_rights_of(current_role(), role))
}

/// Those of these databases that no longer exist. For a process that is in no transaction.
pub fn dropped_databases(mut databases: Vec<u32>) -> Vec<u32> {
    if !databases.is_empty() {
        // SAFETY: lookups in a shared catalog, in a transaction of their own whose memory gets the names.
        unsafe {
            pg_sys::StartTransactionCommand();
            databases.retain(|&database| pg_sys::get_database_name(database.into()).is_null());
            pg_sys::CommitTransactionCommand();
        }
    }
    databases
}
