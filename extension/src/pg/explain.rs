//! Properties of a node in `EXPLAIN`.

use pgrx::pg_sys;

use super::text::to_pg;

#[derive(Clone, Copy)]
pub struct Explain(pub(super) *mut pg_sys::ExplainState);

impl Explain {
    pub fn is_verbose(self) -> bool {
        // SAFETY: the state is valid.
        unsafe { (*self.0).verbose }
    }

    pub fn is_analyzed(self) -> bool {
        // SAFETY: the state is valid.
        unsafe { (*self.0).analyze }
    }

    pub fn shows_costs(self) -> bool {
        // SAFETY: the state is valid.
        unsafe { (*self.0).costs }
    }

    pub fn is_text(self) -> bool {
        // SAFETY: the state is valid.
        unsafe { (*self.0).format == pg_sys::ExplainFormat::EXPLAIN_FORMAT_TEXT }
    }

    pub fn milliseconds(self, label: &str, value: f64) {
        // SAFETY: the state is valid, and the label and the unit are C strings.
        unsafe { pg_sys::ExplainPropertyFloat(to_pg(label), c"ms".as_ptr(), value, 3, self.0) };
    }

    pub fn text(self, label: &str, value: &str) {
        // SAFETY: the state is valid, and both are C strings.
        unsafe { pg_sys::ExplainPropertyText(to_pg(label), to_pg(value), self.0) };
    }

    pub fn number(self, label: &str, value: u64) {
        // SAFETY: the state is valid, and the label is a C string.
        unsafe { pg_sys::ExplainPropertyUInteger(to_pg(label), std::ptr::null(), value, self.0) };
    }
}
