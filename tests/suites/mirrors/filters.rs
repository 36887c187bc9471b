//! The conditions that a segment's reader applies itself, for every type that it knows.

use fastrand::Rng;
use muster_tests::{Fleet, literal};

/// A type, and its values: by `r`, a random integer of any size and sign, and a few special ones.
type Case = (&'static str, &'static str, &'static str);

const TYPES: [Case; 15] = [
    ("bool", "r & 1 = 0", "t"),
    ("int2", "r % 32768", "-32768,32767,0,300"),
    ("int4", "r % 2147483648", "-2147483648,2147483647,16777216"),
    ("int8", "r", "-9223372036854775808,9223372036854775807"),
    ("numeric(22,3)", "r * 0.001", "0,-0.001,NaN"),
    ("numeric", "r % 1000 / 8.0", "1.0,1.00,Infinity"),
    ("float4", "r / 7.0", "0,-0,NaN,Infinity,-Infinity,0.1"),
    ("float8", "r / 7.0", "0,-0,NaN,Infinity,-Infinity,0.1"),
    ("date", "date '2000-01-01' + (r % 900000)::int", "infinity,-infinity,2000-01-01,99999-01-01"),
    ("timestamp", "date '2000-01-01' + r % 9e15::int8 * interval '1 us'", "infinity,-infinity,2000-01-01"),
    ("timestamptz", "date '2000-01-01' + r % 9e15::int8 * interval '1 us'", "infinity,1850-01-01,2000-01-01"),
    ("text", "'é' || r", r#"""," ",NULL,"NULL","a,\"\\","é ""#),
    ("varchar(30)", "r", r#""a","a ""#),
    ("char(22)", "r", r#""a","""#),
    ("uuid", "md5(r::text)", "00000000-0000-0000-0000-000000000000"),
];

/// The types whose constants a column is also compared with.
const FAMILIES: [&[&str]; 3] = [
    &["int2", "int4", "int8", "numeric(22,3)", "numeric", "float4", "float8"],
    &["date", "timestamp", "timestamptz"],
    &["text", "varchar(30)", "char(22)"],
];

#[test]
fn every_type_and_operator_gives_the_plain_answer_from_segments() {
    let list = |item: &dyn Fn(usize, Case) -> String| {
        TYPES.into_iter().enumerate().map(|(index, ty)| item(index, ty)).collect::<Vec<_>>().join(", ")
    };
    let columns = format!("id int, {}", list(&|index, (ty, ..)| format!("c{index} {ty}")));
    // Only the last segments have special values and nulls, since those change how a column is stored.
    let values = list(&|_, (ty, value, special)| {
        let special = literal(&format!("{{{special}}}"));
        format!(
            "CASE WHEN id <= 50 OR id > 60 AND id % 2 = 0 THEN ({value})::{ty} ELSE ({special}::{ty}[])[id - 50] END"
        )
    });
    let mut fleet = Fleet::new();
    fleet.member(
        "a",
        &format!(
            "CREATE TABLE t ({columns}, PRIMARY KEY (id));
             INSERT INTO t SELECT id, {values}
             FROM (SELECT id, hashint8extended(id, 0) >> id * 7 % 60 AS r FROM generate_series(1, 70) id) s"
        ),
    );
    fleet.table("t", &columns);
    fleet.hub.run("SELECT muster.add_mirror('t', 'a', 'hub', 'aged', 1, segment_rows => 5)");
    // With the member down, every row comes from the mirror.
    fleet.proxy("a").close();
    fleet.hub.run("SET muster.mirror_max_age = '1h'");
    fleet.both("SET timezone = 'Asia/Kolkata'");
    fleet.same("TABLE g.t");

    let constants: Vec<Vec<String>> = (0..TYPES.len())
        .map(|index| {
            fleet.plain.lines(&format!("SELECT format('%L::{}', c{index}) FROM g.t ORDER BY id", TYPES[index].0))
        })
        .collect();
    let mut rng = Rng::with_seed(1);
    let mut conditions = ["c0", "NOT c0"].map(String::from).to_vec();
    for (index, (ty, ..)) in TYPES.into_iter().enumerate() {
        let family = FAMILIES.into_iter().find(|family| family.contains(&ty)).unwrap_or_default();
        let related = (0..TYPES.len()).filter(|other| *other == index || family.contains(&TYPES[*other].0));
        let related: Vec<usize> = related.collect();
        for operator in ["=", "<", "<=", ">", ">="] {
            let [own, other] = [index, *rng.choice(&related).unwrap()].map(|of| &constants[of][rng.usize(..57)]);
            conditions.extend([format!("c{index} {operator} {own}"), format!("{other} {operator} c{index}")]);
        }
        let among = [rng.usize(..50), rng.usize(..50), 50, 51].map(|row| constants[index][row].as_str()).join(", ");
        conditions.extend([format!("c{index} IN ({among})"), format!("c{index} IS NULL")]);
    }
    for condition in conditions {
        fleet.same(&format!("SELECT id FROM g.t WHERE {condition}"));
    }
}
