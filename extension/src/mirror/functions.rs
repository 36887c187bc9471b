//! The functions that the SQL of mirrors calls.

use std::sync::Arc;

use muster_balance::first_held;
use muster_coordinator::mirror::Cut;

use super::cutting::empty_segment;
use super::definition::Subject;
use super::member::{Peer, first};
use super::refresh::{Refresh, is_intact, unchanged};
use super::store::Store;
use super::tracker::Tracker;
use crate::catalog::{self, Freshness, Login, Mirror, Original, Setup};
use crate::pg::{self, Call, Error};

/// The member as `role` logs in to it, or as the caller does if there is no such role. With `borrowed`, any role will
/// do; otherwise only one whose credentials the caller could use anyway.
fn login(setup: &Setup, member: &str, role: Option<&str>, borrowed: bool) -> Login {
    let (caller, owner) = (pg::current_role(), setup.servers[setup.server(member)].owner);
    let found = pg::execute_as_owner(
        "SELECT oid FROM pg_roles \
         WHERE rolname = $1 AND ($2::bool OR oid = $3::oid OR pg_has_role($4::oid, oid, 'USAGE'))",
        &[role, Some(&borrowed.to_string()), Some(&owner.to_u32().to_string()), Some(&caller.to_u32().to_string())],
    );
    Login { role: first(found).and_then(|oid| oid.parse::<u32>().ok()).map_or(caller, Into::into), ..Login::current() }
}

fn peer<'a>(setup: &'a Setup, member: &str, login: Login) -> Peer<'a> {
    Peer::new(setup, setup.member(setup.server(member), login))
}

/// Objects of this name are dropped on members, so it must be no user's.
fn store_name(call: Call, index: usize) -> String {
    let name = call.text(index);
    let is_digest = |digits: &str| digits.len() == 16 && digits.bytes().all(|digit| digit.is_ascii_hexdigit());
    if !name.strip_prefix("_muster_").is_some_and(is_digest) {
        Error::new("22023", format!("\"{name}\" is not the name of a mirror's store")).raise();
    }
    name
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

/// Takes the table, the member and the freshness; and to add a mirror, its node, fraction, key, segment size, store and
/// the role that installs its trigger.
pub fn copy_mirrors(call: Call) {
    let (setup, table, member, node) = (catalog::setup(), call.text(0), call.text(1), call.optional_text(3));
    let freshness = Freshness::named(&call.text(2));
    let known = Original::find(&table, &member, freshness);
    let known = known.as_deref();
    if known.is_none() && node.is_none() {
        return;
    }
    // Whoever refreshes a mirror, it should go on serving the same readers.
    let reader = login(&setup, &member, known.map(|known| known.role.as_str()), false);
    let owner_role = call.optional_text(8).or_else(|| known?.owner_role.clone());
    let owner = owner_role.as_deref().map_or(reader, |role| login(&setup, &member, Some(role), false));
    let (peer, owner) = (peer(&setup, &member, reader), peer(&setup, &member, owner));
    let subject = subject(&setup, &table, &peer);
    let new = || Original {
        freshness,
        store: store_name(call, 7),
        key: subject.choose_key(call.optional_text(5).as_deref()),
        segment_rows: call.text(6).parse().unwrap_or(1),
        definition: Default::default(),
        role: String::new(),
        owner_role: None,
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
    let mut original = known.map_or_else(new, Original::clone);
    (original.role, original.owner_role) = (setup.mapped_role(setup.server(&member), reader), owner_role);
    let fraction = call.text(4).parse().unwrap_or_default();
    original.mirrors.extend(node.clone().map(|node| Mirror { node, fraction, held: Arc::default() }));
    Refresh { setup: &setup, subject, owner: &owner, required: node.as_deref() }.run(original);
}

/// Takes the table, the member, the store and a node. Deletes the segments there that no mirror needs.
pub fn tidy_node(call: Call) {
    let (setup, store, node) = (catalog::setup(), store_name(call, 2), call.text(3));
    let originals = setup.originals_of(&call.text(0), &call.text(1)).iter().filter(|original| original.store == store);
    let mirrors = originals.flat_map(|own| own.mirrors.iter().map(move |mirror| (own, mirror)));
    let here = mirrors.filter(|(_, mirror)| mirror.node == node);
    let held = here.flat_map(|(own, mirror)| own.cut.segments.iter().zip(&*mirror.held));
    let ids = held.filter(|(_, held)| **held).map(|(segment, _)| segment.id);
    Store::open(&setup, &store, &node).and_then(|store| store.keep(ids)).unwrap_or_else(Error::warn);
}

/// Takes the table, the member, the store and the role that installed its tracker. Deletes the log's old entries, or
/// the whole tracker if no mirror needs it, and says whether it did that.
pub fn tidy_member(call: Call) -> bool {
    let (setup, table, member, store) = (catalog::setup(), call.text(0), call.text(1), store_name(call, 2));
    let original = setup.originals_of(&table, &member).iter().find(|original| original.store == store);
    let role = original.map(|original| original.role.clone()).or(call.optional_text(3));
    let login = login(&setup, &member, role.as_deref(), true);
    let tidied = setup.try_member(setup.server(&member), login).and_then(|login| {
        let tracker = Tracker { peer: &Peer::new(&setup, login), name: &store, table: &table };
        match original.and_then(|own| Some((own, own.definition.log.as_ref()?))) {
            Some((own, (log, _))) => tracker.trim(log, &own.snapshot, &own.mark).map(|()| false),
            None => tracker.remove(),
        }
    });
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
        let peer = peer(&setup, &member, login(&setup, &member, Some(&original.role), true));
        let subject = subject(&setup, &table, &peer);
        match is_intact(&original, &subject) {
            true if original.freshness == Freshness::Aged => vec![true; count],
            true => unchanged(&original, &subject, &peer).unwrap_or(vec![false; count]),
            false => vec![false; count],
        }
    });
    let (fresh, tail) = (fresh.ok()?, first_held(count as u32 - 1, mirror.fraction) as usize);
    let counted = (tail..count).filter(|&index| index + 1 < count || original.cut.segments[index].rows > 0);
    Some(counted.filter(|&index| !(fresh[index] && mirror.held[index])).count().to_string())
}

pub fn unplanned_rows(_: Call) {
    Error::new("0A000", "muster._mirror_rows cannot be called")
        .detail("It only stands for a node's segments in the queries of a hub.")
        .raise();
}
