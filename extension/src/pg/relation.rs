//! The planner's relations, their conditions and their paths.

use pgrx::pg_sys::{self, Oid};

use super::node::{Node, items, nodes};
use super::{Root, View};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct RelInfo(pub(super) *mut pg_sys::RelOptInfo);

#[derive(Clone, Copy)]
pub struct Path(pub(super) *mut pg_sys::Path);

/// What a path must yield.
#[derive(Clone, Copy)]
pub struct Target(pub(super) *mut pg_sys::PathTarget);

pub struct Restriction {
    pub condition: Node,
    /// Of an outer join: it filters the result, and does not decide what matches.
    pub after_join: bool,
}

/// # Safety
/// `list` is a list of RestrictInfos. Those with no columns are left out, since a node above applies them.
pub(super) unsafe fn restrictions(list: *mut pg_sys::List, joined: pg_sys::Relids) -> Vec<Restriction> {
    // SAFETY: the caller's promise.
    unsafe {
        let read = |info: &mut pg_sys::RestrictInfo| Restriction {
            condition: Node(info.clause.cast()),
            after_join: info.is_pushed_down || !pg_sys::bms_is_subset(info.required_relids, joined),
        };
        items::<pg_sys::RestrictInfo>(list).into_iter().filter(|info| !info.pseudoconstant).map(read).collect()
    }
}

impl RelInfo {
    pub(super) fn get<'a>(self) -> &'a mut pg_sys::RelOptInfo {
        // SAFETY: the relation is valid, and no reference to it is kept.
        unsafe { &mut *self.0 }
    }

    fn entry<'a>(self, root: Root) -> Option<&'a pg_sys::RangeTblEntry> {
        // SAFETY: a base relation's index is within the array; other relations have index 0, whose entry is null.
        unsafe { (*root.get().simple_rte_array.add(self.index() as usize)).as_ref() }
    }

    /// Its place in the range table, if it is a base relation.
    pub fn index(self) -> u32 {
        self.get().relid
    }

    pub fn table(self, root: Root) -> Oid {
        self.entry(root).map_or(Oid::INVALID, |entry| entry.relid)
    }

    /// Whether it is one ordinary table, or a materialized view.
    pub fn is_stored(self, root: Root) -> bool {
        self.entry(root).is_some_and(|entry| !entry.inh && matches!(entry.relkind as u8, b'r' | b'm'))
    }

    /// The planned subquery that it scans, unless that is a security barrier or depends on other relations.
    pub fn open_subquery(self, root: Root) -> Option<Root> {
        let open = self.entry(root).is_some_and(|entry| !entry.security_barrier) && self.get().subplan_params.is_null();
        (open && !self.get().subroot.is_null()).then(|| Root(self.get().subroot))
    }

    /// The call that it scans, if that is one of this function of the extension's schema.
    fn call_of<'a>(self, root: Root, name: &str) -> Option<&'a mut pg_sys::FuncExpr> {
        // SAFETY: `functions` is a list of RangeTblFunctions, and the tag is that of a FuncExpr.
        unsafe {
            let [function] = &items::<pg_sys::RangeTblFunction>(self.entry(root)?.functions)[..] else { return None };
            let called = Node(function.funcexpr).cast::<pg_sys::FuncExpr>(pg_sys::NodeTag::T_FuncExpr)?.funcid;
            let is_ours = || pg_sys::get_func_namespace(called) == pg_sys::get_namespace_oid(c"muster".as_ptr(), true);
            (super::function_name(called) == name && is_ours()).then(|| &mut *function.funcexpr.cast())
        }
    }

    /// The function and its arguments, if it scans this one, stands alone and does not number its rows.
    pub fn plain_call(self, root: Root, name: &str) -> Option<(Oid, Vec<Node>)> {
        let call = self.call_of(root, name).filter(|_| self.is_plain())?;
        // SAFETY: a call's arguments are expressions.
        (!self.entry(root)?.funcordinality).then(|| (call.funcid, unsafe { nodes(call.args) }))
    }

    /// The name and the type modifier of each of [`Self::function_columns`].
    pub fn function_column_list(self, root: Root) -> Vec<(String, i32)> {
        let entry = self.entry(root).expect("it scans a function");
        // SAFETY: `functions` is a list of RangeTblFunctions, with lists of Strings and of integers.
        unsafe {
            let function = items::<pg_sys::RangeTblFunction>(entry.functions).remove(0);
            let names =
                items::<pg_sys::String>(function.funccolnames).into_iter().map(|name| super::text::to_rust(name.sval));
            names.zip(super::node::cells(function.funccoltypmods).iter().map(|typmod| typmod.int_value)).collect()
        }
    }

    /// The argument, if it scans `_runner_input`.
    pub fn input_number(self, root: Root) -> Option<u32> {
        self.constant_arguments(root, "_runner_input").and_then(|[number]| number.parse().ok())
    }

    /// The arguments' texts, if it scans this function of the extension's schema, and they are constants.
    pub fn constant_arguments<const N: usize>(self, root: Root, name: &str) -> Option<[String; N]> {
        let text = |argument: Node| if let View::Constant(text) = argument.view() { text } else { None };
        // SAFETY: a call's arguments are expressions.
        let arguments = unsafe { nodes(self.call_of(root, name)?.args) };
        arguments.into_iter().map(text).collect::<Option<Vec<_>>>()?.try_into().ok()
    }

    /// If it scans this function, gives the call more arguments than are declared, which no SQL could.
    pub fn append_tests(self, root: Root, name: &str, tests: impl FnOnce() -> Vec<Node>) {
        if let Some(call) = self.call_of(root, name) {
            // SAFETY: both are lists of expressions, and the planner has its own copy of the call.
            call.args = unsafe { pg_sys::list_concat_copy(call.args, super::node::node_list(&tests())) };
        }
    }

    /// A column for each of those in the scanned function's column list.
    pub fn function_columns(self, root: Root) -> Vec<Node> {
        use super::node::cells;
        // SAFETY: `functions` is a list of RangeTblFunctions, whose types and collations are lists of OIDs.
        unsafe {
            let function =
                items::<pg_sys::RangeTblFunction>(self.entry(root).expect("it scans a function").functions).remove(0);
            let columns = cells(function.funccoltypes).iter().zip(cells(function.funccolcollations)).zip(1..);
            columns
                .map(|((ty, collation), attno)| {
                    Node::column(self.index(), attno, ty.oid_value, -1, collation.oid_value)
                })
                .collect()
        }
    }

    /// The role whose rights apply, where it is a view's owner and not the current one.
    pub fn checked_role(self) -> Option<Oid> {
        Some(self.get().userid).filter(|role| *role != Oid::INVALID)
    }

    /// Whether it stands alone: no part of a union or a partitioned table, with no lateral reference, not known empty.
    pub fn is_plain(self) -> bool {
        use pg_sys::RelOptKind::*;
        let alone = matches!(self.get().reloptkind, RELOPT_BASEREL | RELOPT_JOINREL | RELOPT_UPPER_REL);
        // SAFETY: the relation is valid.
        alone && self.get().lateral_relids.is_null() && !unsafe { pg_sys::is_dummy_rel(self.0) }
    }

    pub fn conditions(self) -> Vec<Node> {
        // SAFETY: it is a list of RestrictInfos.
        unsafe { restrictions(self.get().baserestrictinfo, self.get().relids) }
            .iter()
            .map(|each| each.condition)
            .collect()
    }

    /// The conditions that could give a row away, and so must wait for those of a row-level security policy.
    pub fn untrusted_conditions(self) -> Vec<Node> {
        // SAFETY: it is a list of RestrictInfos.
        let infos = unsafe { items::<pg_sys::RestrictInfo>(self.get().baserestrictinfo) }.into_iter();
        let untrusted =
            infos.filter(|info| info.security_level > self.get().baserestrict_min_security && !info.leakproof);
        untrusted.map(|info| Node(info.clause.cast())).collect()
    }

    pub fn target(self) -> Target {
        Target(self.get().reltarget)
    }

    pub fn rows(self) -> f64 {
        self.get().rows
    }

    pub fn set_rows(self, rows: f64) {
        self.get().rows = rows.round().max(1.0);
    }

    /// Likewise, once it has paths.
    pub fn revise_rows(self, rows: f64) {
        self.set_rows(rows);
        // SAFETY: it is a list of paths.
        let paths = unsafe { items::<pg_sys::Path>(self.get().pathlist) };
        paths.into_iter().filter(|path| path.param_info.is_null()).for_each(|path| path.rows = self.rows());
    }

    /// The size that `ANALYZE` found.
    pub fn analyzed_rows(self) -> Option<f64> {
        Some(self.get().tuples).filter(|rows| *rows >= 0.0)
    }

    /// Estimates its rows and width from its size before any condition.
    pub fn estimate_from(self, root: Root, size: f64) {
        self.get().tuples = size;
        // SAFETY: both are valid.
        unsafe { pg_sys::set_baserel_size_estimates(root.0, self.0) };
    }

    /// The cheapest path that needs nothing from other relations.
    pub fn cheapest(self) -> Option<Path> {
        // SAFETY: the path is valid or null.
        let path = unsafe { self.get().cheapest_total_path.as_mut()? };
        path.param_info.is_null().then_some(Path(path))
    }

    /// The rows that the paths so far expect, which an upper relation does not keep itself.
    pub fn path_rows(self) -> f64 {
        // SAFETY: it is a list of paths.
        unsafe { items::<pg_sys::Path>(self.get().pathlist) }.first().map_or(1.0, |path| path.rows)
    }

    /// The cheapest of the paths so far.
    pub fn first_path(self) -> Option<Path> {
        // SAFETY: it is a list of paths, sorted by cost.
        unsafe { items::<pg_sys::Path>(self.get().pathlist) }.into_iter().next().map(|path| Path(path))
    }

    /// Adds to the cost of the paths that are not ours.
    pub fn surcharge(self, cost: f64) {
        // SAFETY: it is a list of paths.
        for path in unsafe { items::<pg_sys::Path>(self.get().pathlist) } {
            if path.pathtype != pg_sys::NodeTag::T_CustomScan {
                let blocks = path.startup_cost > path.total_cost / 2.0;
                path.startup_cost += if blocks { cost } else { 0.0 };
                path.total_cost += cost;
            }
        }
    }

    pub fn forget_paths(self) {
        (self.get().pathlist, self.get().partial_pathlist) = (std::ptr::null_mut(), std::ptr::null_mut());
    }
}

impl Path {
    pub fn cost(self) -> f64 {
        // SAFETY: the path is valid.
        unsafe { (*self.0).total_cost }
    }

    pub fn target(self) -> Target {
        // SAFETY: the path is valid.
        Target(unsafe { (*self.0).pathtarget })
    }

    /// A copy that stays valid when the planner discards or changes the original.
    pub fn kept_subquery_scan(self) -> Option<Path> {
        // SAFETY: the tag says which struct it is.
        unsafe {
            ((*self.0).type_ == pg_sys::NodeTag::T_SubqueryScanPath).then(|| {
                let copy: &mut pg_sys::SubqueryScanPath = super::node::new_node(pg_sys::NodeTag::T_SubqueryScanPath);
                *copy = *self.0.cast();
                Path(&raw mut copy.path)
            })
        }
    }
}

impl Target {
    pub fn exprs(self) -> Vec<Node> {
        // SAFETY: the target is valid.
        unsafe { nodes((*self.0).exprs) }
    }

    pub fn width(self) -> f64 {
        // SAFETY: the target is valid.
        f64::from(unsafe { (*self.0).width })
    }
}
