//! Reading tables and table definitions directly, whatever the current role may read.

use std::collections::BTreeMap;
use std::ptr::null_mut;

use pgrx::pg_sys::{self, Oid};

use super::node::items;
use super::text;

pub struct CatalogRow {
    tuple: pg_sys::HeapTuple,
    columns: pg_sys::TupleDesc,
}

/// A table of the extension's schema.
pub fn table_oid(name: &str) -> Oid {
    // SAFETY: catalog lookups by C strings.
    let found =
        unsafe { pg_sys::get_relname_relid(text::to_pg(name), pg_sys::get_namespace_oid(c"muster".as_ptr(), false)) };
    if found == Oid::INVALID {
        super::Error::new("42P01", format!("the table muster.{name} is missing"))
            .hint("Run CREATE EXTENSION muster.")
            .raise();
    }
    found
}

/// Visits the rows as they are now, as PostgreSQL reads its catalogs, whatever the transaction's snapshot.
pub fn scan_table(table: Oid, mut visit: impl FnMut(&CatalogRow)) {
    // SAFETY: the table is open and locked while it is scanned, and a row is used only until the next.
    super::Memory::scratch(|| unsafe {
        let relation = pg_sys::table_open(table, pg_sys::AccessShareLock as i32);
        let scan = pg_sys::systable_beginscan(relation, Oid::INVALID, false, null_mut(), 0, null_mut());
        while let Some(tuple) = pg_sys::systable_getnext(scan).as_mut() {
            visit(&CatalogRow { tuple, columns: (*relation).rd_att });
        }
        pg_sys::systable_endscan(scan);
        pg_sys::table_close(relation, pg_sys::AccessShareLock as i32);
    });
}

impl CatalogRow {
    /// `None` also if the table has no such column.
    fn value(&self, column: &str) -> Option<(pg_sys::Datum, Oid)> {
        let mut is_null = false;
        // SAFETY: the tuple is of this descriptor, and the column is one of it.
        unsafe {
            let number = Some(pg_sys::SPI_fnumber(self.columns, text::to_pg(column))).filter(|number| *number > 0)?;
            let value = pg_sys::SPI_getbinval(self.tuple, self.columns, number, &mut is_null);
            (!is_null).then(|| (value, pg_sys::SPI_gettypeid(self.columns, number)))
        }
    }

    pub fn text(&self, column: &str) -> Option<String> {
        self.value(column).map(|(value, ty)| super::print(super::Datum(value), ty))
    }

    pub fn number(&self, column: &str) -> Option<f64> {
        let (value, _) = self.value(column).filter(|(_, ty)| super::base_type(*ty, -1).0 == pg_sys::FLOAT8OID)?;
        Some(f64::from_bits(value.value() as u64))
    }

    pub fn oid(&self, column: &str) -> Oid {
        self.value(column).map_or(Oid::INVALID, |(value, _)| (value.value() as u32).into())
    }

    /// A `timestamptz`, in microseconds since 2000.
    pub fn instant(&self, column: &str) -> i64 {
        self.value(column).map_or(0, |(value, _)| super::Datum(value).as_int8())
    }

    pub fn texts(&self, column: &str) -> Option<Vec<String>> {
        let (value, _) = self.value(column).filter(|(_, ty)| *ty == pg_sys::TEXTARRAYOID)?;
        // SAFETY: it is a text[].
        Some(unsafe { text::from_array(value) })
    }

    /// An array of `key=value`.
    pub fn options(&self, column: &str) -> BTreeMap<String, String> {
        text::options(self.texts(column).iter().flatten())
    }
}

pub struct ForeignTable {
    pub name: String,
    pub schema: String,
    pub owner: Oid,
    pub server: Oid,
    pub options: BTreeMap<String, String>,
    pub attributes: Vec<Attribute>,
}

pub struct Attribute {
    pub attno: i16,
    /// Its name on the members.
    pub name: String,
    pub ty: Oid,
    pub typmod: i32,
    pub collation: Oid,
}

/// # Safety
/// `list` is a list of DefElems with string values.
pub(super) unsafe fn options(list: *mut pg_sys::List) -> BTreeMap<String, String> {
    // SAFETY: the caller's promise.
    unsafe {
        items::<pg_sys::DefElem>(list)
            .into_iter()
            .map(|option| (text::to_rust(option.defname), text::to_rust(pg_sys::defGetString(option))))
            .collect()
    }
}

impl ForeignTable {
    /// The table must be locked.
    pub fn read(table: Oid) -> ForeignTable {
        // SAFETY: the relation is open while its definition is copied.
        super::Memory::scratch(|| unsafe {
            let relation = pgrx::PgRelation::with_lock(table, pg_sys::NoLock as i32);
            let (class, foreign) = (&*relation.rd_rel, &*pg_sys::GetForeignTable(table));
            let attribute = |column: &pg_sys::FormData_pg_attribute| Attribute {
                attno: column.attnum,
                name: (options(pg_sys::GetForeignColumnOptions(table, column.attnum)).remove("column_name"))
                    .unwrap_or_else(|| text::to_rust(column.attname.data.as_ptr())),
                ty: column.atttypid,
                typmod: column.atttypmod,
                collation: column.attcollation,
            };
            ForeignTable {
                name: text::to_rust(class.relname.data.as_ptr()),
                schema: text::to_rust(pg_sys::get_namespace_name(class.relnamespace)),
                owner: class.relowner,
                server: foreign.serverid,
                options: options(foreign.options),
                attributes: relation.tuple_desc().iter().filter(|column| !column.attisdropped).map(attribute).collect(),
            }
        })
    }
}

pub fn schema_exists(name: &str) -> bool {
    // SAFETY: a catalog lookup.
    unsafe { pg_sys::get_namespace_oid(text::to_pg(name), true) != Oid::INVALID }
}
