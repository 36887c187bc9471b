//! Equal keys meet on one node, and values cross unchanged, whatever their types and the nodes' locales.

use muster_tests::Fleet;

use super::{JOIN, NODES, force, readers, shared, shops_in};

const ENGLISH: &str = "LOCALE_PROVIDER icu ICU_LOCALE 'en-US'";
const COLUMNS: &str = "small int2, big int8, exact numeric, single float4, double float8, word text, padded char(6), \
    short varchar(9), swedish text COLLATE \"sv-x-icu\", wait interval, doc jsonb, list int[], day date, flag bool, \
    token uuid, raw bytea, spot point, long text";

#[test]
fn keys_that_are_equal_but_not_alike_meet() {
    let mut fleet = Fleet::new();
    for (member, zeros, sign, hours) in [("a", "0", "", "1 day"), ("b", "000", "-", "24 hours")] {
        fleet.member(
            member,
            &format!(
                "CREATE TABLE t ({COLUMNS});
                 INSERT INTO t
                 SELECT i - 20, i - 20, (i || '.{zeros}')::numeric, CASE i WHEN 1 THEN '{sign}0' WHEN 2 THEN 'NaN' ELSE i / 4.0::float4 END,
                        CASE i WHEN 1 THEN '0' WHEN 2 THEN 'NaN' ELSE i / 4.0::float8 END, 'å' || i, 'å' || i, 'å' || i || ' ', 'å' || i,
                        i * interval '{hours}', ('{{\"é\": ' || i || '.{zeros}}}')::jsonb, ARRAY[i, NULL], date '2024-01-01' + i,
                        i % 2 = 0, md5(i::text)::uuid, decode(md5(i::text), 'hex'), point(i, 0.1), repeat('é' || i, i * 400)
                 FROM generate_series(1, 40) i"
            ),
        );
    }
    fleet.table("t", COLUMNS);
    NODES.iter().for_each(|node| fleet.node(node, ""));
    force(&fleet, "repartition");
    let pairs = [
        ("small", "big"),
        ("exact", "exact"),
        ("big", "exact"),
        ("single", "double"),
        ("word", "swedish"),
        ("padded", "short"),
        ("word", "padded"),
        ("wait", "wait"),
        ("doc", "doc"),
        ("list", "list"),
        ("day", "day"),
        ("token", "token"),
        ("raw", "raw"),
        ("long", "long"),
    ];
    for (own, other) in pairs {
        let query = format!(
            "SELECT x.*, y.big FROM g.t x JOIN g.t y ON x.{own} = y.{other} WHERE x._member = 'a' AND y._member = 'b'"
        );
        shared(&fleet, &query, 40);
        assert!(fleet.plain.rows(&query).len() >= 20, "{query}");
    }
}

#[test]
fn a_node_of_another_locale_gives_the_hubs_answer_or_is_left_out() {
    let ordered = "SELECT min(x), max(x) FROM (SELECT translate(e.note, 'ab01', 'Äz_B') x FROM east.sales e JOIN west.sales w USING (id)) s";
    for (hub, ordering) in [("", &["alike", "other"][..]), (ENGLISH, &["alike"])] {
        let mut fleet = shops_in(Fleet::with_options(hub), 200);
        fleet.node("alike", hub);
        fleet.node("other", "LOCALE_PROVIDER icu ICU_LOCALE 'sv-SE'");
        fleet.node("latin", "ENCODING 'LATIN1'");
        force(&fleet, "repartition");
        assert_eq!(readers(&fleet, JOIN), ["alike", "other"]);
        assert!(
            fleet
                .hub
                .take_notices()
                .iter()
                .all(|notice| notice.contains("\"latin\" is left out") && notice.contains("LATIN1"))
        );
        assert_eq!(readers(&fleet, ordered), ordering);
    }
}
