//! Our paths, and the plan nodes made of them.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, NodeTag};
use pgrx::prelude::pg_guard;

use super::node::{Node, cells, list_of, new_node, node_list};
use super::relation::restrictions;
use super::{Path, RelInfo, Root, Target};

/// What a chosen path becomes.
pub struct Drafted {
    /// The columns of the rows that the scan makes; `None` for those of the relation's own table.
    pub columns: Option<Vec<Node>>,
    /// Applied to those rows by PostgreSQL.
    pub conditions: Vec<Node>,
    /// For the scan to evaluate.
    pub exprs: Vec<Node>,
    pub payload: Vec<u8>,
}

/// Gets a base relation's conditions, in the order in which they are safe to apply.
type Draft = Box<dyn Fn(Vec<Node>) -> Drafted>;

pub struct CustomPath {
    pub target: Target,
    pub rows: f64,
    pub startup_cost: f64,
    pub total_cost: f64,
    /// Its rows are in the order of the query's `ORDER BY`.
    pub sorted: bool,
    pub children: Vec<Path>,
    pub draft: Draft,
}

struct Methods(pg_sys::CustomPathMethods);
// SAFETY: it is never changed, and points only at static data.
unsafe impl Sync for Methods {}
static METHODS: Methods = Methods(pg_sys::CustomPathMethods {
    CustomName: c"muster".as_ptr(),
    PlanCustomPath: Some(plan),
    ReparameterizeCustomPathByChild: None,
});

impl CustomPath {
    pub fn add_to(self, root: Root, rel: RelInfo) {
        let made: &mut pg_sys::CustomPath = new_node(NodeTag::T_CustomPath);
        let path = &mut made.path;
        (path.pathtype, path.parent, path.pathtarget) = (NodeTag::T_CustomScan, rel.0, self.target.0);
        (path.rows, path.startup_cost, path.total_cost) =
            (self.rows.round().max(1.0), self.startup_cost, self.total_cost);
        path.pathkeys = if self.sorted { root.get().sort_pathkeys } else { null_mut() };
        made.flags = pg_sys::CUSTOMPATH_SUPPORT_PROJECTION;
        made.custom_paths = list_of(self.children.iter().map(|child| child.0));
        // Paths are never copied deeply, so the list can hold a pointer that is no node.
        made.custom_private = list_of([root.memory().own(self.draft)]);
        made.methods = &METHODS.0;
        // SAFETY: the path is complete. Only base relations get a path of ours while they have lateral references.
        unsafe {
            path.param_info = pg_sys::get_baserel_parampathinfo(root.0, rel.0, rel.get().lateral_relids);
            pg_sys::add_path(rel.0, path);
        }
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn plan(
    _root: *mut pg_sys::PlannerInfo,
    rel: *mut pg_sys::RelOptInfo,
    path: *mut pg_sys::CustomPath,
    target_list: *mut pg_sys::List,
    clauses: *mut pg_sys::List,
    children: *mut pg_sys::List,
) -> *mut pg_sys::Plan {
    let scan: &mut pg_sys::CustomScan = new_node(NodeTag::T_CustomScan);
    // SAFETY: the path is one of `add_to`'s, and `clauses` are RestrictInfos. The constant is a bytea of the payload.
    unsafe {
        let draft = &*cells((*path).custom_private)[0].ptr_value.cast::<Draft>();
        let drafted = draft(restrictions(clauses, (*rel).relids).iter().map(|each| each.condition).collect());
        match drafted.columns {
            None => scan.scan.scanrelid = (*rel).relid,
            Some(columns) => {
                let entry =
                    |(column, number): (Node, i16)| pg_sys::makeTargetEntry(column.0.cast(), number, null_mut(), false);
                // With no columns PostgreSQL would look for the scanned table's.
                let columns = if columns.is_empty() { vec![Node::int8(0)] } else { columns };
                scan.custom_scan_tlist = list_of(columns.into_iter().zip(1..).map(entry));
            }
        }
        let bytes = pg_sys::cstring_to_text_with_len(drafted.payload.as_ptr().cast(), drafted.payload.len() as i32);
        let payload = pg_sys::makeConst(pg_sys::BYTEAOID, -1, pg_sys::Oid::INVALID, -1, bytes.into(), false, false);
        (scan.scan.plan.targetlist, scan.scan.plan.qual) = (target_list, node_list(&drafted.conditions));
        (scan.custom_exprs, scan.custom_private) = (node_list(&drafted.exprs), list_of([payload]));
        (scan.flags, scan.custom_plans, scan.methods) = ((*path).flags, children, super::custom_scan::scan_methods());
    }
    &raw mut scan.scan.plan
}
