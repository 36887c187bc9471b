//! Throw-away MySQL and MariaDB servers on loopback, which are set up through the `mariadb` client.

use std::fs;
use std::io::Write;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;

use crate::server::{command, program_path, scratch_directory};
use crate::{PASSWORD, eventually, listen};

/// Unlike the defaults, so that SQL that rests on those fails.
const ODD_SETTINGS: &[&str] = &[
    "--default-time-zone=+05:30",
    "--sql-mode=ANSI_QUOTES,PIPES_AS_CONCAT,NO_BACKSLASH_ESCAPES,HIGH_NOT_PRECEDENCE,ONLY_FULL_GROUP_BY,TRADITIONAL",
    "--max-sort-length=64",
    "--max-allowed-packet=64M",
    "--max-connections=400",
];

pub fn mariadb() -> &'static MySql {
    static SERVER: LazyLock<MySql> = LazyLock::new(|| MySql::start_mariadb(ODD_SETTINGS));
    &SERVER
}

pub fn mysql() -> &'static MySql {
    static SERVER: LazyLock<MySql> = LazyLock::new(|| MySql::start_mysql(ODD_SETTINGS));
    &SERVER
}

/// `app` may do anything, and logs in by password.
pub struct MySql {
    pub port: u16,
    /// Holds `data/`, `log` and `socket`.
    pub directory: PathBuf,
    janitor: Child,
}

impl MySql {
    /// `options` are those of the server's command line.
    pub fn start_mariadb(options: &[&str]) -> Self {
        let install = ["--auth-root-authentication-method=normal", "--skip-test-db"];
        Self::start(Path::new("mariadb-install-db"), &install, &program_path("MUSTER_MARIADBD"), options)
    }

    pub fn start_mysql(options: &[&str]) -> Self {
        let program = program_path("MUSTER_MYSQLD");
        Self::start(&program, &["--initialize-insecure"], &program, options)
    }

    fn start(installer: &Path, install: &[&str], program: &Path, options: &[&str]) -> Self {
        let (directory, user) = scratch_directory();
        let at = |option: &str, name: &str| format!("--{option}={}", directory.join(name).display());
        // A server that starts deletes the temporary tables that it finds, another's too.
        let common = [
            "--no-defaults".into(),
            at("datadir", "data"),
            at("tmpdir", ""),
            "--innodb-flush-log-at-trx-commit=0".into(),
        ];
        let installed = command(installer, &directory, user).args(&common).args(install).output().unwrap();
        assert!(installed.status.success(), "{}", String::from_utf8_lossy(&installed.stderr));

        let port = listen().local_addr().unwrap().port();
        // As for PostgreSQL, the end of this pipe comes however the tests end.
        let janitor = command(Path::new("/bin/sh"), &directory, user)
            .args(["-c", r#""$@" 2>log & read -r _; kill -9 $!; wait; rm -rf "$0""#])
            .args([&directory, program])
            .args(&common)
            .args([format!("--port={port}"), at("socket", "socket")])
            .args(["--bind-address=127.0.0.1", "--skip-name-resolve", "--skip-log-bin", "--loose-mysqlx=0"])
            .args(options)
            .process_group(0)
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .spawn()
            .unwrap();
        let server = Self { port, directory, janitor };
        eventually("the MySQL server is up", || server.try_lines("mysql", "DO 0").is_ok());
        server.run("mysql", &format!("CREATE USER app IDENTIFIED BY '{PASSWORD}'; GRANT ALL ON *.* TO app"));
        server
    }

    pub fn uri(&self, database: &str) -> String {
        format!("mysql://app:{PASSWORD}@127.0.0.1:{}/{database}", self.port)
    }

    fn try_lines(&self, database: &str, script: &str) -> Result<Vec<String>, String> {
        let mut client = Command::new("mariadb")
            .args(["--no-defaults", "--batch", "--skip-column-names", "--user=root", "--default-character-set=utf8mb4"])
            .args([Path::new("--socket"), &self.directory.join("socket"), Path::new(database)])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .expect("the mariadb client is missing; run the tests with `make test`");
        // A client that has already failed says why below.
        write!(client.stdin.take().unwrap(), "SET sql_mode = 'ALLOW_INVALID_DATES', time_zone = '+00:00';\n{script}")
            .ok();
        let output = client.wait_with_output().unwrap();
        if output.status.success() {
            Ok(String::from_utf8_lossy(&output.stdout).lines().map(|line| line.replace('\t', "|")).collect())
        } else {
            Err(String::from_utf8_lossy(&output.stderr).into_owned())
        }
    }

    /// Runs a script as root, in UTC and with any date allowed, and returns each row as `a|b|NULL`.
    #[track_caller]
    pub fn run(&self, database: &str, script: &str) -> Vec<String> {
        match self.try_lines(database, script) {
            Ok(lines) => lines,
            Err(error) => panic!("{error}\n{}", fs::read_to_string(self.directory.join("log")).unwrap_or_default()),
        }
    }
}

impl Drop for MySql {
    fn drop(&mut self) {
        self.janitor.wait().ok();
    }
}
