use muster_fragment::rules::{Ids, filter, split};
use muster_fragment::{Arg, Expr, Facts, Locale, Placement, Type, Value};

use crate::{Table, compare, facts, placed, table, text};

const DECLARED: [Type; 2] = [Type::INT4, Type::TEXT];

fn filtered(
    conditions: impl Fn(&Table) -> Vec<Expr>,
    hub: &Facts,
    member: &Facts,
    types: [Type; 2],
    values: &[Value],
) -> Placement {
    let t = table(0, false, &mut Ids::default());
    let parts = split(filter(t.rel.clone(), &conditions(&t)), std::slice::from_ref(&t.id), &[]);
    placed(&parts.gathers[0].fragment, hub, member, types, values)
}

fn seven() -> Expr {
    Expr::integer(7, Type::INT4)
}

#[test]
fn order_is_sent_only_where_the_collations_agree() {
    let [c, english, swedish] =
        [Locale::C, Locale::Known("en".into()), Locale::Known("sv".into())].map(|locale| facts(locale, "UTF8"));
    let conditions = |t: &Table| vec![compare(&t.k, "<", &text("m")), compare(&t.id, "=", &seven())];
    assert!(filtered(conditions, &english, &english, DECLARED, &[]).rest.is_none());
    assert!(filtered(conditions, &c, &swedish, DECLARED, &[]).statements[0].sql.contains(r#"t1."k" COLLATE "C""#));

    let cut = filtered(conditions, &english, &swedish, DECLARED, &[]);
    assert_eq!(cut.statements[0].sql, r#"SELECT t1."id", t1."k" FROM "t" t1 WHERE (t1."id" = 7)"#);
    assert!(cut.rest.is_some());
}

#[test]
fn text_that_the_encoding_lacks_is_not_sent() {
    let (hub, latin) = (facts(Locale::C, "UTF8"), facts(Locale::C, "LATIN1"));
    let equals = |word: &'static str| move |t: &Table| vec![compare(&t.k, "=", &text(word))];
    assert!(filtered(equals("Zoë"), &hub, &latin, DECLARED, &[]).rest.is_none());
    assert!(filtered(equals("森"), &hub, &latin, DECLARED, &[]).statements[0].sql.is_ascii());
}

#[test]
fn text_stays_text() {
    let hub = facts(Locale::C, "UTF8");
    let placement = filtered(|t| vec![compare(&t.k, "=", &text(r"\'; $1"))], &hub, &hub, DECLARED, &[]);
    assert!(placement.statements[0].sql.ends_with(r"= E'\\''; $1'::text)"));
    assert!(placement.statements[0].args.is_empty());
}

#[test]
fn a_withheld_value_leaves_its_condition_to_the_runner() {
    let hub = facts(Locale::C, "UTF8");
    let conditions = |t: &Table| {
        vec![compare(&t.id, ">", &Expr::Param(0, Type::INT4)), compare(&t.k, "=", &Expr::Param(1, Type::TEXT))]
    };
    let placement = filtered(conditions, &hub, &hub, DECLARED, &[Value::Withheld, Value::Text("x".into())]);
    assert_eq!(placement.statements[0].args, [Arg::Value(1)]);
    assert!(placement.rest.is_some());
}

#[test]
fn columns_convert_as_insert_would() {
    let hub = facts(Locale::C, "UTF8");
    let from = |ty: Type| {
        filtered(|t| vec![compare(&t.id, "=", &seven())], &hub, &hub, [ty, Type::TEXT], &[]).statements.remove(0)
    };
    // The comparison is of the member's own column, so that its index serves.
    assert_eq!(from(Type::INT2).sql, r#"SELECT t1."id"::int4 FROM "t" t1 WHERE (t1."id" = 7)"#);
    assert!(from(Type::INT2).suspects.is_empty());
    assert_eq!(from(Type::INT8).suspects[0].column, "id");
    assert!(from(Type::BOOL).sql.contains(r#"t1."id"::text::int4"#));
}
