use muster_model::history::{Likeness, Run, refine};

use crate::assert_equal;

const STATEMENT: Likeness = Likeness { plan: 1, members: 1, predicted: 100.0 };

fn runs(plan: u64, times: &[f64]) -> Vec<Run> {
    times.iter().map(|&ms| Run { likeness: Likeness { plan, ..STATEMENT }, ms }).collect()
}

#[test]
fn with_no_runs_the_model_stands() {
    let time = refine(STATEMENT, 0.4, &[]);
    assert_equal(time.mean, 100.0);
    assert_equal(time.deviation(), 40.0);
}

#[test]
fn runs_of_the_same_plan_move_the_mean_and_narrow_the_spread() {
    let time = refine(STATEMENT, 0.6, &runs(1, &[5000.0, 300.0, 310.0, 305.0, 300.0]));
    assert!((300.0..=310.0).contains(&time.mean) && time.deviation() < 0.4 * time.mean, "{time:?}");
    assert_equal(refine(STATEMENT, 0.6, &runs(1, &[300.0, 300.0, 300.0, 300.0, 50.0, 50.0, 50.0])).mean, 50.0);
}

#[test]
fn many_other_plans_count_but_not_one_that_is_repeated() {
    assert_equal(refine(STATEMENT, 0.4, &runs(2, &[300.0; 100])).mean, 100.0);
    let others: Vec<_> = (2..10).flat_map(|plan| runs(plan, &[300.0])).collect();
    assert_equal(refine(STATEMENT, 0.4, &others).mean, 300.0);
}
