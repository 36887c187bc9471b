//! Writing the outcome of a refresh to the catalog.

use super::refresh::Target;
use super::store::numbers;
use crate::catalog::Original;
use crate::functions::array;
use crate::pg;

pub fn save(table: &str, member: &str, original: &Original, targets: &[Target]) {
    let Original { definition, cut, .. } = original;
    let texts = |texts: &[String]| array(texts.iter().map(|text| Some(text.as_str())));
    let (log, key_type) = definition.log.clone().unzip();
    let (fingerprint_query, fingerprint) = cut.check.fingerprint.clone().unzip();
    let spans = cut.segments.iter().flat_map(|segment| segment.span.unwrap_or_default());
    let fields = [
        ("table_name", table.to_owned()),
        ("member", member.to_owned()),
        ("freshness", original.freshness.word().to_owned()),
        ("store", original.store.clone()),
        ("key", original.key.clone()),
        ("key_sql", cut.key.clone()),
        ("segment_rows", original.segment_rows.to_string()),
        ("origin", definition.origin.clone()),
        ("role", original.role.clone()),
        ("shape", cut.shape.clone()),
        ("outputs", texts(&definition.outputs)),
        ("column_names", array(definition.columns.iter().map(|column| Some(column.0.as_str())))),
        ("column_types", numbers(definition.columns.iter().map(|column| column.1.oid()))),
        ("column_typmods", numbers(definition.columns.iter().map(|column| column.2))),
        ("tables", texts(&definition.tables)),
        ("snapshot", original.snapshot.clone()),
        ("mark", original.mark.clone()),
        ("ids", numbers(cut.segments.iter().map(|segment| segment.id))),
        ("row_counts", numbers(cut.segments.iter().map(|segment| segment.rows))),
        ("uppers", array(cut.segments.iter().filter_map(|segment| segment.upper.as_deref()).map(Some))),
        ("spans", numbers(spans.flat_map(|(block, offset)| [block, offset.into()]))),
    ];
    let optional = [
        ("owner_role", original.owner_role.clone()),
        ("log", log),
        ("key_type", key_type),
        ("fingerprint_query", fingerprint_query),
        ("fingerprint", fingerprint),
    ];
    let fields = fields.into_iter().map(|(name, value)| (name, Some(value))).chain(optional).collect::<Vec<_>>();
    let pairs = array(fields.iter().flat_map(|(name, value)| [Some(*name), value.as_deref()]));
    let copied_at = original.copied_at.to_string();
    pg::execute_as_owner("SELECT muster._save_original($1::text[], $2::int8)", &[Some(&pairs), Some(&copied_at)]);

    for (target, mirror) in targets.iter().zip(&original.mirrors) {
        let wanted = || cut.segments[target.first..].iter();
        let held = wanted().filter(|segment| segment.rows == 0 || target.sizes.contains_key(&segment.id));
        let bytes: u64 = wanted().filter_map(|segment| target.sizes.get(&segment.id)).sum();
        let values = [
            table,
            member,
            &mirror.node,
            &original.store,
            &mirror.fraction.to_string(),
            &numbers(held.map(|segment| segment.id)),
            &wanted().filter(|segment| segment.upper.is_some() || segment.rows > 0).count().to_string(),
            &wanted().map(|segment| segment.rows).sum::<u64>().to_string(),
            // The sizes on a node that was not reached are as they were.
            &if target.store.is_some() { bytes.to_string() } else { String::new() },
        ];
        pg::execute_as_owner(
            "INSERT INTO muster._mirror AS m \
             VALUES ($1, $2, $3, $4, $5::float8, $6::int8[], $7::int, $8::int8, nullif($9, '')::int8) \
             ON CONFLICT ON CONSTRAINT _mirror_pkey DO UPDATE SET held = excluded.held, segments = excluded.segments, \
                 rows = excluded.rows, bytes = coalesce(excluded.bytes, m.bytes)",
            &values.map(Some),
        );
    }
}
