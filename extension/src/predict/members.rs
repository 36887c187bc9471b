//! A scan's work, laid on the members that it will read and on their hosts.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use muster_fragment::Fragment;
use muster_fragment::rules::source_conditions;
use muster_model::mirror::{self, Lender};
use muster_model::{HostLoad, Load, Rates, Work, price};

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
    /// Each mirrored member, with its work at home in place of its time, and the nodes that have copies.
    lenders: Vec<(ServerId, Lender)>,
    helpers: BTreeSet<String>,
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
        for (gather, members) in asker.plan.parts.gathers.iter().zip(&read) {
            for &(id, own) in members {
                let (ms, bytes) = self.members.entry(id).or_default();
                *ms += total * own / size + work.on_each / read.len() as f64;
                *bytes += work.bytes * share * own / size;
                if asker.plan.merge.is_empty() {
                    self.lend(setup, &gather.fragment, id, total * own / size, work.on_members * share * own / size);
                }
            }
        }
        let share = if size > 0.0 { share } else { 0.0 };
        let rest = Work { before: work.before, nodes: work.nodes, ..Work::default() };
        self.work = self.work.with(Work { after: work.after * share, on_node: work.on_node * share, ..rest });
    }

    /// Notes the member's mirrors, if it has any. Of its work, `above_scan` would be the same on a node.
    fn lend(&mut self, setup: &Setup, fragment: &Fragment, id: ServerId, home: f64, above_scan: f64) {
        let Some((original, source)) = crate::mirror::helpers(setup, fragment, id) else { return };
        let is_up = |name: &str| name == "hub" || setup.node(name).is_some_and(|node| node.is_enabled());
        let mirrors: Vec<_> = original.mirrors.iter().filter(|mirror| is_up(&mirror.node)).collect();
        let (mut rows, mut held) = (0.0, 0.0);
        for (place, segment) in original.cut.segments.iter().enumerate() {
            rows += segment.rows as f64;
            held += if mirrors.iter().any(|mirror| mirror.held[place]) { segment.rows as f64 } else { 0.0 };
        }
        let passes = 0.3_f64.powi(source_conditions(&fragment.rel, source).len() as i32);
        let away = mirror::reading(rows, source.columns.len(), passes) + above_scan;
        self.lenders.push((id, Lender { home, away, fraction: held / rows.max(1.0) }));
        self.helpers.extend(mirrors.iter().map(|mirror| mirror.node.clone()));
    }

    pub fn load(&self, setup: &Setup, rates: &Rates) -> Load {
        let (figures, mut members) = (setup.figures(), self.members.clone());
        let (hosts, locals) = place(setup, &members);
        let load = Load { after: self.work.after + locals, ..self.work.load(rates) };
        if self.lenders.is_empty() {
            return Load { hosts: hosts.into_values().collect(), ..load };
        }
        let timed = |&(id, lender): &(ServerId, Lender)| {
            let host = figures.places[id].map(|(host, _)| hosts[&host]).unwrap_or_default();
            let pace = host.site.speed.min(host.site.capacity * host.longest / host.work.max(f64::EPSILON));
            Lender { home: on_server(setup, id, lender.home) / pace.max(f64::EPSILON), ..lender }
        };
        let nodes = setup.nodes.iter().filter(|node| node.is_enabled()).map(|node| &*node.name).zip(&rates.nodes);
        let helping = nodes.chain([("hub", &rates.hub)]).filter(|(name, _)| self.helpers.contains(*name));
        let lenders: Vec<_> = self.lenders.iter().map(timed).collect();
        let (shares, mut on_mirrors) = (mirror::shares_taken(&lenders, helping.map(|(_, site)| site.speed).sum()), 0.0);
        for ((id, lender), share) in self.lenders.iter().zip(shares) {
            members.entry(*id).and_modify(|member| member.0 -= lender.home * share);
            on_mirrors += lender.away * share;
        }
        Load { hosts: place(setup, &members).0.into_values().collect(), on_mirrors, ..load }
    }
}

fn on_server(setup: &Setup, id: ServerId, ms: f64) -> f64 {
    if setup.servers[id].is_mysql() { ms * MYSQL } else { ms }
}

/// The load of each host, and the work of the members that are the hub itself.
fn place(setup: &Setup, members: &BTreeMap<ServerId, (f64, f64)>) -> (BTreeMap<usize, HostLoad>, f64) {
    let (figures, mut hosts, mut databases, mut locals) = (setup.figures(), BTreeMap::new(), HashSet::new(), 0.0);
    for (&id, &(ms, bytes)) in members {
        let Some((host, database)) = figures.places[id] else {
            locals += ms + price::VISIT;
            continue;
        };
        let idle = || HostLoad { site: figures.site(host), alike: 1.0, ..HostLoad::default() };
        let (host, ms) = (hosts.entry(host).or_insert_with(idle), on_server(setup, id, ms));
        host.members += 1.0;
        host.databases += f64::from(databases.insert(database));
        (host.work, host.longest, host.bytes) = (host.work + ms, host.longest.max(ms), host.bytes + bytes);
    }
    (hosts, locals)
}
