//! Functions that return a set a row at a time, from texts that threads of their own produce.

use std::mem::MaybeUninit;
use std::ptr::null_mut;

use pgrx::pg_sys::{self, Oid};

use super::{Call, Datum, Error, Memory, base_type, text};

/// The state of a set-returning function between its calls.
pub trait RowStream {
    fn start(call: Call, columns: Vec<ResultColumn>) -> Self;

    /// Sets every column, or returns false after the last row.
    fn next(&mut self, row: &mut [Option<Datum>]) -> bool;
}

pub struct ResultColumn {
    pub name: String,
    pub input: TextInput,
}

impl ResultColumn {
    /// It lasts as long as the current memory context.
    pub fn new(name: String, ty: Oid, typmod: i32) -> ResultColumn {
        ResultColumn { name, input: TextInput::new(ty, typmod) }
    }
}

struct State<S> {
    stream: S,
    descriptor: pg_sys::TupleDesc,
    row: Vec<Option<Datum>>,
    values: Vec<pg_sys::Datum>,
    nulls: Vec<bool>,
}

impl Call {
    /// The whole body of a function. The stream is dropped when the set ends, is abandoned or fails.
    pub(super) fn stream<S: RowStream>(self) -> pg_sys::Datum {
        // SAFETY: the call is valid. `init_MultiFuncCall` checks that the caller takes a set, and a function has one
        // `S`, so `user_fctx` is what `begin` made. The row has a value of the right type for each column.
        unsafe {
            if (*(*self.0).flinfo).fn_extra.is_null() {
                let context = pg_sys::init_MultiFuncCall(self.0);
                let memory = Memory((*context).multi_call_memory_ctx);
                (*context).user_fctx = memory.own(memory.run(|| self.begin::<S>())).cast();
            }
            let context = (*(*self.0).flinfo).fn_extra.cast::<pg_sys::FuncCallContext>();
            let state = &mut *(*context).user_fctx.cast::<State<S>>();
            let result = (*self.0).resultinfo.cast::<pg_sys::ReturnSetInfo>();
            if !state.stream.next(&mut state.row) {
                pg_sys::end_MultiFuncCall(self.0, context);
                (*result).isDone = pg_sys::ExprDoneCond::ExprEndResult;
                return pgrx::fcinfo::pg_return_null(self.0);
            }
            for (index, value) in state.row.iter().enumerate() {
                state.values[index] = value.map_or(pg_sys::Datum::null(), |value| value.0);
                state.nulls[index] = value.is_none();
            }
            (*result).isDone = pg_sys::ExprDoneCond::ExprMultipleResult;
            // No value is stored out of line, so the tuple is a datum as it is.
            (*pg_sys::heap_form_tuple(state.descriptor, state.values.as_mut_ptr(), state.nulls.as_mut_ptr()))
                .t_data
                .into()
        }
    }

    fn begin<S: RowStream>(self) -> State<S> {
        let mut descriptor = null_mut();
        // SAFETY: the call is valid, and a composite result comes with a descriptor, which is copied to be blessed.
        let descriptor = unsafe {
            if pg_sys::get_call_result_type(self.0, null_mut(), &mut descriptor)
                != pg_sys::TypeFuncClass::TYPEFUNC_COMPOSITE
            {
                Error::new("0A000", "this function needs a column definition list")
                    .hint("Call it in FROM, followed by AS t(name type, ...).")
                    .raise();
            }
            pgrx::PgTupleDesc::from_pg_unchecked(pg_sys::BlessTupleDesc(pg_sys::CreateTupleDescCopy(descriptor)))
        };
        let column = |attribute: &pg_sys::FormData_pg_attribute| {
            // SAFETY: a name ends in a NUL.
            let name = unsafe { text::to_rust(attribute.attname.data.as_ptr()) };
            ResultColumn::new(name, attribute.atttypid, attribute.atttypmod)
        };
        let width = descriptor.len();
        State {
            stream: S::start(self, descriptor.iter().map(column).collect()),
            descriptor: descriptor.as_ptr(),
            row: vec![None; width],
            values: vec![pg_sys::Datum::null(); width],
            nulls: vec![true; width],
        }
    }
}

/// Makes values of a type from text, or of an array type from a text for each element.
pub struct TextInput {
    pub is_array: bool,
    /// Of the type, or of its elements, under any domains.
    pub is_xml: bool,
    pub is_string: bool,
    scalar: Oid,
    typmod: i32,
    function: Box<pg_sys::FmgrInfo>,
    parameter: Oid,
    /// A domain over the array, with the cache of its checks.
    domain: Option<(Oid, *mut std::ffi::c_void)>,
    memory: Memory,
}

impl TextInput {
    fn new(ty: Oid, typmod: i32) -> TextInput {
        let (base, base_typmod) = base_type(ty, typmod);
        let (mut input, mut parameter, mut function) = (Oid::INVALID, Oid::INVALID, Box::default());
        let (mut category, mut is_preferred) = (0, false);
        // SAFETY: catalog lookups that fill their arguments.
        unsafe {
            // int2vector and oidvector have elements too, but are not built as arrays are.
            let element = pg_sys::get_element_type(base);
            let is_array = element != Oid::INVALID && pg_sys::get_array_type(element) == base;
            let (scalar, typmod) = if is_array { (element, base_typmod) } else { (ty, typmod) };
            pg_sys::getTypeInputInfo(scalar, &mut input, &mut parameter);
            pg_sys::fmgr_info(input, &mut *function);
            pg_sys::get_type_category_preferred(scalar, &mut category, &mut is_preferred);
            TextInput {
                is_array,
                is_xml: base_type(scalar, typmod).0 == pg_sys::XMLOID,
                is_string: category as u8 == b'S',
                scalar,
                typmod,
                function,
                parameter,
                domain: (is_array && base != ty).then_some((ty, null_mut())),
                memory: Memory::current(),
            }
        }
    }

    /// For a type that is not an array. Text for `xml` must be well-formed: parsing it again would cost more than
    /// all else together.
    pub fn scalar(&mut self, value: Option<&str>) -> Option<Datum> {
        if matches!(self.scalar, pg_sys::TEXTOID | pg_sys::XMLOID) {
            return value.map(|value| Datum(text::to_datum(value)));
        }
        let string = value.map_or(null_mut(), text::to_pg);
        // SAFETY: it takes a C string, or a null so that a domain can refuse it.
        let datum = unsafe { pg_sys::InputFunctionCall(&mut *self.function, string, self.parameter, self.typmod) };
        value.map(|_| Datum(datum))
    }

    pub fn array<'a>(&mut self, elements: Option<impl Iterator<Item = Option<&'a str>>>) -> Option<Datum> {
        assert!(self.is_array);
        let (memory, null) = (Memory::current().0, pg_sys::Datum::null());
        // SAFETY: the elements are of the array's element type, and the array is of the domain's base type.
        unsafe {
            let array = elements.map(|elements| {
                let state = pg_sys::initArrayResult(self.scalar, memory, false);
                for element in elements {
                    super::check_for_interrupts();
                    let value = self.scalar(element);
                    pg_sys::accumArrayResult(
                        state,
                        value.map_or(null, |value| value.0),
                        value.is_none(),
                        self.scalar,
                        memory,
                    );
                }
                pg_sys::makeArrayResult(state, memory)
            });
            if let Some((domain, cache)) = &mut self.domain {
                pg_sys::domain_check(array.unwrap_or(null), array.is_none(), *domain, cache, self.memory.0);
            }
            array.map(Datum)
        }
    }
}

/// Runs `body`, which must not call PostgreSQL. A thread that it starts is born with every signal blocked, and so
/// cannot take one before it has had time to block them itself.
pub fn with_signals_blocked<R>(body: impl FnOnce() -> R) -> R {
    struct Restore(libc::sigset_t);
    impl Drop for Restore {
        fn drop(&mut self) {
            // SAFETY: the set is the one that was in force.
            unsafe { libc::pthread_sigmask(libc::SIG_SETMASK, &self.0, null_mut()) };
        }
    }
    let mut mask = MaybeUninit::zeroed();
    // SAFETY: with no new set, the call only fills in the current one.
    let _restore = Restore(unsafe {
        libc::pthread_sigmask(libc::SIG_BLOCK, std::ptr::null(), mask.as_mut_ptr());
        mask.assume_init()
    });
    super::block_signals();
    body()
}
