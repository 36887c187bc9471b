//! Errors and warnings, with an SQLSTATE, a detail and a hint.

use std::panic::AssertUnwindSafe;

use pgrx::pg_sys::panic::{CaughtError, ErrorReport};
use pgrx::{PgLogLevel, PgSqlErrorCode, PgTryBuilder, pg_sys};

#[must_use]
pub struct Error {
    code: PgSqlErrorCode,
    pub message: String,
    pub detail: Option<String>,
    pub hint: Option<String>,
}

impl Error {
    pub fn new(sqlstate: &str, message: impl Into<String>) -> Error {
        let packed = sqlstate.bytes().rev().fold(0, |code, digit| (code << 6) | ((i32::from(digit) - 48) & 0x3f));
        // pgrx reads a state that it does not know as an internal error, which a member's own state is not.
        let code = match PgSqlErrorCode::from(packed) {
            PgSqlErrorCode::ERRCODE_INTERNAL_ERROR => PgSqlErrorCode::ERRCODE_FDW_ERROR,
            known => known,
        };
        Error { code, message: message.into(), detail: None, hint: None }
    }

    pub fn sqlstate(&self) -> String {
        (0..5).map(|place| char::from(b'0' + (self.code as i32 >> (6 * place) & 0x3f) as u8)).collect()
    }

    pub fn detail(self, detail: impl Into<String>) -> Error {
        Error { detail: Some(detail.into()), ..self }
    }

    pub fn hint(self, hint: impl Into<String>) -> Error {
        Error { hint: Some(hint.into()), ..self }
    }

    pub fn raise(self) -> ! {
        self.report(PgLogLevel::ERROR);
        unreachable!("an error does not return")
    }

    pub fn warn(self) {
        self.report(PgLogLevel::WARNING);
    }

    pub fn notify(self) {
        self.report(PgLogLevel::NOTICE);
    }

    fn report(self, level: PgLogLevel) {
        let mut report = ErrorReport::new(self.code, self.message, "muster");
        if let Some(detail) = self.detail {
            report = report.set_detail(detail);
        }
        if let Some(hint) = self.hint {
            report = report.set_hint(hint);
        }
        report.report(level);
    }
}

/// Runs `body`, and returns the error that is raised in it. Nothing has been cleaned up then, so the caller
/// must raise an error in its turn, at once.
pub fn caught<R>(body: impl FnOnce() -> R) -> Result<R, Error> {
    PgTryBuilder::new(AssertUnwindSafe(|| Ok(body())))
        .catch_others(|caught| match &caught {
            CaughtError::PostgresError(report) | CaughtError::ErrorReport(report)
                if report.sql_error_code() != PgSqlErrorCode::ERRCODE_QUERY_CANCELED =>
            {
                let (detail, hint) = (report.detail().map(str::to_owned), report.hint().map(str::to_owned));
                Err(Error { code: report.sql_error_code(), message: report.message().to_owned(), detail, hint })
            }
            _ => caught.rethrow(),
        })
        .execute()
}

/// Runs `body` in a subtransaction that is always rolled back, so that the caller can go on after its error. Its
/// result must not point into PostgreSQL's memory.
pub fn attempt<R>(body: impl FnOnce() -> R) -> Result<R, Error> {
    // SAFETY: this is the pattern of PL/pgSQL's exception blocks; the context and the owner are those of the caller.
    unsafe {
        let (memory, owner) = (pg_sys::CurrentMemoryContext, pg_sys::CurrentResourceOwner);
        pg_sys::BeginInternalSubTransaction(std::ptr::null());
        let result = caught(body);
        pg_sys::RollbackAndReleaseCurrentSubTransaction();
        (pg_sys::CurrentMemoryContext, pg_sys::CurrentResourceOwner) = (memory, owner);
        result
    }
}
