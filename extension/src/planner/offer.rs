//! From a lifted relation to a path, and from a chosen path to a plan.

use std::collections::BTreeSet;
use std::rc::Rc;

use muster_fragment::rules::{Parts, split};
use muster_fragment::{Expr, Rel};

use super::Refusal;
use super::cost::{Cost, STEP, comparisons};
use super::lifted::{Lifted, bound};
use super::planning::{Planning, Side};
use crate::pg::{CustomPath, Drafted, Node, RelInfo, Root, SortClause, Target};
use crate::plan::{self, MergeKey, OutputColumn, Payload, ScanPlan};

/// A lifted relation, with all else that its scan needs.
pub struct Offer {
    pub lifted: Rc<Lifted>,
    pub outputs: Vec<OutputColumn>,
    pub shape: Shape,
    pub merge: Vec<MergeKey>,
    /// Why nothing above it could be sent.
    pub notes: Vec<String>,
}

pub enum Shape {
    /// The rows are those of the scanned table, whose conditions apply unless they are among these.
    Table {
        handled: Vec<Node>,
    },
    Columns {
        columns: Vec<Node>,
        conditions: Vec<Node>,
    },
}

/// The outermost parts of these expressions that the fragment has a column for.
fn collect_columns(lifted: &Lifted, nodes: Vec<Node>, found: &mut Vec<Node>) -> Result<(), Refusal> {
    for node in nodes {
        // A constant in the scan's list would also be put in place of that constant in the scan's own parameters.
        if bound(&lifted.bindings, node).is_some() && node.contains(&Node::is_row_value) {
            found.extend((!found.contains(&node)).then_some(node));
        } else if node.is_row_value() {
            return Err("it needs a whole row, a system column or an expression that only the hub can compute".into());
        } else {
            collect_columns(lifted, node.children(), found)?;
        }
    }
    Ok(())
}

impl Offer {
    /// A scan that yields `target`, applies `conditions` on the hub, and merges by `order`.
    pub fn new(
        lifted: Rc<Lifted>,
        target: Target,
        conditions: Vec<Node>,
        order: &[SortClause],
    ) -> Result<Offer, Refusal> {
        let (mut columns, conditions) = (Vec::new(), [lifted.hub_conditions(), conditions].concat());
        let keys = order.iter().map(|clause| clause.expr).chain(lifted.lookups.iter().filter_map(|lookup| lookup.node));
        collect_columns(&lifted, keys.chain(target.exprs()).chain(conditions.clone()).collect(), &mut columns)?;
        let output = |(position, &node): (usize, &Node)| {
            let binding = bound(&lifted.bindings, node).expect("only bound expressions were collected");
            OutputColumn { position, id: binding.id, ty: binding.ty, typmod: node.typmod() }
        };
        let key = |clause: &SortClause| {
            let position = columns.iter().position(|&column| column == clause.expr)?;
            Some(MergeKey {
                position,
                operator: clause.operator.to_u32(),
                collation: clause.expr.collation().to_u32(),
                nulls_first: clause.nulls_first,
            })
        };
        let (outputs, merge) =
            (columns.iter().enumerate().map(output).collect(), order.iter().filter_map(key).collect());
        Ok(Offer { lifted, outputs, shape: Shape::Columns { columns, conditions }, merge, notes: Vec::new() })
    }

    /// `rows` is how many are left after the hub's conditions. With `sorted`, they are in the query's order.
    pub fn add(self, planning: &Rc<Planning>, root: Root, rel: RelInfo, target: Target, rows: f64, sorted: bool) {
        let mut cost = self.lifted.cost;
        if self.lifted.is_on_members() || self.lifted.rel.is_spread() {
            cost = cost.gathering(self.lifted.rows, target.width());
        }
        if !self.merge.is_empty() {
            cost = cost.hub_steps(comparisons(self.lifted.rows, cost.members));
        }
        cost = cost.on_hub(self.lifted.rows * root.cost_per_row(&self.lifted.hub_conditions()));
        let streams = self.lifted.is_on_members() && self.merge.is_empty();
        let (mut startup_cost, mut total_cost) =
            (if streams { cost.first_row() } else { cost.total() - rows * STEP / 2.0 }, cost.total());
        if !self.lifted.lookups.is_empty() {
            // PostgreSQL charges this for every outer row, but only the first pays for the fetch.
            const OUTER_ROWS: f64 = 1000.0;
            (startup_cost, total_cost) = (total_cost / OUTER_ROWS, total_cost / OUTER_ROWS + rows * STEP);
        }
        let sides = sides(planning, &self.lifted.rel);
        let children = sides.iter().map(|side| side.path).chain(self.lifted.witnesses.clone()).collect();
        let planning = planning.clone();
        let draft = Box::new(move |conditions| self.draft(&planning, root, &sides, cost, conditions));
        CustomPath { target, rows, startup_cost, total_cost, sorted, children, draft }.add_to(root, rel);
    }

    fn draft(&self, planning: &Planning, root: Root, sides: &[Side], cost: Cost, own_conditions: Vec<Node>) -> Drafted {
        let (lifted, mut exprs) = (&self.lifted, Vec::new());
        let mut number = |expr: Node| {
            exprs.push(expr);
            exprs.len() - 1
        };
        let output: Vec<_> = self.outputs.iter().map(|column| Expr::Column(column.id, column.ty)).collect();
        let keys: Vec<_> = lifted.lookups.iter().map(|lookup| lookup.column.clone()).collect();
        let parts = split(lifted.rel.clone(), &output, &keys);
        let params = params_used(&parts)
            .into_iter()
            .filter_map(|index| Some((index, planning.params.borrow()[index as usize]?)));
        let is_late = |expr: Node| expr.contains(&Node::is_computed_param);
        let params: Vec<_> =
            params.map(|(index, expr)| plan::Param { index, expr: number(expr), late: is_late(expr) }).collect();
        let reads = lifted.sources().into_iter().map(|source| {
            let read = &planning.reads.borrow()[source as usize];
            let member_tests = read.member_tests.iter().map(|&test| number(test)).collect();
            plan::Read {
                source,
                table: read.table.oid.to_u32(),
                role: read.role.map(|role| role.to_u32()),
                member_tests,
                conditions: read.conditions.clone(),
            }
        });
        let reads = reads.collect();
        let lookups = lifted.lookups.iter().map(|lookup| {
            let Expr::Column(column, _) = lookup.column else { unreachable!("a look-up is by a column") };
            plan::Lookup {
                column,
                expr: number(lookup.wanted),
                operator: lookup.operator.to_u32(),
                collation: lookup.collation.to_u32(),
            }
        });
        let reasons: BTreeSet<_> = lifted.residue.iter().map(|(_, why)| format!("a filter, as {why}")).collect();
        let plan = ScanPlan {
            parts,
            columns: self.outputs.clone(),
            reads,
            self_contained: params.iter().all(|param| !param.late) && sides.iter().all(|side| side.self_contained),
            params,
            shipped: sides.iter().map(|side| side.shipped.clone()).collect(),
            lookups: lookups.collect(),
            merge: self.merge.clone(),
            nodes: lifted.cost.work.nodes,
            gathered_rows: cost.gathered,
            forecast: super::forecast::forecast(planning, root, lifted, cost),
            notes: reasons.into_iter().chain(self.notes.clone()).chain(planning.notes_above(lifted)).collect(),
        };
        let (columns, conditions) = match &self.shape {
            Shape::Table { handled } => {
                (None, own_conditions.into_iter().filter(|condition| !handled.contains(condition)).collect())
            }
            Shape::Columns { columns, conditions } => (Some(columns.clone()), conditions.clone()),
        };
        Drafted { columns, conditions, exprs, payload: Payload::Fleet(Box::new(plan)).to_bytes() }
    }
}

fn sides(planning: &Planning, rel: &Rel) -> Vec<Side> {
    let mut indexes = BTreeSet::new();
    rel.walk(&mut |rel| indexes.extend(if let Rel::Shipped(shipped) = rel { Some(shipped.index) } else { None }));
    indexes.into_iter().map(|index| planning.sides.borrow()[index as usize].clone()).collect()
}

fn params_used(parts: &Parts) -> BTreeSet<u32> {
    let mut used = BTreeSet::new();
    for fragment in parts.gathers.iter().map(|gather| &gather.fragment).chain(&parts.hub) {
        fragment.rel.walk(&mut |rel| {
            for expr in rel.exprs() {
                expr.walk(&mut |part| used.extend(if let Expr::Param(index, _) = part { Some(*index) } else { None }));
            }
        });
    }
    used
}
