//! One socket from a backend: a job, a lease, a part in an exchange, or a single request.

use std::collections::HashMap;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::io::{AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::UnixStream;
use tokio::net::unix::{ReadHalf, WriteHalf};
use tokio::sync::watch;

use crate::exchange::{self, Posts};
use crate::lease::Lease;
use crate::pool::Pool;
use crate::protocol::{self, Job, LeaseId, Limits, Member, Reply, Request};
use crate::run::Run;
use crate::spool::Spool;
use crate::{failure, lock};

/// How long a refused lease waits for those that are ending.
const HANDOVER: Duration = Duration::from_millis(250);

/// What all sockets share.
pub struct Shared {
    pub pool: Arc<Pool>,
    pub posts: Posts,
    leases: Mutex<HashMap<LeaseId, Arc<Lease>>>,
    /// Has a receiver for each lease that is giving its slots back.
    endings: watch::Sender<()>,
}

impl Shared {
    pub fn new(pool: Pool) -> Shared {
        Shared {
            pool: Arc::new(pool),
            posts: Posts::default(),
            leases: Mutex::default(),
            endings: watch::Sender::new(()),
        }
    }
}

pub struct Requests<'a> {
    socket: BufReader<ReadHalf<'a>>,
    stopping: watch::Receiver<bool>,
}

impl Requests<'_> {
    /// Fails once the backend has closed the socket, or the coordinator stops.
    pub async fn next<T: DeserializeOwned>(&mut self) -> io::Result<T> {
        let frame = async {
            let mut body = vec![0; self.socket.read_u32_le().await? as usize];
            self.socket.read_exact(&mut body).await?;
            protocol::decode(&body).map_err(io::Error::other)
        };
        tokio::select! {
            biased;
            request = frame => request,
            _ = self.stopping.wait_for(|stopping| *stopping) => Err(io::ErrorKind::Interrupted.into()),
        }
    }
}

pub struct Replies<'a> {
    socket: WriteHalf<'a>,
    frame: Vec<u8>,
}

impl Replies<'_> {
    pub async fn send(&mut self, reply: impl Serialize) -> io::Result<()> {
        self.frame.clear();
        protocol::encode(&reply, &mut self.frame);
        drop(reply);
        self.socket.write_all(&self.frame).await
    }
}

/// An error here means that the backend is gone, so there is nobody to tell.
pub async fn serve(mut socket: UnixStream, shared: Arc<Shared>, stopping: watch::Receiver<bool>) -> io::Result<()> {
    let (reader, writer) = socket.split();
    let mut requests = Requests { socket: BufReader::new(reader), stopping };
    let mut replies = Replies { socket: writer, frame: Vec::new() };
    match requests.next().await? {
        Request::Start(job) => serve_job(*job, &shared, &mut requests, &mut replies).await,
        Request::Lease { members, limits } => serve_lease(&members, limits, &shared, &mut requests, &mut replies).await,
        Request::Disconnect(endpoints) => {
            shared.pool.disconnect(endpoints.as_deref()).await;
            replies.send(Reply::Done).await
        }
        Request::Monitor(question) => {
            replies.send(Reply::Monitor(shared.pool.monitor.answer(question, &shared.pool).await)).await
        }
        Request::Exchange(opening) => exchange::serve(opening, &shared, &mut requests, &mut replies).await,
        Request::Pull { .. } | Request::Mirrored { .. } => {
            replies.send(Reply::Failed { member: None, failure: failure::internal("a pull came before its job") }).await
        }
    }
}

async fn serve_job(
    job: Job,
    shared: &Shared,
    requests: &mut Requests<'_>,
    replies: &mut Replies<'_>,
) -> io::Result<()> {
    struct Ending(Arc<Spool>);
    impl Drop for Ending {
        fn drop(&mut self) {
            self.0.end();
        }
    }
    let lease = job.lease.map(|id| lock(&shared.leases).get(&id).cloned());
    let started = match lease {
        Some(None) => {
            let message = "the transaction's snapshots of its members were lost".to_owned();
            Err(failure::plain("08006", message, "Start the transaction again."))
        }
        lease => {
            let start = || Run::start(job, &shared.pool, lease.flatten(), requests.stopping.clone());
            catch_unwind(AssertUnwindSafe(start)).map(Ending).map_err(|_| failure::internal("a job was malformed"))
        }
    };
    let pulls = async {
        loop {
            match (requests.next().await?, &started) {
                (Request::Pull { stream, max_bytes }, Ok(Ending(spool))) => spool.pull(stream, max_bytes),
                (Request::Mirrored { scan, loan, sound }, Ok(Ending(spool))) => spool.acknowledge(scan, loan, sound),
                _ => {}
            }
        }
    };
    let deliveries = async {
        loop {
            let reply = match &started {
                Ok(Ending(spool)) => spool.next().await,
                Err(failure) => Reply::Failed { member: None, failure: failure.clone() },
            };
            let last = matches!(reply, Reply::Failed { .. });
            replies.send(reply).await?;
            if last {
                // Closing now could fail the backend's next pull before it has read why.
                return std::future::pending().await;
            }
        }
    };
    tokio::select! { biased; result = pulls => result, result = deliveries => result }
}

async fn serve_lease(
    members: &[Member],
    limits: Limits,
    shared: &Shared,
    requests: &mut Requests<'_>,
    replies: &mut Replies<'_>,
) -> io::Result<()> {
    let mut lease = Lease::try_new(&shared.pool, members, limits).await;
    // What stands in the way is often the same backend's last lease, whose closed socket may not even be noticed yet.
    if lease.is_none() && !lock(&shared.leases).is_empty() {
        tokio::time::sleep(Duration::from_millis(1)).await;
    }
    if lease.is_none() {
        let _ = tokio::time::timeout(HANDOVER, shared.endings.closed()).await;
        lease = Lease::try_new(&shared.pool, members, limits).await;
    }
    let Some(lease) = lease.map(Arc::new) else {
        return replies.send(Reply::Lease(None)).await;
    };
    lock(&shared.leases).insert(lease.id, lease.clone());
    if replies.send(Reply::Lease(Some(lease.id))).await.is_ok() {
        while requests.next::<Request>().await.is_ok() {}
    }
    lock(&shared.leases).remove(&lease.id);
    let _ending = shared.endings.subscribe();
    lease.end().await;
    Ok(())
}
