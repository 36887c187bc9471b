//! The fleet that random queries read: few rows, on members that differ in all that a member may.

use fastrand::Rng;
use muster_tests::{Fleet, host, old_host};

use super::types::Type::{self, *};

pub const ENGLISH: &str = "LOCALE_PROVIDER icu ICU_LOCALE 'en-US'";
pub const MEMBERS: [&str; 5] = ["alike", "Drifted", "encoded", "hollow", "old"];

/// What a column refers to. Joins favour columns with the same key, since those find partners and rules.
#[derive(Clone, Copy, PartialEq)]
pub enum Key {
    Member,
    /// Co-located.
    Customer,
    /// Repeats on every member.
    Order,
    Kind,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Place {
    Members,
    Replicated,
    Hub,
}

pub struct Table {
    pub name: &'static str,
    pub place: Place,
    rows: usize,
    pub columns: &'static [(&'static str, Type, Option<Key>)],
}

pub const TABLES: [Table; 5] = [
    Table {
        name: "customers",
        place: Place::Members,
        rows: 6,
        columns: &[
            ("id", Int, Some(Key::Customer)),
            ("name", Text, None),
            ("swedish", Text, None),
            ("born", Date, None),
            ("active", Bool, None),
            ("grade", Padded, None),
            ("token", Uuid, None),
            ("address", Inet, None),
            ("profile", Jsonb, None),
        ],
    },
    Table {
        name: "orders",
        place: Place::Members,
        rows: 9,
        columns: &[
            ("id", Int, Some(Key::Order)),
            ("customer", Int, Some(Key::Customer)),
            ("kind", Int, Some(Key::Kind)),
            ("total", Numeric, None),
            ("weight", Float, None),
            ("state", Text, None),
            ("placed", Timestamptz, None),
            ("wall", Timestamp, None),
            ("wait", Interval, None),
        ],
    },
    Table {
        name: "items",
        place: Place::Members,
        rows: 10,
        columns: &[
            ("order_id", Int, Some(Key::Order)),
            ("kind", Int, Some(Key::Kind)),
            ("quantity", Int, None),
            ("price", Numeric, None),
            ("label", Text, None),
            ("due", Date, None),
            ("flags", Bits, None),
            ("sizes", Array, None),
            ("reading", Extreme, None),
        ],
    },
    Table {
        name: "kinds",
        place: Place::Replicated,
        rows: 7,
        columns: &[("id", Int, Some(Key::Kind)), ("title", Text, None), ("rate", Numeric, None), ("odds", Float, None)],
    },
    Table {
        name: "notes",
        place: Place::Hub,
        rows: 12,
        columns: &[
            ("customer", Int, Some(Key::Customer)),
            ("kind", Int, Some(Key::Kind)),
            ("site", Text, Some(Key::Member)),
            ("word", Text, None),
            ("amount", Numeric, None),
            ("day", Date, None),
        ],
    },
];

const DRIFT: &str = "
    ALTER DATABASE THIS_DB SET timezone = 'America/Denver';
    ALTER DATABASE THIS_DB SET datestyle = 'SQL, DMY';
    SET timezone = 'America/Denver';
    ALTER TABLE customers ALTER id TYPE bigint, ALTER name TYPE varchar(20), ALTER grade TYPE varchar(4),
        ALTER born TYPE timestamp USING born + interval '13 hours', ALTER swedish TYPE text COLLATE \"C\";
    ALTER TABLE orders ALTER kind TYPE smallint, ALTER total TYPE numeric USING total + 0.004, ALTER weight TYPE real,
        ALTER placed TYPE timestamp;
    ALTER TABLE items ALTER quantity TYPE text, ALTER price TYPE float8, ALTER label TYPE char(8);
    ALTER TABLE kinds ALTER id TYPE numeric";

const RENAMES: &str = "
    ALTER DATABASE THIS_DB SET timezone = 'Asia/Kolkata';
    ALTER TABLE orders RENAME TO sales;
    ALTER TABLE sales ADD cents bigint;
    UPDATE sales SET cents = total * 100;
    ALTER TABLE sales DROP total";

const SALES: &str = "SELECT *, cents / 100.0 AS total FROM sales WHERE id IS DISTINCT FROM 3";

pub fn build(hub_options: &str) -> Fleet {
    let mut fleet = Fleet::with_options(hub_options);
    let members = [
        (host(), hub_options, "ALTER TABLE customers ALTER swedish TYPE text COLLATE \"sv-x-icu\""),
        (host(), "LOCALE_PROVIDER icu ICU_LOCALE 'da-DK'", DRIFT),
        (host(), "ENCODING 'WIN1252'", RENAMES),
        (host(), "", "TRUNCATE customers, orders, items"),
        (old_host(), "", "DROP TABLE items"),
    ];
    for (index, (server, options, changes)) in members.into_iter().enumerate() {
        let tables = TABLES.iter().filter(|table| table.place != Place::Hub);
        let script: String = tables.map(|table| table.script(index)).collect();
        fleet.member_on(server, MEMBERS[index], options, &format!("{script} ANALYZE; {changes}"));
    }

    let [customers, orders, items, kinds, notes] = &TABLES;
    fleet.table("customers", &customers.declaration().replace("swedish text", "swedish text COLLATE \"sv-x-icu\""));
    fleet.mapped_table("orders", &orders.declaration(), &[("encoded", Some(SALES))]);
    fleet.mapped_table("items", &items.declaration(), &[("old", None)]);
    fleet.table("kinds", &kinds.declaration());
    fleet.replicate("kinds");
    fleet.both(&format!("{} INSERT INTO notes (site, word) VALUES ('nowhere', '森'); ANALYZE notes", notes.script(0)));

    fleet.call("colocate", &["customers.id", "orders.customer"]);
    for (index, member) in MEMBERS.iter().enumerate() {
        fleet.call("set_bounds", &["customers", member, &format!("id BETWEEN {} AND {}", index * 8, index * 8 + 7)]);
    }
    fleet.call("create_group", &["h", "{Drifted,hollow,old}"]);
    fleet.plain.run("CREATE SCHEMA h; CREATE VIEW h.kinds AS TABLE g.kinds");
    for table in ["customers", "orders", "items"] {
        let rows = format!("SELECT * FROM g.{table} WHERE _member IN ('Drifted', 'hollow', 'old')");
        fleet.plain.run(&format!("CREATE VIEW h.{table} AS {rows}"));
    }
    // The second is left out of what depends on the hub's collation, unless that is C.
    fleet.node("near", hub_options);
    fleet.node("far", "LOCALE_PROVIDER icu ICU_LOCALE 'sv-SE'");
    fleet.node("third", hub_options);
    fleet.hub.run("SELECT muster.alter_member('old', node => 'hub')");
    // The other tables are planned without statistics.
    fleet.hub.run("ANALYZE g.customers, g.orders, g.kinds");
    fleet
}

impl Table {
    fn declaration(&self) -> String {
        let columns = self.columns.iter().map(|&(name, type_, _)| format!("{name} {}", type_.sql()));
        columns.collect::<Vec<_>>().join(", ")
    }

    fn script(&self, member: usize) -> String {
        let variant = if self.place == Place::Members { member } else { 0 };
        let mut rng = Rng::with_seed((self.rows * MEMBERS.len() + variant) as u64);
        let mut row = |number: usize| {
            let values = self.columns.iter().map(|&(name, type_, key)| match key {
                Some(Key::Customer) if name == "id" => (member * 8 + number).to_string(),
                _ if rng.u8(..7) == 0 => "NULL".into(),
                Some(Key::Customer) if self.place == Place::Hub => rng.usize(..40).to_string(),
                Some(Key::Customer) => (member * 8 + rng.usize(..8)).to_string(),
                Some(Key::Member) => format!("'{}'", MEMBERS[rng.usize(..MEMBERS.len())]),
                Some(Key::Order | Key::Kind) => rng.usize(..7).to_string(),
                None => type_.value(&mut rng),
            });
            format!("({})", values.collect::<Vec<_>>().join(", "))
        };
        let rows: Vec<_> = (0..self.rows).map(&mut row).collect();
        format!("CREATE TABLE {0} ({1}); INSERT INTO {0} VALUES {2};", self.name, self.declaration(), rows.join(", "))
    }
}
