//! What a member's table is, as far as its mirrors depend on it: its key, its columns, and the tables behind it.

use muster_coordinator::protocol::Member;
use muster_fragment::mysql::{self, Kind};
use muster_fragment::{Mapping, Relation, Shape, ShapeColumn, Type, quote};

use super::member::{Peer, first};
use super::tracker::Tracker;
use crate::catalog::{Definition, portable};
use crate::pg::{self, Attribute, Error};

const FINGERPRINT: &str = include_str!("member_sql/fingerprint.sql");

/// The member's address, the user there, and the mapping. Only a reader with the same may use a mirror.
pub fn origin(member: &Member, mapping: &Mapping) -> String {
    let keys = ["host", "hostaddr", "port", "dbname", "user", "service", "options", "zero_dates"];
    let options =
        keys.iter().filter_map(|key| Some(format!("{key}={} ", quote::text(member.endpoint.options.get(*key)?))));
    let computed = mapping.computed.iter().map(|(column, _)| format!(" {}", quote::name(column)));
    let schema = format!("schema={} ", quote::text(member.schema.as_deref().unwrap_or_default()));
    options.chain([schema, mapping.item(None)]).chain(computed).collect()
}

/// One member's mapping of a global table, as it is now.
pub struct Subject<'a> {
    pub table: &'a str,
    pub peer: &'a Peer<'a>,
    pub is_mysql: bool,
    pub mapping: Mapping,
    pub shape: Shape,
}

impl Subject<'_> {
    pub fn name(&self, name: &str) -> String {
        if self.is_mysql { mysql::name(name) } else { quote::name(name) }
    }

    fn item(&self, mapping: &Mapping) -> String {
        mapping.quoted_item(self.peer.member.schema.as_deref(), if self.is_mysql { mysql::name } else { quote::name })
    }

    /// What the key is a column of, as an item of `FROM`.
    pub fn relation(&self) -> String {
        self.item(&Mapping::of(self.mapping.relation.clone()))
    }

    /// The name of its table, if it is mapped by one.
    pub fn own_table(&self) -> Option<&str> {
        if let Relation::Table { name, .. } = &self.mapping.relation { Some(name) } else { None }
    }

    fn place(&self) -> String {
        format!("table \"{}\" on member \"{}\"", self.table, self.peer.member.name)
    }

    /// All but the member's own tables and the log, which take more to find out.
    pub fn definition(&self) -> Definition {
        let declared = pg::execute_as_owner(
            "SELECT name, type_oid, typmod FROM muster._table_column WHERE table_name = $1 ORDER BY number",
            &[Some(self.table)],
        );
        let column = |row: &Vec<Option<String>>| {
            let (name, ty, typmod) =
                (row[0].clone()?, row[1].as_ref()?.parse::<u32>().ok()?, row[2].as_ref()?.parse().ok()?);
            self.mapping.find(&self.shape, &name)?;
            let attribute = Attribute { attno: 0, name, ty: ty.into(), typmod, collation: pg::Oid::INVALID };
            let (ty, typmod) = portable(&attribute).unwrap_or((Type::TEXT, -1));
            Some((attribute.name, ty, typmod))
        };
        Definition {
            origin: origin(&self.peer.member, &self.mapping),
            outputs: self.shape.columns.iter().map(|column| column.name.clone()).collect(),
            columns: declared.iter().filter_map(column).collect(),
            ..Definition::default()
        }
    }

    /// The member's own tables that the mapping reads, as its SQL.
    pub fn tables(&self) -> Vec<String> {
        let named = self.own_table().map(|_| self.relation());
        if self.is_mysql {
            return Vec::new();
        }
        let plan = first(
            self.peer.ask(&format!("EXPLAIN (VERBOSE, FORMAT JSON) SELECT * FROM {} m", self.item(&self.mapping))),
        );
        let read = pg::execute_as_owner(
            "SELECT DISTINCT format('%I.%I', n ->> 'Schema', n ->> 'Relation Name') \
             FROM jsonb_path_query($1::jsonb, 'strict $.**') n WHERE n ->> 'Relation Name' IS NOT NULL ORDER BY 1",
            &[plan.as_deref()],
        );
        named.into_iter().chain(read.into_iter().flatten().flatten()).collect()
    }

    /// The first column of each index of the table that the mapping reads, and whether that is the primary key.
    fn indexes(&self, tables: &[String]) -> Vec<(String, bool)> {
        let sql = match (self.is_mysql, self.own_table(), tables) {
            (true, Some(name), _) => format!(
                "SELECT column_name, index_name = 'PRIMARY' FROM information_schema.statistics \
                 WHERE table_schema = DATABASE() AND table_name = {} AND seq_in_index = 1",
                mysql::text(name)
            ),
            (false, Some(_), [table, ..]) | (false, None, [table]) => format!(
                "SELECT attname, indisprimary::int FROM pg_catalog.pg_index \
                 JOIN pg_catalog.pg_attribute ON (attrelid, attnum) = (indrelid, indkey[0]) \
                 WHERE indrelid = pg_catalog.to_regclass({})",
                quote::text(table)
            ),
            _ => return Vec::new(),
        };
        let found = self.peer.ask(&sql).into_iter();
        found.filter_map(|row| Some((row[0].clone()?, row[1].as_deref() == Some("1")))).collect()
    }

    /// The key that was given, or else the first column of the primary key.
    pub fn choose_key(&self, given: Option<&str>) -> String {
        let indexes = self.indexes(&self.tables());
        let is_output = |name: &String| self.shape.columns.iter().any(|column| column.name == *name);
        let primary = indexes.iter().find(|(name, primary)| *primary && is_output(name)).map(|index| index.0.as_str());
        let key = given.or(primary).unwrap_or_else(|| {
            Error::new("42P10", format!("{} has no primary key to cut it into segments by", self.place()))
                .hint("Name an indexed column of the member's table or mapping: key => 'id'.")
                .raise()
        });
        self.key_column(key);
        if self.own_table().is_some() && indexes.iter().all(|index| index.0 != key) {
            Error::new("01000", format!("no index of {} starts with the key \"{key}\"", self.place()))
                .detail("The member may have to scan the whole table for each range of keys.")
                .warn();
        }
        key.to_owned()
    }

    /// Fails unless its values print exactly and compare in one way only.
    pub fn key_column(&self, key: &str) -> &ShapeColumn {
        let hint = "The key is a column of the member's table or mapping, by its name there. To change it, drop the \
                    table's mirrors and add them again.";
        let column = self.shape.columns.iter().find(|column| column.name == key).unwrap_or_else(|| {
            Error::new("42703", format!("{} has no column \"{key}\" to be the key", self.place())).hint(hint).raise()
        });
        let suits = match column.mysql.map(|own| own.kind) {
            Some(Kind::Text { varying, .. }) => varying,
            // A TIMESTAMP prints alike for both runs of the hour that repeats in autumn.
            Some(kind) => {
                matches!(
                    kind,
                    Kind::Integer { .. } | Kind::Decimal { .. } | Kind::Date | Kind::Datetime(_) | Kind::Bytes(_)
                )
            }
            None => Type::from_oid(column.type_oid).is_some_and(|ty| {
                let others = [Type::UUID, Type::BYTEA, Type::TIME, Type::BOOL, Type::INET, Type::OID, Type::PG_LSN];
                ty.is_number() || ty.is_string() || ty.is_datetime() || others.contains(&ty)
            }),
        };
        if !suits {
            Error::new("42804", format!("column \"{key}\" of {} has a type that cannot be a key", self.place()))
                .hint(match self.is_mysql {
                    true => "Pass as key a column of an integer type, DECIMAL, CHAR, VARCHAR, DATE, DATETIME or bytes.",
                    false => "Pass as key a column of numbers, text, dates, times, UUIDs or bytes.",
                })
                .raise();
        }
        column
    }

    /// Installs the tracker, and has `definition` say so.
    pub fn track(&self, tracker: &Tracker, key: &str, definition: &mut Definition) {
        let key_type = Type::from_oid(self.key_column(key).type_oid).expect("a key has a built-in type").name();
        let key_type = format!("pg_catalog.{key_type}");
        // Both are put in statements that write, so each must be known to be one query and no more.
        self.peer.shape(&Mapping::of(self.mapping.relation.clone()));
        let reader = first(self.peer.ask("SELECT current_user")).unwrap_or_default();
        let (table, log) = tracker.install(&self.item(&self.mapping), &self.relation(), key, &key_type, &reader);
        // The installer's search path may be another, so the tables that the reader finds must have the trigger too.
        definition.tables = [vec![table], self.tables()].concat();
        definition.log = Some((log, key_type));
    }

    /// A query for what must stay the same on the member. PostgreSQL also says whether pages can be read by range.
    pub fn fingerprint(&self, definition: &Definition, tracker: &str) -> String {
        if self.is_mysql {
            return format!(
                "SELECT CONCAT_WS(' ', @@time_zone, @@system_time_zone, (SELECT create_time \
                 FROM information_schema.tables WHERE table_schema = DATABASE() AND table_name = {}))",
                mysql::text(self.own_table().unwrap_or_default())
            );
        }
        let text = |value: Option<&str>| format!("{}::text", value.map_or("NULL".to_owned(), quote::text));
        let log = definition.log.as_ref().map(|log| log.0.as_str());
        let tables: Vec<_> = definition.tables.iter().map(|table| quote::text(table)).collect();
        let lines = FINGERPRINT.lines().map(str::trim).filter(|line| !line.starts_with("--"));
        // Only the template is split, so a name that has braces stays as it is.
        let filled = |(index, part): (usize, &str)| match part {
            _ if index % 2 == 0 => part.to_owned(),
            "TRACKER" => text(log.and(Some(tracker))),
            "LOG" => text(log),
            "BY_PATH" => self.own_table().is_none().to_string(),
            _ => format!("ARRAY[{}]", tables.join(",")),
        };
        lines.collect::<Vec<_>>().join(" ").split(['{', '}']).enumerate().map(filled).collect()
    }
}
