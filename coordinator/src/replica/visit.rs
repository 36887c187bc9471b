//! A visit's moves along its route.

use std::sync::Arc;

use crate::connection::Connection;
use crate::database::Database;
use crate::failure;
use crate::lane::Group;
use crate::protocol::{Failure, Part};
use crate::slots::Slot;
use crate::visit::Visit;

impl Visit {
    /// Has the next server of its route take it. Gives it back if it is to fail.
    pub fn fail_over(mut self, failure: Failure) -> Option<(Visit, Failure)> {
        let Some(route) = self.route.as_mut().filter(|_| !self.has_begun) else { return Some((self, failure)) };
        match route.advance(failure) {
            Ok(()) => {
                self.depart(None);
                None
            }
            Err(failure) => Some((self, failure)),
        }
    }

    pub fn detour(mut self, standby: &Arc<Database>, slot: Slot<Connection>) {
        self.route.iter_mut().for_each(|route| route.detour(standby));
        self.depart(Some(slot));
    }

    fn depart(mut self, slot: Option<Slot<Connection>>) {
        self.forget_shapes();
        let database = self.route.as_ref().expect("only a visit with a route moves").database().clone();
        let mut group = Group::new(self.run().clone(), database);
        group.add(self);
        group.start(slot);
    }

    /// The replica that is being read instead of the member.
    pub fn replica(&self) -> Option<&Arc<str>> {
        self.route.as_ref()?.replica()
    }

    /// From now on its rows may be seen, so it stays where it is, and so do its lease's other visits to the member.
    pub fn begin(&mut self) {
        self.has_begun = true;
        if let (Some(lease), Some(database)) = (&self.run().lease, &self.seated_at) {
            lease.pin(self.member(), database.clone());
        }
        let (run, name, replica) = (self.run(), &self.member().name, self.replica().cloned());
        let lease = run.lease.as_ref().filter(|_| self.route.is_some());
        if lease.is_some_and(|lease| !lease.bind(name, &replica)) {
            return run.spool.fail(Some(self.id()), failure::snapshot_lost(name));
        }
        if let Some(name) = replica {
            let member = self.id();
            self.sink.tell_all(|| Part::Replica { member, name: name.clone() });
        }
    }
}
