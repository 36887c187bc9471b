//! Which mirrors a scan may use.

use std::collections::BTreeSet;
use std::sync::Arc;

use muster_coordinator::mirror::{Holder, MirrorNode, Mirrored, Mirrors};
use muster_coordinator::protocol::Work;
use muster_fragment::rules::{Ids, divisible_source, source_conditions, split_aggregate};
use muster_fragment::{Expr, Fragment, Grouping, Mapping, Rel, Source, Value, quote};

use super::HUB;
use super::definition::origin;
use super::selection::Selection;
use crate::catalog::{Freshness, Login, Mirror, Original, Server, ServerId, Setup};
use crate::{pg, settings};

/// Each statement that a member is sent repeats its values, and the hash table that is built of them.
const MAX_VALUE_BYTES: usize = 1 << 20;

struct Chooser<'a> {
    setup: &'a Setup,
    login: Login,
    fragment: &'a Fragment,
    values: &'a [Value],
    nodes: Vec<MirrorNode>,
}

/// `readers` are members, each with its mapping for each source as an index into `mappings`.
pub fn choose(
    setup: &Setup,
    login: Login,
    work: &Work,
    mappings: &[Arc<Mapping>],
    readers: &[(ServerId, Vec<Option<u32>>)],
) -> Mirrors {
    let Work::Fragment { fragment, values, separate } = work else { return Mirrors::default() };
    let sources = fragment.rel.sources();
    if sources.iter().all(|source| setup.originals(&source.table).is_none()) {
        return Mirrors::default();
    }
    let size = |value: &Value| if let Value::Text(text) = value { text.len() } else { 0 };
    let shares = settings::BALANCE.get() && !separate && values.iter().map(size).sum::<usize>() <= MAX_VALUE_BYTES;
    let divisible = divisible_source(&fragment.rel).filter(|_| shares);

    let (mut chooser, mut mirrors) =
        (Chooser { setup, login, fragment, values, nodes: Vec::new() }, Mirrors::default());
    for (server, own) in readers {
        let mapping = |source: &Source| own[source.index as usize].map(|index| &*mappings[index as usize]);
        let originals = |source: &Source| setup.originals_of(&source.table, &setup.servers[*server].name).iter();
        mirrors.shared.extend(divisible.and_then(|source| {
            let mut worthwhile = originals(source).filter(|original| !is_by_key(fragment, source, original));
            worthwhile.find_map(|original| chooser.mirrored(original, *server, source, mapping(source)?, false))
        }));
        let stand_ins =
            sources.iter().filter_map(|&source| Some((source, mapping(source)?))).map(|(source, mapping)| {
                let aged = originals(source).find(|original| original.freshness == Freshness::Aged)?;
                chooser.mirrored(aged, *server, source, mapping, true)
            });
        mirrors.stand_ins.extend(stand_ins.collect::<Option<Vec<_>>>().into_iter().flatten());
    }
    Mirrors { nodes: chooser.nodes, ..mirrors }
}

/// The copies that would probably take part of a member's work on this fragment, and the source that they are of.
pub fn helpers<'a>(setup: &'a Setup, fragment: &'a Fragment, server: ServerId) -> Option<(&'a Original, &'a Source)> {
    let source = divisible_source(&fragment.rel).filter(|_| settings::BALANCE.get())?;
    let mut originals = setup.originals_of(&source.table, &setup.servers[server].name).iter();
    Some((originals.find(|original| is_current(original) && !is_by_key(fragment, source, original))?, source))
}

/// Whether the hub should read the member in a distributed plan: only the hub lets a mirror answer for a member that is
/// down, and only it can use its own segments.
pub fn needs_hub(setup: &Setup, table: &str, server: ServerId) -> bool {
    let server = &setup.servers[server];
    setup.originals_of(table, &server.name).iter().filter(|original| is_current(original)).any(|original| {
        let may_stand_in = original.freshness == Freshness::Aged && original.mirrors.iter().any(Mirror::is_whole);
        let is_only_here = original.mirrors.iter().all(|mirror| mirror.node == HUB);
        may_stand_in || (is_only_here && settings::BALANCE.get() && server.option("node").is_none())
    })
}

/// Whether an aggregate that members could finish is better left in parts, so that their mirrors can take some.
pub fn prefers_parts(setup: &Setup, input: &Rel, grouping: &Grouping) -> bool {
    let Rel::Gather(rows) = input else { return false };
    let adds_up = grouping.aggregates.iter().all(|(_, call)| !call.distinct && !call.within_group);
    let is_mirrored = divisible_source(rows).is_some_and(|source| setup.originals(&source.table).is_some());
    settings::BALANCE.get()
        && adds_up
        && is_mirrored
        && split_aggregate(input, grouping, &[], &mut Ids::default()).is_ok()
}

/// Whether it asks for one key, which is in one segment. That needs no word from the member.
fn is_by_key(fragment: &Fragment, source: &Source, original: &Original) -> bool {
    let key = source.columns.iter().find(|column| column.name == original.key).map(|column| column.id);
    let is_key = |expr: &Expr| matches!(expr.uncast(), Expr::Column(id, _) if Some(*id) == key);
    source_conditions(&fragment.rel, source).iter().any(|condition| {
        matches!(condition, Expr::Call(call)
            if call.is_equality() && call.args.iter().any(is_key) && call.args.iter().any(Expr::is_constant))
    })
}

/// Whether the session may see rows as they were at the copy. A tracked one is compared with the visit's snapshot.
fn is_current(original: &Original) -> bool {
    let precedes_snapshot = !pg::is_repeatable_read() || original.copied_at <= pg::transaction_start();
    let max_age = i64::from(settings::MIRROR_MAX_AGE.get()) * 1_000_000;
    match original.freshness {
        Freshness::Tracked => true,
        Freshness::Immutable => precedes_snapshot,
        Freshness::Aged => precedes_snapshot && max_age > 0 && pg::now() - original.copied_at <= max_age,
    }
}

impl Chooser<'_> {
    /// With `whole`, only the mirrors that can answer with no help from the member.
    fn mirrored(
        &mut self,
        original: &Original,
        server: ServerId,
        source: &Source,
        mapping: &Mapping,
        whole: bool,
    ) -> Option<Mirrored> {
        let (definition, member) = (&original.definition, self.setup.try_member(server, self.login).ok()?);
        (is_current(original) && origin(&member, mapping) == definition.origin).then_some(())?;
        // A member that is down cannot check a password, so the user's name alone is not enough then.
        if whole && self.setup.mapped_role(server, self.login) != original.role {
            return None;
        }
        let (mut columns, mut column_list, mut defaults) = (Vec::new(), Vec::new(), Vec::new());
        for column in &source.columns {
            if definition.outputs.contains(&mapping.output_name(&column.name)) {
                columns.push((column.id, definition.position(column)?));
                let ty = pg::type_name(column.ty.oid().into(), column.typmod);
                column_list.push(format!("{} {ty}", quote::name(&column.name)));
            } else {
                defaults.push(mapping.defaults.iter().find(|default| default.0 == column.name)?.clone());
            }
        }
        let mirrors = original.mirrors.iter().filter(|mirror| !whole || mirror.is_whole());
        let holders =
            mirrors.filter_map(|mirror| Some(Holder { node: self.node(&mirror.node)?, held: mirror.held.clone() }));
        let holders: Vec<_> = holders.collect();

        let conditions = source_conditions(&self.fragment.rel, source);
        let selection = Selection {
            types: definition.columns.iter().map(|column| column.1).collect(),
            columns,
            values: self.values_of(&conditions),
            conditions,
        };
        (!holders.is_empty()).then(|| Mirrored {
            member: member.name,
            source: source.index,
            cut: original.cut.clone(),
            holders,
            selection: selection.to_text(),
            column_list,
            defaults,
        })
    }

    /// The values, with those withheld that the conditions do not use.
    fn values_of(&self, conditions: &[Expr]) -> Vec<Value> {
        let mut used = BTreeSet::new();
        for condition in conditions {
            condition.walk(&mut |part| used.extend(if let Expr::Param(index, _) = part { Some(*index) } else { None }));
        }
        (0..)
            .zip(self.values)
            .map(|(i, value)| if used.contains(&i) { value.clone() } else { Value::Withheld })
            .collect()
    }

    /// The node's number, unless it is disabled or cannot be logged in to.
    fn node(&mut self, name: &str) -> Option<usize> {
        if let Some(known) = self.nodes.iter().position(|node| *node.name == *name) {
            return Some(known);
        }
        let mut node = MirrorNode { name: name.into(), login: None, neighbours: Vec::new() };
        if name != HUB {
            let server = self.setup.node(name).filter(|server| server.is_enabled())?;
            let address = |server: &'_ Server| ["host", "hostaddr", "port"].map(|key| server.options.get(key).cloned());
            let is_near = |member: &&Server| member.option("node") == Some(name) || address(member) == address(server);
            node.neighbours = self.setup.servers.iter().filter(is_near).map(|member| member.name.clone()).collect();
            node.login = Some(self.setup.try_node_login(server, self.login.role).ok()?);
        }
        self.nodes.push(node);
        Some(self.nodes.len() - 1)
    }
}
