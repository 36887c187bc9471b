//! From an address to a session that has accepted our password.

use bytes::BufMut;
use openssl::rsa::{Padding, Rsa};
use openssl::sha::{sha1, sha256};
use tokio::io::AsyncWriteExt;

use super::connection::Connection;
use super::error;
use super::packet::Fields;
use super::wire::Wire;
use crate::failure::Cause;
use crate::postgres::{Address, Config, Peer, SslMode, dial, secure};

// Capabilities. Without those for several statements in a query and for local files, the server allows neither.
const LONG_PASSWORD: u32 = 0x1;
const LONG_FLAG: u32 = 0x4;
const PROTOCOL_41: u32 = 0x200;
const SSL: u32 = 0x800;
const TRANSACTIONS: u32 = 0x2000;
const SECURE_CONNECTION: u32 = 0x8000;
const PLUGIN_AUTH: u32 = 0x8_0000;
const CAPABILITIES: u32 = LONG_PASSWORD | LONG_FLAG | PROTOCOL_41 | TRANSACTIONS | SECURE_CONNECTION | PLUGIN_AUTH;

const UTF8MB4: u8 = 45;
const NATIVE: &[u8] = b"mysql_native_password";
const CACHING_SHA2: &[u8] = b"caching_sha2_password";
const CLEAR: &[u8] = b"mysql_clear_password";

pub struct Login<'a> {
    config: &'a Config,
    address: &'a Address,
    /// Whether the server has sent anything. If not, its other databases will fare no better.
    pub answered: bool,
    used_tls: bool,
}

/// A session that has no settings yet.
pub(super) struct Admitted {
    pub wire: Wire,
    pub peer: Peer,
    /// What `KILL` calls it.
    pub id: u32,
}

struct Greeting {
    id: u32,
    offers_tls: bool,
    nonce: Vec<u8>,
    plugin: Vec<u8>,
}

impl Greeting {
    fn parse(payload: &[u8]) -> Option<Greeting> {
        let mut fields = Fields(payload.strip_prefix(&[10])?);
        fields.terminated();
        let (id, first) = (fields.u32()?, fields.bytes(9)?);
        let offers_tls = u32::from(fields.u16()?) & SSL != 0;
        fields.bytes(16)?;
        let nonce = [&first[..8], &fields.bytes(13)?[..12]].concat();
        Some(Greeting { id, offers_tls, nonce, plugin: fields.terminated().to_vec() })
    }
}

impl<'a> Login<'a> {
    pub fn new(config: &'a Config, address: &'a Address) -> Self {
        Login { config, address, answered: false, used_tls: false }
    }

    pub async fn run(&mut self) -> Result<Connection, Cause> {
        Connection::new(self.admit().await?, self.config, self.address).await
    }

    pub(super) async fn admit(&mut self) -> Result<Admitted, Cause> {
        let (config, address) = (self.config, self.address);
        if config.get("require_auth").is_some() || config.get("channel_binding") == Some("require") {
            return Err(Cause::refused("MySQL has no counterpart of require_auth or channel_binding"));
        }
        // On a Unix socket the server may go by the hub's account and ignore the password, with no sign of it.
        if !config.trusted && (config.get("password").is_none() || address.is_socket()) {
            return Err(Cause::Refused {
                sqlstate: "2F003",
                reason: "a password and a TCP connection are required".to_owned(),
                hint: "Only superusers may log in to MySQL without a password, or on a Unix socket.",
            });
        }
        let mode = if address.is_socket() { SslMode::Disable } else { config.ssl_mode };
        let first = match self.attempt(mode >= SslMode::Prefer).await {
            Ok(admitted) => return Ok(admitted),
            Err(cause) => cause,
        };
        // An account that requires TLS is turned away as if its password were wrong.
        match (mode, first.sqlstate()) {
            (SslMode::Allow, Some("28000" | "28P01")) => self.attempt(true).await.or(Err(first)),
            (SslMode::Prefer, None) if self.used_tls => self.attempt(false).await.or(Err(first)),
            _ => Err(first),
        }
    }

    async fn attempt(&mut self, ask_for_tls: bool) -> Result<Admitted, Cause> {
        let (config, address) = (self.config, self.address);
        let dialled = dial(config, address).await;
        let (socket, peer) =
            dialled.map_err(|error| Cause::Cut(format!("{error} at {}, port {}", address.host, address.port)))?;
        let mut wire = Wire::new(socket);
        let greeting = wire.packet().await;
        self.answered |= matches!(greeting, Ok(_) | Err(Cause::Said(_)));
        let greeting = Greeting::parse(&greeting?).ok_or_else(|| error::protocol("no greeting of MySQL's"))?;
        self.used_tls = ask_for_tls && greeting.offers_tls;
        if ask_for_tls && !greeting.offers_tls && config.ssl_mode >= SslMode::Require {
            return Err(Cause::refused("the server does not support SSL, which its sslmode requires"));
        }

        let mut response = Vec::new();
        response.put_u32_le(if self.used_tls { CAPABILITIES | SSL } else { CAPABILITIES });
        response.put_u32_le(1 << 30);
        response.put_u8(UTF8MB4);
        response.put_bytes(0, 23);
        if self.used_tls {
            let mut socket = wire.into_socket()?;
            socket.write_all(&[&[response.len() as u8, 0, 0, 1], &response[..]].concat()).await?;
            wire = Wire::new(secure(socket, config, address).await?.0);
        }
        let password = config.password(address).unwrap_or_default();
        let plugin = if greeting.plugin == CACHING_SHA2 { CACHING_SHA2 } else { NATIVE };
        let proof = self.proof(plugin, &password, &greeting.nonce)?;
        response.extend([config.user.as_bytes(), &[0, proof.len() as u8], &proof, plugin, &[0]].concat());
        wire.queue(1 + u8::from(self.used_tls), &response);
        self.authenticate(&mut wire, &password, greeting.nonce).await?;
        Ok(Admitted { wire, peer, id: greeting.id })
    }

    async fn authenticate(&self, wire: &mut Wire, password: &str, mut nonce: Vec<u8>) -> Result<(), Cause> {
        loop {
            let answer = match &wire.packet().await?[..] {
                [0, ..] => return Ok(()),
                [0xfe, request @ ..] => {
                    let mut fields = Fields(request);
                    let plugin = fields.terminated();
                    nonce = fields.0.iter().take(20).copied().collect();
                    self.proof(plugin, password, &nonce)?
                }
                // The rest are steps of caching_sha2_password: the proof was enough, or the password itself is needed.
                [1, 3] => continue,
                [1, 4] if self.is_private() => terminated(password),
                [1, 4] => vec![2],
                [1, key @ ..] => {
                    encrypt(password, &nonce, key).ok_or_else(|| error::protocol("an unusable RSA key"))?
                }
                _ => return Err(error::protocol("an unexpected packet in the login")),
            };
            wire.queue(wire.sequence.wrapping_add(1), &answer);
        }
    }

    fn is_private(&self) -> bool {
        self.used_tls || self.address.is_socket()
    }

    fn proof(&self, plugin: &[u8], password: &str, nonce: &[u8]) -> Result<Vec<u8>, Cause> {
        Ok(match plugin {
            NATIVE | CACHING_SHA2 if password.is_empty() => Vec::new(),
            NATIVE => {
                let hash = sha1(password.as_bytes());
                xor(&hash, &sha1(&[nonce, &sha1(&hash)].concat()))
            }
            CACHING_SHA2 => {
                let hash = sha256(password.as_bytes());
                xor(&hash, &sha256(&[&sha256(&hash), nonce].concat()))
            }
            CLEAR if self.is_private() => terminated(password),
            CLEAR => return Err(Cause::refused("the server asks for the password itself, which needs TLS")),
            other => {
                let plugin = String::from_utf8_lossy(other);
                return Err(Cause::refused(format!("the account's authentication plugin, {plugin}, is not supported")));
            }
        })
    }
}

fn terminated(password: &str) -> Vec<u8> {
    [password.as_bytes(), &[0]].concat()
}

fn xor(data: &[u8], key: &[u8]) -> Vec<u8> {
    data.iter().zip(key.iter().cycle()).map(|(a, b)| a ^ b).collect()
}

fn encrypt(password: &str, nonce: &[u8], key: &[u8]) -> Option<Vec<u8>> {
    let key = Rsa::public_key_from_pem(key).ok()?;
    let mut encrypted = vec![0; key.size() as usize];
    key.public_encrypt(&xor(&terminated(password), nonce), &mut encrypted, Padding::PKCS1_OAEP).ok()?;
    Some(encrypted)
}
