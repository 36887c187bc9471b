//! Which members a fragment is sent to, and with which mappings.

use std::rc::Rc;
use std::sync::Arc;

use muster_coordinator::protocol::{Member, Work};
use muster_fragment::{Fragment, Mapping};

use super::feed::Opener;
use super::{Context, Defaults, Local, Order, Report};
use crate::catalog::{Login, ServerId, Setup, Table};
use crate::pg::Oid;

pub struct Roster {
    /// Each with its mapping for each source, as an index into `mappings`.
    pub readers: Vec<(ServerId, Vec<Option<u32>>)>,
    /// Likewise, the members that are this server itself, and so are no part of any job.
    pub locals: Vec<(ServerId, Vec<Option<u32>>)>,
    pub pruned: Vec<ServerId>,
    /// Of a replicated fragment, the members that could stand in for its one reader.
    pub spares: Vec<(ServerId, Vec<Option<u32>>)>,
    pub mappings: Vec<Arc<Mapping>>,
    /// The global tables that it reads.
    pub tables: Vec<String>,
    login: Login,
}

impl Roster {
    /// `table_of` gives a source's table, and for each of its holders whether the query can want any of its rows.
    pub fn new<'a>(
        fragment: &Fragment,
        setup: &Setup,
        role: Oid,
        defaults: &Defaults,
        table_of: impl Fn(u32) -> (&'a Rc<Table>, &'a [bool]),
    ) -> Roster {
        let sources = fragment.rel.sources();
        let width = sources.iter().map(|source| source.index as usize + 1).max().unwrap_or(0);
        let login = table_of(sources[0].index).0.login(role);
        let (mut mappings, mut offsets) = (Vec::new(), Vec::new());
        for source in &sources {
            offsets.push(mappings.len() as u32);
            mappings.extend(defaults.mappings(table_of(source.index).0, source));
        }
        let (readers, locals, pruned, spares) = Default::default();
        let tables = sources.iter().map(|source| source.table.clone()).collect();
        let mut roster = Roster { readers, locals, pruned, spares, mappings, tables, login };
        for (position, holder) in table_of(sources[0].index).0.holders.iter().enumerate() {
            let mut own = vec![None; width];
            for (source, offset) in sources.iter().zip(&offsets) {
                let (table, wanted) = table_of(source.index);
                if wanted[position] {
                    let mapping =
                        table.holders[position].mapping.as_ref().unwrap_or_else(|conflict| conflict.error().raise());
                    own[source.index as usize] = mapping.map(|mapping| offset + mapping);
                }
            }
            if fragment.rel.is_empty(&|index| own[index as usize].is_none()) {
                roster.pruned.push(holder.server);
            } else {
                roster.readers.push((holder.server, own));
            }
        }
        // Always the same one, so that a transaction that keeps its snapshot sees the same rows.
        if fragment.rel.is_replicated() && roster.readers.len() > 1 {
            roster.spares = roster.readers.split_off(1);
            roster.pruned.extend(roster.spares.iter().map(|spare| spare.0));
            roster.spares.retain(|spare| !setup.servers[spare.0].is_local());
        }
        roster.locals = roster.readers.extract_if(.., |reader| setup.servers[reader.0].is_local()).collect();
        roster
    }

    /// What opens the rows of each local member.
    pub fn local_rows(&self, fragment: &Fragment, setup: &Rc<Setup>, report: &Rc<Report>) -> Vec<Opener> {
        let opener = |(server, sources): &(ServerId, Vec<Option<u32>>)| {
            let mappings: Vec<_> =
                sources.iter().map(|mapping| mapping.map(|mapping| self.mappings[mapping as usize].clone())).collect();
            let (server, fragment, setup, report) = (*server, fragment.clone(), setup.clone(), report.clone());
            Box::new(move |context: &Rc<Context>| {
                Local::new(&setup, server).rows(&fragment, &mappings, context, &report)
            }) as Opener
        };
        self.locals.iter().map(opener).collect()
    }

    pub fn members(&self, setup: &Setup) -> Vec<Member> {
        self.readers.iter().map(|reader| setup.member_or_replica(reader.0, self.login)).collect()
    }

    pub fn order(&self, readers: &[(ServerId, Vec<Option<u32>>)], work: Work, setup: &Setup) -> Order {
        let mirrors = crate::mirror::choose(setup, self.login, &work, &self.mappings, readers);
        let readers = readers
            .iter()
            .map(|(server, sources)| (setup.member_or_replica(*server, self.login), sources.clone()))
            .collect();
        Order { work, mappings: self.mappings.clone(), readers, mirrors }
    }
}
