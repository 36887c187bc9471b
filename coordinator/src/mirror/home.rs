//! A member's own part in a scan that it shares with its mirrors.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::board::Turn;
use super::{Cut, MirrorPart, selective};
use crate::Finally;
use crate::visit::{Statement, Visit};

/// A node gets this many times as long as the member would take, and a little more, before the member does it itself.
const PATIENCE: u32 = 2;
const GRACE: Duration = Duration::from_millis(2);

/// Rows as text.
pub type Answer = Vec<Vec<Option<String>>>;

/// A connection inside a visit's transaction, which takes one statement at a time.
pub trait Home {
    type Error;
    const IS_MYSQL: bool;

    async fn ask(&mut self, visit: &Visit, sql: &str, args: &[Option<Bytes>]) -> Result<Answer, Self::Error>;
    async fn yield_rows(&mut self, visit: &mut Visit, statement: &Statement) -> Result<(), Self::Error>;
}

/// Yields the statement's rows, with the help of whatever mirrors are current and idle.
pub async fn read<H: Home>(home: &mut H, visit: &mut Visit, statement: &Statement) -> Result<(), H::Error> {
    let (run, scan) = (Arc::clone(visit.run()), statement.scan);
    let (Some(sharing), Some(board)) = (&statement.sharing, &run.boards[scan as usize]) else {
        return home.yield_rows(visit, statement).await;
    };
    let mirrored = &run.job.scans[scan as usize].mirrors.shared[sharing.mirrored];
    let fresh = freshness(home, visit, statement, &mirrored.cut).await?;
    let share = fresh.as_ref().and_then(|fresh| board.open(visit.id(), (sharing.mirrored, mirrored), fresh));
    let (Some(fresh), Some(share)) = (fresh, share) else { return home.yield_rows(visit, statement).await };
    let _closing = Finally(|| board.close(share));
    visit.sink.share();

    let (mut spent, mut read) = (Duration::ZERO, 0);
    loop {
        let changed = board.changed.notified();
        match board.turn(share, |count| GRACE + spent * PATIENCE * count / read.max(1)) {
            Turn::Read(segments) => {
                let began = Instant::now();
                for restriction in mirrored.cut.restrictions(&segments, &fresh) {
                    let part = visit.restricted(sharing, restriction).expect("it runs on a part as on the whole");
                    home.yield_rows(visit, &part).await?;
                }
                (spent, read) = (spent + began.elapsed(), read + segments.len() as u32);
                // The last one, for the keys beyond all others, is no segment to a user while it is empty.
                let counted = segments.iter().map(|&index| &mirrored.cut.segments[index as usize]);
                let segments = counted.filter(|segment| segment.upper.is_some() || segment.rows > 0).count() as u32;
                visit.sink.tell(scan, MirrorPart::Read { node: None, segments, rows: 0, loan: None });
            }
            Turn::Wait(None) => changed.await,
            Turn::Wait(Some(due)) => drop(tokio::time::timeout_at(due.into(), changed).await),
            Turn::Done(arrived) => {
                arrived.into_iter().for_each(|sink| visit.sink.absorb(sink));
                visit.sink.close(statement.stream);
                return Ok(());
            }
        }
    }
}

/// Which segments this snapshot shows as they were copied. `None` if the statement is better run whole.
async fn freshness<H: Home>(
    home: &mut H,
    visit: &Visit,
    statement: &Statement,
    cut: &Cut,
) -> Result<Option<Vec<bool>>, H::Error> {
    // This also has the member check the reader's privileges, before a mirror yields any row.
    let explain = format!("EXPLAIN {}{}", if H::IS_MYSQL { "FORMAT=TRADITIONAL " } else { "" }, visit.sql(statement));
    let plan = home.ask(visit, &explain, &visit.args(statement)).await?;
    let rows = cut.segments.iter().map(|segment| segment.rows).sum::<u64>() as f64;
    if if H::IS_MYSQL { selective::in_mysql(&plan, rows) } else { selective::in_postgres(&plan, rows) } {
        return Ok(None);
    }
    if let Some((query, expected)) = &cut.check.fingerprint
        && home.ask(visit, query, &[]).await?.first().and_then(|row| row.first()?.as_ref()) != Some(expected)
    {
        return Ok(None);
    }
    Ok(match &cut.check.changes {
        Some(query) => cut.freshness(home.ask(visit, query, &[]).await?.iter().map(|row| row.first()?.as_deref())),
        None => Some(cut.segments.iter().map(|segment| segment.upper.is_some()).collect()),
    })
}
