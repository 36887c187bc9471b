//! A visit as a pipeline: the messages that are sent, and the steps that their answers are read by.

use bytes::Bytes;

use super::connection::Connection;
use super::outbox::Format;
use super::profile::{Profile, path_prefix};
use crate::replica::Standing;
use crate::visit::{Plan, Visit};

const PREPEND_PATH: &str = "SELECT pg_catalog.set_config('search_path', pg_catalog.concat_ws(', ', \
    $1::pg_catalog.text, NULLIF(pg_catalog.current_setting('search_path'), '')), true)";

/// Has a row if a table that the transaction has locked was given new storage after its snapshot was taken.
///
/// A snapshot that lasts is taken before the wait for the locks. If `TRUNCATE` or a rewriting `ALTER TABLE` held one,
/// the snapshot sees none of that table's rows, old or new. Partitions would be locked only as a statement is planned,
/// which is too late, so `pg_partition_tree` locks them here.
const REWRITTEN: &str = "SELECT 1 FROM (\
    SELECT COALESCE(relid::pg_catalog.oid, relation) AS id \
    FROM pg_catalog.pg_lock_status() LEFT JOIN pg_catalog.pg_partition_tree(relation) ON true \
    WHERE pid OPERATOR(pg_catalog.=) pg_catalog.pg_backend_pid() AND relation OPERATOR(pg_catalog.>=) '16384') locked \
    WHERE pg_catalog.pg_relation_filenode(id) OPERATOR(pg_catalog.<>) \
    COALESCE((SELECT relfilenode FROM pg_catalog.pg_class WHERE oid OPERATOR(pg_catalog.=) id), '0') LIMIT 1";

#[derive(Clone, Copy)]
pub enum Step {
    /// A statement whose result does not matter.
    Command,
    Profile,
    /// Where a member with replicas, or one of those, is in the write-ahead log.
    Standing,
    /// An index into [`Visit::probes`].
    Probe(usize),
    /// The search for a table that was rewritten under the snapshot.
    Storage,
    /// No message: all that the plan rests on has been checked.
    Verified,
    /// An index into [`Plan::statements`].
    Statement(usize),
}

pub struct Script<'a> {
    connection: &'a mut Connection,
    visit: &'a Visit,
    leased: bool,
    checks_storage: bool,
    is_serial: bool,
    steps: Vec<Step>,
}

impl<'a> Script<'a> {
    /// `first` says that nothing comes before it in the pipeline.
    pub fn begin(connection: &'a mut Connection, visit: &'a Visit, leased: bool, first: bool, reads: usize) -> Self {
        // Only at the ends of a lease's pipeline, since the list of its locks grows with each visit.
        let checks_storage = if leased { first } else { reads > 1 };
        let mut script =
            Script { connection, visit, leased, checks_storage, is_serial: false, steps: Vec::with_capacity(8) };
        if !first {
            script.connection.wire.out.flush();
        }
        if visit.writes {
            script.command("BEGIN ISOLATION LEVEL READ COMMITTED READ WRITE");
        } else if !leased || first && script.connection.wire.status == b'I' {
            // Under a member's default level the snapshot may last, and so be older than a rewrite that it waits for.
            script.command(match leased || reads > 1 {
                true => "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY",
                false => "BEGIN ISOLATION LEVEL READ COMMITTED READ ONLY",
            });
        }
        if let Some(tag) = visit.tag() {
            script.command(&format!("SET LOCAL application_name = '{tag}'"));
        }
        if leased {
            script.command("SAVEPOINT muster");
        }
        if first && script.connection.profile.is_none() {
            let wire = &mut script.connection.wire;
            wire.out.execute(&Profile::sql(wire.reported.version), &[], Format::Text);
            script.steps.push(Step::Profile);
            // Others may be waiting to learn the cap, and a probe can wait for a lock.
            if reads == 0 {
                wire.out.flush();
            }
        }
        script
    }

    /// Nothing follows it in the pipeline. The tables that a lease's later visits lock are yet to be checked.
    pub fn comes_last(&mut self) {
        self.checks_storage |= self.leased;
    }

    /// For the end of a visit whose statements were sent one at a time.
    pub fn resume(connection: &'a mut Connection, visit: &'a Visit, leased: bool) -> Self {
        Script { connection, visit, leased, checks_storage: false, is_serial: true, steps: Vec::new() }
    }

    /// Ends the script, and leaves the transaction open for the plan's statements.
    pub fn pause(mut self) -> Vec<Step> {
        self.verify();
        self.steps
    }

    pub fn command(&mut self, sql: &str) {
        self.connection.wire.out.execute(sql, &[], Format::Text);
        self.steps.push(Step::Command);
    }

    /// Has values print as the hub reads them. The time zone stays, as a mapping runs in the member's own.
    pub fn settings(&mut self, profile: Option<&Profile>) {
        if let Some(profile) = profile {
            let reported = &self.connection.wire.reported;
            let settings = [
                // Naming only the style keeps the order of day and month.
                (reported.iso_dates, "SET LOCAL DateStyle = ISO"),
                (reported.postgres_intervals, "SET LOCAL IntervalStyle = postgres"),
                (profile.exact_floats, "SET LOCAL extra_float_digits = 1"),
                (profile.hex_bytea, "SET LOCAL bytea_output = hex"),
                (profile.array_nulls, "SET LOCAL array_nulls = on"),
            ];
            settings.into_iter().filter(|(holds, _)| !holds).for_each(|(_, sql)| self.command(sql));
        }
        if let Some(schema) = self.visit.search_schema() {
            let prefix = Some(Bytes::from(path_prefix(profile, schema)));
            self.connection.wire.out.execute(PREPEND_PATH, &[prefix], Format::Text);
            self.steps.push(Step::Command);
        }
    }

    pub fn standing(&mut self) {
        if self.visit.route.as_ref().is_some_and(|route| route.asks()) {
            self.connection.wire.out.execute(Standing::SQL, &[], Format::Text);
            self.steps.push(Step::Standing);
            // A standby that is too far behind should not be waited for while it runs the statements.
            if self.visit.replica().is_some() {
                self.connection.wire.out.flush();
            }
        }
    }

    /// A server that works for as many of our connections as it has parallel workers loses by starting those too.
    pub fn spare_workers(&mut self, profile: &Profile, busy: usize) {
        self.is_serial = (1..=busy).contains(&profile.parallel_workers) && self.visit.computes();
        if self.is_serial {
            self.command("SET LOCAL max_parallel_workers_per_gather = 0");
        }
    }

    /// Parsing takes the tables' locks, so what is described here still holds when the statements run.
    pub fn probes(&mut self) {
        for (index, probe) in self.visit.probes.iter().enumerate().filter(|(_, probe)| probe.failure.is_none()) {
            self.connection.wire.out.describe(&probe.mapping.probe(self.visit.member().schema.as_deref()));
            self.steps.push(Step::Probe(index));
        }
    }

    fn verify(&mut self) {
        if self.checks_storage {
            self.connection.wire.out.execute(REWRITTEN, &[], Format::Text);
            self.steps.push(Step::Storage);
        }
        self.steps.push(Step::Verified);
    }

    pub fn statements(&mut self, plan: &Plan) {
        self.verify();
        for (index, statement) in plan.statements.iter().enumerate() {
            let out = &mut self.connection.wire.out;
            if index > 0 {
                out.flush();
            }
            let format = if statement.placed().is_some() { Format::Binary } else { Format::Text };
            out.execute(self.visit.sql(statement), &self.visit.args(statement), format);
            self.steps.push(Step::Statement(index));
        }
        if self.visit.runs_query {
            // The one kind of lock that outlives a transaction.
            self.command("SELECT pg_catalog.pg_advisory_unlock_all()");
        }
    }

    pub fn end(mut self) -> Vec<Step> {
        if self.leased {
            // A rollback would release the locks that keep TRUNCATE from emptying a table under the snapshot.
            if self.visit.runs_query {
                self.command("ROLLBACK TO SAVEPOINT muster");
            } else if self.visit.search_schema().is_some() {
                self.command("SET LOCAL search_path TO DEFAULT");
            }
            if self.is_serial {
                self.command("SET LOCAL max_parallel_workers_per_gather TO DEFAULT");
            }
            self.command("RELEASE SAVEPOINT muster");
        } else {
            // A user's SQL may have changed a setting, which only a rollback undoes. Otherwise commit, since monitors
            // take a high share of rollbacks for trouble.
            self.command(if self.visit.has_user_sql && !self.visit.writes { "ROLLBACK" } else { "COMMIT" });
        }
        self.steps
    }
}

/// Whether `sql` starts as a query does. The server sees to it that it is one statement, and that it writes nothing.
pub fn is_query(mut sql: &str) -> bool {
    let mut depth = 0_usize;
    loop {
        let skip = match sql.as_bytes() {
            [b'/', b'*', ..] => {
                depth += 1;
                2
            }
            [b'*', b'/', ..] if depth > 0 => {
                depth -= 1;
                2
            }
            [_, ..] if depth > 0 => sql.ceil_char_boundary(1),
            [b'-', b'-', ..] => sql.find(['\n', '\r']).unwrap_or(sql.len()),
            [byte, ..] if byte.is_ascii_whitespace() || *byte == b'(' => 1,
            _ => break,
        };
        sql = &sql[skip..];
    }
    let word = sql.split(|c: char| !c.is_ascii_alphabetic()).next().unwrap_or("").to_ascii_lowercase();
    matches!(&*word, "select" | "with" | "values" | "table" | "show" | "explain")
}

#[cfg(test)]
mod tests {
    use super::is_query;

    #[test]
    fn only_queries_pass() {
        for sql in ["select 1", " ((VALUES (1)))", "-- commit\n/* é /* b */ commit */ Show all"] {
            assert!(is_query(sql), "{sql}");
        }
        for sql in ["", "COMMIT", "/* /* */ select */ end", "--select\rcommit", ";commit", "COPY t TO STDOUT", "/*"] {
            assert!(!is_query(sql), "{sql}");
        }
    }
}
