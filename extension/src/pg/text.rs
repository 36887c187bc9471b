//! Strings between Rust's UTF-8 and the hub database's encoding.

use std::collections::BTreeMap;
use std::ffi::{CStr, c_char};

use pgrx::pg_sys;

pub(super) const UTF8: i32 = pg_sys::pg_enc::PG_UTF8 as i32;

/// # Safety
/// `text` ends in a NUL.
pub(super) unsafe fn to_rust(text: *const c_char) -> String {
    // SAFETY: the caller's promise; the conversion returns its argument or a new C string.
    unsafe {
        let own = CStr::from_ptr(text);
        if own.to_bytes().is_ascii() {
            return own.to_string_lossy().into_owned();
        }
        CStr::from_ptr(pg_sys::pg_server_to_any(text, own.count_bytes() as i32, UTF8)).to_string_lossy().into_owned()
    }
}

/// A C string in the current memory context.
pub(super) fn to_pg(text: &str) -> *mut c_char {
    // SAFETY: the copy fills an allocation one byte longer than the text. The conversion refuses a NUL inside it.
    unsafe {
        let copy = pg_sys::palloc(text.len() + 1).cast::<u8>();
        copy.copy_from_nonoverlapping(text.as_ptr(), text.len());
        copy.add(text.len()).write(0);
        pg_sys::pg_any_to_server(copy.cast(), text.len() as i32, UTF8)
    }
}

pub(super) fn to_datum(text: &str) -> pg_sys::Datum {
    // SAFETY: the length is the text's own, and `to_pg` gives a C string.
    unsafe {
        if pg_sys::GetDatabaseEncoding() == UTF8 && !text.contains('\0') {
            return pg_sys::cstring_to_text_with_len(text.as_ptr().cast(), text.len() as i32).into();
        }
        pg_sys::cstring_to_text(to_pg(text)).into()
    }
}

/// # Safety
/// `array` is a `text[]`.
pub(super) unsafe fn from_array(array: pg_sys::Datum) -> Vec<String> {
    let (mut values, mut nulls, mut count) = (std::ptr::null_mut(), std::ptr::null_mut(), 0);
    // SAFETY: the caller's promise; `values` and `nulls` get `count` entries.
    unsafe {
        let array = pg_sys::pg_detoast_datum(array.cast_mut_ptr()).cast();
        pg_sys::deconstruct_array(
            array,
            pg_sys::TEXTOID,
            -1,
            false,
            b'i' as c_char,
            &mut values,
            &mut nulls,
            &mut count,
        );
        let present = (0..count as usize).filter(|&i| !*nulls.add(i));
        present.map(|i| to_rust(pg_sys::text_to_cstring((*values.add(i)).cast_mut_ptr()))).collect()
    }
}

/// Options as the catalogs keep them: `key=value`.
pub(super) fn options<'a>(texts: impl IntoIterator<Item = &'a String>) -> BTreeMap<String, String> {
    let pair = |option: &String| option.split_once('=').map(|(key, value)| (key.to_owned(), value.to_owned()));
    texts.into_iter().filter_map(pair).collect()
}
