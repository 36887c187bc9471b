use super::literal::{constant, elements, pattern};
use super::*;
use crate::{
    Aggregate, ColumnId, Fragment, Grouping, JoinKind, Locale, Mapping, Placement, Relation, Shape, Shipped, SortKey,
    Source, SourceColumn, place,
};

const LATIN1: Kind = Kind::Text { collation: 8, bytes: 10, varying: true };
const INT: Kind = Kind::Integer { bits: 32, unsigned: false };

/// Places a tree over a table whose one column, `c`, is indexed.
fn placed(kind: Kind, ty: Type, values: &[Value], tree: impl Fn(Rel, Expr) -> Rel) -> Placement {
    let columns = vec![SourceColumn { id: ColumnId(1), name: "c".into(), ty, typmod: -1, colocations: Vec::new() }];
    let source = Rel::Source(Source { index: 0, table: "t".into(), replicated: false, columns });
    let rel = tree(source, Expr::Column(ColumnId(1), ty));
    let output = rel.columns().last().map(|&(id, ty)| Expr::Column(id, ty)).into_iter().collect();
    let hub =
        crate::Facts { version: 15, encoding: "UTF8".into(), locale: Locale::C, catalog_first: true, mysql: None };
    let facts = crate::Facts { mysql: Some(Facts::TYPICAL), ..hub.clone() };
    let mapping = Mapping::of(Relation::Table { schema: None, name: "t".into() });
    let shape = Shape { columns: vec![Column { kind, not_null: false, indexed: true }.named("c".into())] };
    let site = Site { facts: &facts, schema: Some("d`b"), sources: &[Some((&mapping, &shape))] };
    place(&Fragment { rel, output }, values, &Session { hub, time_zone: "UTC".into() }, &site).unwrap()
}

fn equals(column: Expr, text: &str) -> Expr {
    let value = Expr::Literal(Some(text.into()), column.ty());
    column.binary("=", value, Type::BOOL)
}

fn text_filter(condition: impl Fn(Expr) -> Expr) -> String {
    let sql = placed(LATIN1, Type::TEXT, &[], |rel, c| rel.filter(vec![condition(c)])).statements.remove(0).sql;
    sql.split_once(" FROM `d``b`.`t` t1 WHERE ")
        .unwrap()
        .1
        .replace("CAST(CONVERT(t1.`c` USING utf8mb4) AS BINARY)", "@")
}

#[test]
fn text_is_tested_by_its_index_and_by_its_bytes() {
    assert_eq!(text_filter(|c| equals(c, "é'")), "(t1.`c` = _utf8mb4'é''') AND (@ = _binary'é''')");
    assert_eq!(text_filter(|c| equals(c, "森\\")), "(@ = _binary x'e6a3ae5c')");
    assert_eq!(text_filter(|c| equals(c, "a").negated()), "(NOT (@ = _binary'a'))");
}

#[test]
fn what_only_the_hub_converts_is_tested_there() {
    let placement = placed(LATIN1, Type::INT4, &[], |rel, c| rel.filter(vec![equals(c, "1")]));
    assert!(placement.rest.is_some() && !placement.statements[0].sql.contains("WHERE"));
    assert_eq!(placement.statements[0].decoding.fields[0].form, Form::Text);
}

#[test]
fn an_overflow_tells_its_fault() {
    let placement = placed(Kind::Date, Type::DATE, &[], |rel, c| rel.filter(vec![c.is_null()]));
    let fault =
        |message| placement.statements[0].decoding.fault(message).map(|(origin, fault)| (&*origin.column, *fault));
    assert_eq!(fault("out of range in '(18446744073709551615 + (0 + length(c)))'"), Some(("c", Fault::ZeroDate)));
    assert_eq!(fault("out of range in 'c + 0'"), None);
}

#[test]
fn nulls_sort_as_on_the_hub() {
    let order = |descending, nulls_first| {
        let placement = placed(INT, Type::INT4, &[], |rel, expr| Rel::Sort {
            input: Box::new(rel),
            keys: vec![SortKey { expr, descending, nulls_first, collation: None }],
            limit: Some(Expr::integer(3, Type::INT8)),
            offset: None,
        });
        placement.statements[0].sql.split_once("ORDER BY ").unwrap().1.replace("t1.`c`", "c")
    };
    assert_eq!(order(false, false), "(c IS NULL), c LIMIT 3");
    assert_eq!(order(true, true), "(c IS NULL) DESC, c DESC LIMIT 3");
    assert_eq!(order(true, false), "c DESC LIMIT 3");
}

#[test]
fn the_hub_divides_an_average() {
    let placement = placed(INT, Type::INT4, &[], |rel, c| {
        let aggregates = vec![(ColumnId(2), Aggregate::plain("avg", vec![c], Type::NUMERIC))];
        rel.aggregate(Grouping { aggregates, ..Grouping::default() })
    });
    assert!(placement.statements[0].sql.starts_with("SELECT CAST(SUM(t1.`c`) AS SIGNED), COUNT(t1.`c`) FROM"));
    assert!(placement.rest.is_some());
}

#[test]
fn shipped_keys_become_a_list_unless_they_are_withheld() {
    let joined = |keys: Value| {
        placed(INT, Type::INT4, &[keys], |rel, c| {
            let shipped =
                Rel::Shipped(Shipped { index: 0, columns: vec![(ColumnId(2), Type::INT4, 0)], ..Shipped::default() });
            rel.join(JoinKind::Semi, shipped, vec![c.binary("=", Expr::Column(ColumnId(2), Type::INT4), Type::BOOL)])
        })
    };
    let sent = joined(Value::Text("{4,-5}".into()));
    assert!(sent.rest.is_none() && sent.statements[0].sql.ends_with("WHERE (t1.`c` IN (4, -5))"));
    let withheld = joined(Value::Withheld);
    assert!(withheld.rest.is_some() && !withheld.statements[0].sql.contains("WHERE"));
}

#[test]
fn constants_that_mysql_lacks_are_not_sent() {
    let sql = |text, ty| constant(Some(text), ty).ok().map(|term| term.sql);
    assert_eq!(sql("1969-12-31 23:30:00.5-00:29:58", Type::TIMESTAMPTZ).unwrap(), "-1.500000");
    assert_eq!(sql("0.1", Type::FLOAT4).unwrap(), "1.0000000149011612e-1");
    let tiny = format!("0.{:031}", 1);
    for (text, ty) in [
        ("NaN", Type::NUMERIC),
        (&tiny, Type::NUMERIC),
        ("-Infinity", Type::FLOAT8),
        ("infinity", Type::DATE),
        ("0044-03-15 BC", Type::DATE),
        ("10000-01-01", Type::DATE),
        ("2024-01-01 00:00:00+00 BC", Type::TIMESTAMPTZ),
    ] {
        assert_eq!(sql(text, ty), None, "{text}");
    }
}

#[test]
fn arrays_and_patterns_are_read_as_postgresql_writes_them() {
    let some = |text: &str| Some(text.to_owned());
    assert_eq!(
        elements(r#"{a,NULL,"NULL","b,\"\\",""}"#).unwrap(),
        [some("a"), None, some("NULL"), some("b,\"\\"), some("")]
    );
    assert_eq!((elements("{}"), elements("{{1},{2}}"), elements("[0:0]={1}")), (Some(Vec::new()), None, None));
    assert_eq!((pattern(r"a\%!\\_\b"), pattern("a\\")), (some(r"a!%!!\_b"), None));
}
