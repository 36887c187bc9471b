//! A foreign table of the wrapper: a group's table, or one made on a single member.

use std::cell::OnceCell;
use std::collections::HashMap;
use std::sync::Arc;

use muster_fragment::{ColumnId, Mapping, Relation, Source, SourceColumn, Type};

use super::mapping::Conflict;
use super::{Login, ServerId, Setup};
use crate::pg::{self, Attribute, Error, ForeignTable, Memory, Oid, Predicate};

pub struct Table {
    pub oid: Oid,
    /// The global table's name.
    pub name: String,
    /// Its group's name, or its one member's. Tables with the same have the same holders, in the same order.
    pub fleet: String,
    /// Without `_member`.
    pub columns: Vec<Attribute>,
    pub member_column: Option<Attribute>,
    pub holders: Vec<Holder>,
    /// The distinct mappings of the holders.
    pub mappings: Vec<Arc<Mapping>>,
    /// The expression for each column that has one on members that lack it.
    pub defaults: Vec<(String, String)>,
    pub has_bounds: bool,
    /// Every holder has a mapping.
    pub is_everywhere: bool,
    colocations: Vec<(String, i32)>,
    owner: Oid,
    in_group: bool,
    security_invoker: bool,
}

/// A member, as it yields one table.
pub struct Holder {
    pub server: ServerId,
    /// An index into [`Table::mappings`], or `None` if it has no such rows.
    pub mapping: Result<Option<u32>, Conflict>,
    bounds: Vec<String>,
    parsed: OnceCell<Predicate>,
}

impl Table {
    pub(super) fn load(setup: &Setup, oid: Oid) -> Table {
        let ForeignTable { name, schema, owner, server, mut options, attributes: mut columns } =
            ForeignTable::read(oid);
        let (name, group) =
            (options.remove("table_name").unwrap_or(name), options.remove("group_name").map(|name| setup.group(&name)));
        let (mut mappings, mut known) = (Vec::new(), HashMap::new());
        let mut holder = |server: ServerId, mapping: Result<Option<Mapping>, Conflict>, bounds: Vec<String>| {
            let mut number = |mapping: Mapping| {
                *known.entry(mapping).or_insert_with_key(|mapping| {
                    mappings.push(Arc::new(mapping.clone()));
                    mappings.len() as u32 - 1
                })
            };
            Holder { server, mapping: mapping.map(|mapping| mapping.map(&mut number)), bounds, parsed: OnceCell::new() }
        };
        let (fleet, holders): (_, Vec<_>) = match (setup.servers.iter().position(|member| member.oid == server), group)
        {
            (Some(id), _) => {
                let member = &setup.servers[id];
                // As in postgres_fdw, the hub's own schema is the default.
                let schema =
                    options.remove("schema_name").or_else(|| member.option("schema_name").is_none().then_some(schema));
                let mapping = Mapping::of(Relation::Table { schema, name: name.clone() });
                (format!("member {}", member.name), vec![holder(id, Ok(Some(mapping)), Vec::new())])
            }
            (None, Some(group)) => {
                let holders = group
                    .members(setup)
                    .iter()
                    .map(|&id| holder(id, setup.mapping(&name, id), setup.bounds(&name, id)));
                (format!("group {}", group.name), holders.collect())
            }
            (None, None) => Error::new("42809", format!("foreign table \"{name}\" belongs to no group"))
                .hint("Make tables of groups with muster.create_table().")
                .raise(),
        };
        let in_group = fleet.starts_with("group");
        let is_own = |table: &String| in_group && *table == name;
        let defaults = setup.rules.defaults.iter().filter(|default| is_own(&default.0));
        let colocations = setup.rules.colocations.iter().filter(|colocation| is_own(&colocation.0));
        Table {
            oid,
            member_column: columns
                .iter()
                .position(|column| in_group && column.name == "_member")
                .map(|i| columns.remove(i)),
            columns,
            defaults: defaults.map(|(_, column, sql)| (column.clone(), sql.clone())).collect(),
            colocations: colocations.map(|(_, column, set)| (column.clone(), *set)).collect(),
            has_bounds: holders.iter().any(|holder| !holder.bounds.is_empty()),
            is_everywhere: holders.iter().all(|holder| !matches!(holder.mapping, Ok(None))),
            security_invoker: group.is_some_and(|group| group.security_invoker),
            name,
            fleet,
            holders,
            mappings,
            owner,
            in_group,
        }
    }

    /// Whether a role with no credentials of its own is lent the same ones for both.
    pub fn lends_as(&self, other: &Table) -> bool {
        self.owner == other.owner
    }

    pub fn login(&self, role: Oid) -> Login {
        let lent = !self.security_invoker;
        Login { role, owner: lent.then_some(self.owner), as_server_owner: lent && self.in_group }
    }

    /// The table as a source, with a column for each of its own in order.
    pub fn source(&self, index: u32, trust_promises: bool, mut fresh_id: impl FnMut() -> ColumnId) -> Source {
        let column = |column: &Attribute| {
            let (ty, typmod) = portable(column).unwrap_or((Type::TEXT, -1));
            let sets = self.colocations.iter().filter(|(name, _)| trust_promises && *name == column.name);
            SourceColumn {
                id: fresh_id(),
                name: column.name.clone(),
                ty,
                typmod,
                colocations: sets.map(|(_, set)| *set).collect(),
            }
        };
        Source {
            index,
            table: self.name.clone(),
            replicated: self.member_column.is_none(),
            columns: self.columns.iter().map(column).collect(),
        }
    }
}

/// The type that a member can convert the column to. Any other column travels as text, and the hub converts it.
pub fn portable(column: &Attribute) -> Option<(Type, i32)> {
    let (base, typmod) = pg::base_type(column.ty, column.typmod);
    // No function applies a modifier to an array's elements as INSERT does.
    Type::from_oid(base.to_u32()).filter(|ty| typmod < 0 || ty.element().is_none()).map(|ty| (ty, typmod))
}

impl Holder {
    pub fn bounds(&self, table: &Table, setup: &Setup) -> &Predicate {
        let parse = |sql: &String| {
            let parsed = pg::caught(|| Memory::run(setup.memory, || Predicate::parse(sql, table.oid)).0);
            parsed.unwrap_or_else(|mut error| {
                let member = &setup.servers[self.server].name;
                error.message = format!("a bound of member \"{member}\" is no longer valid: {}", error.message);
                error.hint("muster.check() lists such bounds. Set them again with muster.set_bounds().").raise()
            })
        };
        self.parsed.get_or_init(|| Predicate(self.bounds.iter().flat_map(parse).collect()))
    }
}
