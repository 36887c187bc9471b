use muster_fragment::rules::{self, Ids};
use muster_fragment::{Aggregate, Expr, Grouping, JoinKind, SortKey, Type};

use crate::{compare, member_sql, table};

/// A grouping by `keys` with one aggregate, and its columns.
fn grouped(keys: &[&Expr], call: Aggregate, ids: &mut Ids) -> (Grouping, Vec<Expr>) {
    let keys: Vec<_> = keys.iter().map(|&key| (ids.fresh(), key.clone())).collect();
    let (id, ty) = (ids.fresh(), call.ty);
    let output = keys.iter().map(|(id, key)| Expr::Column(*id, key.ty())).chain([Expr::Column(id, ty)]).collect();
    (Grouping { keys, aggregates: vec![(id, call)], ..Grouping::default() }, output)
}

fn count() -> Aggregate {
    Aggregate::plain("count", vec![], Type::INT8)
}

#[test]
fn an_average_travels_as_a_count_and_a_sum() {
    let ids = &mut Ids::default();
    let t = table(0, false, ids);
    let (grouping, output) = grouped(&[], Aggregate::plain("avg", vec![t.id], Type::NUMERIC), ids);
    let split = rules::split_aggregate(&t.rel, &grouping, &[], ids).unwrap();
    assert_eq!(
        member_sql(split.rel, &output),
        [r#"SELECT pg_catalog.count(t1."id"), pg_catalog.sum(t1."id") FROM "t" t1"#]
    );
}

#[test]
fn an_aggregate_with_no_parts_is_refused() {
    let ids = &mut Ids::default();
    let t = table(0, false, ids);
    let (grouping, _) = grouped(&[&t.k], Aggregate::plain("array_agg", vec![t.id], Type::INT4.array().unwrap()), ids);
    assert!(rules::split_aggregate(&t.rel, &grouping, &[], ids).is_err());
    assert!(rules::whole_aggregate(&t.rel, &grouping).is_err());
}

#[test]
fn an_empty_member_makes_no_group() {
    let ids = &mut Ids::default();
    let t = table(0, false, ids);
    let (grouping, output) = grouped(&[&t.member], count(), ids);
    let sql = member_sql(rules::whole_aggregate(&t.rel, &grouping).unwrap(), &output);
    assert_eq!(sql, [r#"SELECT pg_catalog.count(*) FROM "t" t1 HAVING pg_catalog.count(*) OPERATOR(pg_catalog.>) 0"#]);
}

#[test]
fn the_null_group_of_a_colocated_key_is_made_on_the_hub() {
    let ids = &mut Ids::default();
    let t = table(0, false, ids);
    let (grouping, output) = grouped(&[&t.id], count(), ids);
    let sql = member_sql(rules::whole_aggregate(&t.rel, &grouping).unwrap(), &output);
    assert!(sql[0].ends_with(r#"WHERE (t1."id" IS NOT NULL) GROUP BY t1."id""#), "{sql:?}");
    assert!(sql[1].ends_with(r#"WHERE (t1."id" IS NULL)"#), "{sql:?}");
}

#[test]
fn a_join_stays_inside_members_only_where_its_rows_meet() {
    let ids = &mut Ids::default();
    let (a, b, everywhere) = (table(0, false, ids), table(1, false, ids), table(1, true, ids));
    let joins = |kind, left: &crate::Table, right: &crate::Table, on: Expr| {
        rules::join_inside(kind, &left.rel, &right.rel, &[on], &[]).is_ok()
    };
    assert!(joins(JoinKind::Anti, &a, &b, compare(&a.id, "=", &b.id)));
    assert!(joins(JoinKind::Left, &a, &b, compare(&b.member, "=", &a.member)));
    assert!(!joins(JoinKind::Inner, &a, &b, compare(&a.k, "=", &b.k)));
    assert!(!joins(JoinKind::Inner, &a, &b, compare(&a.id, "<", &b.id)));
    assert!(joins(JoinKind::Left, &a, &everywhere, compare(&a.k, "=", &everywhere.k)));
    assert!(!joins(JoinKind::Left, &everywhere, &a, compare(&a.k, "=", &everywhere.k)));
}

#[test]
fn both_sides_of_a_join_on_the_hub_are_grouped() {
    let ids = &mut Ids::default();
    let (a, b) = (table(0, false, ids), table(1, false, ids));
    let joined = a.rel.join(JoinKind::Inner, b.rel, vec![compare(&a.k, "=", &b.k)]);
    let (grouping, output) = grouped(&[], count(), ids);
    let sql = member_sql(rules::split_aggregate(&joined, &grouping, &[], ids).unwrap().rel, &output);
    assert_eq!(sql.iter().filter(|sql| sql.contains("count(*)") && sql.contains("GROUP BY")).count(), 2, "{sql:?}");
}

#[test]
fn members_send_the_limit_and_the_offset_together() {
    for (limit, each) in [(10, 15), (i64::MAX, i64::MAX)] {
        let t = table(0, false, &mut Ids::default());
        let key = SortKey { expr: t.id.clone(), descending: true, nulls_first: false, collation: None };
        let top = rules::top_n(&t.rel, &[key], &Expr::integer(limit, Type::INT8), Some(&Expr::integer(5, Type::INT8)))
            .unwrap();
        assert_eq!(
            member_sql(top, &[t.id]),
            [format!(r#"SELECT t1."id" FROM "t" t1 ORDER BY t1."id" DESC NULLS LAST LIMIT '{each}'::int8"#)]
        );
    }
}
