//! The planner's hooks. The wrapper's own callbacks would stop above a join with one of the hub's tables, and
//! `planner_hook` would miss a session's first query.

use std::ffi::c_void;
use std::sync::OnceLock;

use muster_fragment::JoinKind;
use pgrx::pg_sys::{self, JoinType, UpperRelationKind};
use pgrx::prelude::pg_guard;

use super::node::node_list;
use super::relation::restrictions;
use super::{Node, RelInfo, Restriction, Root};
use crate::{executor, planner, runner};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    Group = UpperRelationKind::UPPERREL_GROUP_AGG as isize,
    Window = UpperRelationKind::UPPERREL_WINDOW as isize,
    Distinct = UpperRelationKind::UPPERREL_DISTINCT as isize,
    Order = UpperRelationKind::UPPERREL_ORDERED as isize,
    Final = UpperRelationKind::UPPERREL_FINAL as isize,
}

pub struct Join {
    pub rel: RelInfo,
    pub left: RelInfo,
    pub right: RelInfo,
    /// `None` for the mirrored and de-duplicated forms of a join that is also offered plainly.
    pub kind: Option<JoinKind>,
    extra: *mut pg_sys::JoinPathExtraData,
}

impl Join {
    pub fn restrictions(&self) -> Vec<Restriction> {
        // SAFETY: it is the join's list of RestrictInfos.
        unsafe { restrictions((*self.extra).restrictlist, self.rel.get().relids) }
    }

    /// The share of all pairs of rows that meet these conditions of an inner join.
    pub fn selectivity(&self, root: Root, conditions: &[Node]) -> f64 {
        // SAFETY: the conditions are the join's own, and `extra` lasts as long as the hook runs.
        unsafe {
            pg_sys::clauselist_selectivity(root.0, node_list(conditions), 0, JoinType::JOIN_INNER, (*self.extra).sjinfo)
        }
    }
}

type Hooks =
    (pg_sys::set_rel_pathlist_hook_type, pg_sys::set_join_pathlist_hook_type, pg_sys::create_upper_paths_hook_type);
static PREVIOUS: OnceLock<Hooks> = OnceLock::new();
static PREVIOUS_STATS: OnceLock<pg_sys::get_relation_stats_hook_type> = OnceLock::new();

pub fn install_hooks() {
    // SAFETY: the library is being loaded, on the main thread. The methods are static.
    unsafe {
        PREVIOUS.get_or_init(|| {
            (pg_sys::set_rel_pathlist_hook, pg_sys::set_join_pathlist_hook, pg_sys::create_upper_paths_hook)
        });
        PREVIOUS_STATS.get_or_init(|| pg_sys::get_relation_stats_hook);
        pg_sys::get_relation_stats_hook = Some(on_statistics);
        pg_sys::set_rel_pathlist_hook = Some(on_rel);
        pg_sys::set_join_pathlist_hook = Some(on_join);
        pg_sys::create_upper_paths_hook = Some(on_upper);
        pg_sys::RegisterCustomScanMethods(super::custom_scan::scan_methods());
        pg_sys::RegisterXactCallback(Some(on_transaction), std::ptr::null_mut());
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn on_rel(
    root: *mut pg_sys::PlannerInfo,
    rel: *mut pg_sys::RelOptInfo,
    index: pg_sys::Index,
    entry: *mut pg_sys::RangeTblEntry,
) {
    // SAFETY: the earlier hook gets the arguments that we got, and the entry is valid.
    let kind = unsafe {
        if let Some(&(Some(previous), ..)) = PREVIOUS.get() {
            pg_sys::ffi::pg_guard_ffi_boundary(|| previous(root, rel, index, entry));
        }
        (*entry).rtekind
    };
    match kind {
        pg_sys::RTEKind::RTE_FUNCTION => {
            runner::plan_input(Root(root), RelInfo(rel));
            crate::mirror::plan_rows(Root(root), RelInfo(rel));
            planner::each(Root(root), RelInfo(rel));
            crate::xml::plan_scan(Root(root), RelInfo(rel));
        }
        pg_sys::RTEKind::RTE_SUBQUERY => planner::subquery(Root(root), RelInfo(rel)),
        _ => {}
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn on_join(
    root: *mut pg_sys::PlannerInfo,
    rel: *mut pg_sys::RelOptInfo,
    left: *mut pg_sys::RelOptInfo,
    right: *mut pg_sys::RelOptInfo,
    join_type: JoinType::Type,
    extra: *mut pg_sys::JoinPathExtraData,
) {
    if let Some(&(_, Some(previous), _)) = PREVIOUS.get() {
        // SAFETY: the earlier hook gets the arguments that we got.
        unsafe { pg_sys::ffi::pg_guard_ffi_boundary(|| previous(root, rel, left, right, join_type, extra)) };
    }
    let kind = match join_type {
        JoinType::JOIN_INNER => Some(JoinKind::Inner),
        JoinType::JOIN_LEFT => Some(JoinKind::Left),
        JoinType::JOIN_FULL => Some(JoinKind::Full),
        JoinType::JOIN_SEMI => Some(JoinKind::Semi),
        JoinType::JOIN_ANTI => Some(JoinKind::Anti),
        _ => None,
    };
    planner::join(Root(root), &Join { rel: RelInfo(rel), left: RelInfo(left), right: RelInfo(right), kind, extra });
}

#[pg_guard]
unsafe extern "C-unwind" fn on_upper(
    root: *mut pg_sys::PlannerInfo,
    kind: UpperRelationKind::Type,
    input: *mut pg_sys::RelOptInfo,
    output: *mut pg_sys::RelOptInfo,
    extra: *mut c_void,
) {
    if let Some(&(.., Some(previous))) = PREVIOUS.get() {
        // SAFETY: the earlier hook gets the arguments that we got.
        unsafe { pg_sys::ffi::pg_guard_ffi_boundary(|| previous(root, kind, input, output, extra)) };
    }
    let stages = [Stage::Group, Stage::Window, Stage::Distinct, Stage::Order, Stage::Final];
    if let Some(stage) = stages.into_iter().find(|&stage| stage as UpperRelationKind::Type == kind) {
        planner::upper(Root(root), stage, RelInfo(input), RelInfo(output));
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn on_statistics(
    root: *mut pg_sys::PlannerInfo,
    entry: *mut pg_sys::RangeTblEntry,
    column: pg_sys::AttrNumber,
    found: *mut pg_sys::VariableStatData,
) -> bool {
    // SAFETY: the arguments are valid, and the earlier hook gets those that we got. Below a subquery `rel` is still the
    // outer query's, which its kind tells.
    unsafe {
        let is_function = |kind| kind == pg_sys::RTEKind::RTE_FUNCTION;
        let rel = (*found).rel.as_mut().filter(|rel| is_function(rel.rtekind) && is_function((*entry).rtekind));
        if rel.is_some_and(|rel| column > 0 && runner::is_join_key(Root(root), RelInfo(rel), column as usize - 1)) {
            (*found).isunique = true;
            return true;
        }
        let previous = PREVIOUS_STATS.get().copied().flatten();
        previous.is_some_and(|previous| pg_sys::ffi::pg_guard_ffi_boundary(|| previous(root, entry, column, found)))
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn on_transaction(event: pg_sys::XactEvent::Type, _argument: *mut c_void) {
    use pg_sys::XactEvent::*;
    if matches!(event, XACT_EVENT_COMMIT | XACT_EVENT_ABORT | XACT_EVENT_PREPARE) {
        executor::end_transaction();
    }
}
