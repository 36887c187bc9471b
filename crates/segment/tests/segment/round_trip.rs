use fastrand::Rng;
use muster_fragment::Type;
use muster_segment::{Scan, rayon};

use crate::support::{Field, Table, binary, decimal, numeric, read, stored};

#[test]
fn any_columns_of_any_rows_come_back_as_they_went_in() {
    for seed in 0..300 {
        let mut rng = Rng::with_seed(seed);
        let rows = rng.choice([0, 1, 2, 33, 300]).unwrap();
        let table = Table::random(&mut rng, rows);
        let some: Vec<usize> = (0..rng.usize(..4)).map(|_| rng.usize(..table.types.len())).collect();
        let segment = table.segment();
        for output in [table.all(), some] {
            let read = read(&Scan::new(&table.types, &output), &segment).unwrap();
            assert!(read == table.rows(0..rows, &output), "seed {seed}");
        }
    }
}

#[test]
fn numerics_keep_their_scale_and_special_values() {
    let special = |sign: u8| binary([0, 0, 0, 0, sign, 0, 0, 0]);
    let huge = numeric(&"9".repeat(60));
    for odd in [numeric("1.5"), numeric("1.500"), huge, special(0xc0), special(0xd0), special(0xf0)] {
        let table = Table { types: vec![Type::NUMERIC], columns: vec![vec![numeric("1.50"), odd]] };
        assert_eq!(read(&Scan::new(&table.types, &[0]), &table.segment()).unwrap(), table.rows(0..2, &[0]));
    }
}

#[test]
fn ordinary_columns_take_little_more_than_their_information() {
    let (mut rng, rows) = (Rng::with_seed(1), 0..8000_i32);
    let columns: Vec<Vec<Field>> = vec![
        rows.clone().map(|row| binary(row.to_be_bytes())).collect(),
        rows.clone().map(|_| binary(rng.i32(7000..8000).to_be_bytes())).collect(),
        rows.clone().map(|_| numeric(&decimal(rng.i128(0..65_000), 2))).collect(),
        rows.clone().map(|_| binary(rng.choice(["by air", "by rail", "by road", "by sea"]).unwrap())).collect(),
    ];
    let segment = Table { types: vec![Type::INT4, Type::DATE, Type::NUMERIC, Type::TEXT], columns }.segment();
    for (file, bits) in segment.columns.iter().zip([1, 12, 18, 3]) {
        assert!(file.starts_with(b"PAR1") && file.len() * 8 <= bits * rows.len(), "{} bytes", file.len());
    }
}

#[test]
fn segments_read_at_once_keep_their_order() {
    let table = |value: i32| Table { types: vec![Type::INT4], columns: vec![vec![binary(value.to_be_bytes())]] };
    let scan = Scan::new(&[Type::INT4], &[0]);
    let segments: Vec<_> = (0..20).map(|value| stored(&scan, &table(value).segment()).unwrap()).collect();
    let pool = rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap();
    let read: Vec<_> = scan.read_all(&pool, &segments).into_iter().map(Result::unwrap).collect();
    assert_eq!(read, (0..20).map(|value| table(value).rows(0..1, &[0])).collect::<Vec<_>>());
}
