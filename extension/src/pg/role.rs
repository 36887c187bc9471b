//! Acting as another role, in a session's default settings.

use std::ptr::null;

use pgrx::pg_sys::{self, GucAction, GucContext, GucSource, Oid};

use super::text;

pub fn role_named(name: &str) -> Option<Oid> {
    // SAFETY: a catalog lookup.
    Some(unsafe { pg_sys::get_role_oid(text::to_pg(name), true) }).filter(|role| *role != Oid::INVALID)
}

/// Until the transaction ends.
pub fn set_time_zone(zone: &str) {
    let (context, source, action) = (GucContext::PGC_USERSET, GucSource::PGC_S_SESSION, GucAction::GUC_ACTION_LOCAL);
    // SAFETY: both are C strings, and an unknown zone raises an error.
    unsafe {
        pg_sys::set_config_option(c"TimeZone".as_ptr(), text::to_pg(zone), context, source, action, true, 0, false)
    };
}

/// Raises the error that a call would, if the current role may not execute the function.
pub fn require_execute(function: Oid) {
    // SAFETY: catalog lookups.
    unsafe {
        let (role, mode) = (pg_sys::GetUserId(), pg_sys::ACL_EXECUTE as pg_sys::AclMode);
        #[cfg(feature = "pg15")]
        let result = pg_sys::pg_proc_aclcheck(function, role, mode);
        #[cfg(not(feature = "pg15"))]
        let result = pg_sys::object_aclcheck(pg_sys::ProcedureRelationId, function, role, mode);
        pg_sys::aclcheck_error(result, pg_sys::ObjectType::OBJECT_FUNCTION, pg_sys::get_func_name(function));
    }
}

/// Runs `body` as `role`, read-only, with this search path. The caller's own path would let it put functions of its own
/// in the role's way, and its time zone and styles would change what a mapping yields.
pub fn as_role<R>(role: Oid, search_path: &str, body: impl FnOnce() -> R) -> R {
    let (mut caller, mut context) = (Oid::INVALID, 0);
    // SAFETY: all changes are undone below, or by the abort of the transaction after an error.
    unsafe {
        pg_sys::GetUserIdAndSecContext(&mut caller, &mut context);
        let restricted = pg_sys::SECURITY_LOCAL_USERID_CHANGE | pg_sys::SECURITY_RESTRICTED_OPERATION;
        pg_sys::SetUserIdAndSecContext(role, context | restricted as i32);
        let level = pg_sys::NewGUCNestLevel();
        for (name, value) in [
            (c"search_path", text::to_pg(search_path).cast_const()),
            (c"TimeZone", null()),
            (c"DateStyle", null()),
            (c"DateStyle", c"ISO".as_ptr()),
            (c"IntervalStyle", c"postgres".as_ptr()),
            (c"extra_float_digits", c"3".as_ptr()),
            (c"bytea_output", c"hex".as_ptr()),
            (c"standard_conforming_strings", c"on".as_ptr()),
            (c"array_nulls", c"on".as_ptr()),
        ] {
            let (source, action) = (GucSource::PGC_S_SESSION, GucAction::GUC_ACTION_SAVE);
            pg_sys::set_config_option(name.as_ptr(), value, GucContext::PGC_USERSET, source, action, true, 0, false);
        }
        // This setting cannot be saved like the others.
        let was_read_only = pg_sys::XactReadOnly;
        pg_sys::XactReadOnly = true;
        let result = body();
        pg_sys::XactReadOnly = was_read_only;
        pg_sys::AtEOXact_GUC(false, level);
        pg_sys::SetUserIdAndSecContext(caller, context);
        result
    }
}
