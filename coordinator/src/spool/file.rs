//! A job's spill file.

use std::fs::{DirBuilder, File};
use std::io;
use std::os::unix::fs::{DirBuilderExt, FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use tokio::task::spawn_blocking;

use crate::lock;

/// Relative to the data directory, where PostgreSQL keeps its own temporary files.
pub const SPILL_DIRECTORY: &str = "base/pgsql_tmp";

pub struct SpillFile {
    directory: PathBuf,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    file: Option<Arc<File>>,
    end: u64,
    extents: usize,
    limit: Option<u64>,
}

/// Bytes in the file. Once all extents are dropped, the file's space is used again.
pub struct Extent {
    owner: Arc<SpillFile>,
    offset: u64,
    pub length: usize,
}

impl SpillFile {
    pub fn new(directory: &Path) -> Arc<SpillFile> {
        Arc::new(SpillFile { directory: directory.to_owned(), state: Mutex::default() })
    }

    pub fn limit(&self, bytes: Option<u64>) {
        lock(&self.state).limit = bytes;
    }

    pub fn size(&self) -> u64 {
        lock(&self.state).end
    }

    pub async fn write(self: &Arc<Self>, data: Vec<u8>) -> io::Result<Extent> {
        let extent = {
            let mut state = lock(&self.state);
            let offset = state.end;
            if let Some(limit) = state.limit.filter(|limit| offset + data.len() as u64 > *limit) {
                let reason = format!("it would exceed temp_file_limit ({} kB)", limit >> 10);
                return Err(io::Error::new(io::ErrorKind::FileTooLarge, reason));
            }
            state.end += data.len() as u64;
            state.extents += 1;
            Extent { owner: self.clone(), offset, length: data.len() }
        };
        spawn_blocking(move || extent.owner.open()?.write_all_at(&data, extent.offset).map(|()| extent)).await?
    }

    fn open(&self) -> io::Result<Arc<File>> {
        static SERIAL: AtomicU64 = AtomicU64::new(0);
        let mut state = lock(&self.state);
        if let Some(file) = &state.file {
            return Ok(file.clone());
        }
        DirBuilder::new().recursive(true).mode(0o700).create(&self.directory)?;
        // Should we die before the unlink, PostgreSQL removes files of this prefix when it starts.
        let name = format!("pgsql_tmp{}.muster{}", std::process::id(), SERIAL.fetch_add(1, Ordering::Relaxed));
        let path = self.directory.join(name);
        let file = File::options().read(true).write(true).create(true).truncate(true).mode(0o600).open(&path)?;
        std::fs::remove_file(&path)?;
        Ok(state.file.insert(Arc::new(file)).clone())
    }
}

impl Extent {
    /// Blocks.
    pub fn read(self) -> io::Result<Vec<u8>> {
        let mut data = vec![0; self.length];
        self.owner.open()?.read_exact_at(&mut data, self.offset)?;
        Ok(data)
    }
}

impl Drop for Extent {
    fn drop(&mut self) {
        let mut state = lock(&self.owner.state);
        state.extents -= 1;
        if state.extents == 0 {
            state.end = 0;
        }
    }
}
