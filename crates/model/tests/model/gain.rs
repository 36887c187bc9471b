use muster_model::gain::Division;

use crate::assert_equal;
use crate::simulation::Dice;

const JOIN: Division = Division {
    rows: 1000.0,
    output_share: 0.1,
    join: 2.0,
    deliver: 1.0,
    send: 3.0,
    receive: 4.0,
    prepare: 50.0,
    in_turn: false,
    setup: 10.0,
};

#[test]
fn times_add_up_as_on_paper() {
    assert_equal(JOIN.time(1), 50.0 + 2000.0 + 100.0);
    // The root joins a quarter, delivers 100 rows and receives 75 of them.
    assert_equal(JOIN.time(4), 50.0 + 30.0 + 500.0 + 100.0 + 300.0);
    assert_equal(Division { in_turn: true, ..JOIN }.time(4), JOIN.time(4) + 150.0);
    // Now the others, which send 25 rows each, are slower than the root.
    assert_equal(Division { send: 40.0, ..JOIN }.time(4), 50.0 + 30.0 + 500.0 + 1000.0);
}

#[test]
fn a_bare_union_never_gains() {
    let union = Division { output_share: 1.0, join: 4.0, ..JOIN };
    assert!((1..200).all(|nodes| !union.pays(nodes)));
    assert!(!union.cut(500.0).pays());
    assert_equal(union.best_nodes(), 1.0);
}

#[test]
fn the_inequalities_agree_with_the_times() {
    let (mut dice, mut gains) = (Dice(1), 0);
    for nodes in (2..12).cycle().take(2000) {
        let [output_share, join, deliver, send, receive] = [(); 5].map(|()| dice.time(1, 1.0));
        let division = Division { output_share, join, deliver, send, receive, in_turn: dice.happens(0.5), ..JOIN };
        assert_eq!(division.pays(nodes), division.time(nodes) < division.time(1), "{division:?}");
        let cut = division.cut(1000.0 * dice.uniform());
        assert_eq!(cut.pays(), cut.shared() < cut.alone(), "{cut:?}");
        gains += usize::from(division.pays(nodes));
    }
    assert!((400..1600).contains(&gains), "{gains}");
}

#[test]
fn the_best_number_of_nodes_is_the_quickest() {
    let quickest = (1..100).min_by(|&a, &b| JOIN.time(a).total_cmp(&JOIN.time(b))).unwrap();
    assert_eq!(JOIN.best_nodes().round() as usize, quickest);
}
