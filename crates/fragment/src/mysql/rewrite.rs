//! Rewrites that leave MySQL more of the work than it could take of the fragment as it is.

use crate::rules::key_test;
use crate::{Aggregate, ColumnId, Expr, Grouping, JoinKind, Rel, Type};

/// `runs` says whether the member can test a condition on a tree's rows.
pub(crate) fn rewrite(rel: &mut Rel, runs: &impl Fn(&Rel, &Expr) -> bool) {
    let mut last_id = 0;
    rel.walk(&mut |part| last_id = part.columns().iter().fold(last_id, |last, (id, _)| last.max(id.0)));
    descend(rel, runs, &mut || {
        last_id += 1;
        ColumnId(last_id)
    });
}

fn descend(rel: &mut Rel, runs: &impl Fn(&Rel, &Expr) -> bool, fresh: &mut impl FnMut() -> ColumnId) {
    rel.inputs_mut().into_iter().for_each(|input| descend(input, runs, fresh));
    match rel {
        Rel::Join { kind: kind @ (JoinKind::Inner | JoinKind::Semi), left, right, on } => {
            let Rel::Shipped(shipped) = &**right else { return };
            let tests = on.iter().filter_map(|condition| key_test(condition, left, shipped));
            let tests: Vec<_> = tests.filter(|test| runs(left, test)).collect();
            let suffices = *kind == JoinKind::Semi && on.len() == 1 && tests.len() == 1;
            let filtered = left.clone().filter(tests);
            if suffices {
                *rel = filtered;
            } else {
                **left = filtered;
            }
        }
        Rel::Aggregate { grouping, .. } => {
            let quotients = split_averages(grouping, fresh);
            *rel = rel.clone().extend(quotients);
        }
        _ => {}
    }
}

/// MySQL's average has four more decimals than its terms. The hub divides a sum by a count, as its own `avg` does.
fn split_averages(grouping: &mut Grouping, fresh: &mut impl FnMut() -> ColumnId) -> Vec<(ColumnId, Expr)> {
    let is_average = |(_, call): &mut (ColumnId, Aggregate)| {
        call.function == "avg" && call.args[0].ty().is_number() && call.args[0].ty() != Type::FLOAT4
    };
    let averages: Vec<_> = grouping.aggregates.extract_if(.., is_average).collect();
    let quotient = |(id, average): (ColumnId, Aggregate)| {
        let mut part = |function: &str, ty: Type| {
            let id = fresh();
            grouping.aggregates.push((id, Aggregate { function: function.to_owned(), ty, ..average.clone() }));
            Expr::Column(id, ty).cast(average.ty)
        };
        let narrow = matches!(average.args[0].ty(), Type::INT2 | Type::INT4);
        let sum = part("sum", if narrow { Type::INT8 } else { average.ty });
        (id, sum.binary("/", part("count", Type::INT8), average.ty))
    };
    averages.into_iter().map(quotient).collect()
}
