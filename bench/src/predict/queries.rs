//! The queries. Prices are fitted to the tuning set alone, so that the held-out set can judge them.

use crate::engine::Query;

pub struct Set {
    pub fleet: &'static [&'static str],
    pub distant: &'static [&'static str],
    /// On TPC-H's tables.
    pub warehouse: &'static [&'static str],
    /// On the tables of the `nodes` section.
    pub joins: &'static [&'static str],
}

pub fn numbered(prefix: &str, texts: &[&str]) -> Vec<Query> {
    texts.iter().zip(1..).map(|(sql, number)| Query::unordered(&format!("{prefix}{number}"), *sql)).collect()
}

/// With the queries of the sections `fleet` and `tpch`.
pub const HELD_OUT: Set = Set {
    fleet: &[
        "SELECT city, max(income), min(born) FROM persons GROUP BY city",
        "SELECT id, cost FROM visits WHERE day = date '2023-03-08'",
        "SELECT extract(year FROM day), sum(cost) FROM east.visits GROUP BY 1",
        "SELECT * FROM visits WHERE _member = 'clinic_0007'",
        "SELECT name FROM persons WHERE name LIKE '%abc%' ORDER BY name",
    ],
    distant: &[
        "SELECT name, city FROM persons WHERE id = 77",
        "SELECT * FROM persons WHERE _member = 'clinic_0002' AND id < 100",
        "SELECT max(income) FROM west.persons",
        "SELECT day, cost FROM visits WHERE person_id IN (5, 6, 7)",
        "SELECT city, count(*) FROM persons WHERE born < date '1960-01-01' GROUP BY city",
        "SELECT count(*) FROM persons WHERE income > (SELECT avg(income) FROM persons)",
    ],
    warehouse: &[],
    joins: &[
        "SELECT sum(a.v * b.v) FROM l.t1000 a JOIN r.t1000 b ON a.id = b.k",
        "SELECT a.k, b.k FROM l.t10000 a JOIN r.t30000 b USING (id)",
        "SELECT b.v / 100, max(a.v + b.v) FROM l.t30000 a JOIN r.t30000 b ON a.id = b.k GROUP BY 1",
        "SELECT avg(abs(a.v - b.v)) FROM l.t100000 a JOIN r.t100000 b USING (k)",
        "SELECT a.v % 50, sum(a.v + b.v) FROM l.t300000 a JOIN r.t300000 b ON a.id = b.k GROUP BY 1",
        "SELECT a.id, b.id FROM l.t100000 a JOIN r.t100000 b USING (k)",
        "SELECT max(a.v - b.v) FROM l.t300000 a JOIN r.t1000 b USING (k)",
        "SELECT count(*), sum(a.v * b.v) FROM l.t300000 a LEFT JOIN r.t30000 b ON a.k = b.id",
        "SELECT count(*) FROM l.t100000 a WHERE NOT EXISTS (SELECT FROM r.t300000 b WHERE b.k = a.id AND b.v < 500)",
        "SELECT a.id, a.v + b.v FROM l.t300000 a JOIN r.t100000 b USING (k) ORDER BY 2 DESC, 1 LIMIT 20",
        "SELECT a.id, b.v FROM l.t300000 a JOIN r.t300000 b ON a.k = b.id WHERE a.v < 20",
        "SELECT sum(a.v * c.v + b.v) FROM l.t100000 a JOIN r.t100000 b ON a.k = b.id JOIN r.t300000 c ON b.k = c.id",
    ],
};

pub const TUNING: Set = Set {
    fleet: &[
        "SELECT 1 FROM visits WHERE id = 5",
        "SELECT count(*) FROM persons",
        "SELECT sum(cost) FROM west.visits",
        "SELECT count(*) FROM west.visits WHERE diagnosis = 'diagnosis 3'",
        "SELECT born, count(*) FROM west.persons GROUP BY 1",
        "SELECT name, income FROM persons ORDER BY income LIMIT 5",
        "SELECT id, person_id FROM west.visits WHERE person_id < 1000",
        "SELECT name, born, income FROM east.persons",
        "SELECT max(p.born + v.person_id) FROM east.persons p JOIN east.visits v ON (v._member, v.person_id) = (p._member, p.id)",
        "SELECT count(*) FROM east.persons WHERE passport IN (SELECT passport FROM watchlist)",
        "SELECT DISTINCT city FROM persons",
    ],
    distant: &["SELECT day FROM visits WHERE id = 9", "SELECT min(born) FROM persons"],
    warehouse: &[
        "SELECT count(*) FROM lineitem WHERE l_receiptdate > l_commitdate",
        "SELECT l_shipmode, sum(l_quantity * l_tax), avg(l_discount) FROM lineitem GROUP BY 1",
        "SELECT o_orderstatus, max(l_quantity) FROM orders JOIN lineitem ON l_orderkey = o_orderkey GROUP BY 1",
        "SELECT sum(l_tax) FROM lineitem JOIN part ON p_partkey = l_partkey WHERE p_size = 7",
        "SELECT n_name, sum(o_totalprice) FROM orders JOIN customer ON c_custkey = o_custkey
         JOIN nation ON n_nationkey = c_nationkey WHERE o_orderdate > date '1997-01-01' GROUP BY 1",
        "SELECT s_nationkey, count(*) FROM supplier JOIN lineitem ON l_suppkey = s_suppkey JOIN orders ON o_orderkey = l_orderkey
         JOIN customer ON c_custkey = o_custkey WHERE s_acctbal > 9000 AND c_mktsegment = 'MACHINERY' GROUP BY 1",
        "SELECT o_custkey, avg(o_totalprice) FROM orders GROUP BY 1 ORDER BY 2 DESC LIMIT 5",
        "SELECT p_mfgr, sum(ps_supplycost) FROM part JOIN partsupp ON ps_partkey = p_partkey WHERE p_name LIKE '%red%' GROUP BY 1",
        "SELECT count(*) FROM orders WHERE o_comment LIKE '%final%deposits%'",
        "SELECT count(*) FROM customer WHERE c_nationkey = 3 AND c_acctbal * 40 > (SELECT max(o_totalprice) FROM orders WHERE o_custkey = c_custkey)",
        "SELECT count(*) FROM orders WHERE o_orderpriority = '1-URGENT'
         AND NOT EXISTS (SELECT FROM lineitem WHERE l_orderkey = o_orderkey AND l_quantity > 40)",
        "SELECT c_name FROM customer LEFT JOIN orders ON o_custkey = c_custkey AND o_totalprice > 50000 WHERE o_custkey IS NULL",
        "SELECT l_orderkey, max(l_tax) FROM lineitem GROUP BY 1 HAVING count(*) > 6",
    ],
    joins: &[
        "SELECT min(a.v + b.v) FROM l.t1000 a JOIN r.t1000 b ON a.k = b.id",
        "SELECT min(a.v + b.v) FROM l.t10000 a JOIN r.t10000 b ON a.k = b.id",
        "SELECT min(a.v + b.v) FROM l.t100000 a JOIN r.t100000 b ON a.k = b.id",
        "SELECT min(a.v + b.v) FROM l.t300000 a JOIN r.t10000 b ON a.k = b.id",
        "SELECT a.v, b.v FROM l.t30000 a JOIN r.t30000 b ON a.k = b.id",
        "SELECT b.v % 7, count(*) FROM l.t300000 a JOIN r.t100000 b ON a.k = b.id GROUP BY 1",
    ],
};
