//! Comparing and hashing values by their operators.

use std::cmp::Ordering;

use muster_fragment::Type;
use pgrx::pg_sys::{self, C_COLLATION_OID, Oid};

use super::{Datum, Memory, Slot};

/// One key of a sort.
pub struct Comparator(*mut pg_sys::SortSupportData);

impl Comparator {
    pub fn new(operator: Oid, collation: Oid, nulls_first: bool, memory: Memory) -> Comparator {
        // SAFETY: zeroes are the documented start for the struct, and the operator is one that orders.
        memory.run(|| unsafe {
            let support = &mut *pg_sys::palloc0(size_of::<pg_sys::SortSupportData>()).cast::<pg_sys::SortSupportData>();
            (support.ssup_cxt, support.ssup_collation, support.ssup_nulls_first) = (memory.0, collation, nulls_first);
            pg_sys::PrepareSortSupportFromOrderingOp(operator, support);
            Comparator(support)
        })
    }

    /// The values must be of the operator's type.
    pub fn compare(&self, left: Option<Datum>, right: Option<Datum>) -> Ordering {
        // SAFETY: `new` prepared the struct, with its comparator.
        unsafe {
            let support = &*self.0;
            let (order, reversed) = match (left, right) {
                (Some(left), Some(right)) => {
                    let compare = support.comparator.expect("a prepared sort key has a comparator");
                    (
                        pg_sys::ffi::pg_guard_ffi_boundary(|| compare(left.0, right.0, self.0)).cmp(&0),
                        support.ssup_reverse,
                    )
                }
                _ => (left.is_none().cmp(&right.is_none()), support.ssup_nulls_first),
            };
            if reversed { order.reverse() } else { order }
        }
    }
}

/// A hashable equality between a column and a value that is looked for, which may be of another type.
pub struct Equality {
    /// The hash functions of each side, and the operator's function.
    functions: Box<[pg_sys::FmgrInfo; 3]>,
    collation: Oid,
}

impl Equality {
    /// The operator's left operand is the column.
    pub fn new(operator: Oid, collation: Oid, memory: Memory) -> Equality {
        let mut functions: Box<[pg_sys::FmgrInfo; 3]> = Box::default();
        let (mut left, mut right) = (Oid::INVALID, Oid::INVALID);
        // SAFETY: catalog lookups that fill their arguments.
        unsafe {
            assert!(pg_sys::get_op_hash_functions(operator, &mut left, &mut right));
            for (function, info) in [left, right, pg_sys::get_opcode(operator)].into_iter().zip(functions.iter_mut()) {
                pg_sys::fmgr_info_cxt(function, info, memory.0);
            }
        }
        Equality { functions, collation }
    }

    /// The value must be of that side's type.
    pub fn hash(&mut self, value: Datum, is_column: bool) -> u32 {
        // SAFETY: a hash function takes one value.
        unsafe { pg_sys::FunctionCall1Coll(&mut self.functions[usize::from(!is_column)], self.collation, value.0) }
            .value() as u32
    }

    pub fn holds(&mut self, column: Datum, wanted: Datum) -> bool {
        // SAFETY: the operator takes values of these two types.
        Datum(unsafe { pg_sys::FunctionCall2Coll(&mut self.functions[2], self.collation, column.0, wanted.0) })
            .is_true()
    }
}

/// Picks a node for a row by some of its columns, each under its type's own hash function.
pub struct Hasher(Vec<(usize, Box<pg_sys::FmgrInfo>)>);

impl Hasher {
    /// Each key's type must have a [`Type::hash_family`].
    pub fn new(keys: impl Iterator<Item = (usize, Type)>, memory: Memory) -> Hasher {
        let key = |(column, ty): (usize, Type)| {
            let mut function = Box::default();
            // SAFETY: catalog lookups; the entry lasts as long as the session.
            unsafe {
                let entry = pg_sys::lookup_type_cache(ty.oid().into(), pg_sys::TYPECACHE_HASH_PROC as i32);
                pg_sys::fmgr_info_cxt((*entry).hash_proc, &mut *function, memory.0);
            }
            (column, function)
        };
        Hasher(keys.map(key).collect())
    }

    pub fn pick(&mut self, row: Slot, among: u32) -> u32 {
        let mut hash = 0_u64;
        for (column, function) in &mut self.0 {
            // SAFETY: a hash function takes one value. Under any deterministic collation, equal text has equal bytes.
            let mut own =
                |value: Datum| unsafe { pg_sys::FunctionCall1Coll(&mut **function, C_COLLATION_OID, value.0) };
            let own = row.value(*column).map_or(0, |value| row.memory.run(|| own(value)).value() as u32);
            // A hash join takes its buckets and batches from the same hash, and must still find all their bits in use.
            hash = (hash.rotate_left(32) ^ u64::from(own)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        }
        (((hash >> 32) * u64::from(among)) >> 32) as u32
    }
}
