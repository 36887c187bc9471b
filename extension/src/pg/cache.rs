//! Learning that the set-up has changed, in this session or another.

use std::cell::{Cell, RefCell};
use std::collections::HashSet;

use pgrx::pg_sys::{self, Oid, SysCacheIdentifier};
use pgrx::prelude::pg_guard;

thread_local! {
    static REGISTERED: Cell<bool> = const { Cell::new(false) };
    static CHANGED: Cell<bool> = const { Cell::new(false) };
    static WATCHED: RefCell<HashSet<Oid>> = RefCell::default();
}

/// From now on, an invalidation of this relation counts as a change.
pub fn watch(relation: Oid) {
    WATCHED.with_borrow_mut(|watched| watched.insert(relation));
}

/// Whether a watched relation, a server, a user mapping or a role has changed since the last call.
pub fn accept_invalidations() -> bool {
    // SAFETY: the callbacks are static, and only set a flag.
    unsafe {
        if !REGISTERED.replace(true) {
            pg_sys::CacheRegisterRelcacheCallback(Some(on_relation), pg_sys::Datum::null());
            for cache in
                [SysCacheIdentifier::FOREIGNSERVEROID, SysCacheIdentifier::USERMAPPINGOID, SysCacheIdentifier::AUTHOID]
            {
                pg_sys::CacheRegisterSyscacheCallback(cache as i32, Some(on_catalog), pg_sys::Datum::null());
            }
        }
        // Taking a lock does this too, but a transaction takes each lock only once.
        pg_sys::AcceptInvalidationMessages();
    }
    CHANGED.replace(false)
}

/// Tells every session, on commit, that this relation has changed.
pub fn invalidate(relation: Oid) {
    // SAFETY: it raises an error if there is no such relation.
    unsafe { pg_sys::CacheInvalidateRelcacheByRelid(relation) };
}

#[pg_guard]
unsafe extern "C-unwind" fn on_relation(_argument: pg_sys::Datum, relation: Oid) {
    if relation == Oid::INVALID || WATCHED.try_with(|watched| watched.borrow().contains(&relation)).unwrap_or(false) {
        CHANGED.set(true);
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn on_catalog(_argument: pg_sys::Datum, _cache: i32, _hash: u32) {
    CHANGED.set(true);
}
