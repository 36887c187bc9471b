//! Facts from the system catalogs and the session.

use muster_fragment::{Facts, Locale};
use pgrx::pg_sys::{self, Oid};

use super::{scan_table, text};

pub enum Volatility {
    Immutable,
    Stable,
    Volatile,
}

/// The name of a built-in function.
pub fn builtin_function(function: Oid) -> Option<String> {
    (function.to_u32() < pg_sys::FirstGenbkiObjectId).then(|| function_name(function))
}

pub fn function_name(function: Oid) -> String {
    // SAFETY: a function that a query uses has a name.
    unsafe { text::to_rust(pg_sys::get_func_name(function)) }
}

/// The name of a built-in operator. A user's may have a built-in function, and a name that means another one elsewhere.
pub fn builtin_operator(operator: Oid) -> Option<String> {
    // SAFETY: an operator that a query uses has a name.
    (operator.to_u32() < pg_sys::FirstGenbkiObjectId).then(|| unsafe { text::to_rust(pg_sys::get_opname(operator)) })
}

pub fn volatility(function: Oid) -> Volatility {
    // SAFETY: a catalog lookup.
    match unsafe { pg_sys::func_volatile(function) } as u8 {
        b'i' => Volatility::Immutable,
        b's' => Volatility::Stable,
        _ => Volatility::Volatile,
    }
}

/// The operator that says the same with its operands swapped.
pub fn commutator(operator: Oid) -> Option<Oid> {
    // SAFETY: a catalog lookup.
    Some(unsafe { pg_sys::get_commutator(operator) }).filter(|found| *found != Oid::INVALID)
}

/// Whether the operator is a strict equality of values of type `ty` that hashing can serve.
pub fn is_hashable(operator: Oid, ty: Oid) -> bool {
    // SAFETY: catalog lookups.
    unsafe { pg_sys::op_hashjoinable(operator, ty) && pg_sys::op_strict(operator) }
}

/// The type's own `<` and `>`.
pub fn ordering_operators(ty: Oid) -> (Oid, Oid) {
    // SAFETY: entries of the type cache are never freed.
    let entry =
        unsafe { &*pg_sys::lookup_type_cache(ty, (pg_sys::TYPECACHE_LT_OPR | pg_sys::TYPECACHE_GT_OPR) as i32) };
    (entry.lt_opr, entry.gt_opr)
}

/// The type and modifier under any domains.
pub fn base_type(ty: Oid, mut typmod: i32) -> (Oid, i32) {
    // SAFETY: a catalog lookup.
    (unsafe { pg_sys::getBaseTypeAndTypmod(ty, &mut typmod) }, typmod)
}

pub fn is_enum(ty: Oid) -> bool {
    // SAFETY: a catalog lookup.
    unsafe { pg_sys::type_is_enum(ty) }
}

/// As SQL that resolves in any search path.
pub fn type_name(ty: Oid, typmod: i32) -> String {
    let flags = pg_sys::FORMAT_TYPE_TYPEMOD_GIVEN | pg_sys::FORMAT_TYPE_FORCE_QUALIFY;
    // SAFETY: it gives a C string or raises an error.
    unsafe { text::to_rust(pg_sys::format_type_extended(ty, typmod, flags as u16)) }
}

/// The qualified name of a deterministic collation.
pub fn deterministic_collation(collation: Oid) -> Option<String> {
    // SAFETY: catalog lookups of a collation that a query uses.
    unsafe { pg_sys::get_collation_isdeterministic(collation) }.then(|| {
        // SAFETY: the tuple is released after its names are copied.
        unsafe {
            let tuple = pg_sys::SearchSysCache1(pg_sys::SysCacheIdentifier::COLLOID as i32, collation.into());
            let row = &*pg_sys::heap_tuple_get_struct::<pg_sys::FormData_pg_collation>(tuple);
            let name = pg_sys::quote_qualified_identifier(
                pg_sys::get_namespace_name(row.collnamespace),
                row.collname.data.as_ptr(),
            );
            pg_sys::ReleaseSysCache(tuple);
            text::to_rust(name)
        }
    })
}

pub fn current_role() -> Oid {
    // SAFETY: it reads a global.
    unsafe { pg_sys::GetUserId() }
}

pub fn role_name(role: Oid) -> String {
    // SAFETY: it gives a C string or raises an error.
    unsafe { text::to_rust(pg_sys::GetUserNameFromId(role, false)) }
}

pub fn has_rights_of(role: Oid, other: Oid) -> bool {
    // SAFETY: catalog lookups.
    unsafe { pg_sys::has_privs_of_role(role, other) }
}

pub fn is_superuser(role: Oid) -> bool {
    // SAFETY: a catalog lookup.
    unsafe { pg_sys::superuser_arg(role) }
}

/// Whether the transaction keeps one snapshot.
pub fn is_repeatable_read() -> bool {
    // SAFETY: it reads a global.
    unsafe { pg_sys::XactIsoLevel >= pg_sys::XACT_REPEATABLE_READ as i32 }
}

pub fn time_zone() -> String {
    // SAFETY: a session always has a zone.
    unsafe { text::to_rust(pg_sys::pg_get_timezone_name(pg_sys::session_timezone)) }
}

/// A duration as `SET` reads it, in milliseconds. A bare number is of seconds, as in libpq.
pub fn parse_duration(duration: &str) -> Option<u32> {
    let bare = duration.trim_end().ends_with(|last: char| last.is_ascii_digit());
    let (text, mut value) = (text::to_pg(&format!("{duration}{}", if bare { "s" } else { "" })), 0);
    // SAFETY: the text is a C string.
    let valid = unsafe { pg_sys::parse_int(text, &mut value, pg_sys::GUC_UNIT_MS as i32, std::ptr::null_mut()) };
    u32::try_from(value).ok().filter(|_| valid)
}

pub fn parse_bool(word: &str) -> Option<bool> {
    let mut value = false;
    // SAFETY: the text is a C string.
    unsafe { pg_sys::parse_bool(text::to_pg(word), &mut value) }.then_some(value)
}

pub fn is_like(name: &str, pattern: &str) -> bool {
    let (name, pattern) = (text::to_datum(name), text::to_datum(pattern));
    // SAFETY: the function takes two texts.
    super::Datum(unsafe {
        pg_sys::OidFunctionCall2Coll(pg_sys::F_TEXTLIKE.into(), pg_sys::C_COLLATION_OID, name, pattern)
    })
    .is_true()
}

/// `whole::jsonb @> part::jsonb`.
pub fn json_contains(whole: &str, part: &str) -> bool {
    // SAFETY: the input function makes the jsonb values that the other takes.
    unsafe {
        let [whole, part] = [whole, part]
            .map(|json| pg_sys::OidInputFunctionCall(pg_sys::F_JSONB_IN.into(), text::to_pg(json), Oid::INVALID, -1));
        super::Datum(pg_sys::OidFunctionCall2Coll(pg_sys::F_JSONB_CONTAINS.into(), Oid::INVALID, whole, part)).is_true()
    }
}

pub fn hub_facts() -> Facts {
    // SAFETY: these read globals; the encoding's name is static.
    let (database, encoding) = unsafe { (pg_sys::MyDatabaseId, text::to_rust(pg_sys::GetDatabaseEncodingName())) };
    let mut locale = Locale::Unknown;
    scan_table(pg_sys::DatabaseRelationId, |row| {
        if row.oid("oid") == database {
            let text = |column: &str| row.text(column).unwrap_or_default();
            let own = [text("daticulocale"), text("datlocale"), text("daticurules")].concat();
            // SAFETY: the function takes a database's OID, and gives a text or null.
            let version = unsafe {
                let version = pgrx::direct_function_call_as_datum(
                    pg_sys::pg_database_collation_actual_version,
                    &[Some(database.into())],
                );
                version.map(|version| text::to_rust(pg_sys::text_to_cstring(version.cast_mut_ptr())))
            };
            locale =
                Locale::new(&text("datlocprovider"), &text("datcollate"), &text("datctype"), &own, version.as_deref());
        }
    });
    Facts { version: pg_sys::PG_VERSION_NUM / 10_000, encoding, locale, catalog_first: true, mysql: None }
}
