//! What a visit does differently if its member has mirrors.

use std::sync::Arc;

use muster_fragment::{Mapping, Site, place};

use super::{MirrorPart, shape_digest};
use crate::protocol::{Failure, Part, ScanId, Stream, Work};
use crate::run::Likeness;
use crate::visit::{Statement, Visit};

/// What makes a statement one that mirrors may take a share of.
pub struct Sharing {
    /// An index into [`Mirrors::shared`](super::Mirrors::shared).
    pub(super) mirrored: usize,
    likeness: Likeness,
}

impl Visit {
    /// For a statement that yields all of its scan's rows. A mirror of the mapping in another shape is of no use, and
    /// nor is any beside a replica, whose snapshot may be older than the copy.
    pub(crate) fn sharing(&self, likeness: &Likeness) -> Option<Sharing> {
        let shared = &self.run().job.scans[likeness.scan as usize].mirrors.shared;
        let mirrored = shared.iter().position(|mirrored| mirrored.member == self.member().name)?;
        self.replica().is_none().then_some(())?;
        let (_, shape) = likeness.sources[shared[mirrored].source as usize].as_ref()?;
        (shape_digest(shape) == shared[mirrored].cut.shape).then(|| Sharing { mirrored, likeness: likeness.clone() })
    }

    /// The same statement over the rows for which `restriction` holds. It leaves the stream open.
    pub(super) fn restricted(&self, Sharing { likeness, .. }: &Sharing, restriction: String) -> Option<Statement> {
        let job = &self.run().job;
        let scan = &job.scans[likeness.scan as usize];
        let Work::Fragment { fragment, values, .. } = &scan.work else { return None };
        let (index, shape) = likeness.sources.iter().flatten().next()?;
        let mapping = Mapping { restriction: Some(restriction), ..Mapping::clone(&scan.mappings[*index as usize]) };
        let sources: Vec<_> = likeness.sources.iter().map(|own| own.as_ref().map(|_| (&mapping, &**shape))).collect();
        let site = Site { facts: &likeness.facts, schema: likeness.schema.as_deref(), sources: &sources };
        let placement = place(fragment, values, &job.session, &site).ok().filter(|own| own.rest.is_none())?;
        let (stream, placement) = (Stream::Scan(likeness.scan), Some((Arc::new(placement), 0)));
        Some(Statement { stream, scan: likeness.scan, placement, sharing: None, is_last: false })
    }

    /// Leaves a member that is unavailable to its whole mirrors, if every scan has some and none has had its rows.
    pub(crate) fn stand_in(&mut self, failure: &Failure, scans: &[ScanId]) -> bool {
        let (job, name) = (&self.run().job, &self.member().name);
        let has_one = |scan: &ScanId| job.scans[*scan as usize].mirrors.stand_ins.iter().any(|own| own.member == *name);
        if !(failure.unavailable && scans.iter().all(has_one) && self.sink.start_over()) {
            return false;
        }
        for &scan in scans {
            let part = Part::Mirror { member: self.id(), part: MirrorPart::StandIn(failure.clone()) };
            self.sink.conclude(scan, part);
        }
        true
    }

    /// The member's machine is free, and with it any node there.
    pub(crate) fn free_nodes(&self) {
        self.run().boards.iter().flatten().for_each(|board| board.visit_ended(&self.member().name));
    }
}
