//! Where a data set's rows are: what each engine is told, in its own terms.

use muster_tests::PASSWORD;

/// The group, or schema, of all members. It is first in every engine's search path.
pub const EVERYONE: &str = "g";

/// A schema on each member, whose views add `_member` to its tables for postgres_fdw to partition by.
/// On MariaDB it is a prefix of those views' names.
pub const LABELLED: &str = "labelled";

#[derive(Default)]
pub struct Federation {
    pub members: Vec<Member>,
    pub tables: Vec<Table>,
    /// Further groups, as a name and a range of `members`.
    pub groups: Vec<(&'static str, std::ops::Range<usize>)>,
    /// Sets of `table.column`.
    pub colocated: Vec<&'static [&'static str]>,
    /// Creates the hub's own tables, on PostgreSQL and DuckDB alike.
    pub hub_tables: String,
    /// Whether postgres_fdw asks members for costs, which pays for large joins but takes a round trip per path.
    pub remote_estimates: bool,
    pub on_mariadb: bool,
}

pub struct Member {
    /// Also its database.
    pub name: String,
    pub port: u16,
}

pub struct Table {
    pub name: &'static str,
    pub columns: &'static str,
    pub spread: Spread,
}

pub enum Spread {
    Replicated,
    /// By no column of the table's own.
    ByMember,
    /// By a key, of which this is each member's least value.
    ByRange(&'static str, Vec<i64>),
}

impl Member {
    pub fn uri(&self) -> String {
        format!("postgres://app:{PASSWORD}@127.0.0.1:{}/{}", self.port, self.name)
    }
}
