//! Visits over one connection, each in one round trip.

use std::collections::VecDeque;
use std::sync::Arc;

use muster_fragment::mysql::{self, Column, Fault, Origin};
use muster_fragment::{Shape, ShapeColumn};

use super::connection::{Connection, queue_settings};
use super::wire::{Event, INIT_DB, QUERY, RESET};
use super::{error, json, packet, row};
use crate::connection::Break;
use crate::database::Database;
use crate::failure::{self, Cause};
use crate::protocol::AS_JSON;
use crate::spool::Rivals;
use crate::visit::{Plan, Statement, Visit};

/// The default database of a member that names none, so that its SQL cannot resolve in the last member's.
const NO_DATABASE: &str = "information_schema";

pub struct Reading<'a> {
    pub connection: &'a mut Connection,
    pub database: &'a Database,
    pub rivals: &'a dyn Rivals,
    pub leased: bool,
}

#[derive(Clone, Copy)]
pub(super) enum Step {
    /// A statement whose result does not matter.
    Command,
    Use,
    /// An index into [`Visit::probes`].
    Probe(usize),
    /// No command: all that the plan rests on has been checked.
    Verified,
    /// An index into [`Plan::statements`].
    Statement(usize),
}

/// Why the rest of a visit's answers are of no use.
pub enum Stop {
    /// The plan rested on something that has changed.
    Outdated,
    Failed(Cause),
    Unfit(Option<Origin>, Fault),
}

impl From<Cause> for Stop {
    fn from(cause: Cause) -> Stop {
        Stop::Failed(cause)
    }
}

impl Reading<'_> {
    /// Ends each of `visits`, well or not. Dropping it leaves the connection fit to be settled.
    pub async fn run(&mut self, visits: &mut VecDeque<Visit>) -> Result<(), Break> {
        while let Some(mut visit) = visits.pop_front() {
            let reads_only = visit.queries().all(is_query);
            let plan = match reads_only {
                true => visit.plan(&self.connection.facts, self.database),
                false => Err(failure::not_a_query(&visit.member().name)),
            };
            let plan = match plan {
                Ok(plan) => plan,
                Err(failure) => {
                    visit.fail(failure);
                    continue;
                }
            };
            let steps = self.send(&visit, plan.as_ref());
            match (self.follow(&mut visit, plan.as_ref(), &steps).await, &plan) {
                (Ok(()), Some(_)) => visit.succeed(),
                (Ok(()), None) => visits.push_front(visit),
                (Err((step, stop)), _) => self.recover(visit, plan.as_ref(), step, stop, visits)?,
            }
            if !self.connection.settle(self.leased).await {
                return Err(Break::Lost);
            }
        }
        Ok(())
    }

    fn default_database<'v>(&'v self, visit: &'v Visit) -> &'v str {
        visit.member().schema.as_deref().or(self.database.config.get("dbname")).unwrap_or(NO_DATABASE)
    }

    /// With no plan, it only finds out what a plan needs.
    fn send(&mut self, visit: &Visit, plan: Option<&Plan>) -> Vec<Step> {
        let wanted = self.default_database(visit).to_owned();
        let Connection { wire, database, tainted, .. } = &mut *self.connection;
        let mut steps = Vec::with_capacity(8);
        wire.read_size = visit.chunk_size();
        // A query may be a test of whether the database still exists.
        if visit.runs_query || database.as_ref() != Some(&wanted) {
            *database = None;
            wire.command(INIT_DB, &wanted);
            steps.push(Step::Use);
        }
        // Otherwise the first statement begins it, read-only by the session's setting, which only a user's SQL could change.
        let begins = wire.in_transaction != Some(true) && (self.leased || visit.has_user_sql);
        let mut query = |sql: &str, step: Step| {
            wire.command(QUERY, sql);
            steps.push(step);
        };
        if begins {
            query("START TRANSACTION READ ONLY", Step::Command);
        }
        // A transaction keeps its tables' metadata locks, so what is described here holds when the statements run.
        for (index, probe) in visit.probes.iter().enumerate().filter(|(_, probe)| probe.failure.is_none()) {
            let item = probe.mapping.quoted_item(None, mysql::name);
            query(&format!("SELECT * FROM {item} m LIMIT 0"), Step::Probe(index));
        }
        let is_shared = plan.is_some_and(Plan::is_shared);
        for (index, statement) in plan.iter().filter(|_| !is_shared).flat_map(|plan| &plan.statements).enumerate() {
            let (sql, step) = (&completed(visit, visit.sql(statement)), Step::Statement(index));
            match statement.placed() {
                Some(_) => query(sql, step),
                None => {
                    query("SET character_set_results = utf8mb4", Step::Command);
                    query(sql, step);
                    query("SET character_set_results = NULL", Step::Command);
                }
            }
        }
        // A user's query may leave named locks and variables, which outlive a transaction.
        match (self.leased, visit.runs_query) {
            _ if is_shared => {}
            (true, false) => {}
            (true, true) => {
                *tainted = true;
                query("DO RELEASE_ALL_LOCKS()", Step::Command);
            }
            (false, false) => query("COMMIT", Step::Command),
            (false, true) => {
                // A kill might land on the settings, but then the connection is not used again.
                wire.command(RESET, "");
                steps.extend(std::iter::repeat_n(Step::Command, 1 + queue_settings(wire)));
            }
        }
        if plan.is_some() {
            let checks = steps.iter().rposition(|step| matches!(step, Step::Use | Step::Probe(_)));
            steps.insert(checks.map_or(0, |last| last + 1), Step::Verified);
        }
        steps
    }

    async fn follow(&mut self, visit: &mut Visit, plan: Option<&Plan>, steps: &[Step]) -> Result<(), (Step, Stop)> {
        let (limit, mut outdated) = (visit.member_timeout(), false);
        for &step in steps {
            let result = match (step, plan) {
                (Step::Probe(index), _) => self.probe(visit, index).await.map(|holds| outdated |= !holds),
                (Step::Verified, _) if outdated => Err(Stop::Outdated),
                (Step::Verified, Some(plan)) => {
                    visit.verified(plan);
                    continue;
                }
                (Step::Statement(index), Some(plan)) => self.rows(visit, &plan.statements[index]).await,
                _ => self.connection.wire.result(limit).await.map(drop).map_err(Stop::Failed),
            };
            result.map_err(|stop| (step, stop))?;
            self.connection.rested = false;
            if let Step::Use = step {
                self.connection.database = Some(self.default_database(visit).to_owned());
            }
        }
        match plan.filter(|plan| plan.is_shared()) {
            Some(plan) => Box::pin(self.share(visit, plan)).await,
            None => Ok(()),
        }
    }

    /// Says whether a plan made before it still holds.
    async fn probe(&mut self, visit: &mut Visit, index: usize) -> Result<bool, Stop> {
        let mut definitions = Vec::new();
        loop {
            match self.connection.wire.next(visit.member_timeout()).await? {
                Event::Column(definition) => definitions.push(definition),
                Event::Row(_) => {}
                Event::Done => break,
            }
        }
        let columns = definitions.iter().map(|definition| packet::column(definition)).collect::<Result<Vec<_>, _>>()?;
        let probe = &mut visit.probes[index];
        probe.fresh = true;
        let same = |(known, (name, column)): (&ShapeColumn, &(&[u8], Column))| {
            known.name.as_bytes() == *name && known.mysql == Some(*column)
        };
        let describes =
            |shape: &Shape| shape.columns.len() == columns.len() && shape.columns.iter().zip(&columns).all(same);
        if probe.shape.as_deref().is_some_and(describes) {
            return Ok(true);
        }
        let needed = probe.needed;
        let columns = columns.iter().map(|(name, column)| column.named(String::from_utf8_lossy(name).into()));
        visit.set_shape(index, Some(Arc::new(Shape { columns: columns.collect() })), self.database);
        Ok(!needed)
    }

    pub(super) async fn rows(&mut self, visit: &mut Visit, statement: &Statement) -> Result<(), Stop> {
        visit.sink.show();
        let (limit, wire) = (visit.member_timeout(), &mut self.connection.wire);
        let mut columns = Vec::new();
        let mut event = loop {
            match wire.next(limit).await? {
                Event::Column(_) if statement.placed().is_some() => {}
                Event::Column(definition) => {
                    let (name, column) = packet::column(&definition)?;
                    columns.push((String::from_utf8_lossy(name).into_owned(), column.kind));
                }
                first => break first,
            }
        };
        (self.connection.pinned, self.connection.rested) = (self.leased, false);
        visit.announce(statement);
        let null_zero_dates = self.connection.facts.mysql.as_ref().is_some_and(|facts| facts.null_zero_dates);
        let as_json = visit.sql(statement).starts_with(AS_JSON);
        let (mut data, mut count) = (Vec::new(), 0);
        while let Event::Row(payload) = event {
            match statement.placed() {
                Some(placed) => row::typed(&payload, &placed.decoding.fields, null_zero_dates, &mut data)
                    .map_err(|(field, fault)| Stop::Unfit(field.origin.clone(), fault))?,
                None if as_json => {
                    json::row(&payload, &columns, &mut data).map_err(|fault| Stop::Unfit(None, fault))?
                }
                None => row::text(&payload, &columns, &mut data).map_err(|fault| Stop::Unfit(None, fault))?,
            }
            count += 1;
            let ready = wire.ready()?;
            if data.len() >= visit.chunk_size() || ready.is_none() && !visit.sink.is_unhurried() {
                let (count, data) = (std::mem::take(&mut count), std::mem::take(&mut data));
                visit.sink.rows(statement.stream, count, data, self.rivals).await;
            }
            event = match ready {
                Some(event) => event,
                None => wire.next(limit).await?,
            };
        }
        if count > 0 {
            visit.sink.rows(statement.stream, count, data, self.rivals).await;
        }
        if statement.is_last {
            visit.sink.close(statement.stream);
        }
        Ok(())
    }

    /// Fails the visit, or puts it back to be made again.
    fn recover(
        &mut self,
        mut visit: Visit,
        plan: Option<&Plan>,
        step: Step,
        stop: Stop,
        visits: &mut VecDeque<Visit>,
    ) -> Result<(), Break> {
        let name = visit.member().name.clone();
        let said = match stop {
            Stop::Outdated => {
                // A migration seldom comes to one database alone.
                visit.doubt_shapes();
                visits.iter_mut().for_each(Visit::doubt_shapes);
                visits.extend(visit.retry());
                return Ok(());
            }
            Stop::Unfit(origin, fault) => {
                visit.fail(error::unfit(&name, origin.as_ref(), fault));
                return Ok(());
            }
            Stop::Failed(Cause::Said(said)) if !said.fatal => said,
            Stop::Failed(Cause::Said(_) | Cause::Cut(_)) if self.connection.rested => {
                visits.push_front(visit);
                return Err(Break::Stale);
            }
            Stop::Failed(cause) => {
                visit.fail(cause.reading(&name));
                return if matches!(cause, Cause::Timeout(_)) { Ok(()) } else { Err(Break::Lost) };
            }
        };
        self.connection.rested = false;
        let raised = |index: usize| plan?.statements[index].placed()?.decoding.fault(&said.message);
        let failure = match step {
            Step::Use => Cause::Said(said).connecting(&name),
            Step::Probe(index) if !said.is_unavailable() => {
                visit.probe_failed(index, &said, self.database).into_iter().for_each(|visit| visits.push_front(visit));
                return Ok(());
            }
            Step::Statement(index) if let Some((origin, fault)) = raised(index) => {
                error::unfit(&name, Some(origin), *fault)
            }
            _ => Cause::Said(said).reading(&name),
        };
        visit.fail(failure);
        Ok(())
    }
}

/// `sql` with the member's name in its place. The process list shows a statement's comments, and has no place for an
/// application's name.
pub(super) fn completed(visit: &Visit, sql: &str) -> String {
    let tag = visit.tag().map(|tag| format!("/* {tag} */ ")).unwrap_or_default();
    tag + &sql.replace(mysql::MEMBER_NAME, &mysql::bytes(&visit.member().name))
}

/// Whether `sql` is a query. The server sees to it that it is one statement, and that it writes to no table.
fn is_query(sql: &str) -> bool {
    let sql = sql.to_ascii_lowercase();
    let mut rest = sql.as_str();
    loop {
        let after =
            |end: &str| rest[1..].get(1..).and_then(|inside| inside.split_once(end)).map_or("", |parts| parts.1);
        rest = match rest.as_bytes() {
            // The server runs what is in such a comment.
            [b'/', b'*', b'!', ..] | [b'/', b'*', b'm', b'!', ..] => return false,
            [b'/', b'*', ..] => after("*/"),
            [b'-', b'-', ..] => after("\n"),
            [b'#', ..] => rest.split_once('\n').map_or("", |parts| parts.1),
            [byte, ..] if byte.is_ascii_whitespace() || *byte == b'(' => &rest[1..],
            _ => break,
        };
    }
    let mut words = rest.split(|letter: char| !letter.is_ascii_alphabetic());
    matches!(words.next(), Some("select" | "with" | "values" | "table" | "show" | "explain" | "describe"))
        // A read-only transaction may still write a file.
        && !(rest.contains("into") && words.any(|word| matches!(word, "outfile" | "dumpfile")))
}

#[cfg(test)]
mod tests {
    use super::is_query;

    #[test]
    fn only_queries_pass() {
        for sql in
            ["select 1", " ((VALUES ROW(1)))", "# commit\n-- end\n/* é /* */ Show tables", "SELECT outfile FROM t"]
        {
            assert!(is_query(sql), "{sql}");
        }
        for sql in ["", "COMMIT", "/*! SET @a = */ (SELECT 1)", "/*/ select */ do 1", "SELECT 1 INTO OUTFILE 'f'", "/*"]
        {
            assert!(!is_query(sql), "{sql}");
        }
    }
}
