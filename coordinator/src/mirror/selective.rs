//! Whether a member's own plan reads so little of a table that segments would only add work.

use super::Answer;

/// An index that finds fewer than one row in this many beats any mirror.
const SHARE: f64 = 5.0;
/// Under PostgreSQL's default costs, no plan reads a row for less.
const ROW_COST: f64 = 0.005;
/// A parallel plan gives the rows of one process.
const PROCESSES: f64 = 3.0;

/// Given the answer to `EXPLAIN`, and the number of rows in the table.
pub fn in_postgres(plan: &Answer, rows: f64) -> bool {
    let lines = || plan.iter().filter_map(|row| row.first()?.as_deref()).filter(|line| line.contains("(cost="));
    let number = |line: &str, label: &str| line.rsplit_once(label)?.1.split(' ').next()?.parse::<f64>().ok();
    let is_wide = |line: &str| {
        let processes = if line.contains("Parallel ") { PROCESSES } else { 1.0 };
        line.contains("Seq Scan") || number(line, " rows=").is_some_and(|read| read * processes * SHARE >= rows)
    };
    let is_cheap = lines().next().and_then(|top| number(top, "..")).is_some_and(|cost| cost < rows * ROW_COST);
    is_cheap || !lines().filter(|line| line.contains(" Scan ") && !line.contains("Function Scan")).any(is_wide)
}

/// Likewise for `EXPLAIN FORMAT=TRADITIONAL`, which has two columns more in MySQL than in MariaDB.
pub fn in_mysql(plan: &Answer, rows: f64) -> bool {
    let estimate = |row: &Vec<Option<String>>| row.get(if row.len() > 10 { 9 } else { 8 })?.as_ref()?.parse().ok();
    plan.iter().filter_map(estimate).all(|read: f64| read * SHARE < rows)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_selective(lines: &[&str]) -> bool {
        in_postgres(&lines.iter().map(|line| vec![Some((*line).to_owned())]).collect(), 100_000.0)
    }

    #[test]
    fn only_a_plan_that_reads_little_is_selective() {
        assert!(is_selective(&["Index Scan using t_pkey on t  (cost=0.29..8.31 rows=1 width=4)"]));
        assert!(is_selective(&["Bitmap Heap Scan on t  (cost=20.04..977.95 rows=1000 width=4)"]));
        assert!(is_selective(&[
            "Limit  (cost=0.29..0.63 rows=10 width=4)",
            "  ->  Index Scan using t_pkey on t  (cost=0.29..3441.29 rows=100000 width=4)"
        ]));
        assert!(!is_selective(&["Seq Scan on t  (cost=0.00..2185.00 rows=1 width=4)", "  Filter: (a = 1)"]));
        assert!(!is_selective(&["Index Scan using t_pkey on t  (cost=0.29..1850.07 rows=50102 width=4)"]));
    }
}
