//! The servers that a visit tries, in order, until one of them has begun to answer.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Standing;
use crate::database::Database;
use crate::lock;
use crate::pool::Pool;
use crate::protocol::{Failure, Member, Replica};

pub struct Route {
    member: Arc<Database>,
    here: Stop,
    ahead: VecDeque<Stop>,
    /// Why the member itself did not answer.
    failure: Option<Failure>,
    refusals: Vec<String>,
    /// The visit's lease already has its snapshot here.
    is_bound: bool,
}

#[derive(Clone)]
struct Stop {
    database: Arc<Database>,
    /// `None` for the member itself.
    replica: Option<Replica>,
}

impl Route {
    /// `bound` is where the lease has read the member: on that replica, or with none on the member itself.
    pub fn new(
        member: &Member,
        database: Arc<Database>,
        pool: &Pool,
        bound: Option<Option<Arc<str>>>,
        turn: u64,
    ) -> Route {
        let (now, mut refusals) = (Instant::now(), Vec::new());
        let stop = |replica: &Replica| match pool.database(&replica.endpoint, now) {
            Ok(database) => Some(Stop { database, replica: Some(replica.clone()) }),
            Err(cause) => {
                refusals.push(refusal(replica, &cause.connecting(&member.name)));
                None
            }
        };
        let mut ahead: VecDeque<Stop> = member.replicas.iter().filter_map(stop).collect();
        // Jobs start with different standbys, and so spread over them.
        ahead.rotate_left(turn as usize % ahead.len().max(1));
        let mut here = Stop { database: database.clone(), replica: None };
        if let Some(bound) = &bound {
            here = ahead.drain(..).find(|stop| stop.name() == bound.as_ref()).unwrap_or(here);
        }
        Route { member: database, here, ahead, failure: None, refusals, is_bound: bound.is_some() }
    }

    pub fn database(&self) -> &Arc<Database> {
        &self.here.database
    }

    pub fn replica(&self) -> Option<&Arc<str>> {
        self.here.name()
    }

    /// Whether the server is to be asked for its [`Standing`].
    pub fn asks(&self) -> bool {
        !self.is_bound
    }

    /// Takes in the server's answer, and says why it must not be read.
    pub fn objection(&self, standing: Standing) -> Option<String> {
        let mut member = lock(&self.member.replication);
        let Some(replica) = &self.here.replica else {
            member.seen = standing.position().map(|position| (position, Instant::now()));
            return None;
        };
        let seen = member.seen.map(|(position, when)| (position, when.elapsed()));
        standing.objection(Duration::from_millis(replica.max_lag_ms.into()), seen, self.failure.is_some())
    }

    /// The member, and a standby that might take the visit if the member has no slot for it.
    pub fn relief(&self) -> Option<(Arc<Database>, Arc<Database>)> {
        let is_first = self.here.replica.is_none() && self.refusals.is_empty();
        let standby = self.ahead.iter().find(|stop| is_first && !lock(&stop.database.replication).is_spared())?;
        Some((self.member.clone(), standby.database.clone()))
    }

    /// Goes to `standby`, with the member next in line.
    pub fn detour(&mut self, standby: &Arc<Database>) {
        if let Some(stop) = self.ahead.iter().find(|stop| Arc::ptr_eq(&stop.database, standby)).cloned() {
            self.ahead.push_front(std::mem::replace(&mut self.here, stop));
        }
    }

    /// Moves on from a server that has failed the visit. With nowhere to go, gives the failure to report.
    pub fn advance(&mut self, failure: Failure) -> Result<(), Failure> {
        match &self.here.replica {
            Some(replica) if !self.is_bound => {
                lock(&self.here.database.replication).refused = Some(Instant::now());
                self.refusals.push(refusal(replica, &failure));
            }
            None if failure.unavailable => {
                // What a standby said to a detour may not hold for a member that is down, and it is asked again.
                self.refusals.retain(|_| self.ahead.is_empty());
                self.failure = Some(failure.clone());
            }
            _ => return Err(failure),
        }
        if let Some(next) = self.ahead.pop_front() {
            self.here = next;
            return Ok(());
        }
        let mut failure = self.failure.take().unwrap_or(failure);
        let details: Vec<String> = failure.detail.take().into_iter().chain(self.refusals.drain(..)).collect();
        Err(Failure { detail: (!details.is_empty()).then(|| details.join(" ")), ..failure })
    }
}

impl Stop {
    fn name(&self) -> Option<&Arc<str>> {
        self.replica.as_ref().map(|replica| &replica.name)
    }
}

fn refusal(replica: &Replica, failure: &Failure) -> String {
    format!("Its replica \"{}\" did not take its place: {}.", replica.name, failure.message)
}
