//! Servers whose data outlives the run.

use std::fs::{self, File};
use std::os::unix::fs::{MetadataExt, symlink};
use std::path::PathBuf;
use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use muster_tests::{Server, Session};

/// Beside the scripts' private copies of PostgreSQL, where a server that runs as `nobody` can reach it.
pub fn directory() -> Result<PathBuf> {
    let cache = match std::env::var_os("MUSTER_CACHE") {
        Some(cache) => PathBuf::from(cache),
        None => format!("/var/tmp/muster-{}", fs::metadata("/proc/self")?.uid()).into(),
    };
    fs::create_dir_all(cache.join("bench"))?;
    Ok(cache.join("bench"))
}

pub struct Kept {
    pub server: Server,
    _lock: File,
}

/// Starts a server on the data set `name`, which `fill` makes if no earlier run finished it.
pub fn open(name: &str, settings: &[&str], fill: impl FnOnce(&Server) -> Result<()>) -> Result<Kept> {
    let server = Server::start(settings);
    let data = server.directory.join("data");
    let name = format!("pg{}-{name}", fs::read_to_string(data.join("PG_VERSION"))?.trim());
    let kept = directory()?.join(&name);
    let lock = File::create(directory()?.join(format!("{name}.lock")))?;
    lock.try_lock().with_context(|| format!("another benchmark is using {}", kept.display()))?;

    let complete = kept.join("complete");
    server.stop();
    if complete.exists() {
        fs::write(kept.join("postgresql.conf"), fs::read(data.join("postgresql.conf"))?)?;
        fs::remove_dir_all(&data)?;
    } else {
        if kept.exists() {
            fs::remove_dir_all(&kept)?;
        }
        execute(Command::new("mv").arg(&data).arg(&kept))?;
    }
    // The server's directory is removed when it is dropped, but not what a link in it points to.
    symlink(&kept, &data)?;
    server.resume();

    if !complete.exists() {
        let started = Instant::now();
        eprintln!("making {}", kept.display());
        fill(&server)?;
        patient(server.admin()).run("CHECKPOINT");
        File::create(complete)?;
        eprintln!("made {name} in {:.0?}", started.elapsed());
    }
    Ok(Kept { server, _lock: lock })
}

/// Lifts the harness's limit on a statement's time.
pub fn patient(session: Session) -> Session {
    session.run("SET statement_timeout = 0");
    session
}

pub fn copy_database(admin: &Session, template: &str, name: &str) {
    admin.run(&format!("CREATE DATABASE {name} OWNER app TEMPLATE {template} STRATEGY file_copy"));
}

pub fn execute(command: &mut Command) -> Result<()> {
    let status = command.status().with_context(|| format!("cannot run {command:?}"))?;
    ensure!(status.success(), "{command:?} failed");
    Ok(())
}
