//! Proofs that a query's conditions contradict what is promised of a member's rows.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, NodeTag, Oid};

use super::node::{Node, items, new_node, node_list, nodes};
use super::{ScanNode, text};

/// Conditions that all hold, over the columns of one table as relation 1.
#[derive(Clone, Default)]
pub struct Predicate(pub Vec<Node>);

impl Predicate {
    /// Reads a user's predicate over `table`, into the current memory context.
    pub fn parse(sql: &str, table: Oid) -> Predicate {
        let _printed = super::printed::AsPrinted::begin();
        // SAFETY: each step gets the result of the one before. An expression parses to a SELECT of one target.
        unsafe {
            let parsed =
                pg_sys::raw_parser(text::to_pg(&format!("SELECT ({sql}\n)")), pg_sys::RawParseMode::RAW_PARSE_DEFAULT);
            let select =
                Node(items::<pg_sys::RawStmt>(parsed)[0].stmt).cast::<pg_sys::SelectStmt>(NodeTag::T_SelectStmt);
            let Some(target) =
                select.and_then(|select| items::<pg_sys::ResTarget>(select.targetList).into_iter().next())
            else {
                return Predicate::default();
            };
            let (state, lock) = (pg_sys::make_parsestate(null_mut()), pg_sys::AccessShareLock as i32);
            let relation = pg_sys::relation_open(table, lock);
            let item = pg_sys::addRangeTableEntryForRelation(state, relation, lock, null_mut(), false, false);
            pg_sys::addNSItemToQuery(state, item, false, true, true);
            let expr = pg_sys::transformExpr(state, target.val, pg_sys::ParseExprKind::EXPR_KIND_CHECK_CONSTRAINT);
            let expr = pg_sys::coerce_to_boolean(state, expr, c"a bound".as_ptr());
            pg_sys::assign_expr_collations(state, expr);
            pg_sys::relation_close(relation, pg_sys::NoLock as i32);
            let simple = pg_sys::canonicalize_qual(pg_sys::eval_const_expressions(null_mut(), expr).cast(), true);
            // Like a CHECK constraint that is not immutable, such a bound proves nothing.
            Predicate(
                nodes(pg_sys::make_ands_implicit(simple))
                    .into_iter()
                    .filter(|part| !pg_sys::contain_mutable_functions(part.0))
                    .collect(),
            )
        }
    }

    /// The conditions of relation `rel`, as text for a plan.
    pub fn save(conditions: &[Node], rel: u32) -> String {
        let renumbered = |part: Node| {
            let (_, attno) = part.as_column().filter(|column| column.0 == rel)?;
            Some(Node::column(1, attno, part.ty(), part.typmod(), part.collation()))
        };
        let conditions: Vec<_> = conditions.iter().map(|condition| condition.replaced(&renumbered)).collect();
        // SAFETY: the list is of valid nodes.
        unsafe { text::to_rust(pg_sys::nodeToString(node_list(&conditions).cast())) }
    }

    /// Saved conditions, with this execution's values for their parameters and stable functions.
    pub fn load(saved: &str, scan: ScanNode) -> Predicate {
        let (root, statement): (&mut pg_sys::PlannerInfo, &mut pg_sys::PlannerGlobal) =
            (new_node(NodeTag::T_PlannerInfo), new_node(NodeTag::T_PlannerGlobal));
        statement.boundParams = scan.estate().es_param_list_info;
        root.glob = statement;
        // SAFETY: the text is `save`'s. Simplifying an expression reads only `glob` of the root.
        unsafe {
            let conditions = nodes(pg_sys::stringToNode(text::to_pg(saved)).cast());
            let bound = |condition: Node| {
                let simple =
                    pg_sys::canonicalize_qual(pg_sys::estimate_expression_value(root, condition.0).cast(), false);
                nodes(pg_sys::make_ands_implicit(simple))
            };
            Predicate(conditions.into_iter().flat_map(bound).collect())
        }
    }
}

/// Whether `promise` is false for every row that meets `conditions`.
pub fn refutes(conditions: &Predicate, promise: &Predicate) -> bool {
    // SAFETY: both are lists of valid expressions.
    unsafe { pg_sys::predicate_refuted_by(node_list(&promise.0), node_list(&conditions.0), false) }
}
