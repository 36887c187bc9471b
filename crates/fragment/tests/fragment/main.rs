//! The rules and the PostgreSQL dialect, without a server.

mod dialect;
mod rules;

use muster_fragment::rules::Ids;
use muster_fragment::{
    Call, Collation, Expr, Facts, Fragment, Locale, Mapping, Placement, Rel, Relation, Session, Shape, ShapeColumn,
    Site, Source, SourceColumn, Type, Value, place,
};

/// A table `t (id int, k text)` whose `id` is co-located, as a gather.
struct Table {
    rel: Rel,
    id: Expr,
    k: Expr,
    member: Expr,
}

fn table(index: u32, replicated: bool, ids: &mut Ids) -> Table {
    let mut column =
        |name: &str, ty, colocations| SourceColumn { id: ids.fresh(), name: name.into(), ty, typmod: -1, colocations };
    let columns = vec![column("id", Type::INT4, vec![1]), column("k", Type::TEXT, vec![])];
    let [id, k] = [0, 1].map(|i| Expr::Column(columns[i].id, columns[i].ty));
    let name = ids.fresh();
    let rel = Rel::Source(Source { index, table: "t".into(), replicated, columns })
        .extend(vec![(name, Expr::Member)])
        .gather();
    Table { rel, id, k, member: Expr::Column(name, Type::TEXT) }
}

fn compare(left: &Expr, operator: &str, right: &Expr) -> Expr {
    let collation = left.ty().is_collatable().then_some(Collation::Default);
    let (operator, args) = (Some(operator.into()), vec![left.clone(), right.clone()]);
    Expr::Call(Box::new(Call { function: String::new(), operator, args, ty: Type::BOOL, collation, zoned: false }))
}

fn text(value: &str) -> Expr {
    Expr::Literal(Some(value.into()), Type::TEXT)
}

fn facts(locale: Locale, encoding: &str) -> Facts {
    Facts { version: 18, encoding: encoding.into(), locale, catalog_first: true, mysql: None }
}

/// Places a fragment on a member whose `id` and `k` have these types.
fn placed(fragment: &Fragment, hub: &Facts, member: &Facts, types: [Type; 2], values: &[Value]) -> Placement {
    let mapping = Mapping::of(Relation::Table { schema: None, name: "t".into() });
    let column =
        |(name, ty): (&str, Type)| ShapeColumn { name: name.into(), type_oid: ty.oid(), typmod: -1, mysql: None };
    let shape = Shape { columns: ["id", "k"].into_iter().zip(types).map(column).collect() };
    let session = Session { hub: hub.clone(), time_zone: "UTC".into() };
    place(fragment, values, &session, &Site { facts: member, schema: None, sources: &[Some((&mapping, &shape)); 2] })
        .unwrap()
}

/// What a member that is like the hub runs for each gather.
fn member_sql(rel: Rel, output: &[Expr]) -> Vec<String> {
    let plain = facts(Locale::C, "UTF8");
    let gathers = muster_fragment::rules::split(rel, output, &[]).gathers;
    gathers
        .iter()
        .map(|gather| placed(&gather.fragment, &plain, &plain, [Type::INT4, Type::TEXT], &[]).statements.remove(0).sql)
        .collect()
}
