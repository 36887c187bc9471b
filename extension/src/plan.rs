//! What the planner hands to the executor. It names no member and holds no credentials: those are found at run time.

use muster_fragment::rules::Parts;
use muster_fragment::{ColumnId, Shipped, Type};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub enum Payload {
    Fleet(Box<ScanPlan>),
    /// One of the runner's inputs.
    Input(u32),
    /// A selection of this server's mirrored segments, and their ids.
    Segments(String, Vec<i64>),
    Xml(crate::xml::XmlPlan),
}

/// An index into the plan node's expressions.
pub type ExprIndex = usize;

#[derive(Serialize, Deserialize)]
pub struct ScanPlan {
    pub parts: Parts,
    /// In the order of the hub part's output.
    pub columns: Vec<OutputColumn>,
    pub reads: Vec<Read>,
    pub params: Vec<Param>,
    /// One for each of the node's children.
    pub shipped: Vec<Shipped>,
    /// All that the members must be told can be known without first reading any of them.
    pub self_contained: bool,
    pub lookups: Vec<Lookup>,
    /// If any, each member's rows come in this order, and are merged.
    pub merge: Vec<MergeKey>,
    /// If the hub's part has exchanges, the most nodes that share it.
    pub nodes: usize,
    /// The expected number of rows from the members.
    pub gathered_rows: f64,
    /// Why work above this scan stayed on the hub.
    pub notes: Vec<String>,
    pub forecast: Forecast,
}

/// What predictions and advice need to know of a scan.
#[derive(Serialize, Deserialize)]
pub struct Forecast {
    /// Without that of its children.
    pub work: muster_model::Work,
    /// Before the hub's own conditions.
    pub rows: f64,
    /// The table's size by its statistics, if the scan is of all its rows.
    pub whole_table: Option<f64>,
    /// Nothing is known of some table's size.
    pub is_guessed: bool,
    pub hints: Vec<crate::predict::Hint>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct OutputColumn {
    /// Its place in the scan's row.
    pub position: usize,
    pub id: ColumnId,
    /// The type that it travels as.
    pub ty: Type,
    /// The modifier of the type that it has on the hub.
    pub typmod: i32,
}

/// How one source finds its members.
#[derive(Serialize, Deserialize)]
pub struct Read {
    pub source: u32,
    pub table: u32,
    /// A view's owner, whose credentials then apply.
    pub role: Option<u32>,
    /// Conditions on `_member` alone. They are tested here and nowhere else.
    pub member_tests: Vec<ExprIndex>,
    /// The source's conditions, where they could contradict a member's bounds or its name.
    pub conditions: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub struct Param {
    pub index: u32,
    pub expr: ExprIndex,
    /// Its value comes from a subquery, which may itself read members.
    pub late: bool,
}

/// `column = expression`, where the expression changes with each row of an outer query.
#[derive(Serialize, Deserialize)]
pub struct Lookup {
    pub column: ColumnId,
    pub expr: ExprIndex,
    pub operator: u32,
    pub collation: u32,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct MergeKey {
    pub position: usize,
    pub operator: u32,
    pub collation: u32,
    pub nulls_first: bool,
}

impl Payload {
    pub fn to_bytes(&self) -> Vec<u8> {
        postcard::to_stdvec(self).expect("a plan can be serialised")
    }

    pub fn from_bytes(bytes: &[u8]) -> Payload {
        postcard::from_bytes(bytes).expect("a plan is read by the library that made it")
    }
}
