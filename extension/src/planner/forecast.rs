//! What a chosen scan's plan keeps for predictions and for advice.

use muster_fragment::Rel;
use muster_model::Work;

use super::access::compared;
use super::cost::Cost;
use super::lifted::Lifted;
use super::planning::{Planning, Read};
use crate::pg::{Node, Root};
use crate::plan::Forecast;
use crate::predict::Hint;

pub fn forecast(planning: &Planning, root: Root, lifted: &Lifted, cost: Cost) -> Forecast {
    let (reads, mut hints, mut is_guessed) = (planning.reads.borrow(), Vec::new(), false);
    let is_analyzed = |read: &Read| !planning.unanalyzed.borrow().contains(&read.table.oid);
    for read in lifted.sources().into_iter().map(|source| &reads[source as usize]).filter(|read| !is_analyzed(read)) {
        hints.push(Hint::Analyze { table: read.table.oid.to_u32(), rows: None });
        is_guessed |= planning.setup.figures().table(&planning.setup, &read.table.name).is_none();
    }
    // A column of a table that is spread over a group: its table, its number, and whether this scan reads it.
    let column = |node: Node| {
        let (index, attno) = node.as_column()?;
        let rel = root.base_rel(index)?;
        let table = &reads.iter().find(|read| read.table.oid == rel.table(root))?.table;
        let is_declared = table.member_column.as_ref().is_some_and(|name| name.attno != attno);
        is_declared.then(|| (table, (table.oid.to_u32(), attno), lifted.covers.contains(&rel)))
    };
    for rel in lifted.covers.iter().filter(|rel| root.base_rel(rel.index()) == Some(**rel)) {
        for (sides, _) in rel.conditions().into_iter().filter_map(compared) {
            let with_constant = sides.iter().any(|side| !side.contains(&Node::is_row_value));
            let unbounded =
                sides.into_iter().filter_map(column).filter(|(table, ..)| with_constant && !table.has_bounds);
            hints.extend(unbounded.map(|(_, own, _)| Hint::Bound(own)));
        }
    }
    let is_on_hub = lifted.is_inside_members() || lifted.sources().len() == 1;
    for class in root.equivalences().iter().filter(|class| !class.has_constant) {
        let columns: Vec<_> = class.members.iter().copied().filter_map(column).collect();
        for (place, own) in columns.iter().enumerate() {
            let is_apart = |other: &&(_, _, bool)| if is_on_hub { own.2 != other.2 } else { own.2 || other.2 };
            let others = columns[place + 1..].iter().filter(is_apart).filter(|other| other.0.fleet == own.0.fleet);
            hints.extend(others.map(|other| Hint::Colocate(own.1.min(other.1), own.1.max(other.1))));
        }
    }
    let mut is_whole = !matches!(&lifted.sources()[..], [_, _, ..]);
    lifted.rel.walk(&mut |rel| is_whole &= matches!(rel, Rel::Gather(_) | Rel::Extend { .. } | Rel::Source(_)));
    let read = &reads[lifted.sources()[0] as usize];
    Forecast {
        work: Work { members: cost.members, ..cost.work },
        rows: lifted.rows,
        whole_table: (is_whole && is_analyzed(read) && read.member_tests.is_empty()).then_some(lifted.rows),
        is_guessed,
        hints,
    }
}
