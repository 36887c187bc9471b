//! Memory contexts.

use pgrx::{PgMemoryContexts, pg_sys};

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Memory(pub(super) pg_sys::MemoryContext);

struct Restore(pg_sys::MemoryContext);

impl Drop for Restore {
    fn drop(&mut self) {
        // SAFETY: the context was current before, and outlives the call that left it.
        unsafe { pg_sys::CurrentMemoryContext = self.0 };
    }
}

impl Memory {
    pub fn current() -> Memory {
        // SAFETY: only this thread sets it.
        Memory(unsafe { pg_sys::CurrentMemoryContext })
    }

    /// Lasts as long as the session.
    pub fn session() -> Memory {
        // SAFETY: set once, before any extension is loaded.
        Memory(unsafe { pg_sys::TopMemoryContext })
    }

    pub fn child(self) -> Memory {
        // SAFETY: the parent is valid, and the name is static, as it must be.
        Memory(unsafe { pg_sys::AllocSetContextCreateInternal(self.0, c"muster".as_ptr(), 0, 8 << 10, 8 << 20) })
    }

    /// Runs `body` with this as the current context.
    pub fn run<R>(self, body: impl FnOnce() -> R) -> R {
        // SAFETY: the context is valid, and `Restore` undoes the switch on an error too.
        let _restore = Restore(unsafe { pg_sys::MemoryContextSwitchTo(self.0) });
        body()
    }

    /// Runs `body` in a context that is freed afterwards. Its result must not point into it.
    pub fn scratch<R>(body: impl FnOnce() -> R) -> R {
        let scratch = Memory::current().child();
        let result = scratch.run(body);
        scratch.delete();
        result
    }

    /// Drops `value` when the context is reset or deleted, as happens after an error too.
    pub fn own<T>(self, value: T) -> *mut T {
        PgMemoryContexts::For(self.0).leak_and_drop_on_delete(value)
    }

    /// For a context made by [`Memory::child`], once nothing in it is used.
    pub fn delete(self) {
        // SAFETY: as above.
        unsafe { pg_sys::MemoryContextDelete(self.0) };
    }
}
