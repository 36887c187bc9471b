//! The threads that serve backends, and their start and stop.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::UnixListener;
use tokio::runtime::{Builder, Runtime};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use crate::backend::{self, Shared};
use crate::monitor::protocol::{Hub, Question};
use crate::pool::Pool;

/// How long a shutdown waits for cancels to reach the members.
const SHUTDOWN: Duration = Duration::from_millis(900);

#[derive(Clone, Copy)]
pub struct Settings {
    /// 0 is no limit.
    pub idle_timeout_ms: u32,
    /// 0 is a quarter of each server's `max_connections`.
    pub max_host_connections: u32,
}

pub struct Coordinator {
    runtime: Runtime,
    shared: Arc<Shared>,
    stopping: watch::Sender<bool>,
}

impl Coordinator {
    /// Serves `listener` on threads of its own, each of which calls `on_thread_start` first.
    pub fn start(
        listener: std::os::unix::net::UnixListener,
        settings: Settings,
        on_thread_start: fn(),
    ) -> io::Result<Coordinator> {
        // Moving a row costs far less than the backend's work on it, and each further thread adds wake-ups.
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let runtime = Builder::new_multi_thread()
            .worker_threads((cores / 4).clamp(1, 8))
            .max_blocking_threads(16)
            .thread_name("muster")
            .on_thread_start(on_thread_start)
            .enable_all()
            .build()?;
        listener.set_nonblocking(true)?;
        let listener = {
            let _context = runtime.enter();
            UnixListener::from_std(listener)?
        };
        let shared = Arc::new(Shared::new(Pool::new(settings)));
        let stopping = watch::Sender::new(false);
        runtime.spawn(accept(listener, shared.clone(), stopping.subscribe()));
        runtime.spawn(sweep(shared.clone()));
        Ok(Coordinator { runtime, shared, stopping })
    }

    pub fn configure(&self, settings: Settings) {
        self.shared.pool.configure(settings);
        let _context = self.runtime.enter();
        self.shared.pool.sweep();
    }

    /// The databases of the hub's server whose members it knows.
    pub fn hubs(&self) -> Vec<Hub> {
        self.shared.pool.monitor.hubs()
    }

    pub fn forget(&self, hub: Hub) {
        let shared = self.shared.clone();
        self.runtime.spawn(async move { shared.pool.monitor.answer(Question::Forget(hub, None), &shared.pool).await });
    }

    /// Cancels what members are running, and hangs up on them.
    pub fn shutdown(self) {
        self.stopping.send_replace(true);
        self.runtime.block_on(async {
            let pool = &self.shared.pool;
            let _ = timeout(SHUTDOWN, async {
                tokio::join!(pool.disconnect(None), self.stopping.closed());
                pool.disconnect(None).await;
            })
            .await;
        });
        self.runtime.shutdown_timeout(Duration::from_millis(100));
    }
}

async fn accept(listener: UnixListener, shared: Arc<Shared>, mut stopping: watch::Receiver<bool>) {
    loop {
        let accepted = tokio::select! { accepted = listener.accept() => accepted, _ = stopping.changed() => return };
        match accepted {
            Ok((socket, _)) => drop(tokio::spawn(backend::serve(socket, shared.clone(), stopping.clone()))),
            // Most likely out of file descriptors, which jobs give back as they end.
            Err(_) => sleep(Duration::from_millis(50)).await,
        }
    }
}

async fn sweep(shared: Arc<Shared>) {
    loop {
        let pause = match shared.pool.settings().idle_timeout_ms {
            0 => 1000,
            idle => (idle / 4).clamp(25, 1000),
        };
        sleep(Duration::from_millis(pause.into())).await;
        shared.pool.sweep();
    }
}
