//! A scan's work, laid on the members that it will read and on their hosts.

use std::collections::{BTreeMap, HashSet};

use muster_model::{HostLoad, Load, Work, price};

use super::Figures;
use crate::catalog::{ServerId, Setup};
use crate::executor::Asker;

/// How much longer MySQL takes than PostgreSQL for the same work on the same core.
const MYSQL: f64 = 2.5;

/// Scans that the members are asked for together.
#[derive(Default)]
pub struct Stage {
    /// The work and the bytes of each member.
    pub members: BTreeMap<ServerId, (f64, f64)>,
    /// All but the members' part.
    pub work: Work,
}

impl Stage {
    /// Adds a scan of whose rows this share is wanted.
    pub fn add(&mut self, asker: &Asker, share: f64) {
        let (setup, work) = (&asker.setup, asker.plan.forecast.work);
        let share = share.max(price::BUFFERED_ROWS / work.rows.max(1.0)).min(1.0);
        // Each gather is given the share of the work that its tables have of the rows.
        let gathers = asker.plan.parts.gathers.iter().zip(asker.rosters()).map(|(gather, roster)| {
            let sources = gather.fragment.rel.sources();
            let spread = sources.iter().filter(|source| !source.replicated || gather.fragment.rel.is_replicated());
            let tables: Vec<_> = spread.filter_map(|source| setup.figures().table(setup, &source.table)).collect();
            let size = |id: ServerId| 1.0 + tables.iter().map(|table| table.rows[id]).sum::<f64>();
            let read: Vec<_> = roster.readers.iter().chain(&roster.locals).map(|&(id, _)| (id, size(id))).collect();
            let unread = if gather.fragment.rel.is_replicated() { &[][..] } else { &roster.pruned };
            (read, unread.iter().map(|&id| size(id)).sum::<f64>())
        });
        let (read, unread): (Vec<_>, Vec<_>) = gathers.unzip();
        let size: f64 = read.iter().flatten().map(|member| member.1).sum();
        // The planner's sizes allow for conditions on `_member`, but its tables are those of all members.
        let total = (work.scanning * size / (size + unread.iter().sum::<f64>()).max(1.0) + work.on_members) * share;
        for &(id, own) in read.iter().flatten() {
            let (ms, bytes) = self.members.entry(id).or_default();
            *ms += total * own / size + work.on_each / read.len() as f64;
            *bytes += work.bytes * share * own / size;
        }
        let share = if size > 0.0 { share } else { 0.0 };
        let rest = Work { before: work.before, nodes: work.nodes, ..Work::default() };
        self.work = self.work.with(Work { after: work.after * share, on_node: work.on_node * share, ..rest });
    }

    pub fn load(&self, setup: &Setup, figures: &Figures) -> Load {
        let (mut hosts, mut databases) = (BTreeMap::<usize, HostLoad>::new(), HashSet::new());
        let mut load = Load { hosts: Vec::new(), ..self.work.load(&figures.rates()) };
        for (&id, &(ms, bytes)) in &self.members {
            let Some((host, database)) = figures.places[id] else {
                load.after += ms + price::VISIT;
                continue;
            };
            let ms = if setup.servers[id].is_mysql() { ms * MYSQL } else { ms };
            let host =
                hosts.entry(host).or_insert(HostLoad { site: figures.site(host), alike: 1.0, ..HostLoad::default() });
            host.members += 1.0;
            host.databases += f64::from(databases.insert(database));
            (host.work, host.longest, host.bytes) = (host.work + ms, host.longest.max(ms), host.bytes + bytes);
        }
        load.hosts = hosts.into_values().collect();
        load
    }
}
