//! The statements of a visit that shares its work with mirrors, a round trip each.

use bytes::Bytes;

use super::message;
use super::outbox::Format;
use super::reading::Reading;
use super::script::{Script, Step};
use crate::failure::Cause;
use crate::mirror::{self, Answer, Home};
use crate::visit::{Plan, Statement, Visit};

impl Reading<'_> {
    /// Runs the plan in the transaction that its script has left open, and ends that.
    pub(super) async fn share(&mut self, visit: &mut Visit, plan: &Plan) -> Result<(), (Step, Cause)> {
        for (index, statement) in plan.statements.iter().enumerate() {
            mirror::read(self, visit, statement).await.map_err(|cause| (Step::Statement(index), cause))?;
        }
        self.ready(visit).await.map_err(|cause| (Step::Command, cause))?;
        let steps = Script::resume(self.connection, visit, self.leased).end();
        self.connection.wire.out.sync();
        self.connection.paused = false;
        for step in steps {
            self.connection.result(false, visit.member_timeout()).await.map_err(|cause| (step, cause))?;
        }
        Ok(())
    }

    /// Takes the end of the last answer.
    async fn ready(&mut self, visit: &Visit) -> Result<(), Cause> {
        match (self.connection.answer(visit.member_timeout()).await?, self.connection.wire.take()) {
            (b'Z', _) => Ok(()),
            _ => Err(Cause::protocol("an unexpected message after a result")),
        }
    }

    async fn send_one(
        &mut self,
        visit: &Visit,
        sql: &str,
        args: &[Option<Bytes>],
        format: Format,
    ) -> Result<(), Cause> {
        self.ready(visit).await?;
        self.connection.wire.out.execute(sql, args, format);
        self.connection.wire.out.sync();
        Ok(())
    }
}

impl Home for Reading<'_> {
    type Error = Cause;
    const IS_MYSQL: bool = false;

    async fn ask(&mut self, visit: &Visit, sql: &str, args: &[Option<Bytes>]) -> Result<Answer, Cause> {
        self.send_one(visit, sql, args, Format::Text).await?;
        let mut answer = Vec::new();
        loop {
            match (self.connection.answer(visit.member_timeout()).await?, self.connection.wire.take()) {
                (b'D', body) => answer.push(message::text_row(body)),
                (b'C', _) => return Ok(answer),
                _ => return Err(Cause::protocol("an unexpected message in a result")),
            }
        }
    }

    async fn yield_rows(&mut self, visit: &mut Visit, statement: &Statement) -> Result<(), Cause> {
        visit.sink.show();
        self.send_one(visit, visit.sql(statement), &visit.args(statement), Format::Binary).await?;
        self.rows(visit, statement).await
    }
}
