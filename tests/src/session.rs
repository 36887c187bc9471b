//! A connection whose every call is an assertion.

use std::cell::{RefCell, RefMut};
use std::sync::{Arc, Mutex};

use postgres::error::DbError;
use postgres::{Client, Config, NoTls, SimpleQueryMessage};

use crate::PASSWORD;

/// A row as the server prints it.
pub type Row = Vec<Option<String>>;

pub struct Session {
    client: RefCell<Client>,
    notices: Arc<Mutex<Vec<String>>>,
}

impl Session {
    pub(crate) fn open(port: u16, database: &str, user: &str) -> Result<Self, postgres::Error> {
        let notices = Arc::new(Mutex::new(Vec::new()));
        let heard = Arc::clone(&notices);
        let client = Config::new()
            .host("127.0.0.1")
            .port(port)
            .dbname(database)
            .user(user)
            .password(PASSWORD)
            // A deadlock in muster should fail one test, not hang the run.
            .options("-c statement_timeout=120s")
            .notice_callback(move |notice| heard.lock().unwrap().push(notice.to_string()))
            .connect(NoTls)?;
        Ok(Self { client: RefCell::new(client), notices })
    }

    /// For the extended protocol, COPY and cancel requests.
    pub fn client(&self) -> RefMut<'_, Client> {
        self.client.borrow_mut()
    }

    /// Runs one or more statements, which must succeed.
    #[track_caller]
    pub fn run(&self, sql: &str) {
        self.rows(sql);
    }

    pub fn try_rows(&self, sql: &str) -> Result<Vec<Row>, Refusal> {
        let messages = self.client().simple_query(sql).map_err(|error| Refusal::new(&error))?;
        let rows = messages.iter().filter_map(|message| match message {
            SimpleQueryMessage::Row(row) => Some((0..row.len()).map(|i| row.get(i).map(String::from)).collect()),
            _ => None,
        });
        Ok(rows.collect())
    }

    #[track_caller]
    pub fn rows(&self, sql: &str) -> Vec<Row> {
        match self.try_rows(sql) {
            Ok(rows) => rows,
            Err(refusal) => panic!("{sql}\nfailed with {}: {}", refusal.sqlstate, refusal.text),
        }
    }

    /// Each row as `a|b|NULL`.
    #[track_caller]
    pub fn lines(&self, sql: &str) -> Vec<String> {
        let line = |row: &Row| row.iter().map(|field| field.as_deref().unwrap_or("NULL")).collect::<Vec<_>>().join("|");
        self.rows(sql).iter().map(line).collect()
    }

    /// The only row, as in [`Self::lines`].
    #[track_caller]
    pub fn value(&self, sql: &str) -> String {
        let mut lines = self.lines(sql);
        assert_eq!(lines.len(), 1, "{sql}\nshould return one row, not {lines:?}");
        lines.remove(0)
    }

    /// Runs a statement that must end in an ordinary error: no crash, no panic, no internal error.
    #[track_caller]
    pub fn refused(&self, sql: &str) -> Refusal {
        match self.try_rows(sql) {
            Ok(rows) => panic!("{sql}\nshould fail, but returned {} rows", rows.len()),
            Err(refusal) => {
                assert!(!["", "XX000"].contains(&refusal.sqlstate.as_str()), "{sql}\nbroke down: {}", refusal.text);
                refusal
            }
        }
    }

    /// The notices and warnings since the last call, each starting with its severity.
    pub fn take_notices(&self) -> Vec<String> {
        std::mem::take(&mut self.notices.lock().unwrap())
    }
}

/// An error from the server.
#[derive(Debug)]
pub struct Refusal {
    /// Empty if the connection was lost.
    pub sqlstate: String,
    /// The message, detail, hint and context.
    pub text: String,
}

impl Refusal {
    fn new(error: &postgres::Error) -> Self {
        let described = |error: &DbError| Self {
            sqlstate: error.code().code().into(),
            text: format!("{error}\nCONTEXT: {}", error.where_().unwrap_or_default()),
        };
        error.as_db_error().map_or_else(|| Self { sqlstate: String::new(), text: format!("{error:?}") }, described)
    }

    #[track_caller]
    pub fn with_code(self, sqlstate: &str) -> Self {
        assert_eq!(self.sqlstate, sqlstate, "{}", self.text);
        self
    }

    /// Asserts that the error has each of the words, in any case.
    #[track_caller]
    pub fn mentions(self, words: &[&str]) -> Self {
        for word in words {
            assert!(self.text.to_lowercase().contains(&word.to_lowercase()), "no {word:?} in: {}", self.text);
        }
        self
    }
}
