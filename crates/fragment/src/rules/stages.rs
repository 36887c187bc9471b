//! Cuts the hub's part of a plan at its exchanges, into the stages that every node runs.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::{ColumnId, Expr, Fragment, Rel, Route, Type, columns_used};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Stages {
    /// Each comes after those that it reads, and the last is gathered. Stage `i` is the input `first + i`.
    pub list: Vec<Stage>,
    /// The inputs below this are the plan's gathers.
    pub first: u32,
    /// What is left for the hub. Its one input is the last stage.
    pub hub: Fragment,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Stage {
    /// Its output is `columns`.
    pub fragment: Fragment,
    pub columns: Vec<(ColumnId, Type)>,
    /// The keys of a hash are among the fragment's output.
    pub route: Route,
    /// As expected of all nodes together.
    pub rows: f64,
}

/// `None` if `hub`, which reads this many gathers, has no exchange.
pub fn stages(hub: &Fragment, gathers: usize) -> Option<Stages> {
    let mut stages = Stages { list: Vec::new(), first: gathers as u32, hub: hub.clone() };
    cut(&mut stages.hub.rel, &columns_used(&hub.output), stages.first, &mut stages.list);
    (!stages.list.is_empty()).then_some(stages)
}

fn cut(rel: &mut Rel, needed: &BTreeSet<ColumnId>, first: u32, list: &mut Vec<Stage>) {
    let needed = needed | &columns_used(rel.exprs());
    // A join builds its table of the smaller side first, and nodes finish stages in order.
    let mut inputs = rel.inputs_mut();
    inputs.sort_by_key(|input| if let Rel::Exchange { rows, .. } = input { *rows as u64 } else { u64::MAX });
    inputs.into_iter().for_each(|input| cut(input, &needed, first, list));
    let Rel::Exchange { input, route, rows } = rel else { return };
    let mut columns: Vec<_> = input.columns().into_iter().filter(|(id, _)| needed.contains(id)).collect();
    let mut output: Vec<_> = columns.iter().map(|&(id, ty)| Expr::Column(id, ty)).collect();
    for key in route.keys() {
        if !output.contains(key) {
            columns.push((ColumnId(u32::MAX - ((list.len() as u32) << 12) - columns.len() as u32), key.ty()));
            output.push(key.clone());
        }
    }
    let fragment = Fragment { rel: (**input).clone(), output };
    list.push(Stage { fragment, columns: columns.clone(), route: route.clone(), rows: *rows });
    *rel = Rel::Input { index: first + list.len() as u32 - 1, columns };
}

impl Stages {
    /// The rows expected of an input, if it is a gather.
    pub fn gathered_rows(&self, input: u32) -> Option<f64> {
        let reads = |stage: &&Stage| {
            let mut reads = false;
            stage.fragment.rel.walk(&mut |rel| reads |= matches!(rel, Rel::Input { index, .. } if *index == input));
            reads
        };
        self.list.iter().find(reads).filter(|_| input < self.first).map(|stage| stage.rows)
    }

    /// As `muster.join_strategy` names it.
    pub fn strategy(&self) -> &'static str {
        let has = |wanted: fn(&Route) -> bool| self.list.iter().any(|stage| wanted(&stage.route));
        if has(|route| matches!(route, Route::Keep | Route::Broadcast)) { "split" } else { "repartition" }
    }
}

impl Stage {
    /// The input that it passes on unchanged, if that is all that it does.
    pub fn passes_on(&self) -> Option<u32> {
        match &self.fragment.rel {
            Rel::Input { index, columns } if *columns == self.columns => Some(*index),
            _ => None,
        }
    }

    /// The positions of the keys among its columns.
    pub fn key_positions(&self) -> Vec<usize> {
        let position = |key| self.fragment.output.iter().position(|column| column == key);
        self.route.keys().iter().filter_map(position).collect()
    }
}
