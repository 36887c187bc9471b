//! A node's part in a scan: it borrows segments for as long as it is idle and sound.

use std::sync::Arc;
use std::time::{Duration, Instant};

use muster_fragment::{Shape, ShapeColumn};
use tokio::sync::Notify;

use super::board::Loan;
use super::{Board, MirrorPart, Mirrored, Mirrors};
use crate::Finally;
use crate::pool::Pool;
use crate::protocol::{Job, Member, OnError, Part, Reader, Reply, Scan, ScanId, Stream, Work};
use crate::run::Run;
use crate::spool::{Rivals, Sink, Spool, Waiting};

/// How long a loan should take at most. The hub's backend takes no rows from members meanwhile, so its loans are short.
const HUB_LOAN: Duration = Duration::from_millis(40);
const NODE_LOAN: Duration = Duration::from_secs(1);
const BATCH: u32 = 256 << 10;

struct Agent<'a> {
    run: &'a Run,
    scan: ScanId,
    node: usize,
    board: &'a Board,
}

/// A job of our own, whose visit is cancelled when this is dropped.
struct Errand(Arc<Spool>);

impl Drop for Errand {
    fn drop(&mut self) {
        self.0.end();
    }
}

/// Rows that are passed on from an errand keep no connection.
struct NoRivals(Notify);

impl Rivals for NoRivals {
    fn waiting(&self) -> Waiting {
        Waiting::Nobody
    }

    fn arrivals(&self) -> &Notify {
        &self.0
    }
}

impl Board {
    /// Starts an agent for each node of each of the job's boards. They last as long as the job.
    pub fn start_agents(run: &Arc<Run>, pool: &Arc<Pool>) {
        for (scan, _) in (0..).zip(&run.boards).filter(|(_, board)| board.is_some()) {
            for node in 0..run.job.scans[scan as usize].mirrors.nodes.len() {
                let (run, pool) = (run.clone(), pool.clone());
                tokio::spawn(async move {
                    let board = run.boards[scan as usize].as_ref().expect("it has one");
                    let agent = Agent { run: &run, scan, node, board };
                    tokio::select! { () = run.spool.ended() => {}, () = agent.work(&pool) => {} }
                });
            }
        }
    }
}

impl Agent<'_> {
    fn scan(&self) -> &Scan {
        &self.run.job.scans[self.scan as usize]
    }

    fn mirrored(&self, loan: &Loan) -> &Mirrored {
        &self.scan().mirrors.shared[loan.mirrored]
    }

    async fn work(&self, pool: &Arc<Pool>) {
        let login = self.scan().mirrors.nodes[self.node].login.as_ref();
        loop {
            if login.is_none() {
                self.run.spool.starved(self.scan).await;
            }
            let changed = self.board.changed.notified();
            let Some(loan) = self.board.borrow(self.node, if login.is_some() { NODE_LOAN } else { HUB_LOAN }) else {
                changed.await;
                continue;
            };
            let sound = match login {
                Some(login) => self.on_node(&loan, login, pool).await,
                None => self.on_hub(&loan).await,
            };
            if sound.is_none() {
                return self.board.give_up(self.node, &loan);
            }
        }
    }

    /// A way into the scan's stream for the loan's rows, if they are still wanted.
    fn accept(&self, loan: &Loan, kept: Option<u64>) -> Option<Sink> {
        let holds = self.run.job.on_error != OnError::Fail;
        let mut sink = self.board.accept(loan, || Sink::join(self.run.spool.clone(), loan.member, self.scan, holds))?;
        let (segments, rows) = (loan.segments.len() as u32, self.mirrored(loan).cut.rows(&loan.segments));
        sink.tell(self.scan, MirrorPart::Read { node: Some(self.node), segments, rows, loan: kept });
        Some(sink)
    }

    async fn on_hub(&self, loan: &Loan) -> Option<()> {
        let spool = &self.run.spool;
        let tell = |part| spool.tell(self.scan, Part::Mirror { member: loan.member, part });
        tell(MirrorPart::Offer { loan: loan.id, segments: loan.segments.clone() });
        spool.receipt(self.scan, loan.id).await.then_some(())?;
        match self.accept(loan, Some(loan.id)) {
            Some(sink) => self.board.hand_in(loan, sink),
            None => tell(MirrorPart::Withdrawn { loan: loan.id }),
        }
        Some(())
    }

    /// The node is read like a member whose mapping yields the loan's segments.
    async fn on_node(&self, loan: &Loan, login: &Member, pool: &Arc<Pool>) -> Option<()> {
        let (mirrored, job) = (self.mirrored(loan), &self.run.job);
        let Work::Fragment { fragment, values, .. } = &self.scan().work else { return None };
        let mapping = Arc::new(mirrored.on_node(&loan.segments));
        let mut sources = vec![None; mirrored.source as usize];
        sources.push(Some(0));

        // Telling the shape saves the round trip that would ask for it. No other job will name this mapping.
        let declared = fragment.rel.sources()[0].columns.iter();
        let stored = declared.filter(|column| mirrored.defaults.iter().all(|default| default.0 != column.name));
        let columns = stored.map(|column| ShapeColumn {
            name: column.name.clone(),
            type_oid: column.ty.oid(),
            typmod: column.typmod,
            mysql: None,
        });
        let (database, key) = (pool.database(&login.endpoint, Instant::now()).ok()?, (None, mapping.clone()));
        let shape = Shape { columns: columns.chain([Mirrored::padding()]).collect() };
        database.set_shape(key.clone(), Some(Arc::new(shape)));
        // The job may end while the node is waited for, and the key holds the query's constants.
        let forgetting = Finally(|| database.set_shape(key.clone(), None));

        let scan = Scan {
            work: Work::Fragment { fragment: fragment.clone(), values: values.clone(), separate: false },
            mappings: vec![mapping],
            readers: vec![Reader { member: 0, sources }],
            mirrors: Mirrors { of_member: Some(mirrored.member.clone()), ..Mirrors::default() },
        };
        let job = Job {
            quotas: Vec::new(),
            members: vec![login.clone()],
            scans: vec![scan],
            session: job.session.clone(),
            limits: job.limits,
            on_error: OnError::Report,
            lease: None,
            origin: job.origin.clone(),
        };
        let errand = Errand(Run::start(job, pool, None, self.run.alive.clone()));
        // Its rows are held until its visit has ended, so the first delivery says how that went.
        let first = errand.next().await;
        drop(forgetting);
        let (mut parts, mut end) = first?;

        let Some(mut sink) = self.accept(loan, None) else { return Some(()) };
        let rivals = NoRivals(Notify::new());
        loop {
            for (count, data) in parts {
                sink.rows(Stream::Scan(self.scan), count, data, &rivals).await;
            }
            if end {
                break;
            }
            let Some(more) = errand.next().await else {
                self.run.spool.fail(None, crate::failure::internal("a mirror's rows were lost on their way"));
                return None;
            };
            (parts, end) = more;
        }
        self.board.hand_in(loan, sink);
        Some(())
    }
}

impl Errand {
    /// Some rows, and whether they are the last. `None` if the node failed, or could not run all of the fragment.
    async fn next(&self) -> Option<(Vec<(u32, Vec<u8>)>, bool)> {
        self.0.pull(Stream::Scan(0), BATCH);
        let Reply::Delivery(delivery) = self.0.next().await else { return None };
        delivery.outcomes.iter().all(|outcome| outcome.failure.is_none()).then_some(())?;
        let rows = |part| if let Part::Rows { count, data, .. } = part { Some((count, data)) } else { None };
        Some((delivery.parts.into_iter().map(rows).collect::<Option<_>>()?, delivery.end))
    }
}
