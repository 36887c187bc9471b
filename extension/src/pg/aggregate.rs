//! Calls of aggregates and window functions, as plain Rust data.

use pgrx::pg_sys::{self, NodeTag, Oid};

use super::node::{Node, cells, items, nodes};
use super::query::{Root, SortClause, sort_clauses};

pub struct AggregateView {
    pub function: Oid,
    /// Of an ordered-set aggregate, the direct arguments.
    pub args: Vec<Node>,
    pub collation: Oid,
    pub distinct: bool,
    pub order: Vec<SortClause>,
    pub within_group: bool,
    pub filter: Option<Node>,
}

pub struct WindowView {
    pub call: AggregateView,
    pub partition: Vec<SortClause>,
    pub order: Vec<SortClause>,
    /// `FRAMEOPTION_` bits.
    pub frame: u32,
    pub offsets: [Option<Node>; 2],
    /// Conditions that the planner took from an outer query, and left to the window's node.
    pub run_conditions: Vec<Node>,
}

impl Node {
    pub fn as_aggregate(self) -> Option<AggregateView> {
        // SAFETY: the tag is that of an Aggref, whose `args` are target entries that its sort clauses refer to.
        unsafe {
            let call: &pg_sys::Aggref = self.cast(NodeTag::T_Aggref)?;
            let within_group = call.aggkind as u8 != b'n';
            let entries = items::<pg_sys::TargetEntry>(call.args).into_iter().filter(|entry| !entry.resjunk);
            Some(AggregateView {
                function: call.aggfnoid,
                args: if within_group {
                    nodes(call.aggdirectargs)
                } else {
                    entries.map(|entry| Node(entry.expr.cast())).collect()
                },
                collation: call.inputcollid,
                distinct: !call.aggdistinct.is_null(),
                order: sort_clauses(call.aggorder, call.args),
                within_group,
                filter: Node::of(call.aggfilter),
            })
        }
    }

    /// The references of the keys that `GROUPING(…)` asks about.
    pub fn as_grouping(self) -> Option<Vec<u32>> {
        // SAFETY: the tag is that of a GroupingFunc, whose `refs` are integers.
        unsafe {
            let call: &pg_sys::GroupingFunc = self.cast(NodeTag::T_GroupingFunc)?;
            Some(cells(call.refs).iter().map(|cell| cell.int_value as u32).collect())
        }
    }

    pub fn as_window(self, root: Root) -> Option<WindowView> {
        // SAFETY: the tag is that of a WindowFunc, and the query's window clauses refer to its target list.
        unsafe {
            let call: &pg_sys::WindowFunc = self.cast(NodeTag::T_WindowFunc)?;
            let clauses = items::<pg_sys::WindowClause>(root.query().windowClause);
            let clause = clauses.into_iter().find(|clause| clause.winref == call.winref)?;
            #[cfg(any(feature = "pg15", feature = "pg16"))]
            let run_conditions = nodes(clause.runCondition);
            #[cfg(not(any(feature = "pg15", feature = "pg16")))]
            let run_conditions = (items::<pg_sys::WindowFuncRunCondition>(call.runCondition).into_iter())
                .map(|test| {
                    let (left, right) =
                        if test.wfunc_left { (self, Node(test.arg.cast())) } else { (Node(test.arg.cast()), self) };
                    left.operated(test.opno, right, test.inputcollid)
                })
                .collect();
            let (function, collation, filter) = (call.winfnoid, call.inputcollid, Node::of(call.aggfilter));
            let args = nodes(call.args);
            Some(WindowView {
                call: AggregateView {
                    function,
                    args,
                    collation,
                    distinct: false,
                    order: vec![],
                    within_group: false,
                    filter,
                },
                partition: sort_clauses(clause.partitionClause, root.get().processed_tlist),
                order: sort_clauses(clause.orderClause, root.get().processed_tlist),
                frame: clause.frameOptions as u32,
                offsets: [Node::of(clause.startOffset), Node::of(clause.endOffset)],
                run_conditions,
            })
        }
    }
}
