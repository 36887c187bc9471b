//! Rules that move an operator below a [`Rel::Gather`], so that the members run it. Each is a pure function.
//!
//! A tree with a gather at its top means the union of what each member yields, or what one yields if the tree is
//! replicated. A rule that cannot apply says why.

mod aggregate;
mod distinct;
mod divide;
mod join;
mod keys;
mod origin;
mod partial;
mod prune;
mod split;
mod spread;
mod stages;
mod top_n;
mod whole;

pub use aggregate::{Split, split_aggregate};
pub use divide::{divisible_source, source_conditions};
pub use join::{join_inside, join_shipped};
pub(crate) use keys::key_test;
pub use keys::{TOO_BIG, join_in_range, range_tests};
pub use split::{Gathered, Parts, split};
pub use spread::{aggregate_in_place, aggregate_repartitioned, join_repartitioned, join_split, join_split_with_hub};
pub use stages::{Stage, Stages, stages};
pub use top_n::{sorted_members, top_n};
pub use whole::{whole_aggregate, whole_window};

use crate::{ColumnId, Expr, Rel, Route};

/// Why a rule does not apply.
pub type Refusal = &'static str;

/// The source of fresh column ids.
#[derive(Default)]
pub struct Ids(u32);

impl Ids {
    pub fn fresh(&mut self) -> ColumnId {
        self.0 += 1;
        ColumnId(self.0)
    }
}

pub fn filter(rel: Rel, conditions: &[Expr]) -> Rel {
    in_each_part(rel, &|part| part.filter(conditions.to_vec()))
}

pub fn extend(rel: Rel, columns: &[(ColumnId, Expr)]) -> Rel {
    in_each_part(rel, &|part| part.extend(columns.to_vec()))
}

/// Applies `operator` to each of the parts whose union is `rel`.
fn in_each_part(rel: Rel, operator: &impl Fn(Rel) -> Rel) -> Rel {
    match rel {
        Rel::Gather(input) => operator(*input).gather(),
        Rel::Exchange { input, route: Route::Gather, .. } => spread::collected(operator(*input)),
        Rel::Union(branches) => Rel::Union(branches.into_iter().map(|branch| in_each_part(branch, operator)).collect()),
        on_hub => operator(on_hub),
    }
}

const ON_HUB: Refusal = "its input is finished on the hub";

/// What the members run, if that is all of `rel`.
fn on_members(rel: &Rel) -> Result<&Rel, Refusal> {
    if let Rel::Gather(input) = rel { Ok(input) } else { Err(ON_HUB) }
}
