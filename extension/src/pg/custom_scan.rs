//! The executor's side of our plan nodes, behind one trait.

use std::ptr::null_mut;
use std::sync::OnceLock;

use pgrx::pg_sys::{self, NodeTag, Oid};
use pgrx::prelude::pg_guard;

use super::node::{Node, cells, items, new_node, nodes};
use super::{Datum, Explain, Memory, PlanNode, PlanTree, Slot, text};

pub trait Scan {
    /// Stores the next row, if there is one.
    fn next(&mut self, slot: Slot) -> bool;
    fn rescan(&mut self);
    /// Not called after an error; then the scan is only dropped.
    fn end(&mut self);
    fn explain(&self, _output: Explain) {}
}

#[repr(C)]
struct State {
    base: pg_sys::CustomScanState,
    scan: *mut Box<dyn Scan>,
}

/// A plan node of ours that is being executed.
#[derive(Clone, Copy)]
pub struct ScanNode(*mut State);

/// One of the node's own expressions, ready to be evaluated.
#[derive(Clone, Copy)]
pub struct Expression {
    state: *mut pg_sys::ExprState,
    context: *mut pg_sys::ExprContext,
    pub ty: Oid,
}

/// A plan below the node.
#[derive(Clone, Copy)]
pub struct Child(*mut pg_sys::PlanState, Memory);

struct Methods(pg_sys::CustomScanMethods, pg_sys::CustomExecMethods);
// SAFETY: it is never changed, and points only at static data.
unsafe impl Sync for Methods {}
// SAFETY: as above.
unsafe impl Send for Methods {}

fn methods() -> &'static Methods {
    static METHODS: OnceLock<Methods> = OnceLock::new();
    let name = c"muster".as_ptr();
    METHODS.get_or_init(|| {
        let exec = pg_sys::CustomExecMethods {
            CustomName: name,
            BeginCustomScan: Some(begin),
            ExecCustomScan: Some(exec),
            EndCustomScan: Some(end),
            ReScanCustomScan: Some(rescan),
            ExplainCustomScan: Some(explain),
            ..Default::default()
        };
        Methods(pg_sys::CustomScanMethods { CustomName: name, CreateCustomScanState: Some(create) }, exec)
    })
}

pub(super) fn scan_methods() -> *const pg_sys::CustomScanMethods {
    &methods().0
}

impl ScanNode {
    fn state<'a>(self) -> &'a mut pg_sys::ScanState {
        // SAFETY: the node is valid, and no reference to it is kept.
        unsafe { &mut (*self.0).base.ss }
    }

    pub(super) fn plan<'a>(self) -> &'a pg_sys::CustomScan {
        // SAFETY: the plan of a CustomScanState is a CustomScan.
        unsafe { &*self.state().ps.plan.cast() }
    }

    pub(super) fn estate<'a>(self) -> &'a pg_sys::EState {
        // SAFETY: the executor's state outlives its nodes.
        unsafe { &*self.state().ps.state }
    }

    /// The same for all nodes of one execution.
    pub fn statement(self) -> usize {
        self.state().ps.state as usize
    }

    pub fn tree(self) -> PlanTree {
        PlanTree(self.state().ps.state)
    }

    pub fn plan_node(self) -> PlanNode {
        PlanNode(self.state().ps.plan)
    }

    pub fn memory(self) -> Memory {
        Memory(self.estate().es_query_cxt)
    }

    pub fn payload<'a>(self) -> &'a [u8] {
        // SAFETY: the planner put a bytea constant there, which has a four-byte header.
        unsafe {
            pgrx::varlena::varlena_to_byte_slice(
                items::<pg_sys::Const>(self.plan().custom_private)[0].constvalue.cast_mut_ptr(),
            )
        }
    }

    pub fn slot(self) -> Slot {
        // SAFETY: every scan has an expression context.
        Slot::new(
            self.state().ss_ScanTupleSlot,
            Memory(unsafe { (*self.state().ps.ps_ExprContext).ecxt_per_tuple_memory }),
        )
    }

    /// Whether parameters have values, as they have not under `EXPLAIN (GENERIC_PLAN)`.
    pub fn has_parameters(self) -> bool {
        #[cfg(not(feature = "pg15"))]
        return self.estate().es_top_eflags & pg_sys::EXEC_FLAG_EXPLAIN_GENERIC as i32 == 0;
        #[cfg(feature = "pg15")]
        true
    }

    pub fn expressions(self) -> Vec<Expression> {
        let parent = &raw mut self.state().ps;
        let context = self.state().ps.ps_ExprContext;
        // SAFETY: the list is of expressions, which need no row.
        unsafe {
            nodes(self.plan().custom_exprs).into_iter().map(|expr| Expression::new(expr, parent, context)).collect()
        }
    }

    /// Starts the first `count` child plans. Any others are there only so that their tables are checked and locked.
    pub fn start_children(self, count: usize, flags: i32) -> Vec<Child> {
        let flags = flags & !((pg_sys::EXEC_FLAG_REWIND | pg_sys::EXEC_FLAG_BACKWARD | pg_sys::EXEC_FLAG_MARK) as i32);
        // SAFETY: the list is of plans, and `custom_ps` is where their states belong.
        unsafe {
            let start = |plan: &mut pg_sys::Plan| {
                let child = pg_sys::ExecInitNode(plan, self.state().ps.state, flags);
                (*self.0).base.custom_ps = pg_sys::lappend((*self.0).base.custom_ps, child.cast());
                Child(child, self.memory())
            };
            items(self.plan().custom_plans).into_iter().take(count).map(start).collect()
        }
    }

    /// Whether anything above may ask for its rows a second time.
    pub fn may_rescan(self, flags: i32) -> bool {
        // SAFETY: the statement's plans are valid, and null where one was dropped.
        unsafe {
            let (statement, own) = (&*self.estate().es_plannedstmt, self.state().ps.plan);
            // The planner may copy a reference to any other subplan, and each copy runs it.
            let initplans = items::<pg_sys::SubPlan>((*statement.planTree).initPlan);
            let in_subplan = |(cell, id): (&pg_sys::ListCell, i32)| {
                is_repeated_in(own, cell.ptr_value.cast(), initplans.iter().all(|initplan| initplan.plan_id != id))
            };
            flags & pg_sys::EXEC_FLAG_REWIND as i32 != 0
                // A copy of the plan runs again for each row that another transaction has changed meanwhile.
                || !self.estate().es_epq_active.is_null()
                || is_repeated_in(own, statement.planTree, false)
                || cells(statement.subplans).iter().zip(1..).any(in_subplan)
        }
    }
}

/// # Safety
/// `plan` is a valid plan or null.
unsafe fn is_repeated_in(wanted: *mut pg_sys::Plan, plan: *mut pg_sys::Plan, repeated: bool) -> bool {
    // SAFETY: the caller's promise; the tag says which plans are nested loops.
    unsafe {
        let Some(node) = plan.as_ref() else { return false };
        if plan == wanted {
            return repeated;
        }

        let keeps_rows = |inner: &pg_sys::Plan| inner.type_ == NodeTag::T_Material && inner.extParam.is_null();
        let repeats_inner = match node.type_ {
            NodeTag::T_NestLoop => {
                !((*plan.cast::<pg_sys::NestLoop>()).nestParams.is_null() && keeps_rows(&*node.righttree))
            }
            tag => repeated || tag == NodeTag::T_RecursiveUnion,
        };
        below(plan).into_iter().any(|child| is_repeated_in(wanted, child, repeated))
            || is_repeated_in(wanted, node.righttree, repeats_inner)
    }
}

/// All that is below a plan, save its right side.
///
/// # Safety
/// `plan` is valid.
pub(super) unsafe fn below(plan: *mut pg_sys::Plan) -> Vec<*mut pg_sys::Plan> {
    // SAFETY: each arm reads the plan as the struct that its tag stands for.
    unsafe {
        let list = |plans| cells(plans).iter().map(|cell| cell.ptr_value.cast()).collect();
        match (*plan).type_ {
            NodeTag::T_Append => list((*plan.cast::<pg_sys::Append>()).appendplans),
            NodeTag::T_MergeAppend => list((*plan.cast::<pg_sys::MergeAppend>()).mergeplans),
            NodeTag::T_CustomScan => list((*plan.cast::<pg_sys::CustomScan>()).custom_plans),
            NodeTag::T_SubqueryScan => vec![(*plan.cast::<pg_sys::SubqueryScan>()).subplan],
            _ => vec![(*plan).lefttree],
        }
    }
}

impl Expression {
    /// # Safety
    /// The expression needs no row, `parent` is a valid node or null, and `context` is valid.
    pub(super) unsafe fn new(
        expr: Node,
        parent: *mut pg_sys::PlanState,
        context: *mut pg_sys::ExprContext,
    ) -> Expression {
        // SAFETY: the caller's promise.
        Expression { state: unsafe { pg_sys::ExecInitExpr(expr.0.cast(), parent) }, context, ty: expr.ty() }
    }

    /// The value lasts until the node's next row.
    pub fn value(self) -> Option<Datum> {
        let mut is_null = false;
        // SAFETY: the state and its context are valid, and `evalfunc` is set when an expression is prepared.
        let value = unsafe {
            Memory((*self.context).ecxt_per_tuple_memory).run(|| {
                let evaluate = (*self.state).evalfunc.expect("a prepared expression has a function");
                pg_sys::ffi::pg_guard_ffi_boundary(|| evaluate(self.state, self.context, &mut is_null))
            })
        };
        (!is_null).then_some(Datum(value))
    }

    /// The elements of a `text[]` that are not null.
    pub fn texts(self) -> Option<Vec<String>> {
        assert!(self.ty == pg_sys::TEXTARRAYOID);
        // SAFETY: that is its type.
        self.value().map(|array| unsafe { text::from_array(array.0) })
    }

    /// Whether it is true with this text for [`Node::tested_text`].
    pub fn holds_for(self, tested: &str) -> bool {
        // SAFETY: the context is valid, and the datum lasts as long as the evaluation.
        unsafe {
            let context = &mut *self.context;
            context.domainValue_datum = Memory(context.ecxt_per_tuple_memory).run(|| text::to_datum(tested));
            context.domainValue_isNull = false;
        }
        self.value().is_some_and(Datum::is_true)
    }
}

impl Child {
    pub fn next(self) -> Option<Slot> {
        // SAFETY: the state is that of a started plan.
        unsafe { super::nested::next_row(self.0, self.1) }
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn create(_plan: *mut pg_sys::CustomScan) -> *mut pg_sys::Node {
    let state: &mut State = new_node(NodeTag::T_CustomScanState);
    state.base.methods = &methods().1;
    std::ptr::from_mut(state).cast()
}

#[pg_guard]
unsafe extern "C-unwind" fn begin(state: *mut pg_sys::CustomScanState, _estate: *mut pg_sys::EState, flags: i32) {
    let node = ScanNode(state.cast());
    // SAFETY: the state is one of `create`'s, with its slot set up.
    unsafe {
        if let Some(table) = node.state().ss_currentRelation.as_ref() {
            (*node.state().ss_ScanTupleSlot).tts_tableOid = table.rd_id;
        }
        #[cfg(feature = "pg18")]
        disguise_windows(node.plan());
        (*node.0).scan = node.memory().own(crate::executor::begin(node, flags));
    }
}

/// `EXPLAIN` in PostgreSQL 18 fails on a window function outside a window's own node. By now the list serves only for
/// its types and for `EXPLAIN`, so a plain call of the function can stand in.
///
/// # Safety
/// The plan's references have been set.
#[cfg(feature = "pg18")]
unsafe fn disguise_windows(plan: &pg_sys::CustomScan) {
    // SAFETY: it is a list of target entries, and the replacement is allocated where they are.
    unsafe {
        for entry in items::<pg_sys::TargetEntry>(plan.custom_scan_tlist) {
            let expr = Node(entry.expr.cast());
            let plain = |part: Node| {
                let call = part.cast::<pg_sys::WindowFunc>(NodeTag::T_WindowFunc)?;
                let form = pg_sys::CoercionForm::COERCE_EXPLICIT_CALL;
                Node::of(pg_sys::makeFuncExpr(
                    call.winfnoid,
                    call.wintype,
                    call.args,
                    call.wincollid,
                    call.inputcollid,
                    form,
                ))
            };
            if expr.contains(&|part| part.tag() == NodeTag::T_WindowFunc) {
                let home = Memory(pg_sys::GetMemoryChunkContext(std::ptr::from_mut(entry).cast()));
                entry.expr = home.run(|| expr.replaced(&plain)).0.cast();
            }
        }
    }
}

unsafe extern "C-unwind" fn exec(state: *mut pg_sys::CustomScanState) -> *mut pg_sys::TupleTableSlot {
    // Declared again without pgrx's guard, which would cost every row a setjmp.
    unsafe extern "C-unwind" {
        fn ExecScan(
            state: *mut pg_sys::ScanState,
            next: pg_sys::ExecScanAccessMtd,
            recheck: pg_sys::ExecScanRecheckMtd,
        ) -> *mut pg_sys::TupleTableSlot;
    }
    // SAFETY: the state is valid. An error may jump over this frame, since it owns nothing.
    unsafe { ExecScan(state.cast(), Some(next), Some(recheck)) }
}

#[pg_guard]
unsafe extern "C-unwind" fn next(state: *mut pg_sys::ScanState) -> *mut pg_sys::TupleTableSlot {
    let node = ScanNode(state.cast());
    // SAFETY: `begin` set the scan, and the executor never enters a node from within itself.
    if !unsafe { &mut *(*node.0).scan }.next(node.slot()) {
        node.slot().clear();
    }
    node.state().ss_ScanTupleSlot
}

/// A row that is checked again is a copy of the one that we gave, so what the members tested still holds.
unsafe extern "C-unwind" fn recheck(_: *mut pg_sys::ScanState, _: *mut pg_sys::TupleTableSlot) -> bool {
    true
}

#[pg_guard]
unsafe extern "C-unwind" fn rescan(state: *mut pg_sys::CustomScanState) {
    // SAFETY: as in `next`.
    unsafe {
        (*(*state.cast::<State>()).scan).rescan();
        pg_sys::ExecScanReScan(state.cast());
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn end(state: *mut pg_sys::CustomScanState) {
    // SAFETY: as in `next`; `custom_ps` holds the children that were started.
    unsafe {
        (*(*state.cast::<State>()).scan).end();
        items((*state).custom_ps).into_iter().for_each(|child| pg_sys::ExecEndNode(child));
        (*state).custom_ps = null_mut();
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn explain(
    state: *mut pg_sys::CustomScanState,
    _ancestors: *mut pg_sys::List,
    output: *mut pg_sys::ExplainState,
) {
    // SAFETY: as in `next`.
    unsafe { (*(*state.cast::<State>()).scan).explain(Explain(output)) };
}
