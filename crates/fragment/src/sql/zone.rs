//! What depends on the session's `TimeZone`, rewritten with the zone spelled out.
//!
//! The member's own setting must stay, since its mapping runs under it.

use super::Inexact;
use crate::{Call, Expr, Type};

pub(super) fn spell_out(call: &Call, zone: &str) -> Result<Expr, Inexact> {
    // `AT TIME ZONE 'CET'` takes an abbreviation, with no summer time, where `SET TimeZone` takes the zone.
    if !(zone.contains('/') || zone.starts_with('<') || matches!(zone, "UTC" | "GMT")) {
        return Err(Inexact(format!("the time zone {zone} could be taken for an abbreviation")));
    }
    let zone = Expr::Literal(Some(zone.to_owned()), Type::TEXT);
    let wall = |instant: &Expr| Expr::call("timezone", vec![zone.clone(), instant.clone()], Type::TIMESTAMP);
    let instant = |time: &Expr| match time.ty() {
        Type::TIMESTAMPTZ => time.clone(),
        _ => Expr::call("timezone", vec![zone.clone(), time.clone().cast(Type::TIMESTAMP)], Type::TIMESTAMPTZ),
    };
    let with = |args: Vec<Expr>| Expr::Call(Box::new(Call { args, zoned: false, ..call.clone() }));
    Ok(match (call.function.as_str(), call.args.as_slice()) {
        ("date" | "time" | "timestamp", [time]) => wall(time).cast(call.ty),
        ("timestamptz", [time]) => instant(time),
        ("date_trunc", [unit, time]) => with(vec![unit.clone(), time.clone(), zone.clone()]),
        ("extract" | "date_part", [Expr::Literal(Some(field), _), time]) => match field.to_lowercase().as_str() {
            "epoch" => with(call.args.clone()),
            field if field.starts_with("timezone") => return Err(Inexact("the zone's offset is asked for".to_owned())),
            _ => with(vec![call.args[0].clone(), wall(time)]),
        },
        (_, [left, right]) if call.is_comparison() => with(vec![instant(left), instant(right)]),
        (name, _) => return Err(Inexact(format!("{name} depends on the session's time zone"))),
    })
}
