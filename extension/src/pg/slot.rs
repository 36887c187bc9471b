//! Rows in the executor.

use muster_fragment::{ColumnId, Type};
use pgrx::pg_sys::{self, Oid};

use super::Memory;

/// A value that is not null.
#[derive(Clone, Copy)]
pub struct Datum(pub(super) pg_sys::Datum);

impl Datum {
    pub fn as_int8(self) -> i64 {
        self.0.value() as i64
    }

    pub fn is_true(self) -> bool {
        self.0.value() & 0xff != 0
    }
}

#[derive(Clone, Copy)]
pub struct Slot {
    pub(super) raw: *mut pg_sys::TupleTableSlot,
    /// Holds the values of the current row.
    pub(super) memory: Memory,
}

impl Slot {
    pub(super) fn new(raw: *mut pg_sys::TupleTableSlot, memory: Memory) -> Slot {
        Slot { raw, memory }
    }

    /// A slot of these types, in the current memory context.
    pub fn of(types: &[Oid]) -> Slot {
        // SAFETY: the descriptor's entries are filled, and it is not reference-counted, so the slot needs no release.
        unsafe {
            let columns = pg_sys::CreateTemplateTupleDesc(types.len() as i32);
            for (&ty, number) in types.iter().zip(1..) {
                pg_sys::TupleDescInitEntry(columns, number, std::ptr::null(), ty, -1, 0);
            }
            Slot::new(pg_sys::MakeSingleTupleTableSlot(columns, &pg_sys::TTSOpsVirtual), Memory::current().child())
        }
    }

    pub fn of_columns(columns: &[(ColumnId, Type)]) -> Slot {
        Slot::of(&columns.iter().map(|(_, ty)| Oid::from(ty.oid())).collect::<Vec<_>>())
    }

    fn get<'a>(self) -> &'a mut pg_sys::TupleTableSlot {
        // SAFETY: the slot is valid, and no reference to it is kept.
        unsafe { &mut *self.raw }
    }

    /// An empty slot of the same columns, in `memory`.
    pub fn sibling(self, memory: Memory) -> Slot {
        // SAFETY: a copy of the descriptor is not reference-counted, so the slot needs no release.
        let make = || unsafe {
            pg_sys::MakeSingleTupleTableSlot(
                pg_sys::CreateTupleDescCopy(self.get().tts_tupleDescriptor),
                &pg_sys::TTSOpsVirtual,
            )
        };
        Slot { raw: memory.run(make), ..self }
    }

    /// Emptied with each row.
    pub fn memory(self) -> Memory {
        self.memory
    }

    pub fn width(self) -> usize {
        // SAFETY: our slots always have a descriptor.
        unsafe { (*self.get().tts_tupleDescriptor).natts as usize }
    }

    pub fn column_type(self, column: usize) -> Oid {
        // SAFETY: the descriptor is valid; a column that it lacks gives no type.
        unsafe { pg_sys::SPI_gettypeid(self.get().tts_tupleDescriptor, column as i32 + 1) }
    }

    #[inline]
    pub fn clear(self) {
        let slot = self.get();
        if u32::from(slot.tts_flags) & pg_sys::TTS_FLAG_SHOULDFREE != 0 {
            // SAFETY: every kind of slot has this method.
            unsafe { (*slot.tts_ops).clear.expect("a slot can be cleared")(self.raw) };
        }
        self.get().tts_flags |= pg_sys::TTS_FLAG_EMPTY as u16;
        self.get().tts_nvalid = 0;
    }

    /// Starts a row of nulls, in a virtual slot.
    #[inline]
    pub fn begin_row(self) {
        self.clear();
        let (slot, width) = (self.get(), self.width());
        // SAFETY: the array has an entry per column.
        unsafe { std::slice::from_raw_parts_mut(slot.tts_isnull, width) }.fill(true);
        slot.tts_flags &= !(pg_sys::TTS_FLAG_EMPTY as u16);
        slot.tts_nvalid = width as i16;
    }

    /// The value must be of the column's type.
    #[inline]
    pub fn set(self, column: usize, value: Datum) {
        assert!(column < self.get().tts_nvalid as usize);
        // SAFETY: the column is within both arrays.
        unsafe { (*self.get().tts_values.add(column), *self.get().tts_isnull.add(column)) = (value.0, false) };
    }

    #[inline]
    pub fn value(self, column: usize) -> Option<Datum> {
        assert!(column < self.width());
        // SAFETY: the column is within both arrays, and is read only once it has been extracted.
        unsafe {
            if column >= self.get().tts_nvalid as usize {
                pg_sys::slot_getsomeattrs_int(self.raw, self.width() as i32);
            }
            (!*self.get().tts_isnull.add(column)).then(|| Datum(*self.get().tts_values.add(column)))
        }
    }

    /// Shows the row of a slot with the same columns, for as long as that one holds it.
    pub fn borrow_row(self, from: Slot) {
        self.begin_row();
        (0..self.width())
            .filter_map(|column| Some((column, from.value(column)?)))
            .for_each(|(column, value)| self.set(column, value));
    }

    /// Takes its own copy of the row of a slot with the same columns.
    pub fn copy_row(self, from: Slot) {
        self.borrow_row(from);
        self.keep_row();
    }

    /// Takes its own copy of the values that it shows.
    pub fn keep_row(self) {
        // SAFETY: every kind of slot has this method.
        unsafe {
            let materialize = (*self.get().tts_ops).materialize.expect("a slot can keep its row");
            pg_sys::ffi::pg_guard_ffi_boundary(|| materialize(self.raw));
        }
    }

    /// Frees the current row's values, for a loop that reads many rows in one call of the node.
    pub fn recycle(self) {
        self.clear();
        // SAFETY: the context holds only what belongs to the current row.
        unsafe { pg_sys::MemoryContextReset(self.memory.0) };
    }
}
