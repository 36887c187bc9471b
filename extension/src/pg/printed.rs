//! Reading values as they print, whatever the session's settings say of its own input.

use std::ffi::c_int;

use pgrx::pg_sys::{self, XmlOptionType};

unsafe extern "C" {
    static mut xmloption: c_int;
}

/// While it lasts, `NULL` in an array is a null, and XML need not be a whole document.
pub(super) struct AsPrinted(bool, c_int);

impl AsPrinted {
    pub fn begin() -> AsPrinted {
        let content = XmlOptionType::XMLOPTION_CONTENT as c_int;
        // SAFETY: only this thread uses the settings, and `Drop` puts them back.
        unsafe { AsPrinted((&raw mut pg_sys::Array_nulls).replace(true), (&raw mut xmloption).replace(content)) }
    }
}

impl Drop for AsPrinted {
    fn drop(&mut self) {
        // SAFETY: as above.
        unsafe { (pg_sys::Array_nulls, xmloption) = (self.0, self.1) };
    }
}
