use muster_model::mirror::{Lender, reading, shares_taken};

use crate::assert_equal;

const SLOW: Lender = Lender { home: 300.0, away: 100.0, fraction: 0.8 };

#[test]
fn member_and_node_work_until_they_meet_or_the_copy_ends() {
    assert_equal(shares_taken(&[SLOW], 1.0)[0], 0.75);
    assert_equal(shares_taken(&[SLOW], 10.0)[0], 0.8);
}

#[test]
fn a_node_helps_the_slowest_first() {
    let shares = shares_taken(&[SLOW, Lender { home: 50.0, ..SLOW }, SLOW], 1.0);
    assert_equal(shares[0], 0.6);
    assert_eq!(shares[1..], [0.0, shares[0]]);
}

#[test]
fn few_columns_and_few_rows_are_cheap() {
    assert!(reading(1e6, 2, 0.01) * 10.0 < reading(1e6, 100, 0.01));
    assert!(reading(1e6, 2, 0.01) * 2.0 < reading(1e6, 2, 1.0));
}
