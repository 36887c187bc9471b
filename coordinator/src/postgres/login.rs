//! From an address to a connection that is ready for queries.

use postgres_protocol::authentication::md5_hash;
use postgres_protocol::message::frontend;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::config::{Address, Config, SslMode};
use super::connection::Connection;
use super::scram::{self, SaltedPasswords, Scram};
use super::wire::Wire;
use super::{liveness, message, socket, tls};
use crate::failure::Cause;

const OLDEST_VERSION: u32 = 12;

// The codes of the server's authentication requests.
const OK: u32 = 0;
const CLEARTEXT: u32 = 3;
const MD5: u32 = 5;
const SASL: u32 = 10;
const SASL_CONTINUE: u32 = 11;
const SASL_FINAL: u32 = 12;

pub struct Login<'a> {
    config: &'a Config,
    address: &'a Address,
    salted: &'a SaltedPasswords,
    /// Whether the server has sent anything. If not, its other databases will fare no better.
    pub answered: bool,
    used_tls: bool,
}

impl<'a> Login<'a> {
    pub fn new(config: &'a Config, address: &'a Address, salted: &'a SaltedPasswords) -> Self {
        Login { config, address, salted, answered: false, used_tls: false }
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
        if let Some(sql) = liveness::watch_us(config, wire.reported.version, &key) {
            wire.tell(&sql);
        }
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
            OK => "none",
            CLEARTEXT => "password",
            MD5 => "md5",
            SASL => "scram-sha-256",
            _ => return Err(Cause::refused("the server asks for an authentication method that is not supported")),
        };
        if config.get("require_auth").is_some_and(|methods| !permits(methods, method)) {
            return Err(Cause::refused(format!("require_auth forbids the server's method, \"{method}\"")));
        }
        let end_point = end_point.filter(|_| config.get("channel_binding") != Some("disable"));
        let offers_plus = code == SASL && data.split(|byte| *byte == 0).any(|name| name == scram::PLUS.as_bytes());
        if config.get("channel_binding") == Some("require") && !(offers_plus && end_point.is_some()) {
            return Err(Cause::refused("channel binding is required, and the server does not offer it"));
        }
        if code == OK {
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
            (CLEARTEXT, _) => frontend::password_message(password.as_bytes(), &mut wire.out.tail)?,
            (MD5, Some(salt)) => {
                let hash = md5_hash(config.user.as_bytes(), password.as_bytes(), *salt);
                frontend::password_message(hash.as_bytes(), &mut wire.out.tail)?;
            }
            (MD5, None) => return Err(Cause::protocol("no salt")),
            _ => self.scram(wire, Scram::new(end_point, offers_plus)?, &password).await?,
        }
        self.expect(wire, OK).await.map(drop)
    }

    async fn scram(&mut self, wire: &mut Wire, scram: Scram, password: &str) -> Result<(), Cause> {
        frontend::sasl_initial_response(scram.mechanism, scram.greeting().as_bytes(), &mut wire.out.tail)?;
        let challenge = self.expect(wire, SASL_CONTINUE).await?;
        let (answer, signature) = scram.answer(&challenge, password, self.salted).await?;
        frontend::sasl_response(answer.as_bytes(), &mut wire.out.tail)?;
        signature.check(&self.expect(wire, SASL_FINAL).await?)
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
