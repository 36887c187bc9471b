//! How a member yields a global table, and what that turns out to look like.

use serde::{Deserialize, Serialize};

use crate::quote;

const COMPUTED: &str = "_muster_computed_";
const SAMPLED: &str = "_muster_sampled_";

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Relation {
    Table {
        schema: Option<String>,
        name: String,
    },
    /// A `SELECT` in the member's own dialect.
    Query(String),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Mapping {
    pub relation: Relation,
    /// Columns computed from the relation's, as (column, expression in the member's dialect).
    pub computed: Vec<(String, String)>,
    /// The values of columns that the relation lacks, as (column, the value's text).
    pub defaults: Vec<(String, Option<String>)>,
    /// Only the relation's rows for which this holds, in the member's dialect.
    pub restriction: Option<String>,
}

/// The output columns of a mapping on one member, as its server describes them.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Shape {
    pub columns: Vec<ShapeColumn>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct ShapeColumn {
    pub name: String,
    pub type_oid: u32,
    pub typmod: i32,
    /// On MySQL, the column itself. The type above is then one that holds all its values.
    pub mysql: Option<crate::mysql::Column>,
}

impl Mapping {
    pub fn of(relation: Relation) -> Mapping {
        Mapping { relation, computed: Vec::new(), defaults: Vec::new(), restriction: None }
    }

    /// Whether it holds a user's SQL, whose names resolve by the search path.
    pub fn has_user_sql(&self) -> bool {
        matches!(self.relation, Relation::Query(_)) || !self.computed.is_empty()
    }

    /// The mapping as an item of `FROM`, with no alias. `schema` is the member's.
    pub fn item(&self, schema: Option<&str>) -> String {
        self.quoted_item(schema, quote::name)
    }

    /// The same in any dialect, given how that writes a name.
    pub fn quoted_item(&self, schema: Option<&str>, quoted: fn(&str) -> String) -> String {
        // A line break ends any trailing comment in the user's SQL.
        let relation = match &self.relation {
            Relation::Query(query) => format!("({}\n)", without_semicolon(query)),
            Relation::Table { schema: own, name } => match own.as_deref().or(schema) {
                Some(schema) => format!("{}.{}", quoted(schema), quoted(name)),
                None => quoted(name),
            },
        };
        if self.computed.is_empty() && self.restriction.is_none() {
            return relation;
        }
        let alias = match &self.relation {
            Relation::Table { name, .. } => quoted(name),
            Relation::Query(_) => "m".to_owned(),
        };
        let restriction = self.restriction.as_ref().map(|condition| format!(" WHERE {condition}")).unwrap_or_default();
        format!("(SELECT *{} FROM {relation} {alias}{restriction})", self.computed_list(COMPUTED))
    }

    fn computed_list(&self, prefix: &str) -> String {
        self.computed.iter().enumerate().map(|(i, (_, sql))| format!(", ({sql}\n) AS {prefix}{i}")).collect()
    }

    /// If it reads a table, the same over this share of its pages, chosen at random. For PostgreSQL only.
    pub fn of_pages(&self, share: f64) -> Mapping {
        let Relation::Table { name, .. } = &self.relation else { return self.clone() };
        let table = Mapping::of(self.relation.clone()).item(None);
        let sample = format!("{table} {} TABLESAMPLE SYSTEM ({})", quote::name(name), 100.0 * share);
        // Computed columns may name the table, so they are taken in here and passed on outside.
        let passed = |(i, (column, _)): (usize, &(String, String))| (column.clone(), format!("{SAMPLED}{i}"));
        let relation = Relation::Query(format!("SELECT *{} FROM {sample}", self.computed_list(SAMPLED)));
        Mapping { relation, computed: self.computed.iter().enumerate().map(passed).collect(), ..self.clone() }
    }

    /// The statement whose description is the mapping's [`Shape`]. It is parsed, never run.
    pub fn probe(&self, schema: Option<&str>) -> String {
        format!("SELECT * FROM {} m", self.item(schema))
    }

    /// The name of the output column that holds the global table's `column`.
    pub fn output_name(&self, column: &str) -> String {
        self.computed.iter().position(|(name, _)| name == column).map_or_else(|| column.to_owned(), computed_name)
    }

    /// The output columns by the names that the global table sees, with computed ones in place of those they replace.
    pub fn columns<'a>(&'a self, shape: &'a Shape) -> Vec<(&'a str, &'a ShapeColumn)> {
        let own = shape.columns.iter().take(shape.columns.len().saturating_sub(self.computed.len()));
        let own =
            own.filter(|column| self.output_name(&column.name) == column.name).map(|column| (&*column.name, column));
        own.chain(self.computed.iter().filter_map(|(name, _)| Some((&**name, self.find(shape, name)?)))).collect()
    }

    /// The text of the value that stands in for a column that the relation lacks, unless that is null.
    pub(crate) fn default_of(&self, column: &str) -> Option<&str> {
        self.defaults.iter().find(|(name, _)| name == column)?.1.as_deref()
    }

    pub fn find<'a>(&self, shape: &'a Shape, column: &str) -> Option<&'a ShapeColumn> {
        let name = self.output_name(column);
        shape.columns.iter().find(|found| found.name == name)
    }
}

fn computed_name(index: usize) -> String {
    format!("{COMPUTED}{index}")
}

/// Cuts the `;` that ends a statement, with any comments after it.
fn without_semicolon(query: &str) -> &str {
    let bytes = query.as_bytes();
    let (mut at, mut end) = (0, None);
    let after = |from: usize, needle: &str| query[from..].find(needle).map_or(query.len(), |i| from + i + needle.len());
    while at < bytes.len() {
        let rest = &bytes[at..];
        at = match rest {
            [b'-', b'-', ..] => after(at, "\n"),
            [b'/', b'*', ..] => after(at + 2, "*/"),
            [b';', ..] => {
                end = end.or(Some(at));
                at + 1
            }
            [space, ..] if space.is_ascii_whitespace() => at + 1,
            _ => {
                end = None;
                match rest[0] {
                    b'\'' => after(at + 1, "'"),
                    b'"' => after(at + 1, "\""),
                    _ => at + 1,
                }
            }
        };
    }
    // Quoting that this scan does not know (E'\'', $$'$$) can hide the last semicolon from it.
    end.map_or_else(|| query.trim_end().trim_end_matches(';'), |end| &query[..end])
}

#[cfg(test)]
mod tests {
    use super::without_semicolon;

    #[test]
    fn only_the_final_semicolon_is_cut() {
        assert_eq!(without_semicolon("SELECT 1; -- it's done;\n /* ; */ "), "SELECT 1");
        assert_eq!(without_semicolon("SELECT '; --' AS \"é;\";;"), "SELECT '; --' AS \"é;\"");
        assert_eq!(without_semicolon(r"SELECT E'\'';"), r"SELECT E'\''");
        assert_eq!(without_semicolon("SELECT 1; SELECT 2"), "SELECT 1; SELECT 2");
    }
}
