//! How far one job's visits have got, and what they add to their members' records.

use std::sync::atomic::{AtomicU8, Ordering};
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, SystemTime};

use super::protocol::{Activity, Health, Origin, Tally, Volume};
use crate::database::Database;
use crate::lock;
use crate::protocol::{Failure, MemberId};
use crate::spool::Spool;

const WAITING: u8 = 0;
const READING: u8 = 1;
const DONE: u8 = 2;
const FAILED: u8 = 3;

/// All that is known of one member.
pub struct Record {
    pub name: Arc<str>,
    pub tally: Mutex<Tally>,
    /// One for each login that it was read with.
    databases: Mutex<Vec<Weak<Database>>>,
}

pub struct Progress {
    pub origin: Origin,
    started: SystemTime,
    spool: Weak<Spool>,
    visits: Vec<(Arc<Record>, AtomicU8)>,
}

impl Record {
    pub fn new(name: Arc<str>) -> Arc<Record> {
        Arc::new(Record { name, tally: Mutex::default(), databases: Mutex::default() })
    }

    pub fn databases(&self) -> Vec<Arc<Database>> {
        lock(&self.databases).iter().filter_map(Weak::upgrade).collect()
    }
}

impl Progress {
    pub fn new(origin: Origin, spool: &Arc<Spool>, records: impl Iterator<Item = Arc<Record>>) -> Progress {
        let visits = records.map(|record| (record, AtomicU8::new(WAITING))).collect();
        Progress { origin, started: SystemTime::now(), spool: Arc::downgrade(spool), visits }
    }

    pub fn uses(&self, member: MemberId, database: &Arc<Database>) {
        let mut databases = lock(&self.visits[member as usize].0.databases);
        if databases.last().is_none_or(|last| last.as_ptr() != Arc::as_ptr(database)) {
            databases.retain(|known| known.strong_count() > 0 && known.as_ptr() != Arc::as_ptr(database));
            databases.push(Arc::downgrade(database));
        }
    }

    pub fn started(&self, member: MemberId) {
        self.visits[member as usize].1.store(READING, Ordering::Relaxed);
    }

    pub fn ended(&self, member: MemberId, time: Duration, received: Volume, failure: Option<&Failure>) {
        let (record, state) = &self.visits[member as usize];
        state.store(if failure.is_some() { FAILED } else { DONE }, Ordering::Relaxed);
        let (mut tally, now) = (lock(&record.tally), SystemTime::now());
        tally.visits += 1;
        tally.received.add(received);
        match failure {
            None => {
                (tally.health, tally.last_ok, tally.last_time) = (Some(Health::Ok), Some(now), time);
                tally.total_time += time;
                tally.max_time = tally.max_time.max(time);
            }
            Some(failure) => {
                tally.health = Some(if failure.unavailable { Health::Unavailable } else { Health::Error });
                tally.errors += 1;
                tally.last_error = Some((now, failure.message.clone()));
            }
        }
    }

    pub fn is_over(&self) -> bool {
        self.spool.upgrade().is_none_or(|spool| spool.has_ended())
    }

    pub fn activity(&self) -> Option<Activity> {
        let load = self.spool.upgrade().filter(|spool| !spool.has_ended())?.load();
        let names = |wanted: u8| -> Vec<_> {
            let visits = self.visits.iter().filter(|(_, state)| state.load(Ordering::Relaxed) == wanted);
            visits.map(|(record, _)| record.name.clone()).collect()
        };
        let (waiting, reading, failed) = (names(WAITING), names(READING), names(FAILED).len());
        (load.holds_rows || waiting.len() + reading.len() > 0).then(|| Activity {
            origin: self.origin.clone(),
            started: self.started,
            done: self.visits.len().saturating_sub(waiting.len() + reading.len() + failed) as u32,
            failed: failed as u32,
            waiting,
            reading,
            received: load.received,
            spilled_bytes: load.spilled_bytes,
        })
    }
}
