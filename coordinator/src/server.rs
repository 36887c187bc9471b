//! One host and port: its slots, and logging in to it.

use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::time::timeout;

use crate::connection::Connection;
use crate::failure::Cause;
use crate::health::Health;
use crate::mysql;
use crate::postgres::{Address, Config, Login, SaltedPasswords};
use crate::slots::Host;

/// A first login that takes longer no longer holds up the others.
const SLOW_LOGIN: Duration = Duration::from_millis(500);

pub struct Server {
    pub host: Arc<Host<Connection>>,
    pub health: Health,
    salted: SaltedPasswords,
}

impl Server {
    pub fn new(max_host_connections: u32) -> Server {
        Server { host: Host::new(max_host_connections), health: Health::default(), salted: SaltedPasswords::default() }
    }

    /// The caller holds a slot, which it asked for at `asked`. Gives `None` if the server is not of the `wanted` kind.
    pub async fn log_in(
        &self,
        (config, address): (&Config, &Address),
        wanted: &str,
        limit: Duration,
        asked: Instant,
    ) -> Result<Option<Connection>, Cause> {
        if let Some(cause) = self.health.found_silent_after(asked, limit) {
            return Err(cause);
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
        match &result {
            Err(cause) if !login.answered && !mysql_login.answered => self.health.unanswered(started, limit, cause),
            _ => self.health.answered(result.is_ok().then(|| started.elapsed())),
        }
        result
    }
}
