//! How far a standby is behind, from what any role may ask of it.

use std::time::{Duration, Instant};

/// A standby that has refused a visit is spared those that can wait for the member, for this long.
const RESPITE: Duration = Duration::from_secs(2);

/// What is remembered of a database between visits.
#[derive(Clone, Copy, Default)]
pub struct Replication {
    /// Of a member: how much log it had, and when.
    pub seen: Option<(u64, Instant)>,
    /// Of a standby: when it last failed a visit.
    pub refused: Option<Instant>,
}

impl Replication {
    pub fn is_spared(self) -> bool {
        self.refused.is_some_and(|refused| refused.elapsed() < RESPITE)
    }
}

/// A server's place in the write-ahead log.
#[derive(Clone, Copy)]
pub struct Standing {
    /// `None` on a standby.
    written: Option<u64>,
    /// `None` on a server that has not been in recovery since it started.
    replayed: Option<u64>,
    received: Option<u64>,
    is_streaming: bool,
    /// Since the last commit that it replayed.
    age: Duration,
}

impl Standing {
    pub const SQL: &str = "SELECT CASE WHEN NOT pg_catalog.pg_is_in_recovery() THEN \
        pg_catalog.pg_current_wal_flush_lsn() END, pg_catalog.pg_last_wal_replay_lsn(), \
        pg_catalog.pg_last_wal_receive_lsn(), (pg_catalog.pg_stat_get_wal_receiver()).pid, \
        pg_catalog.date_part('epoch', pg_catalog.clock_timestamp() OPERATOR(pg_catalog.-) \
        pg_catalog.pg_last_xact_replay_timestamp())";

    pub fn new(row: &[Option<String>]) -> Standing {
        let field = |index: usize| row.get(index)?.as_deref();
        let position = |index| {
            let (high, low) = field(index)?.split_once('/')?;
            Some(u64::from_str_radix(high, 16).ok()? << 32 | u64::from_str_radix(low, 16).ok()?)
        };
        let age = field(4).and_then(|seconds| Duration::try_from_secs_f64(seconds.parse::<f64>().ok()?.max(0.0)).ok());
        Standing {
            written: position(0),
            replayed: position(1),
            received: position(2),
            is_streaming: field(3).is_some(),
            age: age.unwrap_or(Duration::MAX),
        }
    }

    /// What a standby of this server can have received.
    pub fn position(self) -> Option<u64> {
        self.written.or(self.replayed)
    }

    /// Why it may not answer for a member whose log was `seen` so long ago.
    pub fn objection(self, max_lag: Duration, seen: Option<(u64, Duration)>, member_is_down: bool) -> Option<String> {
        // One that was promoted has succeeded the member, unless the member still answers.
        if self.written.is_some() {
            return (!member_is_down || self.replayed.is_none()).then(|| "it is not a standby".to_owned());
        }
        // The age of its last commit says nothing by itself, since the member may have been idle, or down, ever since.
        let lag = match seen {
            _ if self.replayed < self.received || !self.is_streaming && !member_is_down => self.age,
            Some((position, since)) if self.replayed < Some(position) => self.age.saturating_sub(since),
            _ => Duration::ZERO,
        };
        (lag > max_lag).then(|| match self.age {
            Duration::MAX => "it is behind, and has replayed no commit since it started".to_owned(),
            _ => format!("it is up to {lag:.1?} behind, and its max_lag is {max_lag:?}"),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn serves(row: [&str; 5], seen: Option<(u64, u64)>, member_is_down: bool) -> bool {
        let row = row.map(|field| (!field.is_empty()).then(|| field.to_owned()));
        let seen = seen.map(|(position, seconds)| (position, Duration::from_secs(seconds)));
        Standing::new(&row).objection(Duration::from_secs(10), seen, member_is_down).is_none()
    }

    #[test]
    fn an_idle_member_is_no_lag_but_unreplayed_log_is() {
        assert!(serves(["", "1/A", "1/A", "77", "9000"], Some((0x1_0000_000a, 0)), false));
        assert!(serves(["", "0/F", "1/0", "77", "9.5"], None, false));
        assert!(!serves(["", "0/F", "1/0", "77", "10.5"], None, true));
        assert!(!serves(["", "0/F", "1/0", "77", ""], None, true));
    }

    #[test]
    fn a_standby_that_is_cut_off_is_measured_against_the_member_as_last_seen() {
        let cut_off = ["", "0/10", "0/10", "", "600"];
        assert!(!serves(cut_off, Some((0x10, 0)), false));
        assert!(serves(cut_off, Some((0x10, 0)), true));
        assert!(serves(cut_off, Some((0x20, 595)), true));
        assert!(!serves(cut_off, Some((0x20, 500)), true));
    }

    #[test]
    fn a_promoted_standby_serves_only_a_member_that_is_down() {
        assert!(serves(["0/20", "0/10", "0/10", "", "600"], None, true));
        assert!(!serves(["0/20", "0/10", "0/10", "", "600"], None, false));
        assert!(!serves(["0/20", "", "", "", ""], None, true));
    }
}
