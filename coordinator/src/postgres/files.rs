//! libpq's files on the hub: services and passwords.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use super::config::{Address, Config, default_socket_directory};
use crate::failure::Cause;

pub fn in_home(name: &str) -> Option<PathBuf> {
    Some(std::env::home_dir()?.join(name))
}

fn from_env(variable: &str) -> Option<PathBuf> {
    std::env::var_os(variable).map(PathBuf::from)
}

/// The name of the account that the hub runs as.
pub fn os_user() -> String {
    let listed = || {
        let uid = fs::metadata("/proc/self").ok()?.uid().to_string();
        let accounts = fs::read_to_string("/etc/passwd").ok()?;
        let account = accounts.lines().find(|line| line.split(':').nth(2) == Some(&uid))?;
        account.split(':').next().map(str::to_owned)
    };
    listed().or_else(|| std::env::var("USER").ok()).unwrap_or_else(|| "postgres".to_owned())
}

pub fn service(name: &str) -> Result<Vec<(String, String)>, Cause> {
    let own = from_env("PGSERVICEFILE").or_else(|| in_home(".pg_service.conf"));
    let shared = from_env("PGSYSCONFDIR").unwrap_or_else(|| "/etc/postgresql-common".into()).join("pg_service.conf");
    let mut files = own.into_iter().chain([shared]).filter_map(|path| fs::read_to_string(path).ok());
    let found = files.find_map(|text| find_service(&text, name));
    found.ok_or_else(|| Cause::refused(format!("the hub has no definition of service \"{name}\"")))
}

fn find_service(text: &str, name: &str) -> Option<Vec<(String, String)>> {
    let mut lines = text.lines().map(str::trim).filter(|line| !line.starts_with('#'));
    lines.find(|line| line.strip_prefix('[').and_then(|line| line.strip_suffix(']')) == Some(name))?;
    let pairs = lines.take_while(|line| !line.starts_with('[')).filter_map(|line| line.split_once('='));
    Some(pairs.map(|(key, value)| (key.to_owned(), value.to_owned())).collect())
}

pub fn password(config: &Config, address: &Address) -> Option<String> {
    let path = config.get("passfile").map(PathBuf::from);
    let path = path.or_else(|| from_env("PGPASSFILE")).or_else(|| in_home(".pgpass"))?;
    // Like libpq, ignore a file that others can read.
    fs::metadata(&path).ok().filter(|file| file.is_file() && file.mode() & 0o077 == 0)?;
    let host = if address.name == default_socket_directory() { "localhost" } else { &address.name };
    find_password(&fs::read_to_string(path).ok()?, [host, &address.port.to_string(), config.dbname(), &config.user])
}

fn find_password(text: &str, wanted: [&str; 4]) -> Option<String> {
    text.lines().filter(|line| !line.starts_with('#')).find_map(|line| {
        let mut fields = vec![String::new()];
        let mut chars = line.chars();
        while let Some(c) = chars.next() {
            match c {
                ':' => fields.push(String::new()),
                '\\' => fields.last_mut()?.push(chars.next().unwrap_or(c)),
                _ => fields.last_mut()?.push(c),
            }
        }
        let matches = fields.iter().zip(wanted).all(|(field, wanted)| field == "*" || field == wanted);
        fields.into_iter().nth(4).filter(|_| matches)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_matching_password_wins() {
        let text = "#h:1:d:u:comment\nh:2:*:u:other\n\\:\\:1:*:*:u:v6\n*:1:d:u:a\\:b\\\\\n*:*:*:*:last";
        assert_eq!(find_password(text, ["h", "1", "d", "u"]).unwrap(), "a:b\\");
        assert_eq!(find_password(text, ["::1", "1", "d", "u"]).unwrap(), "v6");
        assert_eq!(find_password("h:1:d:u", ["h", "1", "d", "u"]), None);
    }

    #[test]
    fn a_service_ends_at_the_next() {
        let text = "[a]\nhost=x\n# port=1\n\n[b]\nhost=y";
        assert_eq!(find_service(text, "a").unwrap(), [("host".to_owned(), "x".to_owned())]);
        assert_eq!(find_service(text, "c"), None);
    }
}
