//! One level of the query that is being planned.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, Oid};

use super::node::{Node, cells, items, node_list, nodes};
use super::{Memory, RelInfo, Stage, Target};

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Root(pub(super) *mut pg_sys::PlannerInfo);

/// A key of `ORDER BY`, `GROUP BY`, `DISTINCT` or `PARTITION BY`.
#[derive(Clone, Copy)]
pub struct SortClause {
    pub expr: Node,
    pub reference: u32,
    pub operator: Oid,
    pub nulls_first: bool,
}

/// Expressions that are equal in every row of a join.
pub struct Equivalence {
    pub members: Vec<Node>,
    pub collation: Oid,
    pub has_constant: bool,
    families: Vec<Oid>,
}

impl Equivalence {
    /// Whether the equality is a built-in type's own.
    pub fn is_builtin(&self) -> bool {
        self.families.iter().any(|family| family.to_u32() < pg_sys::FirstGenbkiObjectId)
    }

    /// Whether this operator agrees with the equality, so that it holds for all members or for none.
    pub fn respects(&self, operator: Oid) -> bool {
        // SAFETY: a catalog lookup.
        self.families.iter().any(|&family| unsafe { pg_sys::op_in_opfamily(operator, family) })
    }
}

/// # Safety
/// `clauses` is a list of SortGroupClauses that refer to the target list `entries`.
pub(super) unsafe fn sort_clauses(clauses: *mut pg_sys::List, entries: *mut pg_sys::List) -> Vec<SortClause> {
    // SAFETY: the caller's promise.
    unsafe {
        let read = |clause: &mut pg_sys::SortGroupClause| SortClause {
            expr: Node(pg_sys::get_sortgroupclause_expr(clause, entries)),
            reference: clause.tleSortGroupRef,
            operator: clause.sortop,
            nulls_first: clause.nulls_first,
        };
        items(clauses).into_iter().map(read).collect()
    }
}

impl Root {
    pub(super) fn get<'a>(self) -> &'a pg_sys::PlannerInfo {
        // SAFETY: the root is valid.
        unsafe { &*self.0 }
    }

    pub(super) fn query<'a>(self) -> &'a pg_sys::Query {
        // SAFETY: a root that is being planned has a query.
        unsafe { &*self.get().parse }
    }

    /// The same for all levels of one statement.
    pub fn statement(self) -> usize {
        self.get().glob as usize
    }

    pub fn memory(self) -> Memory {
        Memory(self.get().planner_cxt)
    }

    /// Makes a cached plan stale when this relation is invalidated.
    pub fn depend_on(self, relation: Oid) {
        // SAFETY: `glob` is valid, and the list is of OIDs.
        unsafe {
            let relations = &mut (*self.get().glob).relationOids;
            *relations = pg_sys::list_append_unique_oid(*relations, relation);
        }
    }

    /// Makes a cached plan stale when another role runs it.
    pub fn depend_on_role(self) {
        // SAFETY: `glob` is valid.
        unsafe { (*self.get().glob).dependsOnRole = true };
    }

    fn and_outer(self) -> impl Iterator<Item = Root> {
        std::iter::successors(Some(self), |root| {
            Some(Root(root.get().parent_root)).filter(|parent| !parent.0.is_null())
        })
    }

    /// Whether this level may run again with other values from an outer one.
    pub fn is_correlated(self) -> bool {
        self.and_outer().skip(1).any(|outer| !outer.get().plan_params.is_null() || outer.get().hasRecursion)
    }

    /// Whether an initplan sets this parameter, once for the whole statement.
    pub fn is_set_once(self, param: i32) -> bool {
        // SAFETY: `init_plans` are SubPlans, whose `setParam` are integers.
        let sets = |root: Root| unsafe {
            let plans = items::<pg_sys::SubPlan>(root.get().init_plans);
            plans.iter().any(|plan| cells(plan.setParam).iter().any(|cell| cell.int_value == param))
        };
        self.and_outer().any(|root| sets(root) && !root.is_correlated())
    }

    pub fn has_initplans(self) -> bool {
        !self.get().init_plans.is_null()
    }

    /// Rows may be locked, and then fetched again from each scan.
    pub fn locks_rows(self) -> bool {
        !self.get().rowMarks.is_null()
    }

    /// A condition with no columns is applied above whichever scan or join PostgreSQL picks, and no other path has it.
    pub fn has_gating_conditions(self) -> bool {
        self.get().hasPseudoConstantQuals
    }

    pub fn selects_sets(self) -> bool {
        self.query().hasTargetSRFs
    }

    fn clauses(self, clauses: *mut pg_sys::List) -> Vec<SortClause> {
        // SAFETY: the query's clauses refer to its target list.
        unsafe { sort_clauses(clauses, self.get().processed_tlist) }
    }

    pub fn group_by(self) -> Vec<SortClause> {
        self.clauses(self.query().groupClause)
    }

    /// Each set, as the references of its keys.
    pub fn grouping_sets(self) -> Option<Vec<Vec<u32>>> {
        // SAFETY: by now the sets are expanded to a list of lists of integers.
        unsafe {
            let set =
                |cell: &pg_sys::ListCell| cells(cell.ptr_value.cast()).iter().map(|key| key.int_value as u32).collect();
            (!self.query().groupingSets.is_null()).then(|| cells(self.query().groupingSets).iter().map(set).collect())
        }
    }

    pub fn having(self) -> Vec<Node> {
        // SAFETY: by now it is a list of conditions.
        unsafe { nodes(self.query().havingQual.cast()) }
    }

    /// `None` for `DISTINCT ON`.
    pub fn distinct(self) -> Option<Vec<SortClause>> {
        (!self.query().hasDistinctOn).then(|| self.clauses(self.query().distinctClause))
    }

    pub fn order_by(self) -> Vec<SortClause> {
        self.clauses(self.query().sortClause)
    }

    pub fn limit(self) -> Option<Node> {
        Node::of(self.query().limitCount)
    }

    pub fn offset(self) -> Option<Node> {
        Node::of(self.query().limitOffset)
    }

    pub fn limits_with_ties(self) -> bool {
        self.query().limitOption == pg_sys::LimitOption::LIMIT_OPTION_WITH_TIES
    }

    /// The select list, by position.
    pub fn selected(self) -> Vec<Node> {
        // SAFETY: it is a list of target entries.
        unsafe { items::<pg_sys::TargetEntry>(self.get().processed_tlist) }
            .iter()
            .map(|entry| Node(entry.expr.cast()))
            .collect()
    }

    pub fn target(self, stage: Stage) -> Target {
        Target(self.get().upper_targets[stage as usize])
    }

    pub fn final_rel(self) -> RelInfo {
        // SAFETY: the root is valid.
        RelInfo(unsafe { pg_sys::fetch_upper_rel(self.0, Stage::Final as _, null_mut()) })
    }

    pub fn base_rel(self, index: u32) -> Option<RelInfo> {
        // SAFETY: the index is within the array.
        let rel = (index < self.get().simple_rel_array_size as u32)
            .then(|| unsafe { *self.get().simple_rel_array.add(index as usize) });
        rel.filter(|rel| !rel.is_null()).map(RelInfo)
    }

    /// Those of these columns that their relations still pass up.
    pub fn columns(self, wanted: impl Iterator<Item = (u32, i16)>) -> Vec<Node> {
        let find = |column: (u32, i16)| {
            self.base_rel(column.0)?.target().exprs().into_iter().find(|node| node.as_column() == Some(column))
        };
        wanted.filter_map(find).collect()
    }

    pub fn equivalences(self) -> Vec<Equivalence> {
        // SAFETY: these are lists of classes, of their members, and of OIDs.
        unsafe {
            let classes = items::<pg_sys::EquivalenceClass>(self.get().eq_classes).into_iter();
            let sound = classes.filter(|class| !class.ec_has_volatile && !class.ec_broken);
            // In PostgreSQL 15 such a class may hold only where the outer join found a match.
            #[cfg(feature = "pg15")]
            let sound = sound.filter(|class| !class.ec_below_outer_join);
            let read = |class: &mut pg_sys::EquivalenceClass| {
                let members = items::<pg_sys::EquivalenceMember>(class.ec_members)
                    .into_iter()
                    .filter(|member| !member.em_is_child);
                let families = cells(class.ec_opfamilies).iter().map(|cell| cell.oid_value).collect();
                Equivalence {
                    members: members.map(|member| Node(member.em_expr.cast())).collect(),
                    collation: class.ec_collation,
                    has_constant: class.ec_has_const,
                    families,
                }
            };
            sound.map(read).collect()
        }
    }

    pub fn selectivity(self, conditions: &[Node]) -> f64 {
        // SAFETY: the conditions are valid expressions of this level.
        unsafe {
            pg_sys::clauselist_selectivity(self.0, node_list(conditions), 0, pg_sys::JoinType::JOIN_INNER, null_mut())
        }
    }

    pub fn cost_per_row(self, conditions: &[Node]) -> f64 {
        let mut cost = pg_sys::QualCost::default();
        // SAFETY: the conditions are valid expressions of this level.
        unsafe { pg_sys::cost_qual_eval(&mut cost, node_list(conditions), self.0) };
        cost.per_tuple
    }

    pub fn groups(self, keys: &[Node], rows: f64) -> f64 {
        // SAFETY: the keys are valid expressions of this level.
        unsafe { pg_sys::estimate_num_groups(self.0, node_list(keys), rows, null_mut(), null_mut()) }
    }

    /// The value that an `int8` expression probably has.
    pub fn guess_count(self, count: Node) -> Option<f64> {
        // SAFETY: the node is valid, and the tag is that of a Const.
        let constant: &pg_sys::Const =
            unsafe { Node(pg_sys::estimate_expression_value(self.0, count.0)).cast(pg_sys::NodeTag::T_Const)? };
        (!constant.constisnull).then(|| constant.constvalue.value() as i64 as f64)
    }
}
