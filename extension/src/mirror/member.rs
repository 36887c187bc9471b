//! Talking to a member, or to a node, while mirrors are made.

use std::rc::Rc;
use std::sync::Arc;

use muster_coordinator::protocol::{Failure, Member, OnError, Stream, Work};
use muster_fragment::{Mapping, Shape};

use crate::catalog::Setup;
use crate::executor::{Item, Job, Lease, Order, Reader, error_of, fields};

/// Rows as text.
pub type Answer = Vec<Vec<Option<String>>>;

pub struct Peer<'a> {
    setup: &'a Setup,
    pub member: Member,
    /// With one, all that is read shows one snapshot.
    lease: Option<Rc<Lease>>,
}

/// The first field of the first row.
pub fn first(answer: Answer) -> Option<String> {
    answer.into_iter().next()?.into_iter().next()?
}

/// A failure's message, less the words up to the name of its `server`.
pub fn reason<'a>(failure: &'a Failure, server: &str) -> &'a str {
    failure.message.split_once(&format!("\"{server}\": ")).map_or(&*failure.message, |parts| parts.1)
}

impl<'a> Peer<'a> {
    pub fn new(setup: &'a Setup, member: Member) -> Peer<'a> {
        Peer { setup, member, lease: None }
    }

    pub fn at_one_snapshot(&self) -> Peer<'a> {
        let lease = Lease::take(Vec::new()).expect("a lease of no slots is granted");
        Peer { lease: Some(lease), ..Peer::new(self.setup, self.member.clone()) }
    }

    /// Fails with an error, or under `Report` with the job's `failures`.
    pub fn start(&self, work: Work, mapping: Option<Mapping>, on_error: OnError) -> Reader {
        let readers = vec![(self.member.clone(), mapping.iter().map(|_| Some(0)).collect())];
        let mappings = mapping.into_iter().map(Arc::new).collect();
        let order = Order::new(work, mappings, readers);
        let job = Job::start(vec![order], self.setup, on_error, self.lease.clone(), Rc::default());
        Reader::new(job, Stream::Scan(0), Reader::BATCH)
    }

    fn answer(&self, work: Work) -> Result<Answer, Failure> {
        let (mut reader, mut answer) = (self.start(work, None, OnError::Report), Vec::new());
        while let Some(Item::Row(_, data)) = reader.next() {
            let mut row = Vec::new();
            let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
            let length = fields(data, |_, bytes| {
                row.push(bytes.map(text));
                Some(())
            });
            let length = length.unwrap_or(data.len());
            reader.advance(length);
            answer.push(row);
        }
        reader.job.failures.take().into_values().next().map_or(Ok(answer), Err)
    }

    pub fn try_ask(&self, sql: &str) -> Result<Answer, Failure> {
        self.answer(Work::Query(sql.to_owned()))
    }

    pub fn ask(&self, sql: &str) -> Answer {
        self.try_ask(sql).unwrap_or_else(|failure| error_of(&failure).raise())
    }

    /// Runs a statement that writes, and commits it.
    pub fn change(&self, sql: &str, arguments: &[&str]) -> Result<Answer, Failure> {
        self.answer(Work::Change(sql.to_owned(), arguments.iter().map(|&argument| argument.to_owned()).collect()))
    }

    pub fn shape(&self, mapping: &Mapping) -> Shape {
        let mut reader = self.start(Work::Describe, Some(mapping.clone()), OnError::Fail);
        let Some(Item::Shapes(_, mut shapes)) = reader.next() else { unreachable!("a description has shapes") };
        // The job must not be cut short, which would cost the connection.
        reader.next();
        shapes.remove(0).unwrap_or_else(|failure| error_of(&failure).raise())
    }
}
