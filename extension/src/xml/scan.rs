//! `xml_tuples` in `FROM` as a scan of ours. PostgreSQL's own would store every row before it returned the first.

use serde::{Deserialize, Serialize};

use super::XmlTuples;
use crate::executor::Rows;
use crate::pg::{
    CustomPath, Datum, Drafted, Expression, Node, Oid, RelInfo, ResultColumn, Root, RowStream, Scan, ScanNode, Slot,
};
use crate::plan::Payload;
use crate::runner;

/// The node's expressions are the call's arguments.
#[derive(Clone, Serialize, Deserialize)]
pub struct XmlPlan {
    function: u32,
    /// Each column's name and type modifier.
    columns: Vec<(String, i32)>,
}

/// Called for every scan of a function.
pub fn plan_scan(root: Root, rel: RelInfo) {
    let Some((function, arguments)) = rel.plain_call(root, "xml_tuples") else { return };
    let is_whole_row = |part: Node| part.as_column().is_some_and(|(_, attno)| attno == 0);
    let varies = |argument: &Node| {
        argument.is_volatile() || argument.contains(&|part| part.is_computed_param() || part.is_subquery())
    };
    let uses = [rel.target().exprs(), rel.conditions()].concat();
    if root.locks_rows() || arguments.iter().any(varies) || uses.iter().any(|expr| expr.contains(&is_whole_row)) {
        return;
    }
    let Some(total_cost) = rel.first_path().map(|path| path.cost()) else { return };
    let (columns, plan) =
        (rel.function_columns(root), XmlPlan { function: function.to_u32(), columns: rel.function_column_list(root) });
    let draft = Box::new(move |conditions| Drafted {
        columns: Some(columns.clone()),
        conditions,
        exprs: arguments.clone(),
        payload: Payload::Xml(plan.clone()).to_bytes(),
    });
    rel.forget_paths();
    let (target, rows) = (rel.target(), rel.rows());
    CustomPath { target, rows, startup_cost: 0.0, total_cost, sorted: false, children: Vec::new(), draft }
        .add_to(root, rel);
}

pub fn begin_scan(plan: XmlPlan, node: ScanNode, flags: i32) -> Box<dyn Scan> {
    crate::pg::require_execute(Oid::from(plan.function));
    let row = vec![None; plan.columns.len()];
    let rows = XmlRows { unopened: Some(plan), arguments: node.expressions(), node, stream: None, row };
    runner::scan_of(Box::new(rows), node, flags)
}

struct XmlRows {
    unopened: Option<XmlPlan>,
    arguments: Vec<Expression>,
    node: ScanNode,
    stream: Option<XmlTuples>,
    row: Vec<Option<Datum>>,
}

impl XmlRows {
    /// `None` if an argument is null.
    fn open(&self, plan: XmlPlan, slot: Slot) -> Option<XmlTuples> {
        let text = |argument: Expression| argument.value().map(|value| crate::pg::print(value, argument.ty));
        let (files, rows, paths) = (text(self.arguments[0])?, text(self.arguments[1])?, self.arguments[2].texts()?);
        let column = |(index, (name, typmod))| ResultColumn::new(name, slot.column_type(index), typmod);
        Some(XmlTuples::open(files, rows, paths, plan.columns.into_iter().enumerate().map(column).collect()))
    }
}

impl Rows for XmlRows {
    fn next(&mut self, slot: Slot) -> bool {
        if let Some(plan) = self.unopened.take() {
            self.stream = self.node.memory().run(|| self.open(plan, slot));
        }
        if !self.stream.as_mut().is_some_and(|stream| slot.memory().run(|| stream.next(&mut self.row))) {
            self.close();
            return false;
        }
        slot.begin_row();
        self.row.iter().enumerate().for_each(|(column, value)| value.iter().for_each(|&value| slot.set(column, value)));
        true
    }

    fn rewind(&mut self) {
        assert!(self.unopened.is_some(), "rows that were not kept are asked for again");
    }

    fn close(&mut self) {
        self.stream = None;
    }
}
