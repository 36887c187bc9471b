//! Expression trees and lists.

use std::ffi::c_void;
use std::ptr::null_mut;

#[cfg(feature = "pg15")]
use pgrx::pg_sys::expression_tree_mutator;
#[cfg(not(feature = "pg15"))]
use pgrx::pg_sys::expression_tree_mutator_impl as expression_tree_mutator;
use pgrx::pg_sys::{self, NodeTag, Oid};
use pgrx::prelude::pg_guard;

use super::text;

/// A planner's expression.
#[derive(Clone, Copy)]
pub struct Node(pub(super) *mut pg_sys::Node);

#[derive(PartialEq, Eq)]
pub enum ParamKind {
    /// The statement's `$n`.
    Given,
    /// Set by an initplan or by an outer query.
    Computed(i32),
}

/// # Safety
/// `list` is null or a valid list.
pub(super) unsafe fn cells<'a>(list: *mut pg_sys::List) -> &'a [pg_sys::ListCell] {
    // SAFETY: a list has `length` elements.
    unsafe { list.as_ref().map_or(&[], |list| std::slice::from_raw_parts(list.elements, list.length as usize)) }
}

/// # Safety
/// `list` is null or a valid list of pointers to `T`.
pub(super) unsafe fn items<'a, T>(list: *mut pg_sys::List) -> Vec<&'a mut T> {
    // SAFETY: the caller's promise.
    unsafe { cells(list).iter().filter_map(|cell| cell.ptr_value.cast::<T>().as_mut()).collect() }
}

/// # Safety
/// `list` is null or a valid list of expressions.
pub(super) unsafe fn nodes(list: *mut pg_sys::List) -> Vec<Node> {
    // SAFETY: the caller's promise.
    unsafe { cells(list).iter().map(|cell| Node(cell.ptr_value.cast())).collect() }
}

pub(super) fn list_of<T>(pointers: impl IntoIterator<Item = *mut T>) -> *mut pg_sys::List {
    // SAFETY: appending stores the pointer without reading it.
    pointers.into_iter().fold(null_mut(), |list, pointer| unsafe { pg_sys::lappend(list, pointer.cast()) })
}

pub(super) fn node_list(nodes: &[Node]) -> *mut pg_sys::List {
    list_of(nodes.iter().map(|node| node.0))
}

/// A zeroed node in the current memory context.
pub(super) fn new_node<'a, T>(tag: NodeTag) -> &'a mut T {
    // SAFETY: every node begins with its tag, and zeroes are valid for the rest.
    unsafe {
        let node = pg_sys::palloc0(size_of::<T>());
        node.cast::<NodeTag>().write(tag);
        &mut *node.cast()
    }
}

impl PartialEq for Node {
    fn eq(&self, other: &Node) -> bool {
        // SAFETY: both are valid.
        self.0 == other.0 || unsafe { pg_sys::equal(self.0.cast(), other.0.cast()) }
    }
}

impl Node {
    pub(super) fn of<T>(pointer: *mut T) -> Option<Node> {
        (!pointer.is_null()).then_some(Node(pointer.cast()))
    }

    pub(super) fn tag(self) -> NodeTag {
        // SAFETY: the node is valid.
        unsafe { (*self.0).type_ }
    }

    /// # Safety
    /// `T` is the struct that `tag` stands for.
    pub(super) unsafe fn cast<'a, T>(self, tag: NodeTag) -> Option<&'a T> {
        // SAFETY: the caller's promise.
        (self.tag() == tag).then(|| unsafe { &*self.0.cast() })
    }

    pub fn ty(self) -> Oid {
        // SAFETY: the node is a valid expression.
        unsafe { pg_sys::exprType(self.0) }
    }

    pub fn typmod(self) -> i32 {
        // SAFETY: the node is a valid expression.
        unsafe { pg_sys::exprTypmod(self.0) }
    }

    pub fn collation(self) -> Oid {
        // SAFETY: the node is a valid expression.
        unsafe { pg_sys::exprCollation(self.0) }
    }

    pub fn is_volatile(self) -> bool {
        // SAFETY: the node is a valid expression.
        unsafe { pg_sys::contain_volatile_functions(self.0) }
    }

    pub fn param(self) -> Option<ParamKind> {
        // SAFETY: the tag is that of a Param.
        let param: &pg_sys::Param = unsafe { self.cast(NodeTag::T_Param)? };
        Some(if param.paramkind == pg_sys::ParamKind::PARAM_EXTERN {
            ParamKind::Given
        } else {
            ParamKind::Computed(param.paramid)
        })
    }

    pub fn is_computed_param(self) -> bool {
        matches!(self.param(), Some(ParamKind::Computed(_)))
    }

    /// Whether its value comes from the row, the group or the window at hand.
    pub fn is_row_value(self) -> bool {
        use NodeTag::*;
        matches!(self.tag(), T_Var | T_PlaceHolderVar | T_Aggref | T_GroupingFunc | T_WindowFunc)
    }

    /// The function and the arguments, if it is a call or an operator.
    pub fn called(self) -> Option<(Oid, Vec<Node>)> {
        // SAFETY: each struct is the one that its tag stands for.
        let function = unsafe {
            let operator = self.cast::<pg_sys::OpExpr>(NodeTag::T_OpExpr).map(|call| call.opno);
            let on_array = self.cast::<pg_sys::ScalarArrayOpExpr>(NodeTag::T_ScalarArrayOpExpr).map(|call| call.opno);
            let plain = self.cast::<pg_sys::FuncExpr>(NodeTag::T_FuncExpr).map(|call| call.funcid);
            plain.or_else(|| Some(pg_sys::get_opcode(operator.or(on_array)?)))
        };
        Some((function?, self.children()))
    }

    pub fn is_subquery(self) -> bool {
        matches!(self.tag(), NodeTag::T_SubPlan | NodeTag::T_AlternativeSubPlan | NodeTag::T_SubLink)
    }

    /// The nodes one level down.
    pub fn children(self) -> Vec<Node> {
        #[pg_guard]
        unsafe extern "C-unwind" fn collect(node: *mut pg_sys::Node, found: *mut c_void) -> bool {
            // SAFETY: `found` is the vector below, and the walker passes valid nodes or null.
            unsafe {
                match Node::of(node) {
                    Some(list) if list.tag() == NodeTag::T_List => {
                        return pg_sys::expression_tree_walker(node, Some(collect), found);
                    }
                    node => (*found.cast::<Vec<Node>>()).extend(node),
                }
            }
            false
        }
        let mut found: Vec<Node> = Vec::new();
        // SAFETY: the node is valid, and `found` outlives the walk.
        unsafe { pg_sys::expression_tree_walker(self.0, Some(collect), (&raw mut found).cast()) };
        found
    }

    pub fn contains(self, test: &impl Fn(Node) -> bool) -> bool {
        super::check_stack();
        test(self) || self.children().into_iter().any(|child| child.contains(test))
    }

    /// A copy, with each outermost part replaced for which `replacement` has a node.
    pub fn replaced(self, replacement: &dyn Fn(Node) -> Option<Node>) -> Node {
        type Replacement<'a> = &'a dyn Fn(Node) -> Option<Node>;
        #[pg_guard]
        unsafe extern "C-unwind" fn mutate(node: *mut pg_sys::Node, replacement: *mut c_void) -> *mut pg_sys::Node {
            // SAFETY: `replacement` is the reference below, and the mutator passes valid nodes or null. PostgreSQL 15
            // declares the callback without its parameters.
            unsafe {
                if let Some(new) = Node::of(node).and_then(*replacement.cast::<Replacement>()) {
                    return new.0;
                }
                let callback: unsafe extern "C-unwind" fn(_, _) -> _ = mutate;
                #[cfg(feature = "pg15")]
                let callback = std::mem::transmute::<
                    unsafe extern "C-unwind" fn(*mut pg_sys::Node, *mut c_void) -> *mut pg_sys::Node,
                    unsafe extern "C-unwind" fn() -> *mut pg_sys::Node,
                >(callback);
                expression_tree_mutator(node, Some(callback), replacement)
            }
        }
        // SAFETY: the node is valid, and `replacement` outlives the call.
        Node(unsafe { mutate(self.0, (&raw const replacement).cast_mut().cast()) })
    }

    pub fn column(rel: u32, attno: i16, ty: Oid, typmod: i32, collation: Oid) -> Node {
        // SAFETY: it only fills a new node.
        Node(unsafe { pg_sys::makeVar(rel as i32, attno, ty, typmod, collation, 0) }.cast())
    }

    /// Stands for the text given to [`super::Expression::holds_for`].
    pub fn tested_text() -> Node {
        let node: &mut pg_sys::CoerceToDomainValue = new_node(NodeTag::T_CoerceToDomainValue);
        (node.typeId, node.typeMod, node.collation) = (pg_sys::TEXTOID, -1, pg_sys::DEFAULT_COLLATION_OID);
        Node(std::ptr::from_mut(node).cast())
    }

    /// `true OR self`, which holds this condition and never evaluates it. It is the second child.
    pub fn dormant(self) -> Node {
        // SAFETY: both operands are valid conditions.
        Node(unsafe { pg_sys::make_orclause(list_of([pg_sys::makeBoolConst(true, false), self.0])) }.cast())
    }

    pub fn int8(value: i64) -> Node {
        // SAFETY: an int8 is passed by value on the 64-bit platforms that pgrx supports.
        Node(unsafe { pg_sys::makeConst(pg_sys::INT8OID, -1, Oid::INVALID, 8, value.into(), false, true) }.cast())
    }

    pub fn text(value: &str) -> Node {
        let collation = pg_sys::DEFAULT_COLLATION_OID;
        // SAFETY: the datum is a text.
        Node(
            unsafe { pg_sys::makeConst(pg_sys::TEXTOID, -1, collation, -1, text::to_datum(value), false, false) }
                .cast(),
        )
    }

    /// `self operator right`, if `pg_catalog` has that comparison for exactly their types.
    pub fn compared(self, operator: &str, right: Node) -> Option<Node> {
        // SAFETY: the names are C strings, and both operands are valid.
        unsafe {
            let name = list_of(["pg_catalog", operator].map(|part| pg_sys::makeString(text::to_pg(part))));
            let found = pg_sys::OpernameGetOprid(name, self.ty(), right.ty());
            (found != Oid::INVALID).then(|| self.operated(found, right, self.collation()))
        }
    }

    pub(super) fn operated(self, operator: Oid, right: Node, collation: Oid) -> Node {
        // SAFETY: both operands are valid, and `make_opclause` gives an OpExpr.
        unsafe {
            let made = pg_sys::make_opclause(
                operator,
                pg_sys::BOOLOID,
                false,
                self.0.cast(),
                right.0.cast(),
                Oid::INVALID,
                collation,
            );
            pg_sys::set_opfuncid(made.cast());
            Node(made.cast())
        }
    }
}
