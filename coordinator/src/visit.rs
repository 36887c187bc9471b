//! All that a job wants of one member, whatever protocol it speaks.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use muster_fragment::{Arg, Facts, Mapping, Placement, Rel, Shape};

use crate::database::Database;
use crate::failure::{self, Said};
use crate::mirror::Sharing;
use crate::protocol::{Failure, Member, MemberId, OnError, Part, Reader, Scan, ScanId, Stream, Work};
use crate::replica::Route;
use crate::run::{Likeness, Run};
use crate::spool::Sink;

const MAX_RETRIES: u8 = 5;

pub struct Visit {
    run: Arc<Run>,
    id: MemberId,
    /// Each scan that reads the member, and its place among that scan's readers.
    reads: Vec<(ScanId, usize)>,
    /// One for each distinct mapping.
    pub probes: Vec<Probe>,
    pub sink: Sink,
    pub runs_query: bool,
    pub writes: bool,
    pub has_user_sql: bool,
    /// For a member that has replicas.
    pub route: Option<Box<Route>>,
    pub has_begun: bool,
    /// The database whose connection a lease has given it.
    pub seated_at: Option<Arc<Database>>,
    started: Option<Instant>,
    retries: u8,
}

pub struct Probe {
    pub mapping: Arc<Mapping>,
    pub shape: Option<Arc<Shape>>,
    /// Whether statements rest on it, or it is only to be described.
    pub needed: bool,
    /// The cache is not to be asked: the member itself has been, or is about to be.
    pub fresh: bool,
    pub failure: Option<Failure>,
}

#[derive(Default)]
pub struct Plan {
    pub statements: Vec<Statement>,
    /// The scans for which the member runs nothing.
    unread: Vec<(ScanId, Arc<Placement>)>,
}

pub struct Statement {
    pub stream: Stream,
    pub scan: ScanId,
    /// With none, it is the scan's query.
    pub placement: Option<(Arc<Placement>, usize)>,
    pub sharing: Option<Sharing>,
    /// Its stream has no more rows from the member after it.
    pub is_last: bool,
}

impl Plan {
    /// Its statements are then sent one at a time, as what the member is to read depends on what its mirrors have.
    pub fn is_shared(&self) -> bool {
        self.statements.iter().any(|statement| statement.sharing.is_some())
    }
}

impl Statement {
    pub fn placed(&self) -> Option<&muster_fragment::Statement> {
        self.placement.as_ref().map(|(placement, index)| &placement.statements[*index])
    }
}

impl Visit {
    pub fn new(run: Arc<Run>, id: MemberId, reads: Vec<(ScanId, usize)>) -> Visit {
        let (mut probes, mut runs_query) = (Vec::<Probe>::with_capacity(reads.len()), false);
        for (_, scan, reader) in readers(&run, &reads) {
            runs_query |= matches!(scan.work, Work::Query(_));
            let needed = matches!(scan.work, Work::Fragment { .. });
            for mapping in reader.sources.iter().flatten().map(|index| &scan.mappings[*index as usize]) {
                match probes.iter_mut().find(|probe| probe.mapping == *mapping) {
                    Some(probe) => probe.needed |= needed,
                    None => probes.push(Probe {
                        mapping: mapping.clone(),
                        shape: None,
                        needed,
                        fresh: false,
                        failure: None,
                    }),
                }
            }
        }
        let writes = readers(&run, &reads).any(|(_, scan, _)| matches!(scan.work, Work::Change(..)));
        let has_user_sql = runs_query || writes || probes.iter().any(|probe| probe.mapping.has_user_sql());
        let scans = reads.iter().map(|(scan, _)| *scan).collect();
        let sink = Sink::new(run.spool.clone(), id, scans, run.job.on_error != OnError::Fail);
        Visit {
            run,
            id,
            reads,
            probes,
            sink,
            runs_query,
            writes,
            has_user_sql,
            route: None,
            has_begun: false,
            seated_at: None,
            started: None,
            retries: 0,
        }
    }

    pub fn run(&self) -> &Arc<Run> {
        &self.run
    }

    pub fn id(&self) -> MemberId {
        self.id
    }

    /// Whether any of its scans has mirrors that may take a share.
    pub fn may_share(&self) -> bool {
        let has_mirrors = |scan: &Scan| scan.mirrors.shared.iter().any(|own| own.member == self.member().name);
        readers(&self.run, &self.reads).any(|(_, scan, _)| has_mirrors(scan))
    }

    pub fn member(&self) -> &Member {
        &self.run.job.members[self.id as usize]
    }

    /// What the member should call the session, unless its address has a name for that.
    pub fn tag(&self) -> Option<&str> {
        (!self.member().endpoint.options.contains_key("application_name")).then_some(&self.run.job.origin.tag)
    }

    pub fn member_timeout(&self) -> Option<Duration> {
        let ms = self.member().member_timeout_ms.unwrap_or(self.run.job.limits.member_timeout_ms);
        (ms > 0).then(|| Duration::from_millis(ms.into()))
    }

    pub fn chunk_size(&self) -> usize {
        self.run.chunk_size
    }

    /// The schema that must lead the search path. Our own SQL names it, and needs none.
    pub fn search_schema(&self) -> Option<&str> {
        self.member().schema.as_deref().filter(|_| self.has_user_sql)
    }

    pub fn queries(&self) -> impl Iterator<Item = &str> {
        readers(&self.run, &self.reads).filter_map(|(_, scan, _)| match &scan.work {
            Work::Query(sql) => Some(sql.as_str()),
            _ => None,
        })
    }

    /// Whether the member is asked to aggregate, sort or join tables, and not only to find rows.
    pub fn computes(&self) -> bool {
        let mut computes = false;
        for (_, scan, _) in readers(&self.run, &self.reads) {
            let Work::Fragment { fragment, .. } = &scan.work else { continue };
            let mut sources = 0;
            fragment.rel.walk(&mut |rel| {
                sources += usize::from(matches!(rel, Rel::Source(_)));
                computes |= sources > 1 || matches!(rel, Rel::Aggregate { .. } | Rel::Sort { .. } | Rel::Window { .. });
            });
        }
        computes
    }

    fn probe_of(&self, scan: &Scan, mapping: u32) -> &Probe {
        let mapping = &scan.mappings[mapping as usize];
        self.probes.iter().find(|probe| probe.mapping == *mapping).expect("every mapping has its probe")
    }

    /// The global table that a probe's mapping yields.
    fn table_of(&self, probe: usize) -> Option<&str> {
        readers(&self.run, &self.reads).find_map(|(_, scan, reader)| {
            let Work::Fragment { fragment, .. } = &scan.work else { return None };
            let source = fragment.rel.sources().into_iter().find(|source| {
                let mapping = reader.sources.get(source.index as usize).copied().flatten();
                mapping.is_some_and(|mapping| scan.mappings[mapping as usize] == self.probes[probe].mapping)
            });
            source.map(|source| source.table.as_str())
        })
    }

    pub fn set_shape(&mut self, probe: usize, shape: Option<Arc<Shape>>, database: &Database) {
        database.set_shape((self.member().schema.clone(), self.probes[probe].mapping.clone()), shape.clone());
        self.probes[probe].shape = shape;
    }

    /// The member cannot parse a mapping. That fails the visit, unless the mapping was only to be described.
    pub fn probe_failed(mut self, probe: usize, said: &Said, database: &Database) -> Option<Visit> {
        let failure = failure::mapping(&self.member().name, self.table_of(probe), &self.probes[probe].mapping, said);
        self.set_shape(probe, None, database);
        if self.probes[probe].needed {
            self.fail(failure);
            return None;
        }
        self.probes[probe].failure = Some(failure);
        Some(self)
    }

    /// Has the shapes that came from the cache asked for again.
    pub fn doubt_shapes(&mut self) {
        for probe in self.probes.iter_mut().filter(|probe| !probe.fresh) {
            (probe.shape, probe.fresh) = (None, true);
        }
    }

    /// For another server, of which nothing has been learnt.
    pub fn forget_shapes(&mut self) {
        self.probes.iter_mut().for_each(|probe| (probe.shape, probe.fresh, probe.failure) = (None, false, None));
    }

    /// `None` until the member has been asked for its shapes.
    pub fn plan(&mut self, facts: &Arc<Facts>, database: &Database) -> Result<Option<Plan>, Failure> {
        let schema = self.member().schema.clone();
        for probe in self.probes.iter_mut().filter(|probe| !probe.fresh) {
            probe.shape = database.shape(&(schema.clone(), probe.mapping.clone()));
        }
        if self.probes.iter().any(|probe| probe.needed && probe.shape.is_none()) {
            return Ok(None);
        }
        let mut plan = Plan::default();
        for (id, scan, reader) in readers(&self.run, &self.reads) {
            let separate = match scan.work {
                Work::Fragment { separate, .. } => separate,
                Work::Query(_) | Work::Change(..) => {
                    let stream = Stream::Scan(id);
                    plan.statements.push(Statement { stream, scan: id, placement: None, sharing: None, is_last: true });
                    continue;
                }
                Work::Describe => continue,
            };
            let shaped = |mapping: u32| Some((mapping, self.probe_of(scan, mapping).shape.clone()?));
            let sources = reader.sources.iter().map(|source| source.and_then(shaped)).collect();
            // MySQL is told the member's database apart from the SQL, which members that are alike can then share.
            let schema = schema.clone().filter(|_| facts.mysql.is_none());
            let likeness = Likeness { scan: id, facts: facts.clone(), schema, sources };
            let mut sharing = self.sharing(&likeness);
            let placement = match self.run.placement(likeness) {
                Ok(placement) => placement,
                // The column may have been added since its absence was cached.
                Err(_) if self.probes.iter().any(|probe| probe.needed && !probe.fresh) => return Ok(None),
                Err(misfit) => return Err(failure::misfit(&self.member().name, &misfit)),
            };
            for index in 0..placement.statements.len() {
                let stream = match separate || placement.rest.is_some() {
                    true => Stream::Piece { scan: id, member: self.id, piece: index as u32 },
                    false => Stream::Scan(id),
                };
                let (placement, sharing) =
                    (Some((placement.clone(), index)), sharing.take_if(|_| stream == Stream::Scan(id)));
                plan.statements.push(Statement { stream, scan: id, placement, sharing, is_last: true });
            }
            if placement.statements.is_empty() {
                plan.unread.push((id, placement));
            }
        }
        Ok(Some(plan))
    }

    pub fn sql<'a>(&'a self, statement: &'a Statement) -> &'a str {
        match (statement.placed(), &self.run.job.scans[statement.scan as usize].work) {
            (Some(placed), _) => &placed.sql,
            (None, Work::Query(sql) | Work::Change(sql, _)) => sql,
            (None, _) => unreachable!("a statement is placed, or is a query"),
        }
    }

    pub fn args(&self, statement: &Statement) -> Vec<Option<Bytes>> {
        let values = &self.run.values[statement.scan as usize];
        let Some(placed) = statement.placed() else { return values.clone() };
        let name =
            self.run.job.scans[statement.scan as usize].mirrors.of_member.as_ref().unwrap_or(&self.member().name);
        let value = |arg: &Arg| match arg {
            Arg::Value(index) => values[*index as usize].clone(),
            Arg::MemberName => Some(Bytes::copy_from_slice(name.as_bytes())),
        };
        placed.args.iter().map(value).collect()
    }

    /// Yields what needs no statement, now that the plan is known to hold.
    pub fn verified(&mut self, plan: &Plan) {
        self.begin();
        for (scan, placement) in &plan.unread {
            match &placement.rest {
                Some(rest) => self.sink.announce(*scan, 0, Some(rest.clone())),
                None => self.sink.close(Stream::Scan(*scan)),
            }
        }
        for (id, scan, reader) in readers(&self.run, &self.reads) {
            if matches!(scan.work, Work::Describe) {
                let probes = reader.sources.iter().flatten().map(|mapping| self.probe_of(scan, *mapping));
                let shapes = probes.map(|probe| match &probe.failure {
                    Some(failure) => Err(failure.clone()),
                    None => Ok(probe.shape.as_deref().expect("a probe that did not fail has a shape").clone()),
                });
                let shapes = shapes.collect();
                self.sink.conclude(id, Part::Shapes { member: self.id, shapes });
            }
        }
    }

    /// Announces the pieces of a scan, if this is the first of them.
    pub fn announce(&mut self, statement: &Statement) {
        if let (Stream::Piece { piece: 0, .. }, Some((placement, _))) = (statement.stream, &statement.placement) {
            self.sink.announce(statement.scan, placement.statements.len(), placement.rest.clone());
        }
    }

    pub fn start(&mut self, at: Instant) {
        self.started.get_or_insert(at);
        self.run.progress.started(self.id);
    }

    pub fn elapsed(&self) -> Duration {
        self.started.map_or(Duration::ZERO, |started| started.elapsed())
    }

    /// Gives it back to be made again, unless it has been too often.
    pub fn retry(mut self) -> Option<Visit> {
        self.retries += 1;
        if self.retries <= MAX_RETRIES {
            return Some(self);
        }
        let failure = failure::restless(&self.member().name);
        self.fail(failure);
        None
    }

    pub fn succeed(self) {
        self.free_nodes();
        self.run.progress.ended(self.id, self.elapsed(), self.sink.received, None);
        let micros = self.elapsed().as_micros() as u64;
        self.sink.finish(micros, None);
    }

    pub fn fail(self, failure: Failure) {
        self.fail_over(failure).into_iter().for_each(|(visit, failure)| visit.give_up(failure));
    }

    fn give_up(mut self, failure: Failure) {
        self.free_nodes();
        self.run.progress.ended(self.id, self.elapsed(), self.sink.received, Some(&failure));
        let micros = self.elapsed().as_micros() as u64;
        if self.stand_in(&failure, &self.reads.iter().map(|read| read.0).collect::<Vec<_>>()) {
            return self.sink.finish(micros, None);
        }
        match self.run.job.on_error {
            OnError::Report => self.sink.finish(micros, Some(failure)),
            OnError::Skip if failure.unavailable => self.sink.finish(micros, Some(failure)),
            OnError::Skip | OnError::Fail => self.run.spool.fail(Some(self.id), failure),
        }
    }
}

fn readers<'a>(run: &'a Run, reads: &'a [(ScanId, usize)]) -> impl Iterator<Item = (ScanId, &'a Scan, &'a Reader)> {
    reads.iter().map(|&(id, index)| {
        let scan = &run.job.scans[id as usize];
        (id, scan, &scan.readers[index])
    })
}
