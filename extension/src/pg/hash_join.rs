//! A hash join of two of our scans, as either of them sees it.

use pgrx::pg_sys::{self, JoinType, NodeTag, Oid};

use super::custom_scan::{below, scan_methods};
use super::node::{cells, items, nodes};
use super::{Node, ScanNode};

/// An equality that every row of the join's result meets, unless the row comes from the hashed side alone.
pub struct HashKey {
    /// The same for both scans.
    pub join: usize,
    /// This scan's rows are hashed, and the other's are looked up.
    pub is_hashed: bool,
    /// In this scan's own row.
    pub column: usize,
    /// Its left operand is of the side that is looked up.
    pub operator: Oid,
    pub collation: Oid,
}

impl ScanNode {
    pub fn hash_key(self) -> Option<HashKey> {
        let own = std::ptr::from_ref(self.plan());
        // SAFETY: the statement's plans are valid, and null where one was dropped. The tag says which is a hash join.
        unsafe {
            let statement = &*self.estate().es_plannedstmt;
            let mut pending: Vec<*mut pg_sys::Plan> = cells(statement.subplans)
                .iter()
                .map(|cell| cell.ptr_value.cast())
                .chain([statement.planTree])
                .collect();
            while let Some(plan) = pending.pop() {
                let Some(node) = plan.as_ref() else { continue };
                if node.type_ == NodeTag::T_HashJoin {
                    let sides = [node.lefttree, (*node.righttree).lefttree];
                    if let Some(side) = sides.iter().position(|side| std::ptr::addr_eq(*side, own)) {
                        return key_of(&*plan.cast(), sides, side);
                    }
                }
                pending.extend(below(plan).into_iter().chain([node.righttree]));
            }
        }
        None
    }
}

/// # Safety
/// `sides` are the plan that the join looks up and the one that it hashes, with their references set.
unsafe fn key_of(join: &pg_sys::HashJoin, sides: [*mut pg_sys::Plan; 2], own: usize) -> Option<HashKey> {
    // SAFETY: the caller's promise; each cast follows a test of the tag.
    unsafe {
        let position = |node: Node| usize::try_from(node.unlabelled().as_column()?.1 - 1).ok();
        let yields = sides.map(|side| {
            items::<pg_sys::TargetEntry>((*side).targetlist)
                .iter()
                .map(|entry| Node(entry.expr.cast()))
                .collect::<Vec<_>>()
        });
        let is_ours = |side: &*mut pg_sys::Plan| {
            (**side).type_ == NodeTag::T_CustomScan && (*side.cast::<pg_sys::CustomScan>()).methods == scan_methods()
        };
        // A volatile expression would be evaluated for fewer rows.
        let is_steady = !nodes((*sides[0]).qual)
            .iter()
            .chain(&yields[0])
            .any(|expr| expr.is_volatile() || expr.contains(&Node::is_subquery));
        let drops_unmatched =
            matches!(join.join.jointype, JoinType::JOIN_INNER | JoinType::JOIN_SEMI | JoinType::JOIN_RIGHT);
        if !(drops_unmatched && sides.iter().all(is_ours) && is_steady) {
            return None;
        }
        items::<pg_sys::OpExpr>(join.hashclauses).into_iter().find_map(|clause| {
            let operands = nodes(clause.args);
            let [left, right] = [0, 1].map(|side| position(*yields[side].get(position(operands[side])?)?));
            Some(HashKey {
                join: std::ptr::from_ref(join) as usize,
                is_hashed: own == 1,
                column: [left?, right?][own],
                operator: clause.opno,
                collation: clause.inputcollid,
            })
        })
    }
}
