//! Work moves to the members: each answer is a plain database's, and few rows cross the network for it.

mod across_members;
mod aggregates;
mod inside_members;
mod planning;
mod subqueries;
mod top_n;

use muster_tests::Fleet;

/// The members that have customers and orders. `d` has only the replicated table.
const STOCKED: u64 = 3;
const MEMBERS: u64 = 4;
const CUSTOMERS: u64 = 300 * STOCKED;
const ORDERS: u64 = 3000 * STOCKED;

/// Shops whose customers' ids are unique and co-located with their orders; orders' ids repeat on every member.
/// The groups `east` and `west` are halves of `g`, and `watched` is a table of the hub.
fn shops() -> Fleet {
    let fleet = unanalysed_shops();
    fleet.hub.run("ANALYZE g.customers, g.orders, g.regions, east.customers, east.orders, west.customers, west.orders");
    fleet
}

fn unanalysed_shops() -> Fleet {
    let mut fleet = Fleet::new();
    let customers = "id int, name text, region int, passport int";
    let orders =
        "id int, customer int, state text, quantity int, total numeric(8,2), weight float8, day date, paid bool";
    for (index, member) in ["a", "b", "c", "d"].into_iter().enumerate() {
        let stocked = (index as u64) < STOCKED;
        fleet.member(
            member,
            &format!(
                "CREATE TABLE customers ({customers}); CREATE TABLE orders ({orders});
                 INSERT INTO customers
                 SELECT {index} * 1000 + i, 'name ' || i % 40, nullif(i % 6, 0), {index} * 290 + i
                 FROM generate_series(1, 300) i WHERE {stocked};
                 INSERT INTO orders
                 SELECT i, {index} * 1000 + nullif(i % 281, 0), (ARRAY['new', 'sent', 'Lost', NULL])[1 + i % 4],
                        nullif(i * 7 % 11, 3), (i * 7919 + {index} * 31) % 50000 / 100.0, sqrt(i + {index}),
                        date '2024-01-01' + i % 90, nullif(i % 5, 0) > 1
                 FROM generate_series(1, 3000) i WHERE {stocked};
                 CREATE TABLE regions AS SELECT id, 'zone ' || id % 3 AS zone FROM generate_series(2, 7) id;
                 CREATE INDEX ON customers (id); CREATE INDEX ON orders (customer); ANALYZE"
            ),
        );
    }
    fleet.table("customers", customers);
    fleet.table("orders", orders);
    fleet.table("regions", "id int, zone text");
    fleet.replicate("regions");
    fleet.call("colocate", &["customers.id", "orders.customer"]);
    for (group, members) in [("east", "{a,d}"), ("west", "{b,c}")] {
        fleet.call("create_group", &[group, members]);
        fleet.plain.run(&format!("CREATE SCHEMA {group}"));
        for table in ["customers", "orders"] {
            let rows = format!("SELECT * FROM g.{table} WHERE _member = ANY ('{members}')");
            fleet.plain.run(&format!("CREATE VIEW {group}.{table} AS {rows}"));
        }
    }
    fleet.both(
        "CREATE TABLE watched (customer int, reason text);
         INSERT INTO watched
         VALUES (7, 'late'), (7, 'rude'), (1012, 'late'), (2100, NULL), (9999, 'gone'), (NULL, 'who');
         ANALYZE watched",
    );
    fleet
}

/// Checks each query's answer, and that the members sent no more rows for it than stated.
#[track_caller]
fn all_pushed(fleet: &Fleet, cases: &[(&str, u64)]) {
    for (query, most_rows) in cases {
        fleet.pushed(query, *most_rows);
    }
}
