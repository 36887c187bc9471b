//! The arguments and results of a function called from SQL.

use std::collections::BTreeMap;
use std::ptr::null_mut;

use pgrx::pg_sys::{self, NodeTag, Oid};

use super::node::nodes;
use super::{Error, Expression, Memory, Node, text};

#[derive(Clone, Copy)]
pub struct Call(pub(super) pg_sys::FunctionCallInfo);

/// The set that a function returns.
pub struct ResultRows {
    store: *mut pg_sys::Tuplestorestate,
    columns: *mut pg_sys::AttInMetadata,
    pub width: usize,
}

impl Call {
    fn argument(self, index: usize, ty: Oid) -> Option<pg_sys::Datum> {
        // SAFETY: the call is valid, and the index and type are checked against the function's declaration.
        unsafe {
            let (mut types, mut count) = (null_mut(), 0);
            pg_sys::get_func_signature((*(*self.0).flinfo).fn_oid, &mut types, &mut count);
            assert!(
                index < count as usize && *types.add(index) == ty,
                "the library does not match the extension's script"
            );
            pgrx::fcinfo::pg_getarg_datum(self.0, index)
        }
    }

    pub fn optional_text(self, index: usize) -> Option<String> {
        // SAFETY: it is a text.
        self.argument(index, pg_sys::TEXTOID)
            .map(|value| unsafe { text::to_rust(pg_sys::text_to_cstring(value.cast_mut_ptr())) })
    }

    /// Leaves out null elements.
    pub fn optional_texts(self, index: usize) -> Option<Vec<String>> {
        // SAFETY: it is a text[].
        self.argument(index, pg_sys::TEXTARRAYOID).map(|value| unsafe { text::from_array(value) })
    }

    /// Of a strict function, as are those below.
    pub fn text(self, index: usize) -> String {
        self.optional_text(index).unwrap_or_default()
    }

    pub fn texts(self, index: usize) -> Vec<String> {
        self.optional_texts(index).unwrap_or_default()
    }

    /// An array of `key=value`.
    pub fn options(self, index: usize) -> BTreeMap<String, String> {
        text::options(&self.texts(index))
    }

    pub fn optional_int(self, index: usize) -> Option<i32> {
        self.argument(index, pg_sys::INT4OID).map(|value| value.value() as i32)
    }

    pub fn bool(self, index: usize) -> bool {
        self.argument(index, pg_sys::BOOLOID).is_some_and(|value| super::Datum(value).is_true())
    }

    pub fn oid(self, index: usize) -> Oid {
        self.argument(index, pg_sys::OIDOID).map_or(Oid::INVALID, |value| (value.value() as u32).into())
    }

    /// The tests that [`super::RelInfo::append_tests`] added to the call.
    pub fn appended_tests(self) -> Vec<Expression> {
        // SAFETY: the tags say what the call's expression and its result's description are.
        unsafe {
            let call = Node::of((*(*self.0).flinfo).fn_expr)
                .and_then(|node| node.cast::<pg_sys::FuncExpr>(NodeTag::T_FuncExpr));
            let result = Node::of((*self.0).resultinfo)
                .and_then(|node| node.cast::<pg_sys::ReturnSetInfo>(NodeTag::T_ReturnSetInfo));
            let Some((call, result)) = call.zip(result) else { return Vec::new() };
            let tests = nodes(call.args).into_iter().skip(pg_sys::get_func_nargs(call.funcid) as usize);
            tests.map(|test| Expression::new(test.children()[1], null_mut(), result.econtext)).collect()
        }
    }

    /// The table whose trigger this call is.
    pub fn triggering_table(self) -> Oid {
        // SAFETY: the tag says whether the context is a trigger's.
        match unsafe {
            Node::of((*self.0).context).and_then(|node| node.cast::<pg_sys::TriggerData>(NodeTag::T_TriggerData))
        } {
            // SAFETY: a trigger's table is open.
            Some(trigger) => unsafe { (*trigger.tg_relation).rd_id },
            None => Error::new("39P01", "this function can only be called as a trigger").raise(),
        }
    }

    /// A value of the function's own result type, from its text.
    pub(super) fn result(self, value: Option<&str>) -> pg_sys::Datum {
        let (mut input, mut parameter) = (Oid::INVALID, Oid::INVALID);
        // SAFETY: the call is valid, and the type's input function makes its value.
        unsafe {
            let Some(value) = value else { return pgrx::fcinfo::pg_return_null(self.0) };
            pg_sys::getTypeInputInfo(pg_sys::get_func_rettype((*(*self.0).flinfo).fn_oid), &mut input, &mut parameter);
            pg_sys::OidInputFunctionCall(input, text::to_pg(value), parameter, -1)
        }
    }

    pub fn rows(self) -> ResultRows {
        // SAFETY: this checks that the caller takes a set of rows, and sets up the store and its descriptor.
        unsafe {
            pg_sys::InitMaterializedSRF(self.0, pg_sys::MAT_SRF_USE_EXPECTED_DESC);
            let result = &*(*self.0).resultinfo.cast::<pg_sys::ReturnSetInfo>();
            let width = (*result.setDesc).natts as usize;
            ResultRows { store: result.setResult, columns: pg_sys::TupleDescGetAttInMetadata(result.setDesc), width }
        }
    }
}

impl ResultRows {
    /// Adds a row from the text of each column; any columns left over are null.
    pub fn push(&mut self, fields: &[Option<&str>]) {
        // SAFETY: there is a C string or a null for each column, and the store copies the tuple.
        Memory::scratch(|| unsafe {
            let mut texts: Vec<_> = fields.iter().map(|field| field.map_or(null_mut(), text::to_pg)).collect();
            texts.resize(self.width, null_mut());
            pg_sys::tuplestore_puttuple(self.store, pg_sys::BuildTupleFromCStrings(self.columns, texts.as_mut_ptr()));
        });
    }
}
