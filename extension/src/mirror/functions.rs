//! The functions that the SQL of mirrors calls.

use std::sync::Arc;

use muster_balance::first_held;
use muster_coordinator::mirror::Cut;

use super::cutting::empty_segment;
use super::definition::Subject;
use super::member::Peer;
use super::refresh::{Refresh, is_intact, unchanged};
use super::store::Store;
use super::tracker::Tracker;
use crate::catalog::{self, Freshness, Login, Mirror, Original, Setup};
use crate::pg::{self, Call, Error};

fn peer<'a>(setup: &'a Setup, member: &str) -> Peer<'a> {
    Peer::new(setup, setup.member(setup.server(member), Login::current()))
}

fn subject<'a>(setup: &Setup, table: &'a str, peer: &'a Peer<'a>) -> Subject<'a> {
    let id = setup.server(&peer.member.name);
    let mapping = setup.mapping(table, id).unwrap_or_else(|conflict| conflict.error().raise()).unwrap_or_else(|| {
        Error::new("55000", format!("member \"{}\" has no rows of table \"{table}\" to mirror", peer.member.name))
            .detail("Its mapping is NULL.")
            .hint("Map the table with muster.map(), or drop its mirrors.")
            .raise()
    });
    Subject { table, peer, is_mysql: setup.servers[id].is_mysql(), shape: peer.shape(&mapping), mapping }
}

/// Takes the table, the member and the freshness; and to add a mirror, its node, fraction, key, segment size and store.
pub fn copy_mirrors(call: Call) {
    let (setup, table, member, node) = (catalog::setup(), call.text(0), call.text(1), call.optional_text(3));
    let (freshness, peer, mut rows) = (Freshness::named(&call.text(2)), peer(&setup, &member), call.rows());
    let known = setup.originals_of(&table, &member).iter().find(|original| original.freshness == freshness);
    if known.is_none() && node.is_none() {
        return;
    }
    let subject = subject(&setup, &table, &peer);
    let new = || Original {
        freshness,
        store: call.text(7),
        key: subject.choose_key(call.optional_text(5).as_deref()),
        segment_rows: call.text(6).parse().unwrap_or(1),
        definition: Default::default(),
        role: String::new(),
        copied_at: 0,
        snapshot: String::new(),
        mark: String::new(),
        cut: Arc::new(Cut {
            key: String::new(),
            segments: vec![empty_segment(None)],
            shape: String::new(),
            check: Default::default(),
        }),
        mirrors: Vec::new(),
    };
    let mut original = known.map_or_else(new, |known| Original::clone(known));
    original.role = setup.mapped_role(setup.server(&member), Login::current());
    let fraction = call.text(4).parse().unwrap_or_default();
    original.mirrors.extend(node.clone().map(|node| Mirror { node, fraction, held: Arc::default() }));
    for (node, copied) in (Refresh { setup: &setup, subject, required: node.as_deref() }).run(original) {
        rows.push(&[Some(&node), Some(&copied.to_string())]);
    }
}

/// Takes the table, the member and the store. Deletes what no mirror needs: segments from a node, if one is given, or
/// else the log's old entries or the whole tracker from the member. Says whether it removed a tracker.
pub fn tidy_mirror(call: Call) -> bool {
    let (setup, table, member, store) = (catalog::setup(), call.text(0), call.text(1), call.text(2));
    let original = setup.originals_of(&table, &member).iter().find(|original| original.store == store);
    let tidied = match call.optional_text(3) {
        Some(node) => {
            let mirrors = original.iter().flat_map(|own| own.mirrors.iter().map(move |mirror| (own, mirror)));
            let segments = mirrors.filter(|(_, mirror)| mirror.node == node);
            let held = segments.flat_map(|(own, mirror)| own.cut.segments.iter().zip(&*mirror.held));
            let ids = held.filter(|(_, held)| **held).map(|(segment, _)| segment.id);
            Store::open(&setup, &store, &node).and_then(|store| store.keep(ids)).map(|()| false)
        }
        None => setup.try_member(setup.server(&member), Login::current()).and_then(|login| {
            let tracker = Tracker { peer: &Peer::new(&setup, login), name: &store, table: &table };
            match original.and_then(|own| Some((own, own.definition.log.as_ref()?))) {
                Some((own, (log, _))) => tracker.trim(log, &own.snapshot, &own.mark).map(|()| false),
                None => tracker.remove().map_err(|error| {
                    let call = format!("muster.drop_mirror({}, {})", muster_fragment::quote::text(&table), muster_fragment::quote::text(&member));
                    error.hint(format!("Call {call} again later, or run this on the member: DROP FUNCTION {store} CASCADE; DROP TABLE {store};"))
                }),
            }
        }),
    };
    tidied.map_err(Error::warn).unwrap_or(false)
}

/// Takes the table, the member and the node. `None` if the member cannot tell.
pub fn stale_segments(call: Call) -> Option<String> {
    let (setup, table, member, node) = (catalog::setup(), call.text(0), call.text(1), call.text(2));
    let with_mirror =
        |own: &'_ std::rc::Rc<Original>| Some((own.clone(), own.mirrors.iter().find(|own| own.node == node)?.clone()));
    let (original, mirror) = setup.originals_of(&table, &member).iter().find_map(with_mirror)?;
    let count = original.cut.segments.len();
    let fresh = pg::attempt(|| {
        let peer = peer(&setup, &member);
        let subject = subject(&setup, &table, &peer);
        match is_intact(&original, &subject) {
            true if original.freshness == Freshness::Aged => vec![true; count],
            true => unchanged(&original, &subject, &peer).unwrap_or(vec![false; count]),
            false => vec![false; count],
        }
    });
    let (fresh, first) = (fresh.ok()?, first_held(count as u32 - 1, mirror.fraction) as usize);
    let counted = (first..count).filter(|&index| index + 1 < count || original.cut.segments[index].rows > 0);
    Some(counted.filter(|&index| !(fresh[index] && mirror.held[index])).count().to_string())
}

pub fn unplanned_rows(_: Call) {
    Error::new("0A000", "muster._mirror_rows cannot be called")
        .detail("It only stands for a node's segments in the queries of a hub.")
        .raise();
}
