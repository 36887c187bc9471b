//! TLS with libpq's meaning of the `ssl…` options.

use std::collections::HashMap;
use std::net::IpAddr;
use std::path::PathBuf;
use std::pin::Pin;
use std::sync::{LazyLock, Mutex};
use std::time::{Duration, Instant};

use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkey::PKey;
use openssl::ssl::{self, Ssl, SslContext, SslContextBuilder, SslFiletype, SslMethod, SslVerifyMode, SslVersion};
use openssl::x509::store::X509Lookup;
use openssl::x509::verify::{X509CheckFlags, X509VerifyFlags};
use openssl::x509::{X509, X509VerifyResult};
use tokio_openssl::SslStream;

use super::config::{Address, Config, SslMode};
use super::files;
use super::socket::Socket;
use crate::failure::Cause;
use crate::lock;

/// Reading certificates is slow, and a wave of logins reads the same ones; yet a renewed one must be noticed.
const CONTEXT_LIFE: Duration = Duration::from_secs(1);

#[derive(Clone, PartialEq, Eq, Hash)]
struct Setup {
    roots: Option<PathBuf>,
    crl: Option<PathBuf>,
    crl_directory: Option<String>,
    certificate: Option<PathBuf>,
    key: Option<PathBuf>,
    key_password: String,
    versions: [Option<String>; 2],
}

fn refused(reason: String) -> Cause {
    Cause::Refused { sqlstate: "08001", reason, hint: "Check the member's sslmode and certificates." }
}

impl Setup {
    fn new(config: &Config) -> Setup {
        let file = |key: &str, default: &str| {
            let default = || files::in_home(".postgresql").map(|home| home.join(default));
            config.get(key).map(PathBuf::from).or_else(|| default().filter(|path| config.trusted && path.exists()))
        };
        let text = |key: &str| config.get(key).map(str::to_owned);
        Setup {
            // Where verifying is not demanded, libpq does it only if the file exists.
            roots: file("sslrootcert", "root.crt").filter(|path| config.ssl_mode >= SslMode::VerifyCa || path.exists()),
            crl: file("sslcrl", "root.crl"),
            crl_directory: text("sslcrldir"),
            certificate: file("sslcert", "postgresql.crt").filter(|_| config.get("sslcertmode") != Some("disable")),
            key: file("sslkey", "postgresql.key"),
            key_password: text("sslpassword").unwrap_or_default(),
            versions: [text("ssl_min_protocol_version"), text("ssl_max_protocol_version")],
        }
    }

    fn context(&self) -> Result<SslContext, Cause> {
        static CONTEXTS: LazyLock<Mutex<HashMap<Setup, (Instant, SslContext)>>> = LazyLock::new(Mutex::default);
        let mut contexts = lock(&CONTEXTS);
        contexts.retain(|_, (made, _)| made.elapsed() < CONTEXT_LIFE);
        if let Some((_, context)) = contexts.get(self) {
            return Ok(context.clone());
        }
        let mut option = "sslmode";
        let context = self.build(&mut option).map_err(|error| refused(format!("could not use {option}: {error}")))?;
        contexts.insert(self.clone(), (Instant::now(), context.clone()));
        Ok(context)
    }

    /// `option` is left at the one that failed.
    fn build(&self, option: &mut &str) -> Result<SslContext, Box<dyn std::error::Error>> {
        let mut builder = SslContextBuilder::new(SslMethod::tls_client())?;
        builder.set_mode(ssl::SslMode::ENABLE_PARTIAL_WRITE | ssl::SslMode::ACCEPT_MOVING_WRITE_BUFFER);
        builder.set_read_ahead(true);
        let [min, max] = self.versions.each_ref().map(|version| match version.as_deref()? {
            "TLSv1" => Some(SslVersion::TLS1),
            "TLSv1.1" => Some(SslVersion::TLS1_1),
            "TLSv1.2" => Some(SslVersion::TLS1_2),
            _ => Some(SslVersion::TLS1_3),
        });
        builder.set_min_proto_version(min.or(Some(SslVersion::TLS1_2)))?;
        builder.set_max_proto_version(max)?;
        if let Some(roots) = &self.roots {
            *option = "sslrootcert";
            builder.set_verify(SslVerifyMode::PEER);
            if roots.as_os_str() == "system" {
                builder.set_default_verify_paths()?;
            } else {
                std::fs::metadata(roots)?;
                builder.set_ca_file(roots)?;
            }
            *option = "sslcrl";
            let store = builder.cert_store_mut();
            if let Some(crl) = &self.crl {
                store.add_lookup(X509Lookup::file())?.load_crl_file(crl, SslFiletype::PEM)?;
            }
            if let Some(directory) = &self.crl_directory {
                store.add_lookup(X509Lookup::hash_dir())?.add_dir(directory, SslFiletype::PEM)?;
            }
            if self.crl.is_some() || self.crl_directory.is_some() {
                store.set_flags(X509VerifyFlags::CRL_CHECK | X509VerifyFlags::CRL_CHECK_ALL)?;
            }
        }
        if let Some(certificate) = &self.certificate {
            *option = "sslcert";
            std::fs::metadata(certificate)?;
            builder.set_certificate_chain_file(certificate)?;
            *option = "sslkey";
            let key = std::fs::read(self.key.as_ref().ok_or("a certificate needs its key")?)?;
            // Given no password at all, OpenSSL would ask for one on the terminal.
            let pem = PKey::private_key_from_pem_passphrase(&key, self.key_password.as_bytes());
            let key = pem.or_else(|_| PKey::private_key_from_der(&key));
            builder.set_private_key(key.as_ref().map_err(|_| "it is not a key, or sslpassword is wrong")?)?;
            builder.check_private_key()?;
        }
        Ok(builder.build())
    }
}

/// Also gives the hash of the server's certificate, for SCRAM's channel binding.
pub async fn secure(socket: Socket, config: &Config, address: &Address) -> Result<(Socket, Option<Vec<u8>>), Cause> {
    let setup = Setup::new(config);
    if config.ssl_mode >= SslMode::VerifyCa && setup.roots.is_none() {
        return Err(refused("its sslmode needs a root certificate, and sslrootcert names none".to_owned()));
    }
    let context = tokio::task::spawn_blocking(move || setup.context()).await.map_err(std::io::Error::from)??;
    let ip = address.name.parse::<IpAddr>().ok();
    let prepare = || {
        let mut ssl = Ssl::new(&context)?;
        if ip.is_none() && config.get("sslsni") != Some("0") {
            ssl.set_hostname(&address.name)?;
        }
        if ip.is_none() && config.ssl_mode == SslMode::VerifyFull {
            ssl.param_mut().set_hostflags(X509CheckFlags::NO_PARTIAL_WILDCARDS);
            ssl.param_mut().set_host(&address.name)?;
        }
        SslStream::new(ssl, socket)
    };
    let mut stream = prepare().map_err(|error| refused(format!("could not start TLS: {error}")))?;
    if let Err(error) = Pin::new(&mut stream).connect().await {
        let verdict = stream.ssl().verify_result();
        return Err(if verdict != X509VerifyResult::OK && context.verify_mode() != SslVerifyMode::NONE {
            refused(format!("its certificate could not be verified: {}", verdict.error_string()))
        } else if error.code() == ssl::ErrorCode::SYSCALL || error.to_string().contains("unexpected eof") {
            Cause::Cut(format!("the TLS handshake was cut off: {error}"))
        } else {
            refused(format!("the TLS handshake failed: {error}"))
        });
    }
    let certificate = stream.ssl().peer_certificate();
    if let Some(ip) = ip.filter(|_| config.ssl_mode == SslMode::VerifyFull)
        && !certificate.as_ref().is_some_and(|certificate| names_ip(certificate, ip, &address.name))
    {
        return Err(refused(format!("its certificate does not match the host name \"{}\"", address.name)));
    }
    Ok((Box::new(stream), certificate.and_then(|certificate| end_point_hash(&certificate))))
}

/// Unlike OpenSSL, libpq also accepts an address that is spelled as a DNS name or as the common name.
fn names_ip(certificate: &X509, ip: IpAddr, spelled: &str) -> bool {
    let octets = match ip {
        IpAddr::V4(ip) => ip.octets().to_vec(),
        IpAddr::V6(ip) => ip.octets().to_vec(),
    };
    let names: Vec<_> = certificate.subject_alt_names().into_iter().flatten().collect();
    let common = certificate.subject_name().entries_by_nid(Nid::COMMONNAME).next();
    names.iter().any(|name| name.ipaddress() == Some(&octets) || name.dnsname() == Some(spelled))
        || names.iter().all(|name| name.ipaddress().is_none())
            && common.is_some_and(|name| name.data().as_slice() == spelled.as_bytes())
}

/// `tls-server-end-point` of RFC 5929.
fn end_point_hash(certificate: &X509) -> Option<Vec<u8>> {
    let digest = match certificate.signature_algorithm().object().nid().signature_algorithms()?.digest {
        Nid::MD5 | Nid::SHA1 => MessageDigest::sha256(),
        other => MessageDigest::from_nid(other)?,
    };
    Some(certificate.digest(digest).ok()?.to_vec())
}
