//! A rewrite that makes a PostgreSQL member's work cheaper.

use crate::{Expr, JoinKind, Rel, Site, Type, Value, rules};

/// The member estimates each element of a list, and compares it with each of a column's commonest values.
const MAX_LIST_BYTES: usize = 32 << 10;

/// Tests a short list of the hub's keys with `= ANY`, which spares the member a function's scan and a join.
/// `runs` says whether the member can test a condition on a tree's rows.
pub(crate) fn rewrite(rel: &mut Rel, values: &[Value], site: &Site, runs: &impl Fn(&Rel, &Expr) -> bool) {
    rel.inputs_mut().into_iter().for_each(|input| rewrite(input, values, site, runs));
    if let Rel::Join { kind: JoinKind::Semi, left, right, on } = rel
        && let (Rel::Shipped(shipped), [condition]) = (&**right, &on[..])
        && let Some(test) = rules::key_test(condition, left, shipped)
        && let [Expr::Column(id, ty), Expr::Param(list, array)] = test.children()[..]
        && matches!(&values[*list as usize], Value::Text(list) if list.len() <= MAX_LIST_BYTES)
    {
        // Otherwise the member would not hash the list, and would search it for each row.
        let is_hashed = site.facts.version >= 14
            && (ty.is_ranged() || matches!(*ty, Type::TEXT | Type::UUID))
            && ty.array() == Some(*array)
            && left.sources().iter().any(|source| {
                let declared = source.columns.iter().find(|column| column.id == *id);
                let found = declared.zip(site.sources[source.index as usize]);
                found
                    .and_then(|(column, (mapping, shape))| mapping.find(shape, &column.name))
                    .is_some_and(|own| own.type_oid == ty.oid())
            });
        if is_hashed && runs(left, &test) {
            *rel = left.clone().filter(vec![test]);
        }
    }
}
