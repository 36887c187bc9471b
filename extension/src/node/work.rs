//! A node's backend, from the task that it is sent to its tally.

use std::collections::HashMap;
use std::rc::Rc;
use std::time::Instant;

use muster_coordinator::exchange::protocol::Opening;
use muster_coordinator::protocol::{self, Request};
use muster_fragment::Shipped;

use super::post::{Post, Receiver};
use super::stage::Pipeline;
use super::task::{Share, Tally, Task};
use crate::executor::{Context, FIRST_SHIPPED, Feed, Job, Layout, Link, Report, Rows, Stored};
use crate::pg::{self, Call, Error, Memory, Slot};

pub fn work(call: Call) {
    let (mut client, began, role) = (super::caller(call), Instant::now(), pg::current_role());
    let task = client.receive().and_then(|frame| protocol::decode::<Task>(frame).ok());
    let mut task = task.unwrap_or_else(|| Error::new("08P01", "the hub sent a malformed task").raise());
    if !pg::is_superuser(role) {
        // Whatever the hub allows its roles, only a superuser here may log in with this server's identity or files.
        task.job.distrust();
        task.peers.iter_mut().for_each(|peer| peer.node.distrust());
    }
    let (site, report, mut link) = (task.site, Rc::<Report>::default(), Link::open());
    link.send(&Request::Exchange(Opening::Join { site, peers: task.peers.clone(), limits: task.job.limits }));
    let post = Post::new(link, site, task.peers.len() as u32, Box::new(|_, _| {}));
    let outcome = pg::caught(|| pg::as_role(role, "pg_catalog, pg_temp", || run(task, &post, &report)));
    let micros = began.elapsed().as_micros() as u64;
    let tally = Tally { site, members: report.entries(), traffic: post.traffic.get(), micros };
    client.send(&postcard::to_stdvec(&tally).expect("a tally can be serialised"));
    outcome.unwrap_or_else(|error| error.raise());
    client.end();
}

fn run(task: Task, post: &Rc<Post>, report: &Rc<Report>) {
    pg::set_time_zone(&task.job.session.time_zone);
    let (memory, job) = (Memory::current().child(), Job::launch(task.job, None, report.clone()));
    let shipped: HashMap<_, _> = task.shipped.iter().map(|side| (side.index, stored(side, post, memory))).collect();
    let mut context = Context::new(task.values, shipped, memory);
    context.defaults_to_c = task.defaults_to_c;
    let context = Rc::new(context);
    let rows = |(Share { gather, scan, from_hub }, channel): (Share, u32)| {
        let columns = gather.typed_columns();
        let dealt = from_hub.then(|| Receiver::new(post, channel, 1, &columns, memory));
        let layout = move |slot| Layout::of_gather(&gather, &Layout::in_order(columns.clone()), slot, memory);
        let feed = Feed::new(scan.map(|scan| (job.clone(), scan)), Vec::new(), context.clone(), Box::new(layout));
        Box::new(Members { feed, dealt }) as Box<dyn Rows>
    };
    let gathers = task.shares.into_iter().zip(0..).map(rows).collect();
    Pipeline::new(task.stages, task.site, post.clone(), context.clone(), gathers).run();
    context.close();
}

fn stored(side: &Shipped, post: &Rc<Post>, memory: Memory) -> Stored {
    let columns = side.typed_columns();
    let mut receiver = Receiver::new(post, FIRST_SHIPPED + side.index, 1, &columns, memory);
    let (slot, mut rows) = (Slot::of_columns(&columns), Stored::new(memory));
    while receiver.next(slot) {
        rows.push(slot);
        slot.recycle();
    }
    rows
}

/// A gather's rows on this node: those of its own members, and then its share of those that the hub reads.
struct Members {
    feed: Feed,
    dealt: Option<Receiver>,
}

impl Rows for Members {
    fn next(&mut self, slot: Slot) -> bool {
        self.feed.next(slot) || self.dealt.as_mut().is_some_and(|dealt| dealt.next(slot))
    }

    fn rewind(&mut self) {
        self.feed.rewind();
    }

    fn close(&mut self) {
        self.feed.close();
        self.dealt.iter_mut().for_each(Rows::close);
    }
}
