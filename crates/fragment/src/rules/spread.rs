//! Joins and aggregates that the nodes share.
//!
//! A tree is *spread* if an exchange gathers it at its top: it then means the union of what each node yields.

use super::join::{is_of, sides};
use super::{ON_HUB, Refusal};
use crate::{Expr, Grouping, JoinKind, Rel, Route, Shipped};

/// An operand, and how many rows it is expected to have.
pub type Sized<'a> = (&'a Rel, f64);

/// JOIN over UNION: each node joins its own rows of `left` with all of `right`.
pub fn join_split(kind: JoinKind, left: Sized, right: Sized, on: &[Expr]) -> Result<Rel, Refusal> {
    if kind == JoinKind::Full {
        return Err(REPEATS);
    }
    Ok(collected(routed(left, Route::Keep)?.join(kind, routed(right, Route::Broadcast)?, on.to_vec())))
}

/// The same with rows of the hub, which every node is sent.
pub fn join_split_with_hub(kind: JoinKind, left: Sized, right: Shipped, on: &[Expr]) -> Result<Rel, Refusal> {
    if kind == JoinKind::Full {
        return Err(REPEATS);
    }
    Ok(collected(routed(left, Route::Keep)?.join(kind, Rel::Shipped(right), on.to_vec())))
}

const REPEATS: Refusal = "each node would repeat the rows that it has no match for";

/// Sends rows with equal keys to one node. A side that is already placed by some of the keys stays.
pub fn join_repartitioned(kind: JoinKind, left: Sized, right: Sized, on: &[Expr]) -> Result<Rel, Refusal> {
    let pairs: Vec<_> = on.iter().filter_map(|condition| key_pair(condition, left.0, right.0)).collect();
    if pairs.is_empty() {
        return Err("it has no equality that can be hashed");
    }
    let matching = |rel: &Rel, side: usize| {
        let pair_of = |key: &Expr| pairs.iter().find(|pair| pair[side] == *key).cloned();
        placements(on_nodes(rel).ok()?)
            .into_iter()
            .find_map(|keys| keys.iter().map(pair_of).collect::<Option<Vec<_>>>())
    };
    let pairs = matching(left.0, 0).or_else(|| matching(right.0, 1)).unwrap_or(pairs);
    let by = |side: usize| Route::Hash(pairs.iter().map(|pair| pair[side].clone()).collect());
    Ok(collected(routed(left, by(0))?.join(kind, routed(right, by(1))?, on.to_vec())))
}

/// The aggregate whole on each node, if the rows of a group are on one already.
pub fn aggregate_in_place(rel: &Rel, grouping: &Grouping) -> Option<Rel> {
    let (part, keys) = (on_nodes(rel).ok()?, group_keys(grouping).ok()?);
    let is_placed = placements(part).iter().any(|placed| placed.iter().all(|key| keys.contains(key)));
    is_placed.then(|| collected(part.clone().aggregate(grouping.clone())))
}

/// Moves the aggregate that finishes `rel` to the nodes, each of which gets whole groups. It has `rows` of input.
pub fn aggregate_repartitioned(rel: &Rel, rows: f64) -> Result<Rel, Refusal> {
    let (mut moved, mut keys) = (rel.clone(), None);
    let mut below = &mut moved;
    while !matches!(below, Rel::Gather(_) | Rel::Exchange { .. }) {
        match below {
            Rel::Aggregate { grouping, .. } if keys.is_none() => keys = Some(group_keys(grouping)?),
            Rel::Extend { .. } | Rel::Repeat { .. } if keys.is_none() || matches!(below, Rel::Repeat { .. }) => {}
            _ => return Err(ON_HUB),
        }
        below = below.inputs_mut().remove(0);
    }
    *below = routed((below, rows), Route::Hash(keys.ok_or(ON_HUB)?))?;
    Ok(collected(moved))
}

pub(super) fn collected(part: Rel) -> Rel {
    Rel::Exchange { input: Box::new(part), route: Route::Gather, rows: 0.0 }
}

/// What each node yields of `rel`. Of a gather, that is the rows of its own members.
fn on_nodes(rel: &Rel) -> Result<&Rel, Refusal> {
    match rel {
        Rel::Gather(_) => Ok(rel),
        Rel::Exchange { input, route: Route::Gather, .. } => Ok(input),
        _ => Err(ON_HUB),
    }
}

fn routed((rel, rows): Sized, route: Route) -> Result<Rel, Refusal> {
    let part = on_nodes(rel)?.clone();
    let stays = match &route {
        Route::Keep => !matches!(part, Rel::Gather(_)),
        Route::Hash(keys) => placements(&part).contains(&keys),
        Route::Gather | Route::Broadcast => false,
    };
    Ok(if stays { part } else { Rel::Exchange { input: Box::new(part), route, rows } })
}

/// The lists of keys whose hash says which node each row is on.
fn placements(part: &Rel) -> Vec<&Vec<Expr>> {
    match part {
        Rel::Exchange { route: Route::Hash(keys), .. } => vec![keys],
        Rel::Filter { input, .. } | Rel::Extend { input, .. } => placements(input),
        // Not of a side that is filled with nulls, which turn up on every node.
        Rel::Join { kind: JoinKind::Inner, left, right, .. } => [placements(left), placements(right)].concat(),
        Rel::Join { kind: JoinKind::Left | JoinKind::Semi | JoinKind::Anti, left, .. } => placements(left),
        _ => Vec::new(),
    }
}

/// An expression that hashes as `expr` does, so that keys can be compared; `None` if its type has no hash.
fn key(expr: &Expr) -> Option<Expr> {
    let family = expr.ty().hash_family()?;
    Some(if expr.uncast().ty().hash_family() == Some(family) { expr.uncast() } else { expr }.clone())
}

fn key_pair(condition: &Expr, left: &Rel, right: &Rel) -> Option<[Expr; 2]> {
    let (a, b) = sides(condition).filter(|(a, b)| a.ty().hash_family() == b.ty().hash_family())?;
    let (a, b) = [(a, b), (b, a)].into_iter().find(|(a, b)| is_of(left, a) && is_of(right, b))?;
    Some([key(a)?, key(b)?])
}

fn group_keys(grouping: &Grouping) -> Result<Vec<Expr>, Refusal> {
    let keys: Vec<_> = grouping.keys.iter().filter_map(|(_, expr)| key(expr)).collect();
    if grouping.sets.is_some() || keys.is_empty() { Err("it has no key that can be hashed") } else { Ok(keys) }
}
