//! MySQL and MariaDB members. Every test runs on both.

/// Makes two tests of each of these functions, which take the server.
macro_rules! on_both {
    ($($test:ident),+ $(,)?) => {
        mod on_mariadb {
            $(#[test] fn $test() { super::$test(muster_tests::mariadb()) })+
        }
        mod on_mysql {
            $(#[test] fn $test() { super::$test(muster_tests::mysql()) })+
        }
    };
}

mod pushdown;
mod setup;
mod values;
mod visits;

/// A subquery with the column `i`, from 0 to 999.
fn thousand() -> String {
    let digits: Vec<_> = (0..10).map(|digit| format!("SELECT {digit} d")).collect();
    format!("(SELECT a.d + 10 * b.d + 100 * c.d i FROM ({0}) a, ({0}) b, ({0}) c) n", digits.join(" UNION "))
}
