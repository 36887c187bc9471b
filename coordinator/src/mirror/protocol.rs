//! What a job says about mirrors, and what its backend is told.

use std::sync::Arc;

use muster_fragment::{Mapping, Relation, ShapeColumn, Type};
use serde::{Deserialize, Serialize};

use super::Cut;
use crate::protocol::{Failure, Member};

/// The mirrors that one scan may use.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Mirrors {
    pub nodes: Vec<MirrorNode>,
    /// Those that may take segments from a member while it is read; one for a member at most.
    pub shared: Vec<Mirrored>,
    /// Those that may answer for a member that is down; one for each of its sources, or none.
    pub stand_ins: Vec<Mirrored>,
    /// Where the scan is itself a read of a node's mirror, the member that the rows are from.
    pub of_member: Option<Arc<str>>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct MirrorNode {
    pub name: Arc<str>,
    /// `None` for the hub, whose segments the job's own backend reads.
    pub login: Option<Member>,
    /// The members on its machine. It is idle once they have been read.
    pub neighbours: Vec<Arc<str>>,
}

/// The copies of one member's source.
#[derive(Clone, Serialize, Deserialize)]
pub struct Mirrored {
    pub member: Arc<str>,
    pub source: u32,
    pub cut: Arc<Cut>,
    pub holders: Vec<Holder>,
    /// The columns and conditions that segments are read with, as `muster._mirror_rows` takes them.
    pub selection: String,
    /// Those columns with their types, as SQL.
    pub column_list: Vec<String>,
    /// The values of the columns that the member lacks.
    pub defaults: Vec<(String, Option<String>)>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Holder {
    /// An index into [`Mirrors::nodes`].
    pub node: usize,
    /// For each of the cut's segments, whether the node has it.
    pub held: Arc<[bool]>,
}

#[derive(Serialize, Deserialize)]
pub enum MirrorPart {
    /// The backend is to run the scan's fragment over these of the hub's segments, keep the rows, and answer with a
    /// [`Request::Mirrored`](crate::protocol::Request::Mirrored).
    Offer { loan: u64, segments: Vec<u32> },
    /// The rows that were kept for this loan are not wanted.
    Withdrawn { loan: u64 },
    /// Segments have been read on that node, or with none at home. With a `loan`, the rows kept for it are due now.
    Read { node: Option<usize>, segments: u32, rows: u64, loan: Option<u64> },
    /// The member is unavailable, and the backend is to read its [`Mirrors::stand_ins`].
    StandIn(Failure),
}

impl Mirrors {
    /// For a job that a node runs: it cannot reach the hub's segments, and does not run members' fragments itself.
    pub fn leave_hub(&mut self) {
        self.stand_ins.clear();
        self.shared.retain_mut(|mirrored| {
            mirrored.holders.retain(|holder| self.nodes[holder.node].login.is_some());
            !mirrored.holders.is_empty()
        });
    }
}

/// A column list cannot be empty, so it ends with a column that is always null.
const PADDING: &str = "_muster_padding";

impl Mirrored {
    pub(super) fn padding() -> ShapeColumn {
        ShapeColumn { name: PADDING.to_owned(), type_oid: Type::BOOL.oid(), typmod: -1, mysql: None }
    }

    /// The stored segments among these. An empty one is stored nowhere.
    pub fn ids(&self, segments: &[u32]) -> Vec<i64> {
        let segments = segments.iter().map(|&index| &self.cut.segments[index as usize]);
        segments.filter(|segment| segment.rows > 0).map(|segment| segment.id).collect()
    }

    /// How a node yields the rows of these segments.
    pub fn on_node(&self, segments: &[u32]) -> Mapping {
        let ids: Vec<_> = self.ids(segments).iter().map(i64::to_string).collect();
        let columns: String = self.column_list.iter().map(|column| format!("{column}, ")).collect();
        let (selection, ids, columns) = (&self.selection, ids.join(" "), format!("{columns}{PADDING} bool"));
        let query = format!("SELECT * FROM muster._mirror_rows('{selection}', '{ids}') AS t ({columns})");
        Mapping { defaults: self.defaults.clone(), ..Mapping::of(Relation::Query(query)) }
    }
}
