//! The trigger and its log on a PostgreSQL member: all that muster ever installs there.
//!
//! The trigger appends the transaction's id and the old and new key of each written row. The log has no index and no
//! counter, so writers never wait for each other on it. A segment is stale if a visit sees an entry for it that the
//! copy's snapshot did not see.
//!
//! That holds only if the visit's snapshot is the later one, and no such entry has been deleted. One row of the log,
//! the copy's *mark*, vouches for both. It is inserted before the copy's snapshot is taken, and named only after that;
//! and whoever trims the log to a later snapshot deletes it with the entries.

use muster_coordinator::mirror::Cut;
use muster_coordinator::protocol::Failure;
use muster_fragment::quote;

use super::member::{Peer, first, reason};
use crate::executor::error_of;
use crate::pg::Error;

const INSTALL: &str = include_str!("member_sql/install.sql");
/// Statements of a block that has declared `tracker`.
const REMOVAL: &str = "EXECUTE array_to_string(
    ARRAY(SELECT format('DROP FUNCTION %s CASCADE', oid::regprocedure) FROM pg_proc WHERE proname = tracker)
    || ARRAY(SELECT format('DROP TABLE %s', oid::regclass) FROM pg_class WHERE relname = tracker), ';');";
/// A query reads no more entries than one for this many of the table's rows, and a few more.
const ROWS_PER_ENTRY: u64 = 20;
const ENTRIES: u64 = 10_000;

pub struct Tracker<'a> {
    pub peer: &'a Peer<'a>,
    pub name: &'a str,
    /// The global table.
    pub table: &'a str,
}

/// A query for the numbers of the segments that have changed since `snapshot`, and a null if it cannot tell.
/// If it is `hurried`, it cannot tell when the log is so long that reading it would cost more than a mirror saves.
pub fn changes((log, key_type): &(String, String), cut: &Cut, snapshot: &str, mark: &str, hurried: bool) -> String {
    let uppers: Vec<_> = cut.segments.iter().filter_map(|segment| segment.upper.as_deref()).collect();
    let rows: u64 = cut.segments.iter().map(|segment| segment.rows).sum();
    let most = if hurried { ENTRIES + rows / ROWS_PER_ENTRY } else { i64::MAX.unsigned_abs() };
    let (snapshot, mark, last, uppers) = (quote::text(snapshot), quote::text(mark), uppers.len(), uppers.join(","));
    format!(
        "SELECT CASE WHEN mark IS NOT NULL OR n = {most} THEN NULL WHEN k IS NULL THEN {last} \
                     ELSE w - (k IS NOT DISTINCT FROM uppers[w])::int END \
         FROM (SELECT *, pg_catalog.row_number() OVER () AS n FROM {log} \
               WHERE NOT pg_catalog.txid_visible_in_snapshot(xid, {snapshot}) AND (mark IS NULL OR mark = 'lost') \
               LIMIT {most}) l, \
              (SELECT ARRAY[{uppers}]::{key_type}[]) b (uppers), \
              LATERAL (VALUES (old_key), (new_key)) v (k), LATERAL (SELECT pg_catalog.width_bucket(k, uppers)) s (w) \
         UNION SELECT NULL WHERE NOT EXISTS (SELECT FROM {log} WHERE mark = {mark})"
    )
}

fn block(variables: &[(&str, &str)], rest: &str) -> String {
    let declared = variables.iter().map(|(name, value)| format!("{name} text := {};\n", quote::text(value)));
    format!("DO {}", quote::text(&format!("DECLARE\n{}{rest}", declared.collect::<String>())))
}

impl Tracker<'_> {
    fn refusal(&self, doing: &str, failure: &Failure) -> Error {
        let mut error = error_of(failure);
        let hint = match &*failure.sqlstate {
            "0A000" | "25006" => {
                "Use the freshness immutable or aged, or map the table by a plain SELECT of one table."
            }
            "42501" => {
                "It takes a user that owns the table and may create objects in its schema. Give a role of the hub that \
                 user's credentials with muster.set_credentials(), and pass the role to add_mirror as owner_role."
            }
            "55P03" => "A long transaction holds a lock on the table there. Try again once it has ended.",
            _ if failure.unavailable => "Check that the member is up.",
            _ => "muster.check() shows whether the table's mapping runs on the member.",
        };
        let member = &self.peer.member.name;
        let reason = reason(failure, member);
        error.message = format!("cannot {doing} table \"{}\" on member \"{member}\": {reason}", self.table);
        error.detail = None;
        error.hint(hint)
    }

    fn change(&self, sql: &str, arguments: &[&str]) {
        let changed = self.peer.change(sql, arguments);
        changed.unwrap_or_else(|failure| self.refusal("track the changes of", &failure).raise());
    }

    /// Installs it unless it is in place, and gives the table that it watches and its log, as SQL. `item` is the
    /// mapping, and `relation` that without computed columns. The user `reader` gets to use the log.
    pub fn install(&self, item: &str, relation: &str, key: &str, key_type: &str, reader: &str) -> (String, String) {
        let variables = [
            ("tracker", self.name),
            ("item", item),
            ("relation", relation),
            ("key", key),
            ("key_type", key_type),
            ("reader", reader),
        ];
        self.change(&block(&variables, &INSTALL.replace("/* REMOVAL */", REMOVAL)), &[]);
        let found = self.peer.ask(&format!(
            "SELECT pg_catalog.format('%s.%I', t.relnamespace::regnamespace, t.relname), \
                    pg_catalog.format('%s.%I', l.relnamespace::regnamespace, l.relname) \
             FROM pg_catalog.pg_class l JOIN pg_catalog.pg_class t \
                 ON t.oid = substring(pg_catalog.obj_description(l.oid, 'pg_class'), '[0-9]+')::oid \
             WHERE l.relname = {}",
            quote::text(self.name)
        ));
        let names = found.first().and_then(|row| row[0].clone().zip(row[1].clone()));
        names.unwrap_or_else(|| super::refresh::restless(self.table, &self.peer.member.name))
    }

    /// Before the copy's snapshot is taken.
    pub fn begin_mark(&self, log: &str, mark: &str) {
        self.change(&format!("INSERT INTO {log} (mark) VALUES ('before ' || $1)"), &[mark]);
    }

    /// After it was taken.
    pub fn finish_mark(&self, log: &str, mark: &str) {
        self.change(&format!("UPDATE {log} SET mark = $1 WHERE mark = 'before ' || $1"), &[mark]);
    }

    /// Deletes the entries that the copy has seen.
    pub fn trim(&self, log: &str, snapshot: &str, mark: &str) -> Result<(), Error> {
        let sql = format!(
            "DELETE FROM {log} WHERE pg_catalog.txid_visible_in_snapshot(xid, $1) AND mark IS DISTINCT FROM $2"
        );
        self.peer.change(&sql, &[snapshot, mark]).map(drop).map_err(|failure| self.refusal("trim the log of", &failure))
    }

    /// Says whether there was anything to remove.
    pub fn remove(&self) -> Result<bool, Error> {
        let by_hand = format!("DROP FUNCTION {0} CASCADE; DROP TABLE {0};", self.name);
        let hint = format!("Its log grows until you call muster.drop_mirror() again, or run this there: {by_hand}");
        let refusal = |failure| self.refusal("remove the trigger from", &failure).hint(&hint);
        let present = format!("SELECT 1 FROM pg_catalog.pg_proc WHERE proname = {}", quote::text(self.name));
        if first(self.peer.try_ask(&present).map_err(refusal)?).is_none() {
            return Ok(false);
        }
        let rest = format!(
            "BEGIN SET LOCAL lock_timeout = '100ms';
             FOR attempt IN REVERSE 50..1 LOOP
                 BEGIN {REMOVAL} RETURN;
                 EXCEPTION WHEN lock_not_available THEN IF attempt = 1 THEN RAISE; END IF; END;
                 PERFORM pg_sleep(0.1);
             END LOOP; END"
        );
        self.peer.change(&block(&[("tracker", self.name)], &rest), &[]).map(|_| true).map_err(refusal)
    }
}
