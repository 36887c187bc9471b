mod exchange;
mod gain;
mod history;
mod join;
mod load;
mod mirror;
mod scan;
mod simulation;
mod slowest;

#[track_caller]
fn assert_near(found: f64, wanted: f64, tolerance: f64) {
    assert!((found - wanted).abs() <= wanted.abs() * tolerance, "{found} is not within {tolerance} of {wanted}");
}

#[track_caller]
fn assert_equal(found: f64, wanted: f64) {
    assert_near(found, wanted, 1e-9);
}
