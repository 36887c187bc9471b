//! A finished plan, as far as its time depends on it.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, NodeTag};

use super::nested::not_a_select;
use super::node::{Node, cells, items, nodes};
use super::{Memory, text};

/// The plan of a statement that has been started.
#[derive(Clone, Copy)]
pub struct PlanTree(pub(super) *mut pg_sys::EState);

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct PlanNode(pub(super) *mut pg_sys::Plan);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum PlanKind {
    Hash,
    HashJoin,
    MergeJoin,
    NestedLoop,
    Sort,
    Aggregate,
    Window,
    Limit,
    Material,
    CteScan,
    Other,
}

pub struct Subplan {
    pub id: i32,
    pub runs_once: bool,
}

/// Plans a `SELECT` and starts it as `EXPLAIN` does, which checks the role's privileges and runs nothing.
pub fn rehearse(sql: &str, look: impl FnOnce(PlanTree)) {
    // SAFETY: each step gets the result of the one before, and a function is called with an active snapshot.
    Memory::scratch(|| unsafe {
        let sql = text::to_pg(sql);
        let [statement] = &mut items::<pg_sys::RawStmt>(pg_sys::pg_parse_query(sql))[..] else { not_a_select() };
        if (*statement.stmt).type_ != NodeTag::T_SelectStmt {
            not_a_select();
        }
        let queries = pg_sys::pg_analyze_and_rewrite_fixedparams(*statement, sql, null_mut(), 0, null_mut());
        let [query] = &mut items::<pg_sys::Query>(queries)[..] else { not_a_select() };
        if query.commandType != pg_sys::CmdType::CMD_SELECT || query.hasModifyingCTE {
            not_a_select();
        }
        let plan = pg_sys::pg_plan_query(*query, sql, pg_sys::CURSOR_OPT_PARALLEL_OK as i32, null_mut());
        let (snapshot, nowhere) = (pg_sys::GetActiveSnapshot(), pg_sys::None_Receiver);
        let query = pg_sys::CreateQueryDesc(plan, sql, snapshot, null_mut(), nowhere, null_mut(), null_mut(), 0);
        pg_sys::ExecutorStart(query, pg_sys::EXEC_FLAG_EXPLAIN_ONLY as i32);
        look(PlanTree((*query).estate));
        pg_sys::ExecutorEnd(query);
        pg_sys::FreeQueryDesc(query);
    });
}

impl PlanTree {
    /// As [`super::ScanNode::statement`].
    pub fn statement(self) -> usize {
        self.0 as usize
    }

    pub fn top(self) -> PlanNode {
        // SAFETY: a started statement has a plan.
        PlanNode(unsafe { (*(*self.0).es_plannedstmt).planTree })
    }

    pub fn subplan(self, id: i32) -> Option<PlanNode> {
        // SAFETY: it is a list of plans, with a null where one was dropped.
        let plan = unsafe { cells((*(*self.0).es_plannedstmt).subplans).get(id as usize - 1)?.ptr_value };
        (!plan.is_null()).then_some(PlanNode(plan.cast()))
    }
}

impl PlanNode {
    fn get<'a>(self) -> &'a pg_sys::Plan {
        // SAFETY: the plan is valid.
        unsafe { &*self.0 }
    }

    pub fn id(self) -> usize {
        self.0 as usize
    }

    pub fn rows(self) -> f64 {
        self.get().plan_rows
    }

    pub fn width(self) -> f64 {
        self.get().plan_width.into()
    }

    pub fn startup_cost(self) -> f64 {
        self.get().startup_cost
    }

    pub fn total_cost(self) -> f64 {
        self.get().total_cost
    }

    pub fn kind(self) -> PlanKind {
        match self.get().type_ {
            NodeTag::T_Hash => PlanKind::Hash,
            NodeTag::T_HashJoin => PlanKind::HashJoin,
            NodeTag::T_MergeJoin => PlanKind::MergeJoin,
            NodeTag::T_NestLoop => PlanKind::NestedLoop,
            NodeTag::T_Sort | NodeTag::T_IncrementalSort => PlanKind::Sort,
            NodeTag::T_Agg | NodeTag::T_SetOp => PlanKind::Aggregate,
            NodeTag::T_WindowAgg => PlanKind::Window,
            NodeTag::T_Limit => PlanKind::Limit,
            NodeTag::T_Material => PlanKind::Material,
            NodeTag::T_CteScan => PlanKind::CteScan,
            _ => PlanKind::Other,
        }
    }

    /// How many columns it groups by.
    pub fn keys(self) -> usize {
        // SAFETY: the tag is that of an Agg.
        unsafe { Node(self.0.cast()).cast::<pg_sys::Agg>(NodeTag::T_Agg) }.map_or(1, |node| node.numCols as usize)
    }

    /// The outer one first.
    pub fn children(self) -> Vec<PlanNode> {
        // SAFETY: the plan is valid.
        let children = [unsafe { super::custom_scan::below(self.0) }, vec![self.get().righttree]].concat();
        children.into_iter().filter(|child| !child.is_null()).map(PlanNode).collect()
    }

    /// What it computes and tests.
    pub fn expressions(self) -> Vec<Node> {
        // SAFETY: all are lists of expressions, and each arm reads the plan as the struct that its tag stands for.
        unsafe {
            let joining = || nodes((*self.0.cast::<pg_sys::Join>()).joinqual);
            let own = match self.kind() {
                PlanKind::HashJoin => [joining(), nodes((*self.0.cast::<pg_sys::HashJoin>()).hashclauses)].concat(),
                PlanKind::MergeJoin | PlanKind::NestedLoop => joining(),
                _ => Vec::new(),
            };
            let outputs = items::<pg_sys::TargetEntry>(self.get().targetlist).into_iter();
            outputs.map(|entry| Node(entry.expr.cast())).chain(nodes(self.get().qual)).chain(own).collect()
        }
    }

    pub fn subplans(self) -> Vec<Subplan> {
        // SAFETY: `initPlan` is a list of SubPlans, and the tag says which expressions are.
        unsafe {
            let first = items::<pg_sys::SubPlan>(self.get().initPlan).into_iter();
            let mut found: Vec<_> = first.map(|plan| Subplan { id: plan.plan_id, runs_once: true }).collect();
            let mut pending = self.expressions();
            while let Some(expr) = pending.pop() {
                let plan = expr.cast::<pg_sys::SubPlan>(NodeTag::T_SubPlan);
                found.extend(plan.map(|plan| Subplan { id: plan.plan_id, runs_once: plan.useHashTable }));
                pending.extend(expr.children());
            }
            found
        }
    }
}

impl Node {
    /// Its function, and whether it has `DISTINCT` or an order, if it is a call of an aggregate.
    pub fn aggregate_call(self) -> Option<(pg_sys::Oid, bool)> {
        // SAFETY: the tag is that of an Aggref.
        let call: &pg_sys::Aggref = unsafe { self.cast(NodeTag::T_Aggref)? };
        Some((call.aggfnoid, !call.aggdistinct.is_null() || !call.aggorder.is_null()))
    }
}
