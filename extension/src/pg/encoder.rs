//! Rows in the binary format that members send, for other nodes to decode alike.

use muster_fragment::Type;
use pgrx::pg_sys::{self, Oid};

use super::codec::{ClientEncoding, Form};
use super::{Memory, Slot};

pub struct Encoder(Vec<Method>);

enum Method {
    Word(usize),
    Bytes,
    Send { function: Box<pg_sys::FmgrInfo>, has_text: bool },
}

impl Encoder {
    /// For slots whose first columns have these types.
    pub fn new(types: impl Iterator<Item = Type>, memory: Memory) -> Encoder {
        let method = |ty: Type| match Form::of(ty) {
            Form::Word(length) => Method::Word(length),
            Form::Bytes => Method::Bytes,
            Form::Other { has_text } => {
                let (mut send, mut is_varlena, mut function) = (Oid::INVALID, false, Box::default());
                // SAFETY: catalog lookups that fill their arguments.
                unsafe {
                    pg_sys::getTypeBinaryOutputInfo(ty.oid().into(), &mut send, &mut is_varlena);
                    pg_sys::fmgr_info_cxt(send, &mut *function, memory.0);
                }
                Method::Send { function, has_text }
            }
        };
        Encoder(types.map(method).collect())
    }

    /// Appends the body of a DataRow message. What it allocates goes with the slot's row.
    pub fn append(&mut self, row: Slot, out: &mut Vec<u8>) {
        out.extend_from_slice(&(self.0.len() as u16).to_be_bytes());
        for (column, method) in self.0.iter_mut().enumerate() {
            let Some(value) = row.value(column) else {
                out.extend_from_slice(&(-1_i32).to_be_bytes());
                continue;
            };
            let word = value.as_int8().to_be_bytes();
            // SAFETY: the value is of the method's type, and a varlena is read only once it is whole and in memory.
            let bytes = unsafe {
                match method {
                    Method::Word(length) => &word[8 - *length..],
                    Method::Bytes => {
                        let mut stored = value.0.cast_mut_ptr::<pg_sys::varlena>();
                        if pgrx::varatt_is_1b_e(stored) || pgrx::varatt_is_4b_c(stored) {
                            stored = row.memory.run(|| pg_sys::pg_detoast_datum_packed(stored));
                        }
                        pgrx::varlena_to_byte_slice(stored)
                    }
                    Method::Send { function, has_text } => {
                        let _encoding = has_text.then(ClientEncoding::utf8);
                        pgrx::varlena_to_byte_slice(
                            row.memory.run(|| pg_sys::SendFunctionCall(&mut **function, value.0)),
                        )
                    }
                }
            };
            out.extend_from_slice(&(bytes.len() as i32).to_be_bytes());
            out.extend_from_slice(bytes);
        }
    }
}
