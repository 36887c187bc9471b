//! A node's segments as a hub's query reads them: a call of `muster._mirror_rows`, whose scan is replaced by one that
//! streams.

use super::selection::Selection;
use crate::pg::{Error, RelInfo, Root, Scan, ScanNode};
use crate::plan::Payload;
use crate::runner;

/// The planner's guess at a segment's size.
const SEGMENT_ROWS: f64 = 20_000.0;

/// Called for every scan of a function.
pub fn plan_rows(root: Root, rel: RelInfo) {
    let Some([selection, ids]) = rel.constant_arguments(root, "_mirror_rows") else { return };
    let ids: Vec<i64> = ids.split(' ').filter_map(|id| id.parse().ok()).collect();
    let (declared, output) = (rel.function_columns(root), Selection::from_text(&selection).output());
    if declared.len() < output.len() || declared.iter().zip(&output).any(|(own, (_, ty))| own.ty() != ty.oid().into()) {
        Error::new("42804", "the column list does not match the selected columns of the segments").raise();
    }
    runner::plan_stream(root, rel, SEGMENT_ROWS * ids.len() as f64, &Payload::Segments(selection, ids));
}

pub fn begin_rows(selection: &str, ids: Vec<i64>, node: ScanNode, flags: i32) -> Box<dyn Scan> {
    // The function is never called, so PostgreSQL does not check this.
    let allowed =
        "SELECT pg_catalog.has_function_privilege('muster._mirror_rows(pg_catalog.text, pg_catalog.text)', 'EXECUTE')";
    if runner::first_column(allowed) != [Some("t".to_owned())] {
        Error::new("42501", "permission denied for function _mirror_rows").raise();
    }
    runner::scan_of(Selection::from_text(selection).rows(ids, None, node.memory()), node, flags)
}
