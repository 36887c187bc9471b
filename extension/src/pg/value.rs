//! Values as text that every server reads back unchanged.

use pgrx::pg_sys::{self, Oid};

use super::{Datum, Memory, text};

/// The session's styles of output, set aside.
struct Styles([i32; 3]);

impl Styles {
    fn swap(styles: [i32; 3]) -> [i32; 3] {
        // SAFETY: only this thread uses these settings, and `Drop` puts them back.
        unsafe {
            let before = [pg_sys::DateStyle, pg_sys::IntervalStyle, pg_sys::extra_float_digits];
            [pg_sys::DateStyle, pg_sys::IntervalStyle, pg_sys::extra_float_digits] = styles;
            before
        }
    }
}

impl Drop for Styles {
    fn drop(&mut self) {
        Styles::swap(self.0);
    }
}

/// `value` must be of type `ty`.
pub fn print(value: Datum, ty: Oid) -> String {
    let _styles = Styles(Styles::swap([pg_sys::USE_ISO_DATES as i32, pg_sys::INTSTYLE_POSTGRES as i32, 3]));
    let (mut function, mut is_varlena) = (Oid::INVALID, false);
    // SAFETY: the type's own output function gives a C string.
    unsafe {
        pg_sys::getTypeOutputInfo(ty, &mut function, &mut is_varlena);
        text::to_rust(pg_sys::OidOutputFunctionCall(function, value.0))
    }
}

pub struct ArrayBuilder {
    state: *mut pg_sys::ArrayBuildState,
    element: Oid,
    memory: Memory,
}

impl ArrayBuilder {
    pub fn new(element: Oid, memory: Memory) -> ArrayBuilder {
        // SAFETY: the context is valid.
        ArrayBuilder { state: unsafe { pg_sys::initArrayResult(element, memory.0, false) }, element, memory }
    }

    /// Copies a value of the element type.
    pub fn push(&mut self, value: Option<Datum>) {
        let datum = value.map_or(pg_sys::Datum::null(), |value| value.0);
        // SAFETY: the state is valid, and is returned unmoved.
        unsafe { pg_sys::accumArrayResult(self.state, datum, value.is_none(), self.element, self.memory.0) };
    }

    pub fn print(self) -> String {
        // SAFETY: the state is valid, and the result is an array of the element type.
        let (array, ty) =
            unsafe { (pg_sys::makeArrayResult(self.state, self.memory.0), pg_sys::get_array_type(self.element)) };
        self.memory.run(|| print(Datum(array), ty))
    }
}
