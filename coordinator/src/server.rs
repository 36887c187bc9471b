//! One host and port: its slots, and logging in to it.

use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio::time::timeout;

use crate::connection::Connection;
use crate::failure::Cause;
use crate::postgres::{Address, Config, Login, SaltedPasswords};
use crate::slots::Host;
use crate::{lock, mysql};

/// A first login that takes longer no longer holds up the others.
const SLOW_LOGIN: Duration = Duration::from_millis(500);

pub struct Server {
    pub host: Arc<Host<Connection>>,
    health: Mutex<Health>,
    salted: SaltedPasswords,
}

#[derive(Default)]
struct Health {
    answered: Option<Instant>,
    /// When a login last ended with no word from the server, and how.
    silent: Option<(Instant, Cause)>,
}

impl Server {
    pub fn new(max_host_connections: u32) -> Server {
        Server { host: Host::new(max_host_connections), health: Mutex::default(), salted: SaltedPasswords::default() }
    }

    /// The caller holds a slot, which it asked for at `asked`. Gives `None` if the server is not of the `wanted` kind.
    pub async fn log_in(
        &self,
        (config, address): (&Config, &Address),
        wanted: &str,
        limit: Duration,
        asked: Instant,
    ) -> Result<Option<Connection>, Cause> {
        // Those who queued while the host was found dead share that finding, or each wave would wait for it again.
        match &lock(&self.health).silent {
            Some((_, Cause::Timeout(waited))) if *waited < limit => {}
            Some((when, cause)) if *when > asked => return Err(cause.clone()),
            _ => {}
        }
        let (started, mut login) = (Instant::now(), Login::new(config, address, &self.salted));
        let mut mysql_login = mysql::Login::new(config, address);
        let result = {
            let mut attempt = pin!(timeout(limit, async {
                let (suits, connection) = if config.is_mysql() {
                    let connection = mysql_login.run().await?;
                    self.host.learn(connection.max_connections);
                    (connection.is(wanted), Connection::MySql(connection))
                } else {
                    let mut connection = login.run().await?;
                    (connection.is(wanted).await?, Connection::Postgres(connection))
                };
                if suits {
                    return Ok(Some(connection));
                }
                connection.close().await;
                Ok(None)
            }));
            match timeout(SLOW_LOGIN, &mut attempt).await {
                Ok(result) => result,
                Err(_) => {
                    self.host.lose_patience();
                    attempt.await
                }
            }
        };
        let result = result.unwrap_or(Err(Cause::Timeout(limit)));
        let mut health = lock(&self.health);
        match &result {
            _ if login.answered || mysql_login.answered => {
                *health = Health { answered: Some(Instant::now()), silent: None }
            }
            // A quick failure is cheap to repeat, and may be this connection's alone.
            Err(cause @ (Cause::Timeout(_) | Cause::Cut(_)))
                if started.elapsed() >= SLOW_LOGIN.min(limit) && health.answered < Some(started) =>
            {
                health.silent = Some((Instant::now(), cause.clone()));
            }
            _ => {}
        }
        result
    }
}
