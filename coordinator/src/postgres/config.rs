//! An endpoint's options, checked and given libpq's defaults.

use std::collections::BTreeMap;
use std::path::Path;

use super::files;
use crate::failure::Cause;
use crate::options;
use crate::protocol::Endpoint;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum SslMode {
    Disable,
    Allow,
    Prefer,
    Require,
    VerifyCa,
    VerifyFull,
}

/// One of the servers that an endpoint lists.
#[derive(Clone, PartialEq, Eq)]
pub struct Address {
    /// What the certificate and the password file call it.
    pub name: String,
    /// What is dialled: a name, an IP address, or a socket's directory. Of MySQL's socket, it is the whole path.
    pub host: String,
    pub port: u16,
}

impl Address {
    pub fn is_socket(&self) -> bool {
        self.host.starts_with(['/', '@'])
    }
}

/// Not `Debug`: it holds a password.
#[derive(Clone, PartialEq, Eq)]
pub struct Config {
    options: BTreeMap<String, String>,
    pub trusted: bool,
    pub addresses: Vec<Address>,
    pub user: String,
    pub ssl_mode: SslMode,
}

impl Config {
    pub fn new(endpoint: &Endpoint) -> Result<Config, Cause> {
        let mut options = endpoint.options.clone();
        options.retain(|_, value| !value.is_empty());
        let reads_file = |(key, value): &(&String, &String)| {
            options::needs_trust(key) && (key.as_str(), value.as_str()) != ("sslrootcert", "system")
        };
        if let Some((key, _)) = options.iter().find(reads_file).filter(|_| !endpoint.trusted) {
            return Err(Cause::Refused {
                sqlstate: "42501",
                reason: format!("only a superuser may use the option \"{key}\", which reads a file of the hub"),
                hint: "Log in to the member with a password in the user mapping.",
            });
        }
        if let Some(service) = options.get("service") {
            for (key, value) in files::service(service)? {
                options.entry(key).or_insert(value);
            }
        }
        for (key, value) in options.iter().filter(|(key, _)| *key != "zero_dates") {
            options::check(key, value).map_err(|error| Cause::refused(error.to_string()))?;
        }
        let get = |key: &str| options.get(key).map(String::as_str);
        let defaults = match get("kind") {
            None | Some("postgres") => (default_socket_directory(), 5432),
            Some("mysql") => ("localhost", 3306),
            Some(_) => return Err(Cause::refused("it is not a PostgreSQL or MySQL database")),
        };
        let system_roots = get("sslrootcert") == Some("system");
        let ssl_mode = match get("sslmode") {
            Some("verify-full") => SslMode::VerifyFull,
            None if system_roots => SslMode::VerifyFull,
            // Anyone can get a certificate from a public authority, so only its name proves anything.
            _ if system_roots => return Err(Cause::refused("sslrootcert=system needs sslmode=verify-full")),
            Some("verify-ca") => SslMode::VerifyCa,
            Some("require") => SslMode::Require,
            Some("allow") => SslMode::Allow,
            Some("disable") => SslMode::Disable,
            _ => SslMode::Prefer,
        };
        let addresses = addresses(get("host"), get("hostaddr"), get("port"), defaults)?;
        let user = get("user").map_or_else(files::os_user, str::to_owned);
        Ok(Config { options, trusted: endpoint.trusted, addresses, user, ssl_mode })
    }

    pub fn get(&self, key: &str) -> Option<&str> {
        self.options.get(key).map(String::as_str)
    }

    pub fn is_mysql(&self) -> bool {
        self.get("kind") == Some("mysql")
    }

    /// As in libpq, zero and less mean that there is none.
    pub fn positive(&self, key: &str) -> Option<u32> {
        self.get(key)?.trim().parse().ok().filter(|number| *number > 0)
    }

    pub fn dbname(&self) -> &str {
        self.get("dbname").unwrap_or(&self.user)
    }

    pub fn password(&self, address: &Address) -> Option<String> {
        let own = self.get("password").map(str::to_owned);
        own.or_else(|| self.trusted.then(|| files::password(self, address)).flatten())
    }
}

pub fn default_socket_directory() -> &'static str {
    if Path::new("/var/run/postgresql").is_dir() { "/var/run/postgresql" } else { "/tmp" }
}

fn addresses(
    names: Option<&str>,
    ips: Option<&str>,
    ports: Option<&str>,
    (default_host, default_port): (&str, u16),
) -> Result<Vec<Address>, Cause> {
    let [names, ips, ports] = [names, ips, ports].map(|list| list.map_or(Vec::new(), |list| list.split(',').collect()));
    let count = names.len().max(ips.len()).max(1);
    let fits = |list: &[&str]| list.is_empty() || list.len() == count;
    if !(fits(&names) && fits(&ips) && (fits(&ports) || ports.len() == 1)) {
        return Err(Cause::refused("its lists of hosts, addresses and ports differ in length"));
    }
    let address = |i: usize| {
        let [name, ip] = [&names, &ips].map(|list| list.get(i).copied().filter(|item| !item.is_empty()));
        let host = ip.or(name).unwrap_or(default_host);
        let port = ports.get(i).or(ports.first()).and_then(|port| port.trim().parse().ok()).unwrap_or(default_port);
        Address { name: name.unwrap_or(host).to_owned(), host: host.to_owned(), port }
    };
    Ok((0..count).map(address).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn config(uri: &str, trusted: bool) -> Result<Config, Cause> {
        Config::new(&Endpoint { options: crate::uri::parse(uri).unwrap(), trusted })
    }

    #[test]
    fn hosts_and_ports_pair_up() {
        let ports = |uri| config(uri, true).map(|config| config.addresses.iter().map(|a| a.port).collect::<Vec<_>>());
        assert_eq!(ports("postgres://a:1,b,c:3").unwrap(), [1, 5432, 3]);
        assert_eq!(ports("host=a,b port=7").unwrap(), [7, 7]);
        assert!(ports("host=a,b port=1,2,3").is_err());
    }

    #[test]
    fn the_hubs_files_need_trust() {
        assert!(config("host=a passfile=/p", false).is_err());
        assert!(config("host=a passfile=/p", true).is_ok());
        assert!(config("host=a sslrootcert=system", false).unwrap().ssl_mode == SslMode::VerifyFull);
    }
}
