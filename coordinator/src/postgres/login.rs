//! From an address to a connection that is ready for queries.

use std::io;

use postgres_protocol::authentication::md5_hash;
use postgres_protocol::authentication::sasl::{ChannelBinding, SCRAM_SHA_256, SCRAM_SHA_256_PLUS, ScramSha256};
use postgres_protocol::message::frontend;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::config::{Address, Config, SslMode};
use super::connection::Connection;
use super::wire::Wire;
use super::{message, socket, tls};
use crate::failure::Cause;

const OLDEST_VERSION: u32 = 12;

pub struct Login<'a> {
    config: &'a Config,
    address: &'a Address,
    /// Whether the server has sent anything. If not, its other databases will fare no better.
    pub answered: bool,
    used_tls: bool,
}

impl<'a> Login<'a> {
    pub fn new(config: &'a Config, address: &'a Address) -> Self {
        Login { config, address, answered: false, used_tls: false }
    }

    pub async fn run(&mut self) -> Result<Connection, Cause> {
        let mode = if self.address.is_socket() { SslMode::Disable } else { self.config.ssl_mode };
        let first = match self.attempt(mode >= SslMode::Prefer).await {
            Ok(connection) => return Ok(connection),
            Err(cause) => cause,
        };
        // pg_hba.conf may admit us only with TLS, or only without.
        let not_admitted = |cause: &Cause| cause.sqlstate() == Some("28000");
        let second = match mode {
            SslMode::Allow if not_admitted(&first) => self.attempt(true).await,
            SslMode::Prefer if self.used_tls && (not_admitted(&first) || first.sqlstate().is_none()) => {
                self.attempt(false).await
            }
            _ => return Err(first),
        };
        second.map_err(|second| if second.sqlstate().is_none() || not_admitted(&second) { first } else { second })
    }

    async fn attempt(&mut self, ask_for_tls: bool) -> Result<Connection, Cause> {
        let (config, address) = (self.config, self.address);
        let dialled = socket::dial(config, address).await;
        let (mut socket, peer) =
            dialled.map_err(|error| Cause::Cut(format!("{error} at {}, port {}", address.host, address.port)))?;
        let mut end_point = None;
        if ask_for_tls {
            let mut request = bytes::BytesMut::new();
            frontend::ssl_request(&mut request);
            socket.write_all(&request).await?;
            // One byte and no more: whatever came with it was not encrypted, and must not pass for what is.
            let answer = socket.read_u8().await?;
            self.answered = true;
            match answer {
                b'S' => {
                    self.used_tls = true;
                    (socket, end_point) = tls::secure(socket, config, address).await?;
                }
                b'N' if config.ssl_mode < SslMode::Require => {}
                b'N' => return Err(Cause::refused("the server does not support SSL, which its sslmode requires")),
                b'E' => return Err(Cause::Cut("the server could not start a session".to_owned())),
                _ => return Err(Cause::protocol("an unknown answer to the request for TLS")),
            }
        }
        let mut wire = Wire::new(socket);
        let name = config.get("application_name").or(config.get("fallback_application_name")).unwrap_or("muster");
        let parameters = [
            ("user", config.user.as_str()),
            ("database", config.dbname()),
            ("client_encoding", "UTF8"),
            ("application_name", name),
        ];
        let options = config.get("options").map(|options| ("options", options));
        frontend::startup_message(parameters.into_iter().chain(options), &mut wire.out.tail)?;
        self.authenticate(&mut wire, end_point).await?;

        let mut key = Vec::new();
        loop {
            match (wire.wait(None).await?, wire.take()) {
                (b'K', body) => key = body.to_vec(),
                (b'E', body) => return Err(message::error(body)),
                (b'Z', _) => break,
                _ => return Err(Cause::protocol("an unexpected message after the login")),
            }
        }
        if wire.reported.version < OLDEST_VERSION {
            return Err(Cause::refused(format!("its PostgreSQL is older than version {OLDEST_VERSION}")));
        }
        wire.logged_in();
        Ok(Connection::new(wire, peer, key))
    }

    async fn request(&mut self, wire: &mut Wire) -> Result<(u32, Vec<u8>), Cause> {
        let tag = wire.wait(None).await?;
        self.answered = true;
        let body = wire.take();
        match (tag, body.split_first_chunk()) {
            (b'R', Some((code, data))) => Ok((u32::from_be_bytes(*code), data.to_vec())),
            (b'E', _) => Err(message::error(body)),
            _ => Err(Cause::protocol("an unexpected message in the login")),
        }
    }

    async fn authenticate(&mut self, wire: &mut Wire, end_point: Option<Vec<u8>>) -> Result<(), Cause> {
        let config = self.config;
        let (code, data) = self.request(wire).await?;
        let method = match code {
            0 => "none",
            3 => "password",
            5 => "md5",
            10 => "scram-sha-256",
            _ => return Err(Cause::refused("the server asks for an authentication method that is not supported")),
        };
        if config.get("require_auth").is_some_and(|methods| !permits(methods, method)) {
            return Err(Cause::refused(format!("require_auth forbids the server's method, \"{method}\"")));
        }
        let end_point = end_point.filter(|_| config.get("channel_binding") != Some("disable"));
        let offers_plus = code == 10 && data.split(|byte| *byte == 0).any(|name| name == SCRAM_SHA_256_PLUS.as_bytes());
        if config.get("channel_binding") == Some("require") && !(offers_plus && end_point.is_some()) {
            return Err(Cause::refused("channel binding is required, and the server does not offer it"));
        }
        if code == 0 {
            // Otherwise anyone who may add a member could act as the hub's own account.
            return config.trusted.then_some(()).ok_or_else(|| Cause::Refused {
                sqlstate: "2F003",
                reason: "a password is required, and the server did not ask for one".to_owned(),
                hint: "Only superusers may log in without a password: change the member's pg_hba.conf.",
            });
        }
        let password = config.password(self.address).ok_or_else(|| Cause::Refused {
            sqlstate: "28P01",
            reason: "the server asks for a password, and none was given".to_owned(),
            hint: "Give one in the member's URI or user mapping, or in a passfile that only its owner can read.",
        })?;
        match (code, data.first_chunk()) {
            (3, _) => frontend::password_message(password.as_bytes(), &mut wire.out.tail)?,
            (5, Some(salt)) => {
                let hash = md5_hash(config.user.as_bytes(), password.as_bytes(), *salt);
                frontend::password_message(hash.as_bytes(), &mut wire.out.tail)?;
            }
            (5, None) => return Err(Cause::protocol("no salt")),
            _ => self.scram(wire, &password, end_point, offers_plus).await?,
        }
        self.expect(wire, 0).await.map(drop)
    }

    async fn scram(&mut self, wire: &mut Wire, password: &str, hash: Option<Vec<u8>>, plus: bool) -> Result<(), Cause> {
        let failed = |error: io::Error| Cause::refused(format!("SCRAM authentication failed: {error}"));
        let (mechanism, binding) = match hash {
            Some(hash) if plus => (SCRAM_SHA_256_PLUS, ChannelBinding::tls_server_end_point(hash)),
            Some(_) => (SCRAM_SHA_256, ChannelBinding::unrequested()),
            None => (SCRAM_SHA_256, ChannelBinding::unsupported()),
        };
        let mut scram = ScramSha256::new(password.as_bytes(), binding);
        frontend::sasl_initial_response(mechanism, scram.message(), &mut wire.out.tail)?;
        let challenge = self.expect(wire, 11).await?;
        // Thousands of hashes, which must not hold up other jobs' rows.
        let hashing = tokio::task::spawn_blocking(move || scram.update(&challenge).map(|()| scram));
        let mut scram = hashing.await.map_err(io::Error::from)?.map_err(failed)?;
        frontend::sasl_response(scram.message(), &mut wire.out.tail)?;
        scram.finish(&self.expect(wire, 12).await?).map_err(failed)
    }

    async fn expect(&mut self, wire: &mut Wire, expected: u32) -> Result<Vec<u8>, Cause> {
        let (code, data) = self.request(wire).await?;
        if code == expected { Ok(data) } else { Err(Cause::protocol("the steps of the login out of order")) }
    }
}

/// `methods` lists those that are allowed or, each after a `!`, those that are not.
fn permits(methods: &str, method: &str) -> bool {
    match methods.starts_with('!') {
        true => !methods.split(',').any(|listed| listed.strip_prefix('!') == Some(method)),
        false => methods.split(',').any(|listed| listed == method),
    }
}
