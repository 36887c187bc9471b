//! Cuts a tree at its gathers, into what the members are asked and what the hub does with their rows.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::origin::{Home, origin};
use super::prune::prune;
use crate::{ColumnId, Expr, Fragment, Rel, Type, columns_used};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Parts {
    pub gathers: Vec<Gathered>,
    /// Its input `i` is gather `i`. With none, there is one gather, and its columns are the output.
    pub hub: Option<Fragment>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Gathered {
    pub fragment: Fragment,
    /// Each with its position in the fragment's output. The member's name has none, since the hub knows it.
    pub columns: Vec<(ColumnId, Type, Option<usize>)>,
}

impl Gathered {
    pub fn typed_columns(&self) -> Vec<(ColumnId, Type)> {
        self.columns.iter().map(|&(id, ty, _)| (id, ty)).collect()
    }
}

/// `output` holds columns only. The gathers also yield those of `kept` that they have.
pub fn split(mut rel: Rel, output: &[Expr], kept: &[Expr]) -> Parts {
    let mut gathers = Vec::new();
    let whole = matches!(rel, Rel::Gather(_));
    // What is kept may be a key of the members' aggregate, which nothing above it would ask for.
    let needed = columns_used(output.iter().chain(kept));
    prune(&mut rel, &needed);
    cut(&mut rel, &needed, &mut gathers);
    Parts { gathers, hub: (!whole).then(|| Fragment { rel, output: output.to_vec() }) }
}

fn cut(rel: &mut Rel, needed: &BTreeSet<ColumnId>, gathers: &mut Vec<Gathered>) {
    let Rel::Gather(input) = rel else {
        let needed = needed | &columns_used(rel.exprs());
        return rel.inputs_mut().into_iter().for_each(|input| cut(input, &needed, gathers));
    };
    let (mut output, mut columns) = (Vec::new(), Vec::new());
    for (id, ty) in input.columns().into_iter().filter(|(id, _)| needed.contains(id)) {
        let column = Expr::Column(id, ty);
        let is_name = ty == Type::TEXT
            && origin(input, &column).is_some_and(|found| found.home == Home::Member && !found.nullable);
        columns.push((id, ty, (!is_name).then_some(output.len())));
        output.extend((!is_name).then_some(column));
    }
    let mut fragment = Fragment { rel: (**input).clone(), output };
    prune(&mut fragment.rel, &columns_used(&fragment.output));
    let gather = Gathered { fragment, columns };
    *rel = Rel::Input { index: gathers.len() as u32, columns: gather.typed_columns() };
    gathers.push(gather);
}
