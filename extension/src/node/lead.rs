//! The hub's part in a distributed plan: it gives each node its task, and reads what they gather.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;

use muster_coordinator::exchange::protocol::{HUB, Site, TALLIES, Take, Tasks};
use muster_coordinator::protocol::{Failure, OnError};
use muster_fragment::rules::Stages;
use muster_fragment::{ColumnId, Locale, Type};
use serde_bytes::ByteBuf;

use super::enlist::enlist;
use super::home;
use super::post::{Post, Receiver, Sender};
use super::task::{Share, Tally, Task};
use crate::executor::{Asker, Context, FIRST_SHIPPED, Feed, Job, Layout, Link, Order, Report, Roster, Rows};
use crate::pg::{self, Error, Memory, Slot};

/// The nodes of one execution, and what they have said of their work.
pub struct Lead {
    pub names: Vec<Arc<str>>,
    pub tallies: RefCell<Vec<Tally>>,
    report: Rc<Report>,
}

impl Lead {
    /// Starts the nodes, and gives the rows of the last stage. `None` if no node can take part.
    pub fn start(asker: &Rc<Asker>, stages: &Stages, report: &Rc<Report>) -> Option<(Rc<Lead>, Box<dyn Rows>)> {
        let values = &asker.bind().values;
        let (mut link, nodes) = enlist(asker, stages);
        let peers: Vec<_> = nodes.iter().map(|(_, peer, _)| peer.clone()).collect();
        let names: Vec<_> = peers.iter().map(|peer| peer.node.name.clone()).collect();
        if names.is_empty() {
            return None;
        }
        let homes = home::homes(&asker.setup, asker.rosters(), &peers);
        asker.mark_launched(report);
        for (server, site) in homes.iter().filter(|home| *home.1 != HUB) {
            report.read_by(&asker.setup.servers[*server].name, &names[*site as usize]);
        }
        let own = orders(asker, &homes, HUB);
        let from_hub: Vec<_> = own
            .iter()
            .zip(asker.rosters())
            .map(|(order, roster)| order.is_some() || !roster.locals.is_empty())
            .collect();
        let describe = |site: Site| {
            let orders = orders(asker, &homes, site);
            (numbers(&orders), Job::describe(orders.into_iter().flatten().collect(), &asker.setup, OnError::Fail))
        };
        let (scans, mut jobs): (Vec<_>, Vec<_>) = (0..peers.len() as Site).map(describe).unzip();
        home::share_caps(&mut jobs);
        let task = |(job, site): (_, Site)| {
            let (place, _, facts) = &nodes[site as usize];
            let shares = asker.plan.parts.gathers.iter().cloned().zip(scans[site as usize].clone()).zip(&from_hub);
            let task = Task {
                site,
                peers: peers.clone(),
                stages: stages.clone(),
                shares: shares.map(|((gather, scan), &from_hub)| Share { gather, scan, from_hub }).collect(),
                job,
                values: values.clone(),
                shipped: asker.plan.shipped.clone(),
                defaults_to_c: asker.setup.hub().locale == Locale::C && facts.locale != Locale::C,
            };
            (*place, ByteBuf::from(postcard::to_stdvec(&task).expect("a task can be serialised")))
        };
        link.send(&jobs.into_iter().zip(0..).map(task).collect::<Tasks>());

        let lead = Rc::new(Lead { names, tallies: RefCell::default(), report: report.clone() });
        let witness = lead.clone();
        let post =
            Post::new(link, HUB, peers.len() as u32, Box::new(move |tallies, failure| witness.fail(tallies, failure)));
        push(asker, own, &post, report);
        let (last, memory) = (stages.list.len() - 1, asker.node.memory());
        let receiver = Receiver::new(&post, stages.first + last as u32, post.nodes, &stages.list[last].columns, memory);
        Some((lead.clone(), Box::new(Results { lead, context: asker.bind().clone(), open: Some((post, receiver)) })))
    }

    /// The members of a node that the failure names, and that has given no account of them, have failed with it.
    fn fail(&self, tallies: &[ByteBuf], failure: &Failure) {
        self.accept(tallies);
        let has_spoken =
            |node: &Arc<str>| self.tallies.borrow().iter().any(|own| self.names[own.site as usize] == *node);
        let is_lost = |node: &Arc<str>| failure.message.contains(&format!("to node \"{node}\"")) && !has_spoken(node);
        for (member, _) in self.report.entries().iter().filter(|(_, entry)| entry.node.as_ref().is_some_and(is_lost)) {
            self.report.failed(member, &failure.message);
        }
    }

    fn accept(&self, frames: &[ByteBuf]) {
        for frame in frames {
            let tally =
                postcard::from_bytes::<Tally>(frame).ok().filter(|tally| (tally.site as usize) < self.names.len());
            let tally = tally.unwrap_or_else(|| Error::new("08P01", "a node sent a malformed tally").raise());
            tally
                .members
                .iter()
                .for_each(|(member, entry)| self.report.merge(member, entry, &self.names[tally.site as usize]));
            self.tallies.borrow_mut().push(tally);
        }
    }
}

/// For each gather, the order for those of its members that `site` reads.
fn orders(asker: &Asker, homes: &HashMap<usize, Site>, site: Site) -> Vec<Option<Order>> {
    let order = |(gather, roster): (usize, &Roster)| {
        let readers: Vec<_> = roster.readers.iter().filter(|reader| homes[&reader.0] == site).cloned().collect();
        let mut order = (!readers.is_empty()).then(|| roster.order(&readers, asker.work(gather), &asker.setup))?;
        if site != HUB {
            order.mirrors.leave_hub();
        }
        Some(order)
    };
    asker.rosters().iter().enumerate().map(order).collect()
}

/// The number that each order has in its job.
fn numbers(orders: &[Option<Order>]) -> Vec<Option<u32>> {
    let mut numbers = 0..;
    orders.iter().map(|order| order.as_ref().and_then(|_| numbers.next())).collect()
}

/// Sends the nodes what only the hub has: its own tables whole, and the rows of the members that it reads, in turn.
fn push(asker: &Rc<Asker>, own: Vec<Option<Order>>, post: &Rc<Post>, report: &Rc<Report>) {
    // A node's failure must not wait for a slow member of the hub.
    let watched = post.clone();
    let _lookout = Link::meanwhile(move || watched.check());
    let (context, memory, scans) = (asker.bind(), asker.node.memory(), numbers(&own));
    let orders: Vec<_> = own.into_iter().flatten().collect();
    let job = (!orders.is_empty()).then(|| Job::start(orders, &asker.setup, OnError::Fail, None, report.clone()));
    for side in &asker.plan.shipped {
        let columns = side.typed_columns();
        send(&mut context.shipped(side.index), FIRST_SHIPPED + side.index, &columns, true, post, memory);
    }
    for (number, ((gather, roster), scan)) in
        asker.plan.parts.gathers.iter().zip(asker.rosters()).zip(scans).enumerate()
    {
        let (locals, ticket) = (roster.local_rows(&gather.fragment, &asker.setup, report), job.clone().zip(scan));
        if ticket.is_some() || !locals.is_empty() {
            let columns = gather.typed_columns();
            let (gather, outputs) = (gather.clone(), Layout::in_order(columns.clone()));
            let layout = Box::new(move |slot| Layout::of_gather(&gather, &outputs, slot, memory));
            send(&mut Feed::new(ticket, locals, context.clone(), layout), number as u32, &columns, false, post, memory);
        }
    }
}

fn send(
    rows: &mut dyn Rows,
    channel: u32,
    columns: &[(ColumnId, Type)],
    to_all: bool,
    post: &Rc<Post>,
    memory: Memory,
) {
    let slot = memory.run(|| Slot::of_columns(columns));
    let (mut sender, mut turn) = (Sender::new(post, channel, columns, memory), 0);
    while rows.next(slot) {
        for site in if to_all { 0..post.nodes } else { turn..turn + 1 } {
            sender.push(site, slot);
        }
        turn = (turn + 1) % post.nodes;
        post.flush();
        slot.recycle();
        pg::check_for_interrupts();
    }
    rows.close();
    (0..post.nodes).for_each(|site| sender.seal(site, true));
    post.flush();
}

struct Results {
    lead: Rc<Lead>,
    context: Rc<Context>,
    /// Dropping them ends the work on every node.
    open: Option<(Rc<Post>, Receiver)>,
}

impl Rows for Results {
    fn next(&mut self, slot: Slot) -> bool {
        let Some((post, receiver)) = &mut self.open else { return false };
        if receiver.next(slot) {
            return true;
        }
        let (known, taken) = (self.context.received.get(), post.traffic.get().taken);
        self.context.received.set((known.0 + taken.0, known.1 + taken.1));
        let mut has_ended = false;
        while !has_ended {
            let tallies;
            (tallies, has_ended) = post.turn(Some(Take { channel: TALLIES, senders: post.nodes, wait: true }));
            self.lead.accept(&tallies);
        }
        self.close();
        false
    }

    fn rewind(&mut self) {
        self.open.iter_mut().for_each(|(_, receiver)| receiver.rewind());
    }

    fn close(&mut self) {
        self.open = None;
    }
}
