//! The statements of a visit that shares its work with mirrors, a round trip each.

use bytes::Bytes;

use super::packet::Fields;
use super::reading::{Reading, Step, Stop, completed};
use super::wire::{Event, QUERY};
use crate::mirror::{self, Answer, Home};
use crate::visit::{Plan, Statement, Visit};

impl Reading<'_> {
    /// Runs the plan in the transaction that is open, and ends that unless it is a lease's.
    pub(super) async fn share(&mut self, visit: &mut Visit, plan: &Plan) -> Result<(), (Step, Stop)> {
        for (index, statement) in plan.statements.iter().enumerate() {
            mirror::read(self, visit, statement).await.map_err(|stop| (Step::Statement(index), stop))?;
        }
        if !self.leased {
            self.ask(visit, "COMMIT", &[]).await.map_err(|stop| (Step::Command, stop))?;
        }
        Ok(())
    }
}

impl Home for Reading<'_> {
    type Error = Stop;
    const IS_MYSQL: bool = true;

    /// MySQL's SQL holds its values.
    async fn ask(&mut self, visit: &Visit, sql: &str, _: &[Option<Bytes>]) -> Result<Answer, Stop> {
        self.connection.wire.command(QUERY, &completed(visit, sql));
        let (mut answer, mut width) = (Vec::new(), 0);
        loop {
            match self.connection.wire.next(visit.member_timeout()).await? {
                Event::Column(_) => width += 1,
                Event::Row(payload) => {
                    let mut fields = Fields(&payload);
                    let text = |_| fields.value().flatten().map(|bytes| String::from_utf8_lossy(bytes).into_owned());
                    answer.push((0..width).map(text).collect());
                }
                Event::Done => return Ok(answer),
            }
        }
    }

    async fn yield_rows(&mut self, visit: &mut Visit, statement: &Statement) -> Result<(), Stop> {
        self.connection.wire.command(QUERY, &completed(visit, visit.sql(statement)));
        self.rows(visit, statement).await
    }
}
