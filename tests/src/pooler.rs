//! PgBouncer in transaction mode, and the other programs that `scripts/fetch-clients` provides.

use std::fs;
use std::net::TcpStream;
use std::os::unix::fs::chown;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Stdio};

use crate::server::{command, program_path, scratch_directory};
use crate::{PASSWORD, Server, Session, eventually, listen};

/// `pgbouncer`, `python` or `java`.
pub fn client(name: &str) -> PathBuf {
    program_path("MUSTER_CLIENTS").join(name)
}

/// It has one session of the server for each database and role, so that clients must share that.
pub struct Pooler {
    pub port: u16,
    janitor: Child,
}

impl Pooler {
    pub fn to(server: &Server) -> Self {
        let ((directory, user), port) = (scratch_directory(), listen().local_addr().unwrap().port());
        let settings = format!(
            "[databases]\n* = host=127.0.0.1 port={}\n\
             [pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n\
             auth_type = scram-sha-256\nauth_file = users\nignore_startup_parameters = options\n\
             pool_mode = transaction\ndefault_pool_size = 1\n",
            server.port
        );
        let users = format!("\"app\" \"{PASSWORD}\"\n\"postgres\" \"{PASSWORD}\"\n");
        for (name, text) in [("settings", settings), ("users", users)] {
            fs::write(directory.join(name), text).unwrap();
            chown(directory.join(name), user, user).unwrap();
        }
        // As for the servers, the end of this pipe comes however the tests end.
        let janitor = command(Path::new("/bin/sh"), &directory, user)
            .args(["-c", r#""$1" settings 2>log & read -r _; kill -9 $!; wait; rm -rf "$0""#])
            .args([&directory, &client("pgbouncer")])
            .process_group(0)
            .stdin(Stdio::piped())
            .spawn()
            .unwrap();
        eventually("PgBouncer listens", || TcpStream::connect(("127.0.0.1", port)).is_ok());
        Self { port, janitor }
    }

    pub fn uri(&self, database: &str, user: &str) -> String {
        format!("postgres://{user}:{PASSWORD}@127.0.0.1:{}/{database}", self.port)
    }

    pub fn connect(&self, database: &str, user: &str) -> Session {
        Session::open(self.port, database, user).unwrap()
    }
}

impl Drop for Pooler {
    fn drop(&mut self) {
        self.janitor.wait().ok();
    }
}
