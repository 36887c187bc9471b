//! The running jobs and the members' records, for `muster.activity` and `muster.member_stats`.

mod progress;
pub mod protocol;

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

pub(crate) use progress::Progress;
use progress::Record;
use protocol::{Activity, Answer, Hub, MemberStats, Question, Tally};

use crate::lock;
use crate::pool::Pool;
use crate::protocol::Job;
use crate::spool::Spool;

/// By the member's name.
type Records = HashMap<Arc<str>, Arc<Record>>;

#[derive(Default)]
pub(crate) struct Monitor {
    jobs: Mutex<Vec<Arc<Progress>>>,
    records: Mutex<HashMap<Hub, Records>>,
}

impl Monitor {
    pub fn watch(&self, job: &Job, spool: &Arc<Spool>) -> Arc<Progress> {
        // A read of a node's mirror is part of another job, and no visit to a member.
        if job.scans.iter().any(|scan| scan.mirrors.of_member.is_some()) {
            let records = job.members.iter().map(|node| Record::new(node.name.clone()));
            return Arc::new(Progress::new(job.origin.clone(), spool, records));
        }
        let progress = {
            let mut records = lock(&self.records);
            let records = records.entry(job.origin.hub).or_default();
            let own = job.members.iter().map(|member| {
                records.entry(member.name.clone()).or_insert_with(|| Record::new(member.name.clone())).clone()
            });
            Arc::new(Progress::new(job.origin.clone(), spool, own))
        };
        let mut jobs = lock(&self.jobs);
        jobs.retain(|job| !job.is_over());
        jobs.push(progress.clone());
        progress
    }

    pub fn hubs(&self) -> Vec<Hub> {
        lock(&self.records).keys().copied().collect()
    }

    pub async fn answer(&self, question: Question, pool: &Pool) -> Answer {
        match question {
            Question::Activity(hub) => return Answer::Activity(self.activity(hub)),
            Question::Members(hub) => return Answer::Members(self.members(hub)),
            Question::Reset(hub, member) => {
                self.records_of(hub, member.as_deref()).iter().for_each(|own| *lock(&own.tally) = Tally::default());
            }
            Question::Forget(hub, member) => {
                let records = self.records_of(hub, member.as_deref());
                match &member {
                    Some(member) => drop(lock(&self.records).get_mut(&hub).map(|own| own.remove(member.as_str()))),
                    None => drop(lock(&self.records).remove(&hub)),
                }
                pool.forget(records.iter().flat_map(|own| own.databases()).map(|own| own.key).collect()).await;
            }
        }
        Answer::Done
    }

    fn records_of(&self, hub: Hub, member: Option<&str>) -> Vec<Arc<Record>> {
        match (lock(&self.records).get(&hub), member) {
            (Some(records), Some(member)) => records.get(member).into_iter().cloned().collect(),
            (Some(records), None) => records.values().cloned().collect(),
            (None, _) => Vec::new(),
        }
    }

    fn activity(&self, hub: Hub) -> Vec<Activity> {
        let jobs = lock(&self.jobs).clone();
        jobs.iter().filter(|job| job.origin.hub == hub).filter_map(|job| job.activity()).collect()
    }

    fn members(&self, hub: Hub) -> Vec<MemberStats> {
        let mut visits = HashMap::<Arc<str>, (u32, u32)>::new();
        for Activity { waiting, reading, .. } in self.activity(hub) {
            waiting.into_iter().for_each(|name| visits.entry(name).or_default().0 += 1);
            reading.into_iter().for_each(|name| visits.entry(name).or_default().1 += 1);
        }
        let stats = |record: Arc<Record>| {
            let (databases, (waiting, reading)) = (record.databases(), visits.remove(&record.name).unwrap_or_default());
            let idle = databases.iter().flat_map(|own| own.servers.iter().map(|server| server.host.idle_of(own.key)));
            let hosts = || databases.last().into_iter().flat_map(|own| &own.servers).map(|server| &server.host);
            let host = hosts().find(|host| !host.is_empty()).or(hosts().next());
            MemberStats {
                name: record.name.clone(),
                tally: lock(&record.tally).clone(),
                waiting,
                reading,
                idle_connections: idle.sum::<usize>() as u32,
                host_connections: host.map_or(0, |host| host.connections() as u32),
                host_cap: host.and_then(|host| host.cap()).map(|cap| cap as u32),
            }
        };
        self.records_of(hub, None).into_iter().map(stats).collect()
    }
}
