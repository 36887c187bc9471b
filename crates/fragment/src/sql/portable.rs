//! What a PostgreSQL member or node computes exactly as the hub does, given both servers' facts.

use super::Inexact;
use crate::{Aggregate, Call, Collation, Expr, Facts, Locale, Rel, SortKey, Type};

/// Operators and functions that are the same in every version from 12 on. Any other needs the hub's own version.
const OPERATORS: &str = "= <> < <= > >= + - * / % || ~~ !~~ ~~* !~~* ~ !~ ~* !~* ^@ @> <@ && -> ->> #> #>> ? ?| ?& \
    & | # << >> <<= >>= @ @@";
const FUNCTIONS: &str = "abs ceil ceiling floor round trunc sign mod div scale random int2 int4 int8 float4 float8 \
    numeric bool text varchar bpchar date time timestamp interval timezone date_trunc date_part isfinite make_date \
    length char_length character_length lower upper btrim ltrim rtrim lpad rpad substr substring position strpos \
    replace translate reverse repeat left right starts_with like_escape array_length cardinality array_position \
    jsonb_typeof jsonb_array_length json_typeof isempty host masklen";
/// These see the bytes of text, so they also need the hub's encoding.
const BYTE_FUNCTIONS: &str = "md5 octet_length bit_length ascii chr";
const AGGREGATES: &str = "count sum avg min max bool_and bool_or every bit_and bit_or variance var_pop var_samp stddev \
    stddev_pop stddev_samp corr covar_pop covar_samp regr_count regr_avgx regr_avgy regr_sxx regr_syy regr_sxy \
    regr_slope regr_intercept regr_r2 array_agg string_agg mode percentile_cont percentile_disc row_number rank \
    dense_rank percent_rank cume_dist ntile lag lead first_value last_value nth_value";

fn lists(list: &str, name: &str) -> bool {
    list.split_ascii_whitespace().any(|listed| listed == name)
}

pub(super) fn check_call(call: &Call, hub: &Facts, member: &Facts) -> Result<(), Inexact> {
    let same_encoding = hub.encoding == member.encoding;
    let name = call.operator.as_deref().unwrap_or(&call.function);
    let on_text = call.args.iter().any(|arg| arg.ty().is_collatable());
    // SQL_ASCII counts bytes where others count letters.
    if !same_encoding && on_text && [hub, member].iter().any(|facts| facts.encoding == "SQL_ASCII") {
        return if matches!(name, "=" | "<>" | "||") { Ok(()) } else { Err(other_encoding(name, member)) };
    }
    let portable = match &call.operator {
        Some(operator) => lists(OPERATORS, operator) && call.args.iter().all(|arg| arg.ty() != Type::PG_LSN),
        None if lists(BYTE_FUNCTIONS, name) => same_encoding,
        None if matches!(name, "btrim" | "ltrim" | "rtrim" | "reverse") => on_text,
        None if matches!(name, "int2" | "int4" | "int8") => call.args[0].ty() != Type::BYTEA,
        None => lists(FUNCTIONS, name) || (name == "extract" && member.version >= 14),
    };
    match (portable || hub.version == member.version, portable || same_encoding) {
        (true, true) => Ok(()),
        (false, _) => Err(other_version(name, member)),
        (_, false) => Err(other_encoding(name, member)),
    }
}

pub(super) fn check_aggregate(call: &Aggregate, hub: &Facts, member: &Facts) -> Result<(), Inexact> {
    let portable = match call.function.as_str() {
        "min" | "max" => !matches!(call.ty, Type::BYTEA | Type::PG_LSN),
        "bit_xor" => member.version >= 14,
        name => lists(AGGREGATES, name),
    };
    if portable || hub.version == member.version { Ok(()) } else { Err(other_version(&call.function, member)) }
}

pub(super) fn check_value(text: &str, ty: Type, member: &Facts) -> Result<(), Inexact> {
    let encodable = match member.encoding.as_str() {
        "UTF8" | "SQL_ASCII" => true,
        "LATIN1" => text.chars().all(|letter| letter <= '\u{ff}'),
        _ => text.is_ascii(),
    };
    if !encodable {
        return Err(Inexact(format!("the encoding {} may lack a letter of a constant", member.encoding)));
    }
    match ty.scalar() {
        Type::MONEY => Err(Inexact("money is written by the server's locale".to_owned())),
        Type::NUMERIC | Type::NUMRANGE if member.version < 14 && text.contains("Inf") => {
            Err(other_version("Infinity", member))
        }
        Type::INTERVAL if member.version < 17 && text.contains("inf") => Err(other_version("infinity", member)),
        _ => Ok(()),
    }
}

/// Whether the member agrees with this collation of the hub under `"C"`, or else under its own default.
pub(super) fn needs_c_collation(collation: &Collation, hub: &Facts, member: &Facts) -> Result<bool, Inexact> {
    let by_code_point = |facts: &Facts| matches!(facts.encoding.as_str(), "UTF8" | "LATIN1");
    let same_encoding = hub.encoding == member.encoding;
    match (collation, &hub.locale) {
        (Collation::C, _) | (Collation::Default, Locale::C) => {
            if same_encoding || (by_code_point(hub) && by_code_point(member)) {
                Ok(member.locale != Locale::C)
            } else {
                Err(other_encoding("the order of text", member))
            }
        }
        (Collation::Default, Locale::Known(_)) if hub.locale == member.locale && same_encoding => Ok(false),
        (Collation::Default, _) => {
            Err(Inexact("the member's collation is not known to agree with the hub's".to_owned()))
        }
        (Collation::Named(name), _) => Err(Inexact(format!("the collation {name} may differ on a member"))),
    }
}

/// Whether a node would compute all of `rel` as the hub does, whichever part of it members leave to the node.
pub fn check_node(rel: &Rel, hub: &Facts, node: &Facts) -> Result<(), Inexact> {
    if hub.encoding != node.encoding {
        return Err(Inexact(format!("its encoding is {}, not {}", node.encoding, hub.encoding)));
    }
    let order = |collation: &Option<Collation>| match collation {
        Some(collation) => needs_c_collation(collation, hub, node).map(drop).map_err(|_| {
            Inexact(match collation {
                Collation::Named(name) => format!("the collation {name} may differ there"),
                _ => "its default collation is not known to agree with the hub's".to_owned(),
            })
        }),
        None => Ok(()),
    };
    let keys = |keys: &[SortKey]| keys.iter().try_for_each(|key| order(&key.collation));
    let aggregate = |call: &Aggregate| {
        let is_bytewise = call.function == "count" || (!call.distinct && call.function.ends_with("_agg"));
        check_aggregate(call, hub, node).and(keys(&call.order)).and(order(if is_bytewise {
            &None
        } else {
            &call.collation
        }))
    };
    let mut checks = Vec::new();
    rel.walk(&mut |rel| {
        match rel {
            Rel::Sort { keys: own, .. } => checks.push(keys(own)),
            Rel::Aggregate { grouping, .. } => {
                checks.extend(grouping.aggregates.iter().map(|(_, call)| aggregate(call)))
            }
            Rel::Window { columns, .. } => {
                checks.extend(columns.iter().map(|(_, window)| aggregate(&window.call).and(keys(&window.order))));
            }
            _ => {}
        }
        for expr in rel.exprs() {
            expr.walk(&mut |part| match part {
                Expr::Call(call) | Expr::Distinct(call) | Expr::Quantified { comparison: call, .. } => {
                    checks.push(check_call(call, hub, node).and(order(if call.is_bytewise() {
                        &None
                    } else {
                        &call.collation
                    })))
                }
                Expr::Extreme { collation, .. } => checks.push(order(collation)),
                Expr::Literal(Some(text), ty) => checks.push(check_value(text, *ty, node)),
                Expr::Param(_, ty) => checks.push(check_value("", *ty, node)),
                _ => {}
            });
        }
    });
    checks.into_iter().collect()
}

fn other_version(what: &str, member: &Facts) -> Inexact {
    Inexact(format!("{what} may differ in PostgreSQL {}", member.version))
}

fn other_encoding(what: &str, member: &Facts) -> Inexact {
    Inexact(format!("{what} may differ in the encoding {}", member.encoding))
}
