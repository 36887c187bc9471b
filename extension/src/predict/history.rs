//! A database's last few thousand statements that read members: their times, but neither their text nor any value.
//!
//! They are appended to a file, which a read-only transaction and a standby can do too. Losing it loses nothing that
//! the next statements will not teach again, so no error here fails a query.

use std::fs::{self, OpenOptions};
use std::io::Write;

use muster_model::history::Run;
use serde::{Deserialize, Serialize};

use super::advice::Finding;
use crate::catalog::Setup;
use crate::pg;

const FOLDER: &str = "pg_stat_tmp";
const PREFIX: &str = "muster.history.";
/// At this size the newer file replaces the older.
const MAX_BYTES: u64 = 256 << 10;

#[derive(Serialize, Deserialize)]
pub struct Record {
    /// Of the calibration that the prediction rested on.
    pub stamp: u64,
    pub run: Run,
    pub findings: Vec<Finding>,
}

/// The older first.
fn files(database: u32) -> [String; 2] {
    [".old", ""].map(|age| format!("{FOLDER}/{PREFIX}{database}{age}"))
}

/// The databases that have a history.
pub fn databases() -> Vec<u32> {
    let names = fs::read_dir(FOLDER).into_iter().flatten().flatten().flat_map(|entry| entry.file_name().into_string());
    names.filter_map(|name| name.strip_prefix(PREFIX)?.trim_end_matches(".old").parse().ok()).collect()
}

pub fn remove(database: u32) {
    files(database).iter().for_each(|file| drop(fs::remove_file(file)));
}

/// Tells this installation of the extension from an earlier one.
fn owner(setup: &Setup) -> u32 {
    setup.catalog_tables[0].to_u32()
}

pub fn append(setup: &Setup, record: &Record) {
    // Each ends in the only zero byte that it has, so a torn one spoils no other.
    let Ok(bytes) = postcard::to_stdvec_cobs(&(owner(setup), record)) else { return };
    let [older, newer] = files(pg::database());
    let Ok(mut file) = OpenOptions::new().append(true).create(true).open(&newer) else { return };
    let is_full = |size: fs::Metadata| size.len() > MAX_BYTES;
    if file.write_all(&bytes).and_then(|()| fs::metadata(&newer)).is_ok_and(is_full) {
        let _ = fs::rename(&newer, older);
    }
}

/// Oldest first.
pub fn read(setup: &Setup) -> Vec<Record> {
    let mut bytes: Vec<u8> = files(pg::database()).iter().flat_map(fs::read).flatten().collect();
    let records = bytes.split_mut(|byte| *byte == 0).flat_map(postcard::from_bytes_cobs::<(u32, Record)>);
    records.filter(|(found, _)| *found == owner(setup)).map(|(_, record)| record).collect()
}
