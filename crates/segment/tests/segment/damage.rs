use fastrand::Rng;
use muster_fragment::Type;
use muster_segment::{Error, Scan, Segment, Writer};

use crate::support::{Table, binary, read, stored};

fn mutate(bytes: &mut Vec<u8>, rng: &mut Rng) {
    let at = rng.usize(..bytes.len());
    match rng.u8(..5) {
        0 => bytes[at] ^= 1 << rng.u8(..8),
        1 => bytes.truncate(at),
        2 => bytes.insert(at, rng.u8(..)),
        3 => drop(bytes.remove(at)),
        _ => bytes[at..].iter_mut().take(16).for_each(|byte| *byte ^= rng.u8(1..)),
    }
}

#[test]
fn any_damage_is_an_error() {
    for seed in 0..60 {
        let mut rng = Rng::with_seed(seed);
        let table = Table::random(&mut rng, 50);
        let (whole, scan) = (table.segment(), Scan::new(&table.types, &table.all()));
        for _ in 0..50 {
            let mut segment = Segment { summary: whole.summary.clone(), columns: whole.columns.clone() };
            let part = rng.usize(..=segment.columns.len());
            mutate(segment.columns.get_mut(part).unwrap_or(&mut segment.summary), &mut rng);
            assert!(matches!(read(&scan, &segment), Err(Error::Damaged(_))), "seed {seed}");
        }
    }
}

#[test]
fn a_column_that_is_missing_or_misplaced_is_an_error() {
    let columns = vec![vec![binary([0, 1])], vec![binary([0, 2])]];
    let table = Table { types: vec![Type::INT2; 2], columns };
    let scan = Scan::new(&table.types, &[0, 1]);
    let mut segment = stored(&scan, &table.segment()).unwrap();
    assert!(matches!(Scan::new(&[Type::INT2, Type::BYTEA], &[0, 1]).read(&segment), Err(Error::Damaged(_))));
    segment.columns.swap(0, 1);
    assert_eq!(scan.read(&segment).unwrap_err().to_string(), "a segment is damaged: column 1 fails its checksum");
    segment.columns.remove(0);
    assert_eq!(scan.read(&segment).unwrap_err().to_string(), "a segment is damaged: it lacks a column");
}

#[test]
fn rows_that_are_cut_or_too_long_are_refused() {
    let table = Table::random(&mut Rng::with_seed(1), 3);
    let rows = table.rows(0..3, &table.all());
    for length in 0..rows.data.len() {
        assert!(matches!(Writer::new(&table.types).push(3, &rows.data[..length]), Err(Error::BadRows)));
    }
    assert!(matches!(Writer::new(&table.types).push(2, &rows.data), Err(Error::BadRows)));
    assert!(matches!(Writer::new(&table.types[1..]).push(3, &rows.data), Err(Error::BadRows)));
}
