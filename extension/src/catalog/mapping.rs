//! How each member yields each global table.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use muster_fragment::{Mapping, Relation};

use super::{ServerId, Setup, rows, text};
use crate::pg::{CatalogRow, Error, Oid};

/// By table, and then by the name of a member or a group.
type ByTarget<T> = HashMap<String, HashMap<String, T>>;

pub(super) struct Rules {
    queries: ByTarget<Option<String>>,
    columns: ByTarget<BTreeMap<String, String>>,
    bounds: ByTarget<Vec<String>>,
    /// The roles that made the queries and the columns.
    authors: [ByTarget<Vec<Author>>; 2],
    /// Table, column and expression.
    pub defaults: Vec<(String, String, String)>,
    /// Table, column and set.
    pub colocations: Vec<(String, String, i32)>,
}

/// A role as it was when it wrote a mapping.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Author {
    pub name: String,
    id: Option<u32>,
}

impl Author {
    fn of(row: &CatalogRow) -> Author {
        Author { name: text(row, "author"), id: row.text("author_id").and_then(|id| id.parse().ok()) }
    }

    /// `None` if it has been renamed or dropped, whoever has its name now.
    pub fn role(&self) -> Option<Oid> {
        crate::pg::role_named(&self.name).filter(|role| Some(role.to_u32()) == self.id)
    }
}

/// Two groups of a member map it differently.
#[derive(Clone)]
pub struct Conflict([String; 4]);

impl Conflict {
    pub fn error(&self) -> Error {
        let [member, table, first, second] = &self.0;
        Error::new("42P17", format!("member \"{member}\" has two mappings for table \"{table}\""))
            .detail(format!("Its groups \"{first}\" and \"{second}\" map the table differently."))
            .hint("Map the table for the member itself with muster.map(), which beats both.")
    }
}

fn by_target<T: Default>(table: Oid, add: impl Fn(&mut T, &CatalogRow)) -> ByTarget<T> {
    let mut found = ByTarget::new();
    crate::pg::scan_table(table, |row| {
        add(found.entry(text(row, "table_name")).or_default().entry(text(row, "target")).or_default(), row)
    });
    found
}

impl Rules {
    pub fn load(mappings: Oid, columns: Oid, defaults: Oid, bounds: Oid, colocations: Oid) -> Rules {
        Rules {
            queries: by_target(mappings, |query, row| *query = row.text("query")),
            columns: by_target(columns, |columns: &mut BTreeMap<_, _>, row| {
                columns.insert(text(row, "column_name"), text(row, "expression"));
            }),
            bounds: by_target(bounds, |bounds: &mut Vec<_>, row| bounds.push(text(row, "predicate"))),
            authors: [mappings, columns]
                .map(|table| by_target(table, |roles: &mut Vec<_>, row| roles.push(Author::of(row)))),
            defaults: rows(defaults, |row| {
                (text(row, "table_name"), text(row, "column_name"), text(row, "expression"))
            }),
            colocations: rows(colocations, |row| {
                (text(row, "table_name"), text(row, "column_name"), text(row, "set_id").parse().unwrap_or_default())
            }),
        }
    }
}

impl Setup {
    /// What is set for the member itself, if anything, and for each of its groups.
    fn settings<'a, T>(
        &'a self,
        rules: &'a ByTarget<T>,
        table: &str,
        id: ServerId,
    ) -> (Option<&'a T>, Vec<(&'a str, &'a T)>) {
        let Some(targets) = rules.get(table) else { return (None, Vec::new()) };
        let inherited = self.groups.iter().filter_map(|group| {
            let setting = targets.get(&group.name)?;
            group.members(self).binary_search(&id).is_ok().then_some((group.name.as_str(), setting))
        });
        (targets.get(&*self.servers[id].name), inherited.collect())
    }

    /// `None` if the member has no such rows.
    pub fn mapping(&self, table: &str, id: ServerId) -> Result<Option<Mapping>, Conflict> {
        let conflict =
            |first: &str, second: &str| Conflict([&*self.servers[id].name, table, first, second].map(str::to_owned));
        let (own, inherited) = self.settings(&self.rules.queries, table, id);
        if let (None, Some(pair)) = (own, inherited.windows(2).find(|pair| pair[0].1 != pair[1].1)) {
            return Err(conflict(pair[0].0, pair[1].0));
        }
        let mut mapping = match own.or(inherited.first().map(|(_, query)| *query)) {
            Some(None) => return Ok(None),
            Some(Some(query)) => Mapping::of(Relation::Query(query.clone())),
            None => Mapping::of(Relation::Table { schema: None, name: table.to_owned() }),
        };

        let (own, inherited) = self.settings(&self.rules.columns, table, id);
        let mut computed: BTreeMap<&String, (&str, &String)> = BTreeMap::new();
        for (group, columns) in inherited {
            for (column, expression) in
                columns.iter().filter(|(column, _)| own.is_none_or(|own| !own.contains_key(*column)))
            {
                match computed.insert(column, (group, expression)) {
                    Some((first, earlier)) if earlier != expression => return Err(conflict(first, group)),
                    _ => {}
                }
            }
        }
        let inherited = computed.into_iter().map(|(column, (_, expression))| (column, expression));
        mapping.computed =
            inherited.chain(own.into_iter().flatten()).map(|(column, sql)| (column.clone(), sql.clone())).collect();
        Ok(Some(mapping))
    }

    /// The roles whose SQL is in the member's mapping.
    pub fn authors(&self, table: &str, id: ServerId) -> BTreeSet<&Author> {
        let [(own, inherited), (own_columns, inherited_columns)] =
            self.rules.authors.each_ref().map(|authors| self.settings(authors, table, id));
        let inherited =
            inherited.into_iter().filter(|_| own.is_none()).chain(inherited_columns).map(|(_, roles)| roles);
        own.into_iter().chain(own_columns).chain(inherited).flatten().collect()
    }

    /// All that is promised of the member's rows.
    pub(super) fn bounds(&self, table: &str, id: ServerId) -> Vec<String> {
        let (own, inherited) = self.settings(&self.rules.bounds, table, id);
        own.into_iter().chain(inherited.into_iter().map(|(_, bounds)| bounds)).flatten().cloned().collect()
    }
}
