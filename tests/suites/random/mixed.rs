//! Moves some members of the world to MySQL and MariaDB, with the rows that they had.

use muster_tests::{Fleet, mariadb, mysql};

use super::types::Type::{self, *};
use super::world::{Place, TABLES, Table};

/// With these rows and indexes, MariaDB would put a rowid filter under its hash join, and lose matches.
pub const HASHED_OUTER_JOIN: &str = "
    SELECT i._member, o.weight, o.kind, count(o.id) FROM g.orders o
    LEFT JOIN g.items i ON o.kind = i.kind AND o._member = i._member AND i.order_id = ANY ('{0,4,5,7}'::int[])
    GROUP BY 1, 2, 3";

pub fn move_members(fleet: &mut Fleet) {
    let moves = [("alike", mariadb(), "utf8mb4_general_ci"), ("Drifted", mysql(), "utf8mb4_0900_ai_ci")];
    for (member, server, collation) in moves.into_iter().chain([("hollow", mariadb(), "latin1_bin")]) {
        let tables = TABLES.iter().filter(|table| table.place != Place::Hub);
        let script: String = tables.map(|table| script(fleet, table, member, collation)).collect();
        let uri = fleet.mysql_database(server, member, &script);
        fleet.call("alter_member", &[member, &uri]);
    }
}

fn script(fleet: &Fleet, table: &Table, member: &str, collation: &str) -> String {
    let (mut columns, mut values) = (Vec::new(), Vec::new());
    for (position, &(name, type_, key)) in table.columns.iter().enumerate() {
        let (own, value) = column(name, type_);
        columns.push(format!("`{name}` {own}"));
        // With an index, a column is tested in two ways.
        columns.extend((key.is_some() || position % 2 == 1).then(|| format!("KEY (`{name}`)")));
        values.push(format!(
            "coalesce('_utf8mb4 x''' || encode(convert_to({value}::text, 'UTF8'), 'hex') || '''', 'NULL')"
        ));
    }
    let (name, columns, values) = (table.name, columns.join(", "), values.join(", "));
    let own = if table.place == Place::Members { format!("WHERE _member = '{member}'") } else { String::new() };
    let inserts = format!("SELECT 'INSERT {name} VALUES (' || concat_ws(', ', {values}) || ');' FROM g.{name} {own}");
    format!("CREATE TABLE {name} ({columns}) COLLATE {collation}; {}", fleet.plain.lines(&inserts).concat())
}

/// A column's type in MySQL, and the value to store in it.
fn column(name: &str, type_: Type) -> (&'static str, String) {
    let own = match type_ {
        Bool => return ("tinyint(1)", format!("{name}::int")),
        Timestamptz => return ("timestamp(6) NULL", format!("({name} AT TIME ZONE 'UTC')")),
        Int if name == "kind" => "smallint unsigned",
        Int if name == "customer" => "bigint",
        Int => "int",
        Numeric => "decimal(12,2)",
        Float => "double",
        Date => "date",
        Timestamp => "datetime(6)",
        _ => "varchar(50)",
    };
    (own, name.to_owned())
}
