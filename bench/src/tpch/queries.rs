//! `tpchgen`'s query templates, filled in with the specification's validation parameters.

use crate::engine::Query;

/// Q11's last parameter depends on the scale.
const PARAMETERS: [&[&str]; 22] = [
    &["90"],
    &["15", "BRASS", "EUROPE"],
    &["BUILDING", "1995-03-15"],
    &["1993-07-01"],
    &["ASIA", "1994-01-01"],
    &["1994-01-01", "0.06", "24"],
    &["FRANCE", "GERMANY"],
    &["BRAZIL", "AMERICA", "ECONOMY ANODIZED STEEL"],
    &["green"],
    &["1993-10-01"],
    &["GERMANY"],
    &["MAIL", "SHIP", "1994-01-01"],
    &["special", "requests"],
    &["1995-09-01"],
    &["1996-01-01"],
    &["Brand#45", "MEDIUM POLISHED", "49", "14", "23", "45", "19", "3", "36", "9"],
    &["Brand#23", "MED BOX"],
    &["300"],
    &["Brand#12", "Brand#23", "Brand#34", "1", "10", "20"],
    &["forest", "1994-01-01", "CANADA"],
    &["SAUDI ARABIA"],
    &["13", "31", "23", "29", "30", "18", "17"],
];

pub fn all(scale: f64) -> Vec<Query> {
    let query = |number| Query { ordered: true, ..Query::unordered(&format!("q{number}"), text(number, scale)) };
    (1..=PARAMETERS.len()).map(query).collect()
}

fn text(number: usize, scale: f64) -> String {
    let template = tpchgen::q_and_a::queries::query(number as i32).expect("TPC-H has 22 queries");
    let mut sql = template.trim().trim_end_matches(';').to_string();
    // Backwards, so that `:10` is not taken for `:1`.
    for (index, value) in PARAMETERS[number - 1].iter().enumerate().rev() {
        sql = sql.replace(&format!(":{}", index + 1), value);
    }
    match number {
        // PostgreSQL has no precision for days.
        1 => sql.replace("day (3)", "day"),
        // The templates leave out the specification's row limits.
        2 | 18 | 21 => sql + " limit 100",
        3 => sql + " limit 10",
        10 => sql + " limit 20",
        // A tie would leave the order, which is compared, to chance.
        11 => sql.replace(":2", &format!("{:.10}", 0.0001 / scale)) + ", ps_partkey",
        15 => with_for_view(&sql.replace("revenue:s", "revenue")),
        _ => sql,
    }
}

/// Makes one statement of `create view …; select …; drop view …`.
fn with_for_view(script: &str) -> String {
    let statements: Vec<_> = script.split(';').collect();
    let (view, definition) = statements[0].split_once(") as").expect("the view names its columns");
    format!("{}) as ({definition}) {}", view.replace("create view", "with"), statements[1])
}
