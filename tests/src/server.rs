//! Throw-away PostgreSQL servers on loopback.

use std::fs::{self, OpenOptions, Permissions};
use std::io::Write;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering};

use crate::{Session, identifier, listen};

/// The password of every role.
pub const PASSWORD: &str = "pw-for-tests-71";

const NOBODY: u32 = 65534;

/// The server on which fleets have their hub and its plain twin.
pub fn hub() -> &'static Server {
    static SERVER: LazyLock<Server> = LazyLock::new(|| Server::start(&["max_connections = 200"]));
    &SERVER
}

/// The server that holds the members.
pub fn host() -> &'static Server {
    static SERVER: LazyLock<Server> = LazyLock::new(|| Server::start(&["max_connections = 400"]));
    &SERVER
}

/// A server of the oldest version that may be a member.
pub fn old_host() -> &'static Server {
    static SERVER: LazyLock<Server> = LazyLock::new(|| Server::start_from(program_path("MUSTER_OLD_PG_BIN"), &[]));
    &SERVER
}

pub(crate) fn program_path(variable: &str) -> PathBuf {
    std::env::var_os(variable).unwrap_or_else(|| panic!("{variable} is not set; run the tests with `make test`")).into()
}

/// A cluster with SCRAM logins. `postgres` is its superuser; `app`, who is none, owns the members' data.
pub struct Server {
    pub port: u16,
    /// Holds `data/`, `log` and the Unix socket. The server's programs run in it.
    pub directory: PathBuf,
    bin: PathBuf,
    /// Who runs the server when the tests run as root, which PostgreSQL refuses.
    user: Option<u32>,
    janitor: Child,
}

impl Server {
    /// Starts a server that has muster installed. `settings` are lines of `postgresql.conf`.
    pub fn start(settings: &[&str]) -> Self {
        Self::start_from(program_path("MUSTER_PG_BIN"), settings)
    }

    /// Starts a server that streams this one's log from `port`, which may be a proxy's.
    pub fn standby(&self, port: u16) -> Self {
        let standby = Self::empty(self.bin.clone());
        let source = format!("host=127.0.0.1 port={port} user=postgres password={PASSWORD}");
        standby.run("pg_basebackup", &["-d", &source, "-D", "data", "-R", "-N", "-c", "fast"]);
        standby.take_address();
        standby.resume();
        standby
    }

    fn empty(bin: PathBuf) -> Self {
        let (directory, user) = scratch_directory();

        // Statics are never dropped and a killed test runs no code, but the end of this pipe comes in any case.
        let janitor = command(Path::new("/bin/sh"), &directory, user)
            .args(["-c", r#"read -r _; "$0" stop -D data -m immediate; rm -rf "$1""#])
            .args([&bin.join("pg_ctl"), &directory])
            .process_group(0)
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();

        Self { port: listen().local_addr().unwrap().port(), directory, bin, user, janitor }
    }

    /// Makes an empty cluster in this folder of the server's directory.
    pub fn initdb(&self, folder: &str) {
        self.write("password", PASSWORD);
        let initdb = format!("-D {folder} -U postgres --pwfile=password -A scram-sha-256 -N --locale=C -E UTF8");
        self.run("initdb", &initdb.split(' ').collect::<Vec<_>>());
    }

    fn take_address(&self) {
        let socket = format!("unix_socket_directories = '{}'", self.directory.display());
        self.configure(&[&format!("port = {}", self.port), &socket]);
    }

    fn start_from(bin: PathBuf, settings: &[&str]) -> Self {
        let server = Self::empty(bin);
        server.initdb("data");
        server.take_address();
        server.configure(&[
            "listen_addresses = '127.0.0.1'",
            "password_encryption = 'scram-sha-256'",
            "timezone = 'UTC'",
            "shared_buffers = 32MB",
            "fsync = off",
            "full_page_writes = off",
            "autovacuum = off",
            "jit = off",
        ]);
        server.configure(settings);
        server.resume();
        server.admin().run(&format!("CREATE ROLE app LOGIN PASSWORD '{PASSWORD}'"));
        server
    }

    /// Appends lines to `postgresql.conf`, for the next start.
    pub fn configure(&self, settings: &[&str]) {
        let mut file = OpenOptions::new().append(true).open(self.directory.join("data/postgresql.conf")).unwrap();
        writeln!(file, "{}", settings.join("\n")).unwrap();
    }

    /// Writes a file in the server's directory that only the server can read, and returns its path.
    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> String {
        let path = self.directory.join(name);
        fs::write(&path, contents).unwrap();
        fs::set_permissions(&path, Permissions::from_mode(0o600)).unwrap();
        chown(&path, self.user, self.user).unwrap();
        path.display().to_string()
    }

    /// Makes `<name>.key` and `<name>.crt` in the server's directory, signed by `issuer` or else by itself.
    pub fn certify(&self, name: &str, common_name: &str, issuer: Option<&str>) {
        let mut arguments = format!(
            "req -x509 -days 2 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={common_name} \
         -keyout {name}.key -out {name}.crt"
        );
        if let Some(issuer) = issuer {
            arguments += &format!(
                " -CA {issuer}.crt -CAkey {issuer}.key -addext basicConstraints=CA:FALSE \
             -addext subjectAltName=DNS:{common_name}"
            );
        }
        let output = Command::new("openssl").args(arguments.split(' ')).current_dir(&self.directory).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        for file in [format!("{name}.key"), format!("{name}.crt")] {
            self.write(&file, fs::read(self.directory.join(&file)).unwrap());
        }
    }

    /// One of PostgreSQL's programs, to be run as the server is.
    pub fn program(&self, name: &str) -> Command {
        command(&self.bin.join(name), &self.directory, self.user)
    }

    /// Runs one of PostgreSQL's programs, which must succeed, and returns its output.
    #[track_caller]
    pub fn run(&self, program: &str, arguments: &[&str]) -> String {
        let output = self.program(program).args(arguments).output().unwrap();
        assert!(output.status.success(), "{program} failed: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8_lossy(&output.stdout).into_owned()
    }

    pub fn stop(&self) {
        self.run("pg_ctl", &["stop", "-D", "data", "-m", "fast"]);
    }

    pub fn resume(&self) {
        let output = self.program("pg_ctl").args(["start", "-D", "data", "-l", "log"]).output().unwrap();
        assert!(output.status.success(), "the server did not start:\n{}", self.log());
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.directory.join("log")).unwrap()).into_owned()
    }

    pub fn uri(&self, database: &str, user: &str) -> String {
        format!("postgres://{user}:{PASSWORD}@127.0.0.1:{}/{database}", self.port)
    }

    pub fn connect(&self, database: &str, user: &str) -> Session {
        Session::open(self.port, database, user)
            .unwrap_or_else(|error| panic!("cannot connect to {database} as {user}: {error:?}"))
    }

    pub fn admin(&self) -> Session {
        self.connect("postgres", "postgres")
    }

    /// Creates a database that `app` owns. `options` are those of `CREATE DATABASE`.
    pub fn create_database(&self, name: &str, options: &str) {
        self.admin().run(&format!("CREATE DATABASE {} OWNER app TEMPLATE template0 {options}", identifier(name)));
    }

    /// Frees disk space as far as it can: this runs in `drop`, and the server may be stopped or a standby.
    pub(crate) fn drop_databases(&self, prefix: &str) {
        let Ok(admin) = Session::open(self.port, "postgres", "postgres") else { return };
        let names = format!("SELECT quote_ident(datname) FROM pg_database WHERE starts_with(datname, '{prefix}')");
        for name in admin.try_rows(&names).into_iter().flatten().flatten().flatten() {
            admin.try_rows(&format!("DROP DATABASE {name} WITH (FORCE)")).ok();
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // Waiting closes the janitor's pipe first.
        self.janitor.wait().ok();
    }
}

/// A new directory for a server, and who must run that server if the tests run as root.
pub(crate) fn scratch_directory() -> (PathBuf, Option<u32>) {
    static SERIAL: AtomicU32 = AtomicU32::new(0);
    let name = format!("muster-test-{}-{}", std::process::id(), SERIAL.fetch_add(1, Ordering::Relaxed));
    let directory = std::env::temp_dir().join(name);
    fs::create_dir(&directory).unwrap();
    let user = (directory.metadata().unwrap().uid() == 0).then_some(NOBODY);
    chown(&directory, user, user).unwrap();
    (directory, user)
}

pub(crate) fn command(program: &Path, directory: &Path, user: Option<u32>) -> Command {
    let mut command = Command::new(program);
    // The developer's PGHOST, PGPASSWORD or ~/.pgpass must not reach the servers.
    command.current_dir(directory).env_clear().env("PATH", "/usr/bin:/bin").env("HOME", directory);
    if let Some(user) = user {
        command.uid(user).gid(user);
    }
    command
}
