use std::cmp::Ordering;

use fastrand::Rng;
use muster_fragment::{ColumnId, Expr, Type, Value};
use muster_segment::{Scan, Summary};

use crate::support::{Field, Table, binary, decimal, numeric, read};

fn column(index: u32, ty: Type) -> Expr {
    Expr::Column(ColumnId(index), ty)
}

fn literal(text: &str, ty: Type) -> Expr {
    Expr::Literal(Some(text.to_owned()), ty)
}

fn scan(table: &Table, output: &[usize], filter: &Expr) -> Scan {
    let mut scan = Scan::new(&table.types, output);
    scan.filter(filter, &|id| Some(id.0 as usize), &[Value::Text("2".to_owned()), Value::Withheld]);
    scan
}

/// Checks that of these values, exactly those at `kept` are read.
#[track_caller]
fn keeps(ty: Type, values: &[Field], filter: impl Fn(Expr) -> Expr, kept: &[usize]) {
    let table = Table { types: vec![ty], columns: vec![values.to_vec()] };
    let read = read(&scan(&table, &[0], &filter(column(0, ty))), &table.segment()).unwrap();
    assert_eq!(read, table.rows(kept.iter().copied(), &[0]));
}

fn compared(operator: &str, text: &str, ty: Type) -> impl Fn(Expr) -> Expr {
    move |column| column.binary(operator, literal(text, ty), Type::BOOL)
}

fn among(array: &str, ty: Type) -> impl Fn(Expr) -> Expr {
    move |column| match compared("=", array, ty.array().unwrap())(column) {
        Expr::Call(comparison) => Expr::Quantified { comparison, all: false },
        _ => unreachable!(),
    }
}

#[test]
fn random_comparisons_keep_exactly_the_rows_that_pass() {
    let mut skipped = 0;
    for seed in 0..40 {
        let mut rng = Rng::with_seed(seed);
        let rows = rng.choice([3, 700]).unwrap();
        let mut table = Table::random(&mut rng, rows);
        // In hundredths.
        let mut numbers = |step| (0..rows).map(|_| (rng.u8(..9) > 0).then(|| rng.i128(-40..40) * step)).collect();
        let tested: [Vec<Option<i128>>; 2] = [numbers(100), numbers(10)];
        let integer = |value: i128| binary((value as i32 / 100).to_be_bytes());
        let tenths = |value: i128| numeric(&decimal(value / 10, 1));
        table.types.splice(..0, [Type::INT4, Type::NUMERIC]);
        table.columns.insert(0, tested[0].iter().map(|value| value.map_or(Field::Null, integer)).collect());
        table.columns.insert(1, tested[1].iter().map(|value| value.map_or(Field::Null, tenths)).collect());
        let segment = table.segment();
        for _ in 0..10 {
            let (mut kept, mut conjuncts): (Vec<usize>, _) = ((0..rows).collect(), Vec::new());
            for _ in 0..rng.usize(1..4) {
                let (index, operator) = (rng.usize(..2), rng.choice(["=", "<", "<=", ">", ">="]).unwrap());
                let (constant, flipped) = (rng.i128(-45..45) * rng.choice([1, 10, 100]).unwrap(), rng.bool());
                let sides = (column(index as u32, table.types[index]), literal(&decimal(constant, 2), Type::NUMERIC));
                let (left, right) = if flipped { (sides.1, sides.0) } else { sides };
                conjuncts.push(left.binary(operator, right, Type::BOOL));
                kept.retain(|row| {
                    let order = tested[index][*row].map(|v| if flipped { constant.cmp(&v) } else { v.cmp(&constant) });
                    order.is_some_and(|order| operator.contains(['<', '=', '>'][(order as i8 + 1) as usize]))
                });
            }
            let scan = scan(&table, &table.all(), &Expr::And(conjuncts));
            assert!(read(&scan, &segment).unwrap() == table.rows(kept.iter().copied(), &table.all()), "seed {seed}");
            if scan.skips(&Summary::parse(&segment.summary).unwrap()) {
                assert!(kept.is_empty(), "seed {seed}");
                skipped += 1;
            }
        }
    }
    assert!(skipped > 20);
}

#[test]
fn a_few_rows_of_a_long_segment_are_sought_in_every_form() {
    const ROWS: usize = 2100;
    for seed in 0..25 {
        let mut rng = Rng::with_seed(seed);
        let mut table = Table::random(&mut rng, ROWS);
        table.types.insert(0, Type::INT2);
        table.columns.insert(0, (0..ROWS as i16).map(|row| binary(row.to_be_bytes())).collect());
        let (segment, first) = (table.segment(), rng.usize(1..1000));
        for kept in [[0, first, ROWS - 1], [first, first + 1, rng.usize(1001..ROWS)]] {
            let list = format!("{{{},{},{}}}", kept[0], kept[1], kept[2]);
            let scan = scan(&table, &table.all(), &among(&list, Type::INT2)(column(0, Type::INT2)));
            assert!(read(&scan, &segment).unwrap() == table.rows(kept.into_iter(), &table.all()), "seed {seed}");
        }
    }
}

#[test]
fn integers_of_every_width_compare_over_their_whole_range() {
    let mut rng = Rng::with_seed(1);
    for (ty, width) in [(Type::INT2, 2), (Type::INT4, 4), (Type::INT8, 8)] {
        let random = (0..20).map(|_| rng.i64(..) >> rng.u32(..8 * width as u32));
        let numbers: Vec<i64> = random.chain([i64::MIN, i64::MAX, 0]).map(|word| word >> (64 - 8 * width)).collect();
        let values: Vec<_> = numbers.iter().map(|number| binary(&number.to_be_bytes()[8 - width..])).collect();
        for constant in &numbers {
            for (operator, order) in [("<", Ordering::Less), ("=", Ordering::Equal), (">", Ordering::Greater)] {
                let kept: Vec<_> = (0..numbers.len()).filter(|row| numbers[*row].cmp(constant) == order).collect();
                keeps(ty, &values, compared(operator, &constant.to_string(), Type::INT8), &kept);
            }
        }
    }
}

#[test]
fn floats_compare_as_in_postgresql() {
    let values = [f32::NEG_INFINITY, -0.0, 0.0, 0.1, f32::INFINITY, f32::NAN].map(|value| binary(value.to_be_bytes()));
    keeps(Type::FLOAT4, &values, compared("=", "0", Type::FLOAT8), &[1, 2]);
    keeps(Type::FLOAT4, &values, compared(">", "-0", Type::FLOAT8), &[3, 4, 5]);
    keeps(Type::FLOAT4, &values, compared("<", "1e-300", Type::FLOAT8), &[0, 1, 2]);
    keeps(Type::FLOAT4, &values, compared("=", "0.1", Type::FLOAT4), &[3]);
    keeps(Type::FLOAT4, &values, compared(">", "0.1", Type::FLOAT8), &[3, 4, 5]);
    keeps(Type::FLOAT4, &values, compared(">", "1e300", Type::FLOAT8), &[4, 5]);
    keeps(Type::FLOAT4, &values, compared(">", "Infinity", Type::FLOAT8), &[5]);
    let signed_nan = [binary((-f64::NAN).to_be_bytes()), binary(2_f64.to_be_bytes())];
    keeps(Type::FLOAT8, &signed_nan, compared(">", "1", Type::FLOAT8), &[0, 1]);
}

#[test]
fn dates_and_times_compare_as_in_postgresql() {
    let days = [i32::MIN, -1, 0, 1, i32::MAX].map(|day| binary(day.to_be_bytes()));
    keeps(Type::DATE, &days, compared("<", "2000-01-01", Type::DATE), &[0, 1]);
    keeps(Type::DATE, &days, compared(">=", "1999-12-31 00:00:00.000001", Type::TIMESTAMP), &[2, 3, 4]);
    keeps(Type::DATE, &days, compared("<", "2000-01-01 BC", Type::DATE), &[0, 1, 2, 3, 4]);
    let micros = [-1_i64, 0, 500_000].map(|micros| binary(micros.to_be_bytes()));
    keeps(Type::TIMESTAMP, &micros, compared("<=", "2000-01-01", Type::DATE), &[0, 1]);
    keeps(Type::TIMESTAMPTZ, &micros, compared("=", "2000-01-01 05:30:00.5+05:30", Type::TIMESTAMPTZ), &[2]);
    keeps(Type::TIMESTAMPTZ, &micros, compared("=", "1999-12-31 21:00:00-03", Type::TIMESTAMPTZ), &[1]);
    keeps(Type::TIMESTAMPTZ, &micros, compared("=", "2000-01-01 00:00:07+00:00:07", Type::TIMESTAMPTZ), &[0, 1, 2]);
    keeps(Type::TIMESTAMPTZ, &micros, compared("<", "2000-01-01", Type::DATE), &[0, 1, 2]);
}

#[test]
fn text_is_tested_for_equality_only() {
    let values = [binary("a "), binary("a"), binary(""), binary("NULL"), binary("b,\"\\"), Field::Null];
    keeps(Type::TEXT, &values, compared("=", "a", Type::TEXT), &[1]);
    keeps(Type::BPCHAR, &values, compared("=", "a  ", Type::BPCHAR), &[0, 1]);
    keeps(Type::TEXT, &values, among(r#"{a,NULL,"b,\"\\"}"#, Type::TEXT), &[1, 4]);
    keeps(Type::TEXT, &values, among(r#"{"","NULL"}"#, Type::TEXT), &[2, 3]);
    keeps(Type::TEXT, &values, among("{}", Type::TEXT), &[]);
    keeps(Type::TEXT, &values, compared("<", "a", Type::TEXT), &[0, 1, 2, 3, 4, 5]);
    keeps(Type::TEXT, &values, Expr::is_null, &[5]);
    keeps(Type::TEXT, &[Field::Text(b"....a".to_vec())], compared("=", "a", Type::TEXT), &[0]);
}

#[test]
fn parameters_lists_and_truth_values_are_understood() {
    let values = [binary([0, 1]), binary([0, 2]), Field::Null, binary([0, 3])];
    let above = |index| move |column: Expr| column.binary(">", Expr::Param(index, Type::INT4), Type::BOOL);
    keeps(Type::INT2, &values, above(0), &[3]);
    keeps(Type::INT2, &values, above(1), &[0, 1, 2, 3]);
    keeps(Type::INT2, &values, among("{3,1,1,99999}", Type::INT4), &[0, 3]);
    keeps(Type::INT2, &values, |column| column.is_null().negated(), &[0, 1, 3]);
    keeps(Type::BOOL, &[binary([1]), binary([0]), Field::Null], Expr::negated, &[1]);
    keeps(Type::BOOL, &[binary([1]), binary([0]), Field::Null], |column| column, &[0]);
}

#[test]
fn a_column_is_not_touched_when_no_row_passes() {
    let columns = vec![vec![binary([0, 1]), binary([0, 3])], vec![binary("a"); 2], vec![binary("b"); 2]];
    let table = Table { types: vec![Type::INT2, Type::TEXT, Type::TEXT], columns };
    let mut segment = table.segment();
    segment.columns[2].clear();
    let scan = |key| scan(&table, &[2], &compared("=", key, Type::INT2)(column(0, Type::INT2)));
    assert_eq!(scan("2").needs(), [0, 2]);
    assert_eq!(read(&scan("2"), &segment).unwrap().count, 0);
    assert!(read(&scan("3"), &segment).is_err());
}
