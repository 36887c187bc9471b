//! SCRAM-SHA-256 (RFC 5802).
//!
//! `postgres-protocol` has it too, but hashes the password anew in every login. A role has one salt for all databases
//! of a server, and reading them in waves means a login for each.

use std::collections::HashMap;
use std::sync::Mutex;

use openssl::base64::{decode_block, encode_block};
use openssl::error::ErrorStack;
use openssl::hash::MessageDigest;
use openssl::pkey::PKey;
use openssl::sha::sha256;
use openssl::sign::Signer;

use crate::failure::Cause;
use crate::lock;

const PLAIN: &str = "SCRAM-SHA-256";
pub const PLUS: &str = "SCRAM-SHA-256-PLUS";
/// Hashing cannot be cancelled, so a server must not be able to ask for hours of it.
const MAX_ITERATIONS: usize = 10_000_000;
const MAX_REMEMBERED: usize = 1024;

type Digest = [u8; 32];

/// Salted passwords, by a hash of all that they are made from.
#[derive(Default)]
pub struct SaltedPasswords(Mutex<HashMap<Digest, Digest>>);

impl SaltedPasswords {
    async fn get(&self, password: &str, salt: Vec<u8>, iterations: usize) -> Result<Digest, Cause> {
        let key = sha256(&[&sha256(password.as_bytes())[..], &iterations.to_be_bytes(), &salt].concat());
        if let Some(salted) = lock(&self.0).get(&key) {
            return Ok(*salted);
        }
        // Like the server, take a password that cannot be normalised as it is.
        let password = stringprep::saslprep(password).unwrap_or(password.into()).into_owned();
        let hashing = tokio::task::spawn_blocking(move || {
            let mut salted = [0; 32];
            openssl::pkcs5::pbkdf2_hmac(password.as_bytes(), &salt, iterations, MessageDigest::sha256(), &mut salted)
                .map(|()| salted)
        });
        let salted = hashing.await.map_err(std::io::Error::from)?.map_err(broken)?;
        let mut known = lock(&self.0);
        if known.len() >= MAX_REMEMBERED {
            known.clear();
        }
        known.insert(key, salted);
        Ok(salted)
    }
}

pub struct Scram {
    pub mechanism: &'static str,
    header: &'static str,
    end_point: Vec<u8>,
    /// The server takes the user from the startup message, so we send none.
    user: &'static str,
    nonce: String,
}

/// The server's proof that it knows the password.
pub struct Signature(Digest);

impl Scram {
    /// `end_point` is the hash of the server's certificate, if we are able and allowed to bind to it.
    pub fn new(end_point: Option<Vec<u8>>, offers_plus: bool) -> Result<Scram, Cause> {
        let (mechanism, header, end_point) = match end_point {
            Some(end_point) if offers_plus => (PLUS, "p=tls-server-end-point,,", end_point),
            // Tells a server that does support binding that someone removed its offer.
            Some(_) => (PLAIN, "y,,", Vec::new()),
            None => (PLAIN, "n,,", Vec::new()),
        };
        let mut nonce = [0; 18];
        openssl::rand::rand_bytes(&mut nonce).map_err(broken)?;
        Ok(Scram { mechanism, header, end_point, user: "", nonce: encode_block(&nonce) })
    }

    fn bare_greeting(&self) -> String {
        format!("n={},r={}", self.user, self.nonce)
    }

    pub fn greeting(&self) -> String {
        format!("{}{}", self.header, self.bare_greeting())
    }

    pub async fn answer(
        &self,
        challenge: &[u8],
        password: &str,
        known: &SaltedPasswords,
    ) -> Result<(String, Signature), Cause> {
        let challenge = String::from_utf8_lossy(challenge);
        let (nonce, salt, iterations) =
            self.parse(&challenge).ok_or_else(|| Cause::protocol("a malformed SCRAM challenge"))?;
        let salted = known.get(password, salt, iterations).await?;
        let answer = format!("c={},r={nonce}", encode_block(&[self.header.as_bytes(), &self.end_point].concat()));
        let transcript = format!("{},{challenge},{answer}", self.bare_greeting());
        let client_key = hmac(&salted, "Client Key")?;
        let mask = hmac(&sha256(&client_key), &transcript)?;
        let proof: Digest = std::array::from_fn(|i| client_key[i] ^ mask[i]);
        let signature = Signature(hmac(&hmac(&salted, "Server Key")?, &transcript)?);
        Ok((format!("{answer},p={}", encode_block(&proof)), signature))
    }

    fn parse<'a>(&self, challenge: &'a str) -> Option<(&'a str, Vec<u8>, usize)> {
        let mut fields = challenge.split(',');
        let mut field = |prefix: &str| fields.next()?.strip_prefix(prefix);
        let nonce = field("r=").filter(|nonce| nonce.starts_with(&self.nonce))?;
        let salt = decode_block(field("s=")?).ok()?;
        let iterations = field("i=")?.parse().ok().filter(|count| (1..=MAX_ITERATIONS).contains(count))?;
        Some((nonce, salt, iterations))
    }
}

impl Signature {
    pub fn check(&self, message: &[u8]) -> Result<(), Cause> {
        let expected = format!("v={}", encode_block(&self.0));
        let matches = message.len() == expected.len() && openssl::memcmp::eq(message, expected.as_bytes());
        matches.then_some(()).ok_or_else(|| Cause::refused("the server did not prove that it knows the password"))
    }
}

fn hmac(key: &Digest, message: &str) -> Result<Digest, Cause> {
    let sign = || {
        let (key, mut digest) = (PKey::hmac(key)?, [0; 32]);
        Signer::new(MessageDigest::sha256(), &key)?.sign_oneshot(&mut digest, message.as_bytes())?;
        Ok(digest)
    };
    sign().map_err(broken)
}

fn broken(error: ErrorStack) -> Cause {
    Cause::refused(format!("SCRAM authentication failed: {error}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn the_example_of_rfc_7677() {
        let scram = Scram { user: "user", nonce: "rOprNGfwEbeRWgbNEkqO".into(), ..Scram::new(None, false).unwrap() };
        let challenge = b"r=rOprNGfwEbeRWgbNEkqO%hvYDpWUa2RaTCAfuxFIlj)hNlF$k0,s=W22ZaJ0SNY7soEsUEjb6gQ==,i=4096";
        let known = SaltedPasswords::default();
        for (password, right) in [("pencil", true), ("pen", false), ("pencil", true)] {
            let (answer, signature) = scram.answer(challenge, password, &known).await.unwrap();
            assert_eq!(answer.ends_with(",p=dHzbZapWIk4jUhN+Ute9ytag9zjfMHgsqmmiz7AndVQ="), right);
            assert_eq!(signature.check(b"v=6rriTRBi23WpRR/wtup+mMhUZUn/dB5nLTJRsjl95G4=").is_ok(), right);
        }
        assert!(scram.answer(b"r=other,s=AAAA,i=4096", "pencil", &known).await.is_err());
    }
}
