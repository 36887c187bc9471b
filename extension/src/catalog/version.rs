//! The library reads the catalog's tables directly, so it must be of their version.

use pgrx::pg_sys::ExtensionRelationId;

use super::rows;
use crate::pg::Error;

const LIBRARY: &str = env!("CARGO_PKG_VERSION");

pub(super) fn require_own() {
    let versions = rows(ExtensionRelationId, |row| row.text("extname").zip(row.text("extversion")));
    if let Some((_, version)) = versions.into_iter().flatten().find(|(name, _)| name == "muster")
        && version != LIBRARY
    {
        Error::new("55000", format!("this database has version {version} of muster, and the library is {LIBRARY}"))
            .hint("Run ALTER EXTENSION muster UPDATE. If that is done, this session has the old library: reconnect.")
            .raise();
    }
}
