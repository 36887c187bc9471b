//! A job while it runs: what its visits share.

use std::collections::HashMap;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use bytes::Bytes;
use muster_fragment::{Facts, Misfit, Placement, Shape, Site, Value, place};
use tokio::sync::watch;

use crate::lane::Group;
use crate::lease::Lease;
use crate::mirror::Board;
use crate::monitor::Progress;
use crate::pool::Pool;
use crate::protocol::{Job, MemberId, ScanId, Work};
use crate::replica::Route;
use crate::slots::Owner;
use crate::spool::{SPILL_DIRECTORY, Spool};
use crate::visit::Visit;
use crate::{failure, lock};

/// What the read buffers of all of a job's connections add up to, within the limits for one.
const READ_BUFFERS: usize = 4 << 20;
const READ_BUFFER: (usize, usize) = (16 << 10, 128 << 10);

pub struct Run {
    pub job: Job,
    pub id: Owner,
    pub spool: Arc<Spool>,
    pub lease: Option<Arc<Lease>>,
    pub progress: Arc<Progress>,
    /// Each scan's values, as they are sent.
    pub values: Vec<Vec<Option<Bytes>>>,
    /// About how many bytes of rows move at a time.
    pub chunk_size: usize,
    /// For each scan that is shared with mirrors.
    pub boards: Vec<Option<Board>>,
    placements: Mutex<HashMap<Likeness, Arc<Placement>>>,
    /// A shutdown waits until every one of these is dropped.
    pub alive: watch::Receiver<bool>,
}

/// All that a placement depends on, within one job.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Likeness {
    pub scan: ScanId,
    pub facts: Arc<Facts>,
    pub schema: Option<Arc<str>>,
    /// An index into the scan's mappings, and that mapping's shape.
    pub sources: Vec<Option<(u32, Arc<Shape>)>>,
}

impl Run {
    /// Starts the visits, whose rows gather in the spool.
    pub fn start(job: Job, pool: &Arc<Pool>, lease: Option<Arc<Lease>>, alive: watch::Receiver<bool>) -> Arc<Spool> {
        let readers = job.scans.iter().map(|scan| scan.readers.len());
        let spool = Spool::new(readers, job.members.len(), Path::new(SPILL_DIRECTORY));
        spool.limit_spill(job.limits.max_spill_bytes);
        let values = job.scans.iter().map(|scan| match &scan.work {
            Work::Fragment { values, .. } => values.iter().map(text_of).collect(),
            Work::Change(_, values) => values.iter().map(|text| Some(Bytes::from(text.clone()))).collect(),
            _ => Vec::new(),
        });
        let run = Arc::new(Run {
            id: pool.new_id(),
            spool: spool.clone(),
            lease,
            progress: pool.monitor.watch(&job, &spool),
            values: values.collect(),
            chunk_size: (READ_BUFFERS / job.members.len().max(1)).clamp(READ_BUFFER.0, READ_BUFFER.1),
            placements: Mutex::default(),
            boards: job.scans.iter().map(|scan| Board::new(&scan.mirrors, &job.members)).collect(),
            alive,
            job,
        });
        Group::start_all(run.groups(pool));
        Board::start_agents(&run, pool);
        spool
    }

    /// The visits, by database.
    fn groups(self: &Arc<Self>, pool: &Pool) -> Vec<Group> {
        let mut reads = vec![Vec::new(); self.job.members.len()];
        for (id, scan) in self.job.scans.iter().enumerate() {
            for (index, reader) in scan.readers.iter().enumerate() {
                reads[reader.member as usize].push((id as ScanId, index));
            }
        }
        let (mut groups, mut positions, now) = (Vec::new(), HashMap::with_capacity(reads.len()), Instant::now());
        for (id, (member, reads)) in self.job.members.iter().zip(reads).enumerate() {
            let idle = reads.is_empty();
            let mut visit = Visit::new(self.clone(), id as MemberId, reads);
            match pool.database(&member.endpoint, now) {
                _ if idle => visit.succeed(),
                Err(cause) => visit.fail(cause.connecting(&member.name)),
                Ok(mut database) => {
                    self.progress.uses(id as MemberId, &database);
                    let bound = self.lease.as_ref().and_then(|lease| lease.bound(&member.name));
                    if !member.replicas.is_empty() || bound.is_some() {
                        let route = Box::new(Route::new(member, database, pool, bound, self.id));
                        database = visit.route.insert(route).database().clone();
                    }
                    if let Some(lease) = &self.lease {
                        let Some(resumed) = lease.resume(member, database) else {
                            visit.fail(failure::login_changed(&member.name));
                            continue;
                        };
                        database = resumed;
                    }
                    // A visit that may move to another server is a group by itself.
                    let key = (database.key, visit.route.is_some().then_some(id));
                    let position = *positions.entry(key).or_insert_with(|| {
                        database.servers.iter().for_each(|server| server.host.share(self.job.quotas.get(id).copied()));
                        groups.push(Group::new(self.clone(), database));
                        groups.len() - 1
                    });
                    groups[position].add(visit);
                }
            }
        }
        groups
    }

    pub fn placement(&self, likeness: Likeness) -> Result<Arc<Placement>, Misfit> {
        if let Some(placement) = lock(&self.placements).get(&likeness) {
            return Ok(placement.clone());
        }
        let scan = &self.job.scans[likeness.scan as usize];
        let Work::Fragment { fragment, values, .. } = &scan.work else { unreachable!("only fragments are placed") };
        let sources = likeness
            .sources
            .iter()
            .map(|source| source.as_ref().map(|(mapping, shape)| (&*scan.mappings[*mapping as usize], &**shape)));
        let sources: Vec<_> = sources.collect();
        let site = Site { facts: &likeness.facts, schema: likeness.schema.as_deref(), sources: &sources };
        let placement = Arc::new(place(fragment, values, &self.job.session, &site)?);
        lock(&self.placements).insert(likeness, placement.clone());
        Ok(placement)
    }
}

fn text_of(value: &Value) -> Option<Bytes> {
    match value {
        Value::Text(text) => Some(Bytes::copy_from_slice(text.as_bytes())),
        Value::Null | Value::Withheld => None,
    }
}
