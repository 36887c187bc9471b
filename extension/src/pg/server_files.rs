//! Who may read the server's files, and where and when a query may write temporary ones.

use std::ffi::{CStr, OsStr};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use pgrx::pg_sys::{self, Oid};

pub fn may_read_server_files() -> bool {
    // SAFETY: catalog lookups.
    unsafe { pg_sys::has_privs_of_role(pg_sys::GetUserId(), pg_sys::ROLE_PG_READ_SERVER_FILES.into()) }
}

pub fn work_mem_bytes() -> usize {
    // SAFETY: it reads a global.
    (unsafe { pg_sys::work_mem } as usize) << 10
}

pub fn temp_file_limit_bytes() -> Option<u64> {
    // SAFETY: it reads a global.
    u64::try_from(unsafe { pg_sys::temp_file_limit }).ok().map(|kilobytes| kilobytes << 10)
}

/// Where PostgreSQL would put its next temporary file, by `temp_tablespaces`. The directory may not exist yet.
pub fn temp_directory() -> PathBuf {
    let mut path = [0; pg_sys::MAXPGPATH as usize];
    // SAFETY: the buffer has the size that `TempTablespacePath` expects, and gets a C string.
    unsafe {
        pg_sys::PrepareTempTablespaces();
        let chosen = pg_sys::GetNextTempTableSpace();
        pg_sys::TempTablespacePath(
            path.as_mut_ptr(),
            if chosen == Oid::INVALID { pg_sys::MyDatabaseTableSpace } else { chosen },
        );
        OsStr::from_bytes(CStr::from_ptr(path.as_ptr()).to_bytes()).into()
    }
}
