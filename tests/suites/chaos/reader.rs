//! The queries, and the judgement of their answers.

use fastrand::Rng;
use muster_tests::{PASSWORD, Refusal, Server, Session};

use super::world::World;

/// Readers go by this `application_name`.
pub const NAME: &str = "chaos reader";

const JOIN: &str = "SELECT a.k, count(*), sum(b.n), max(b.s) FROM g.t a JOIN g.t b ON a.n = b.n + a.k GROUP BY 1";
const PER_MEMBER: &str = "SELECT _member, count(*), sum(n) FROM g.t GROUP BY 1";

const HELPERS: &str = "ROLLBACK;
    SELECT bool_or(node <> 'hub'), bool_or(mirror_rows > 0 AND replica IS NULL), bool_or(replica IS NOT NULL)
    FROM muster.last_query";

/// Settings for the hub, and a query.
const QUESTIONS: &[(&str, &str)] = &[
    ("", "SELECT n, k, s, _member FROM g.t"),
    ("", "SELECT s FROM g.t WHERE n = 170"),
    ("", "SELECT k, count(*), avg(n), count(DISTINCT s) FROM g.t GROUP BY 1"),
    ("", "SELECT n, s FROM g.t ORDER BY n DESC, s LIMIT 20"),
    ("", "SELECT count(*) FROM (SELECT n FROM g.t LIMIT 30) few"),
    ("", "SELECT count(*) FROM g.t a JOIN g.t b USING (_member, k)"),
    ("", "SELECT n, s FROM keys JOIN g.t USING (n)"),
    ("", "SELECT n FROM g.t WHERE n > (SELECT max(n) - 9 FROM g.t)"),
    ("SET LOCAL muster.join_strategy = hub", JOIN),
    ("SET LOCAL muster.join_strategy = members", JOIN),
    ("SET LOCAL muster.join_strategy = split", JOIN),
    ("SET LOCAL muster.join_strategy = repartition", JOIN),
    ("SET LOCAL muster.join_strategy = repartition", "SELECT a.s, b.s FROM g.t a FULL JOIN g.t b ON a.n = b.n + 99"),
    ("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; SELECT FROM g.t WHERE n < 0", PER_MEMBER),
    ("SET LOCAL muster.member_timeout = 10; SET LOCAL muster.connect_timeout = 200", PER_MEMBER),
    ("SET LOCAL muster.on_member_error = skip", PER_MEMBER),
    (
        "SET LOCAL muster.on_member_error = skip; SET LOCAL muster.pushdown = off",
        "SELECT _member, sum(n + length(s)) FROM g.wide GROUP BY 1",
    ),
];

pub struct Question {
    settings: &'static str,
    query: &'static str,
    right: Vec<Vec<Option<String>>>,
}

pub fn questions(plain: &Session) -> Vec<Question> {
    let question = |&(settings, query): &(&'static str, &'static str)| {
        let mut right = plain.rows(query);
        right.sort();
        Question { settings, query, right }
    };
    QUESTIONS.iter().map(question).collect()
}

pub struct Reader {
    hub: &'static Server,
    database: String,
    session: Option<Session>,
    rng: Rng,
    /// Whether nodes, mirrors and a replica had a part in the last query.
    pub helpers: [bool; 3],
}

impl Reader {
    pub fn new(world: &World, rng: Rng) -> Self {
        Self { hub: world.hub, database: world.fleet.name.clone(), session: None, rng, helpers: [false; 3] }
    }

    pub fn ask_any(&mut self, questions: &[Question]) -> bool {
        let question = self.rng.choice(questions).unwrap();
        self.ask(question, true)
    }

    /// Says whether the whole answer came. Anything else but a clear error, or a skip with its warning, fails the test.
    pub fn ask(&mut self, Question { settings, query, right }: &Question, impatient: bool) -> bool {
        let session = self.session.take().unwrap_or_else(|| self.hub.connect(&self.database, "postgres"));
        let statement = match self.rng.u8(..4) {
            0 => format!("DECLARE c CURSOR FOR {query}; FETCH 3 c; FETCH ALL c"),
            _ => query.to_string(),
        };
        let settings = if settings.contains("timeout") && !impatient { "" } else { settings };
        let outcome = session.try_rows(&format!("SET application_name = '{NAME}'; BEGIN; {settings}; {statement}"));
        let (warnings, helpers) = (session.take_notices().concat(), session.try_rows(HELPERS));
        let is_alive = helpers.is_ok();
        self.helpers = [0, 1, 2].map(|column| helpers.as_ref().is_ok_and(|rows| rows[0][column] == Some("t".into())));
        self.session = is_alive.then_some(session);
        match outcome {
            Ok(mut rows) => {
                rows.sort();
                let skipped = |row: &[Option<String>]| {
                    settings.contains("skip") && warnings.contains(&format!("\"{}\"", row[0].as_deref().unwrap()))
                };
                let wanted: Vec<_> = right.iter().filter(|row| !skipped(row)).cloned().collect();
                assert!(rows == wanted, "{settings}; {statement}\ngave {rows:?}\nand not {wanted:?}\n{warnings}");
                wanted.len() == right.len()
            }
            Err(refusal) => {
                assert!(is_clear(&refusal, is_alive), "{settings}; {statement}\nfailed with {refusal:?}");
                false
            }
        }
    }
}

/// Whether it is of a kind that a fault explains, and names what went wrong.
pub fn is_clear(Refusal { sqlstate, text }: &Refusal, is_alive: bool) -> bool {
    let names = |words: &[&str]| words.iter().any(|word| text.contains(word));
    let is_explained = match sqlstate.as_str() {
        // The session was terminated. A crash would look the same, but shows in the server's log.
        "" | "57P01" if !is_alive => true,
        "57014" if names(&["user request"]) => true,
        "53100" | "53400" | "58030" => names(&["temporary file"]),
        "40001" | "42703" | "42P01" | "28P01" | "57P01" | "57P02" | "57P03" => names(&["member \"", "node \""]),
        code => code.starts_with("08") && names(&["member", "node \"", "coordinator"]),
    };
    is_explained && !text.contains(PASSWORD)
}
