//! Subqueries and views that PostgreSQL plans apart.

use std::rc::Rc;

use super::Refusal;
use super::lifted::{Key, Lifted};
use super::offer::Offer;
use super::planning::Planning;
use crate::pg::{RelInfo, Root};

/// Bounds the depth of a fragment, which the coordinator walks on a small stack.
const MAX_COVERED: usize = 64;

pub fn subquery(root: Root, rel: RelInfo) {
    let can_lift = rel.is_plain() && !root.locks_rows() && !root.has_gating_conditions();
    let (Some(planning), Some(inner)) = (Planning::of(root), rel.open_subquery(root).filter(|_| can_lift)) else {
        return;
    };
    let Some(witness) = rel.first_path().and_then(|path| path.kept_subquery_scan()) else { return };
    for below in planning.lifted(inner.final_rel()).iter().filter(|below| below.is_on_members()) {
        let outcome = lift(&planning, root, rel, inner, below).and_then(|lifted| {
            let lifted = Rc::new(Lifted { witnesses: vec![witness], ..lifted });
            let offer = Offer::new(lifted.clone(), rel.target(), Vec::new(), &[])?;
            planning.keep(rel, &lifted);
            // With nothing more to send, PostgreSQL's own scan of the subquery is the same plan.
            if !rel.conditions().is_empty() {
                offer.add(&planning, root, rel, rel.target(), rel.rows(), false);
            }
            Ok(())
        });
        if outcome.is_err() {
            planning.note(rel, below.sources(), "all above a subquery", outcome);
        }
    }
}

fn lift(planning: &Planning, root: Root, rel: RelInfo, inner: Root, below: &Lifted) -> Result<Lifted, Refusal> {
    // Those are parts of the subquery's own plan, which would not run.
    if inner.has_initplans() || !below.is_inside_members() || !below.lookups.is_empty() {
        return Err("it depends on another query's rows".into());
    }
    if below.covers.len() > MAX_COVERED {
        return Err("it is nested too deeply".into());
    }
    let (mut lifted, mut bindings) = (below.clone(), Vec::new());
    for (node, attno) in inner.selected().into_iter().zip(1..) {
        if node.is_volatile() {
            return Err("it calls a volatile function".into());
        }
        if let Ok((expr, kind)) = below.translator(planning, inner).carried(node) {
            bindings.push(lifted.column_for(planning, Key::Column(rel.index(), attno), expr, kind));
        }
    }
    lifted.bindings = bindings;
    let conditions = lifted.translator(planning, root).all(&rel.conditions())?;
    lifted.filter(&conditions);
    lifted.bind_placeholders(planning, root, rel);
    lifted.covers.push(rel);
    Ok(Lifted { rows: rel.rows(), ..lifted })
}
