//! Values as they come from members, made into datums.

use muster_fragment::Type;
use pgrx::pg_sys::{self, Oid};

use super::text::{UTF8, to_pg};
use super::{Datum, Error, Memory, Slot};

/// Reads one type's binary format. The value lasts until the next call, or the slot's next row.
pub struct Decoder {
    method: Method,
    /// Aligned as a datum must be.
    buffer: Vec<u64>,
    ty: Type,
    memory: Memory,
    /// Made when a value first comes as text.
    input: Option<Input>,
}

/// A type's input function.
struct Input {
    function: Box<pg_sys::FmgrInfo>,
    parameter: Oid,
}

impl Input {
    fn new(ty: Oid, memory: Memory) -> Input {
        let (mut input, mut parameter, mut function) = (Oid::INVALID, Oid::INVALID, Box::default());
        // SAFETY: catalog lookups that fill their arguments.
        unsafe {
            pg_sys::getTypeInputInfo(ty, &mut input, &mut parameter);
            pg_sys::fmgr_info_cxt(input, &mut *function, memory.0);
        }
        Input { function, parameter }
    }

    /// # Safety
    /// `text` is a C string in the database's encoding, or null.
    unsafe fn call(&mut self, text: *mut std::ffi::c_char, typmod: i32) -> Datum {
        let _printed = super::printed::AsPrinted::begin();
        // SAFETY: the caller's promise.
        Datum(unsafe { pg_sys::InputFunctionCall(&mut *self.function, text, self.parameter, typmod) })
    }
}

enum Method {
    /// A big-endian integer of this many bytes is the datum.
    Word(usize),
    /// The bytes are the content of a varlena.
    Bytes,
    Receive {
        function: Box<pg_sys::FmgrInfo>,
        parameter: Oid,
        has_text: bool,
    },
}

/// Receive functions take text in the client's encoding, and members send UTF-8.
pub(super) struct ClientEncoding(i32);

impl ClientEncoding {
    pub fn utf8() -> Option<ClientEncoding> {
        // SAFETY: these only switch between conversions, and `Drop` switches back.
        unsafe {
            let own = pg_sys::pg_get_client_encoding();
            (own != UTF8).then(|| {
                if pg_sys::SetClientEncoding(UTF8) < 0
                    && (pg_sys::PrepareClientEncoding(UTF8) < 0 || pg_sys::SetClientEncoding(UTF8) < 0)
                {
                    Error::new("0A000", "this database's encoding has no conversion from UTF8").raise();
                }
                ClientEncoding(own)
            })
        }
    }
}

impl Drop for ClientEncoding {
    fn drop(&mut self) {
        // SAFETY: that conversion was in use before, so it is still prepared.
        unsafe { pg_sys::SetClientEncoding(self.0) };
    }
}

/// How a type's binary format is related to its datum.
pub(super) enum Form {
    Word(usize),
    Bytes,
    Other { has_text: bool },
}

impl Form {
    pub fn of(ty: Type) -> Form {
        match ty {
            Type::BOOL => Form::Word(1),
            Type::INT2 => Form::Word(2),
            Type::INT4 | Type::DATE | Type::FLOAT4 => Form::Word(4),
            Type::INT8 | Type::FLOAT8 | Type::TIMESTAMP | Type::TIMESTAMPTZ => Form::Word(8),
            Type::BYTEA => Form::Bytes,
            // SAFETY: it reads a global.
            _ if ty.is_string() && unsafe { pg_sys::GetDatabaseEncoding() } == UTF8 => Form::Bytes,
            _ => Form::Other {
                has_text: ty.is_collatable()
                    || matches!(ty.scalar(), Type::JSON | Type::JSONB | Type::TSVECTOR | Type::TSQUERY),
            },
        }
    }
}

impl Decoder {
    pub fn new(ty: Type, memory: Memory) -> Decoder {
        let method = match Form::of(ty) {
            Form::Word(length) => Method::Word(length),
            Form::Bytes => Method::Bytes,
            Form::Other { has_text } => {
                let (mut receive, mut parameter, mut function) = (Oid::INVALID, Oid::INVALID, Box::default());
                // SAFETY: catalog lookups that fill their arguments.
                unsafe {
                    pg_sys::getTypeBinaryInputInfo(ty.oid().into(), &mut receive, &mut parameter);
                    pg_sys::fmgr_info_cxt(receive, &mut *function, memory.0);
                }
                Method::Receive { function, parameter, has_text }
            }
        };
        Decoder { method, buffer: Vec::new(), ty, memory, input: None }
    }

    /// Reads a type modifier and UTF-8 text, which is how a member that is no PostgreSQL gives some values.
    pub fn parse(&mut self, bytes: &[u8], slot: Slot) -> Option<Datum> {
        let (typmod, text) = bytes.split_first_chunk()?;
        let (typmod, text) = (i32::from_be_bytes(*typmod), str::from_utf8(text).ok()?);
        let input = self.input.get_or_insert_with(|| Input::new(self.ty.oid().into(), self.memory));
        // SAFETY: `to_pg` gives such a string.
        Some(slot.memory.run(|| unsafe { input.call(to_pg(text), typmod) }))
    }

    /// Whether a value that a member can hold may raise an error here.
    pub fn can_fail(&self) -> bool {
        matches!(self.method, Method::Receive { .. }) && self.ty != Type::NUMERIC
    }

    /// `None` if the bytes are not of the type's length.
    #[inline(always)]
    pub fn decode(&mut self, bytes: &[u8], slot: Slot) -> Option<Datum> {
        let word = |value: i64| Some(Datum(value.into()));
        match self.method {
            Method::Word(4) => word(i32::from_be_bytes(bytes.try_into().ok()?).into()),
            Method::Word(8) => word(i64::from_be_bytes(bytes.try_into().ok()?)),
            Method::Word(2) => word(i16::from_be_bytes(bytes.try_into().ok()?).into()),
            Method::Word(_) => word(i8::from_be_bytes(bytes.try_into().ok()?).into()),
            Method::Bytes => {
                let start = copy_into(&mut self.buffer, pg_sys::VARHDRSZ, bytes);
                // SAFETY: the buffer is aligned, and has room for the header before the bytes.
                unsafe { pgrx::set_varsize_4b(start.cast(), (pg_sys::VARHDRSZ + bytes.len()) as i32) };
                Some(Datum(start.into()))
            }
            Method::Receive { .. } => self.numeric(bytes).or_else(|| self.receive(bytes, slot)),
        }
    }

    #[inline]
    fn numeric(&mut self, bytes: &[u8]) -> Option<Datum> {
        let words = super::numeric::short_form(Some(bytes).filter(|_| self.ty == Type::NUMERIC)?)?;
        if self.buffer.len() <= bytes.len() / 8 {
            self.buffer.resize(bytes.len() / 8 + 1, 0);
        }
        let start = self.buffer.as_mut_ptr().cast::<u16>();
        // SAFETY: the buffer is aligned, and the value with its four-byte header is shorter than it was on the wire.
        unsafe {
            words.zip(2..).for_each(|(word, place)| start.add(place).write(word));
            pgrx::set_varsize_4b(start.cast(), bytes.len() as i32 - 2);
        }
        Some(Datum(start.into()))
    }

    #[inline(never)]
    fn receive(&mut self, bytes: &[u8], slot: Slot) -> Option<Datum> {
        let Method::Receive { function, parameter, has_text } = &mut self.method else { return None };
        let (data, len) = (copy_into(&mut self.buffer, 0, bytes).cast(), bytes.len() as i32);
        let mut message = pg_sys::StringInfoData { data, len, maxlen: len + 1, cursor: 0 };
        let _encoding = has_text.then(ClientEncoding::utf8);
        // SAFETY: the message is writable and ends in a NUL, as receive functions expect.
        let value =
            slot.memory.run(|| unsafe { pg_sys::ReceiveFunctionCall(&mut **function, &mut message, *parameter, -1) });
        (message.cursor == len).then_some(Datum(value))
    }
}

/// Puts `bytes` and a NUL at `offset`, and returns the buffer's start.
#[inline]
fn copy_into(buffer: &mut Vec<u64>, offset: usize, bytes: &[u8]) -> *mut u8 {
    let words = (offset + bytes.len()) / 8 + 1;
    if buffer.len() < words {
        buffer.resize(words, 0);
    }
    let start = buffer.as_mut_ptr().cast::<u8>();
    // SAFETY: the buffer has room for both.
    unsafe {
        start.add(offset).copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
        start.add(offset + bytes.len()).write(0);
    }
    start
}

/// Makes a value of the hub's own type from the type that it travelled as.
pub struct Finisher(Finish);

enum Finish {
    Domain { ty: Oid, cache: *mut std::ffi::c_void, memory: Memory },
    Input(Input, i32),
}

impl Finisher {
    /// `None` if the value is already of type `ty`. Any but a domain's base type travels as text.
    pub fn new(travelled: Type, ty: Oid, typmod: i32, memory: Memory) -> Option<Finisher> {
        if ty == travelled.oid().into() {
            return None;
        }
        if super::base_type(ty, typmod).0 == travelled.oid().into() {
            return Some(Finisher(Finish::Domain { ty, cache: std::ptr::null_mut(), memory }));
        }
        Some(Finisher(Finish::Input(Input::new(ty, memory), typmod)))
    }

    /// Raises an error if the type is a domain that takes no null.
    pub fn check_null(&mut self, slot: Slot) {
        // SAFETY: both functions take a null.
        slot.memory.run(|| unsafe {
            match &mut self.0 {
                Finish::Domain { ty, cache, memory } => {
                    pg_sys::domain_check(pg_sys::Datum::null(), true, *ty, cache, memory.0)
                }
                Finish::Input(input, typmod) => {
                    input.call(std::ptr::null_mut(), *typmod);
                }
            }
        });
    }

    pub fn finish(&mut self, value: Datum, slot: Slot) -> Datum {
        // SAFETY: the value is of the type that `new` was told: the domain's base type, or text.
        slot.memory.run(|| unsafe {
            match &mut self.0 {
                Finish::Domain { ty, cache, memory } => {
                    pg_sys::domain_check(value.0, false, *ty, cache, memory.0);
                    value
                }
                Finish::Input(input, typmod) => input.call(pg_sys::text_to_cstring(value.0.cast_mut_ptr()), *typmod),
            }
        })
    }
}
