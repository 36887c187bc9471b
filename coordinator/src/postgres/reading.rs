//! Visits to one database over one connection, as many in a round trip as it is given.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use muster_fragment::Suspect;

use super::connection::Connection;
use super::message;
use super::profile::Profile;
use super::script::{Script, Step, is_query};
use crate::connection::{self, Break};
use crate::database::Database;
use crate::failure::{self, Cause, Said};
use crate::replica::Standing;
use crate::slots::Host;
use crate::spool::Rivals;
use crate::visit::{Plan, Statement, Visit};

/// The search for the column of a bad value may take this long, or a few times what the statement took.
const INQUEST: Duration = Duration::from_secs(3);

pub struct Reading<'a> {
    pub connection: &'a mut Connection,
    pub database: &'a Database,
    pub host: &'a Host<connection::Connection>,
    pub rivals: &'a dyn Rivals,
    pub leased: bool,
}

/// Why the rest of a pipeline is of no use.
enum Stop {
    /// The plan rested on something that has changed.
    Outdated,
    /// The snapshot is older than a table's storage.
    Rewritten,
    /// The server is a replica that must not be read, for this reason.
    Unfit(String),
    Failed(Step, Cause),
}

impl Reading<'_> {
    /// Ends each of `visits`, well or not. Dropping it leaves the connection fit to be settled.
    pub async fn run(&mut self, visits: &mut VecDeque<Visit>) -> Result<(), Break> {
        while !visits.is_empty() {
            let profile = self.connection.profile.clone().or_else(|| self.database.profile());
            for (plan, steps) in self.send(visits, profile.as_deref()) {
                let mut visit = visits.pop_front().expect("each script has its visit");
                let Err(stop) = self.follow(&mut visit, plan.as_ref(), &steps, profile.as_deref()).await else {
                    match plan {
                        Some(_) => visit.succeed(),
                        None => visits.push_back(visit),
                    }
                    continue;
                };
                Box::pin(self.recover(visit, plan.as_ref(), stop, visits)).await?;
                break;
            }
            if !self.connection.settle(self.leased).await {
                return Err(Break::Lost);
            }
        }
        Ok(())
    }

    /// Queues a script for each visit that can go on. One with no plan only finds out what a plan needs.
    fn send(&mut self, visits: &mut VecDeque<Visit>, profile: Option<&Profile>) -> Vec<(Option<Plan>, Vec<Step>)> {
        let mut scripts = Vec::with_capacity(visits.len());
        // A visit that shares its work with mirrors keeps its transaction open, so nothing can be queued behind it.
        let count = visits.iter().position(Visit::may_share).map_or(visits.len(), |first| first + 1);
        let mut unsent = visits.split_off(count);
        for index in 0..count {
            let mut visit = visits.pop_front().expect("it was counted");
            let plan = match profile {
                _ if !visit.queries().all(is_query) => Err(failure::not_a_query(&visit.member().name)),
                Some(profile) => visit.plan(&profile.facts, self.database),
                None => Ok(None),
            };
            match plan {
                Err(failure) => visit.fail(failure),
                Ok(plan) => {
                    self.connection.wire.read_size = visit.chunk_size();
                    let is_shared = plan.as_ref().is_some_and(Plan::is_shared);
                    let reads = plan.as_ref().map_or(0, |plan| plan.statements.len()) + usize::from(is_shared);
                    let mut script = Script::begin(self.connection, &visit, self.leased, scripts.is_empty(), reads);
                    if index + 1 == count {
                        script.comes_last();
                    }
                    script.settings(profile);
                    script.standing();
                    profile.inspect(|profile| script.spare_workers(profile, self.host.busy()));
                    script.probes();
                    plan.iter().filter(|_| !is_shared).for_each(|plan| script.statements(plan));
                    scripts.push((plan, if is_shared { script.pause() } else { script.end() }));
                    self.connection.paused = is_shared;
                    visits.push_back(visit);
                }
            }
        }
        visits.append(&mut unsent);
        if !scripts.is_empty() {
            self.connection.wire.out.sync();
        }
        scripts
    }

    async fn follow(
        &mut self,
        visit: &mut Visit,
        plan: Option<&Plan>,
        steps: &[Step],
        assumed: Option<&Profile>,
    ) -> Result<(), Stop> {
        let limit = visit.member_timeout();
        for &step in steps {
            let holds = match (step, plan) {
                (Step::Profile, _) => self.profile(limit).await.map(|found| assumed.is_none_or(|was| *was == *found)),
                (Step::Standing, _) => {
                    let row = self.connection.result(true, limit).await.map_err(|cause| Stop::Failed(step, cause))?;
                    match visit.route.as_ref().and_then(|route| route.objection(Standing::new(&row))) {
                        Some(objection) => return Err(Stop::Unfit(objection)),
                        None => Ok(true),
                    }
                }
                (Step::Probe(index), _) => self.probe(visit, index).await.map(|holds| holds || plan.is_none()),
                (Step::Storage, _) => match self.connection.result(true, limit).await {
                    Ok(row) if !row.is_empty() => return Err(Stop::Rewritten),
                    result => result.map(|_| true),
                },
                (Step::Verified, Some(plan)) => {
                    visit.verified(plan);
                    Ok(true)
                }
                (Step::Statement(index), Some(plan)) => {
                    visit.sink.show();
                    self.rows(visit, &plan.statements[index]).await.map(|()| true)
                }
                _ => self.connection.result(false, limit).await.map(|_| true),
            };
            if !holds.map_err(|cause| Stop::Failed(step, cause))? {
                return Err(Stop::Outdated);
            }
        }
        match plan.filter(|plan| plan.is_shared()) {
            Some(plan) => Box::pin(self.share(visit, plan)).await.map_err(|(step, cause)| Stop::Failed(step, cause)),
            None => Ok(()),
        }
    }

    async fn profile(&mut self, limit: Option<Duration>) -> Result<Arc<Profile>, Cause> {
        let row = self.connection.result(true, limit).await?;
        let profile = Arc::new(Profile::new(self.connection.wire.reported.version, row)?);
        self.host.learn(profile.max_connections);
        self.database.set_profile(profile.clone());
        Ok(self.connection.profile.insert(profile).clone())
    }

    /// Says whether a plan made before it still holds.
    async fn probe(&mut self, visit: &mut Visit, index: usize) -> Result<bool, Cause> {
        let (b'T' | b'n') = self.connection.answer(visit.member_timeout()).await? else {
            return Err(Cause::protocol("no description of a query"));
        };
        let description = self.connection.wire.take();
        let probe = &mut visit.probes[index];
        probe.fresh = true;
        if probe.shape.as_ref().is_some_and(|shape| message::describes(description, shape)) {
            return Ok(true);
        }
        let needed = probe.needed;
        visit.set_shape(index, Some(Arc::new(message::shape(description))), self.database);
        Ok(!needed)
    }

    pub(super) async fn rows(&mut self, visit: &mut Visit, statement: &Statement) -> Result<(), Cause> {
        let limit = visit.member_timeout();
        let mut tag = self.connection.answer(limit).await?;
        self.connection.pinned = self.leased;
        visit.announce(statement);
        let (mut data, mut count) = (Vec::new(), 0);
        while tag == b'D' {
            count += self.connection.wire.take_rows(&mut data);
            if !visit.sink.is_unhurried() || data.len() >= visit.chunk_size() {
                visit
                    .sink
                    .rows(statement.stream, std::mem::take(&mut count), std::mem::take(&mut data), self.rivals)
                    .await;
            }
            tag = self.connection.answer(limit).await?;
        }
        if tag != b'C' {
            return Err(Cause::protocol("an unexpected message among rows"));
        }
        self.connection.wire.take();
        if count > 0 {
            visit.sink.rows(statement.stream, count, data, self.rivals).await;
        }
        if statement.is_last {
            visit.sink.close(statement.stream);
        }
        Ok(())
    }

    /// Fails the visit, or puts it back to be made again.
    async fn recover(
        &mut self,
        mut visit: Visit,
        plan: Option<&Plan>,
        stop: Stop,
        visits: &mut VecDeque<Visit>,
    ) -> Result<(), Break> {
        let name = visit.member().name.clone();
        let (step, said) = match stop {
            Stop::Outdated => {
                // A migration seldom comes to one table or schema alone, and each surprise costs a pipeline.
                visit.doubt_shapes();
                visits.iter_mut().for_each(Visit::doubt_shapes);
                visits.extend(visit.retry());
                return Ok(());
            }
            Stop::Rewritten if self.connection.pinned => {
                visit.fail(failure::rewritten(&name));
                return Ok(());
            }
            Stop::Rewritten => {
                // Nothing has been read at this snapshot, so even a lease can take another.
                visits.extend(visit.retry());
                return if self.connection.settle(false).await { Ok(()) } else { Err(Break::Lost) };
            }
            Stop::Unfit(objection) => {
                visit.fail(failure::unfit_replica(objection));
                // A lease must not keep a snapshot that was found too old.
                let is_fit = self.connection.pinned || self.connection.settle(false).await;
                return if is_fit { Ok(()) } else { Err(Break::Lost) };
            }
            Stop::Failed(step, Cause::Said(said)) if !said.fatal => (step, said),
            Stop::Failed(_, Cause::Said(_) | Cause::Cut(_)) if self.connection.rested => {
                visits.push_front(visit);
                return Err(Break::Stale);
            }
            Stop::Failed(_, cause) => {
                visit.fail(cause.reading(&name));
                return if matches!(cause, Cause::Timeout(_)) { Ok(()) } else { Err(Break::Lost) };
            }
        };
        self.connection.rested = false;
        self.connection.tainted |= visit.runs_query;
        let failure = match (step, plan) {
            (Step::Probe(index), _) if !said.is_unavailable() => {
                visit.probe_failed(index, &said, self.database).into_iter().for_each(|visit| visits.push_front(visit));
                return Ok(());
            }
            (Step::Statement(index), Some(plan)) if may_be_a_conversion(&said.sqlstate) => {
                let suspects = plan.statements[index].placed().map_or(&[][..], |placed| &placed.suspects);
                let inquest = self.inquest(&visit, suspects, &said.sqlstate);
                match tokio::time::timeout(INQUEST.max(visit.elapsed() * 4), inquest).await {
                    Ok(Some((suspect, said))) => failure::unfit_value(&name, suspect, &said),
                    _ => Cause::Said(said).reading(&name),
                }
            }
            _ => Cause::Said(said).reading(&name),
        };
        visit.fail(failure);
        Ok(())
    }

    /// The first suspect that fails with `sqlstate`.
    async fn inquest<'s>(
        &mut self,
        visit: &Visit,
        suspects: &'s [Suspect],
        sqlstate: &str,
    ) -> Option<(&'s Suspect, Said)> {
        for suspect in suspects {
            self.connection.settle(self.leased).await.then_some(())?;
            let profile = self.connection.profile.clone();
            let mut script = Script::begin(self.connection, visit, self.leased, true, 1);
            script.settings(profile.as_deref());
            script.command(&suspect.sql);
            let steps = script.end();
            self.connection.wire.out.sync();
            for _ in steps {
                match self.connection.result(false, visit.member_timeout()).await {
                    Ok(_) => {}
                    Err(Cause::Said(said)) if said.sqlstate == sqlstate => return Some((suspect, said)),
                    Err(Cause::Said(_)) => break,
                    Err(_) => return None,
                }
            }
        }
        None
    }
}

/// A bad value or an impossible cast. No conversion divides by zero.
fn may_be_a_conversion(sqlstate: &str) -> bool {
    sqlstate.starts_with("22") && sqlstate != "22012" || sqlstate == "42846"
}
