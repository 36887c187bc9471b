//! The two halves of each aggregate function, in SQL's own types.

use super::{Ids, Refusal};
use crate::{Aggregate, ColumnId, Expr, Grouping, Type};

/// The members' and the hub's aggregates, as they are collected.
pub(super) struct Halves<'a> {
    /// One for each side of a join that members yield.
    pub members: Vec<Grouping>,
    /// The side that keys and aggregates are added to.
    pub side: usize,
    pub hub: Vec<(ColumnId, Aggregate)>,
    /// Holds for the first copy of a repeated row.
    first_copy: Option<Expr>,
    ids: &'a mut Ids,
}

fn column_for<T: PartialEq>(list: &mut Vec<(ColumnId, T)>, item: T, ids: &mut Ids) -> ColumnId {
    list.iter().find(|(_, known)| *known == item).map(|(id, _)| *id).unwrap_or_else(|| {
        list.push((ids.fresh(), item));
        list[list.len() - 1].0
    })
}

impl<'a> Halves<'a> {
    pub fn new(sides: usize, ids: &'a mut Ids) -> Self {
        let members = vec![Grouping { partial: true, ..Grouping::default() }; sides];
        Halves { members, side: 0, hub: Vec::new(), first_copy: None, ids }
    }

    /// Turns to the side that `call` is computed from.
    pub fn work_on(&mut self, side: usize, call: &Aggregate) -> Result<(), Refusal> {
        self.side = side;
        let scales = !call.within_group
            && call.function != "bit_xor"
            && (call.ty.is_number() || call.distinct || ignores_duplicates(call));
        if self.members.len() == 1 || scales { Ok(()) } else { Err(UNSPLIT) }
    }

    /// A sum, as often as the other side's group has rows for it to match.
    fn weighted(&mut self, sum: Expr) -> Expr {
        let Some(other) = (0..self.members.len()).find(|&side| side != self.side) else { return sum };
        let count = Aggregate::plain("count", Vec::new(), Type::INT8);
        let weight = Expr::Column(column_for(&mut self.members[other].aggregates, count, self.ids), Type::INT8);
        let ty = sum_type(sum.ty());
        sum.cast(ty).binary("*", weight.cast(ty), ty)
    }

    pub fn key(&mut self, expr: &Expr) -> Expr {
        Expr::Column(column_for(&mut self.members[self.side].keys, expr.clone(), self.ids), expr.ty())
    }

    /// Asks for each of the members' rows to be repeated as often as it stands for one: how often, and the copy's number.
    pub fn repeat(&mut self) -> (Expr, ColumnId) {
        let ordinal = self.ids.fresh();
        self.first_copy = Some(Expr::Column(ordinal, Type::INT8).binary("=", Expr::integer(1, Type::INT8), Type::BOOL));
        (self.on_member(Aggregate::plain("count", Vec::new(), Type::INT8)), ordinal)
    }

    fn on_member(&mut self, call: Aggregate) -> Expr {
        let ty = call.ty;
        Expr::Column(column_for(&mut self.members[self.side].aggregates, call, self.ids), ty)
    }

    fn on_hub(&mut self, call: Aggregate) -> Expr {
        let ty = call.ty;
        Expr::Column(column_for(&mut self.hub, call, self.ids), ty)
    }

    /// `function` of `args` on the member, over the rows that `like` takes.
    fn part(&mut self, like: &Aggregate, function: &str, args: Vec<Expr>, ty: Type) -> Expr {
        self.on_member(Aggregate {
            distinct: like.distinct,
            filter: like.filter.clone(),
            ..Aggregate::plain(function, args, ty)
        })
    }

    fn combine(&mut self, call: Aggregate) -> Expr {
        self.on_hub(Aggregate { filter: self.first_copy.clone(), ..call })
    }

    /// The sum over all members of `function`.
    fn total(&mut self, like: &Aggregate, function: &str, args: Vec<Expr>, ty: Type) -> Expr {
        let part = self.part(like, function, args, ty);
        let part = self.weighted(part);
        self.combine(Aggregate::plain("sum", vec![part], sum_type(ty)))
    }

    /// The members send each distinct value once, and the hub runs the aggregate itself.
    pub fn by_value(&mut self, call: &Aggregate) -> Result<Expr, Refusal> {
        let orders = matches!(call.function.as_str(), "mode" | "percentile_cont" | "percentile_disc");
        if call.within_group && !(orders && call.args.iter().all(Expr::is_constant)) {
            return Err(UNSPLIT);
        }
        let (mut call, filter) = (call.clone(), call.filter.clone());
        for expr in call.args.iter_mut().chain(call.order.iter_mut().map(|key| &mut key.expr)) {
            if !expr.is_constant() {
                // The filter may be what keeps the expression from failing.
                let guarded = |filter: &Expr| Expr::when(filter.clone(), expr.clone(), Expr::Literal(None, expr.ty()));
                *expr = self.key(&filter.as_ref().map_or_else(|| expr.clone(), guarded));
            }
        }
        call.filter = filter.map(|filter| self.key(&filter));
        if call.distinct && self.members[self.side].keys.is_empty() {
            // With no key, a member that has no rows would still send one, and with it a constant argument's value.
            self.key(&Expr::boolean(true));
        }
        Ok(self.on_hub(call))
    }
}

const UNSPLIT: Refusal = "one of its aggregates cannot be computed in parts";

pub(super) fn ignores_duplicates(call: &Aggregate) -> bool {
    matches!(call.function.as_str(), "min" | "max" | "bool_and" | "bool_or" | "every" | "bit_and" | "bit_or")
}

fn sum_type(ty: Type) -> Type {
    match ty {
        Type::INT2 | Type::INT4 => Type::INT8,
        Type::INT8 => Type::NUMERIC,
        other => other,
    }
}

/// An expression over the hub's aggregates that equals `call`.
pub(super) fn algebraic(call: &Aggregate, halves: &mut Halves) -> Result<Expr, Refusal> {
    let (name, args) = (call.function.as_str(), || call.args.clone());
    // A float sum depends on its order, so one that was given must be kept.
    if !call.order.is_empty() {
        return Err(UNSPLIT);
    }
    Ok(match name {
        "count" | "regr_count" => {
            let total = halves.total(call, name, args(), Type::INT8).cast(Type::INT8);
            Expr::Coalesce(vec![total, Expr::integer(0, Type::INT8)])
        }
        "sum" => halves.total(call, name, args(), call.ty).cast(call.ty),
        _ if ignores_duplicates(call) || name == "bit_xor" => {
            let part = halves.on_member(Aggregate { distinct: false, ..call.clone() });
            halves
                .combine(Aggregate { collation: call.collation.clone(), ..Aggregate::plain(name, vec![part], call.ty) })
        }
        "avg" => {
            let arg = if call.ty.is_float() { call.args[0].clone().cast(Type::FLOAT8) } else { call.args[0].clone() };
            let count = halves.total(call, "count", args(), Type::INT8);
            let divisor = if call.ty == Type::NUMERIC { count } else { count.cast(Type::FLOAT8) };
            halves.total(call, "sum", vec![arg.clone()], sum_type(arg.ty())).binary("/", divisor, call.ty)
        }
        "variance" | "var_samp" | "var_pop" | "stddev" | "stddev_samp" | "stddev_pop" => {
            let (sample, root) = (!name.ends_with("_pop"), name.starts_with("stddev"));
            if call.ty == Type::NUMERIC {
                exact_spread(call, sample, root, halves)
            } else {
                float_spread(call, sample, root, halves)
            }
        }
        _ if name == "corr" || name.starts_with("covar_") || name.starts_with("regr_") => regression(call, halves),
        _ => return Err(UNSPLIT),
    })
}

/// PostgreSQL's own formula, (n Σx² − (Σx)²) / n(n − 1), which numeric arithmetic makes exact, at its scale.
fn exact_spread(call: &Aggregate, sample: bool, root: bool, halves: &mut Halves) -> Expr {
    let op = |left: &Expr, operator: &str, right: &Expr| left.clone().binary(operator, right.clone(), Type::NUMERIC);
    let number = |value: i64| Expr::integer(value, Type::NUMERIC);
    let arg = &call.args[0];
    let wide = arg.clone().cast(if matches!(arg.ty(), Type::INT2 | Type::INT4) { Type::INT8 } else { Type::NUMERIC });
    let square = wide.clone().binary("*", wide.clone(), wide.ty());
    let count = halves.total(call, "count", vec![arg.clone()], Type::INT8);
    let sum = halves.total(call, "sum", vec![arg.clone()], sum_type(arg.ty()));
    let squares = halves.total(call, "sum", vec![square], Type::NUMERIC);
    let numerator = op(&op(&count, "*", &squares), "-", &op(&sum, "*", &sum));
    let degrees = if sample { op(&count, "-", &number(1)) } else { count.clone() };
    let mut result = op(&numerator, "/", &op(&count, "*", &degrees));
    if root {
        // The root has the variance's scale. sqrt() picks its own, so it is taken far finer and then rounded.
        let scale =
            Expr::Coalesce(vec![Expr::call("scale", vec![result.clone()], Type::INT4), Expr::integer(0, Type::INT4)]);
        let finer = scale.clone().binary("+", Expr::integer(40, Type::INT4), Type::INT4);
        let root = Expr::call("sqrt", vec![Expr::call("round", vec![result, finer], Type::NUMERIC)], Type::NUMERIC);
        result = Expr::call("round", vec![root, scale], Type::NUMERIC);
    }
    let not_positive = |value: &Expr| value.clone().binary("<=", number(0), Type::BOOL);
    // A lone NaN or infinity has a sample variance of null all the same.
    let arms =
        vec![(not_positive(&degrees), Expr::Literal(None, Type::NUMERIC)), (not_positive(&numerator), number(0))];
    Expr::Case { arms, otherwise: Box::new(result) }
}

/// Counts, sums and sums of squared deviations merge without the cancellation that sums of squares suffer.
fn float_spread(call: &Aggregate, sample: bool, root: bool, halves: &mut Halves) -> Expr {
    let arg = call.args[0].clone().cast(Type::FLOAT8);
    let count = halves.part(call, "count", call.args.clone(), Type::INT8).cast(Type::FLOAT8);
    let sum = halves.part(call, "sum", vec![arg.clone()], Type::FLOAT8);
    let squares = halves.part(call, "var_pop", vec![arg], Type::FLOAT8).binary("*", count.clone(), Type::FLOAT8);
    let last = format!("float8_{}_{}", if root { "stddev" } else { "var" }, if sample { "samp" } else { "pop" });
    merged("muster._combine_moments", vec![count, sum, squares], &last, halves)
}

fn regression(call: &Aggregate, halves: &mut Halves) -> Expr {
    let count = halves.part(call, "regr_count", call.args.clone(), Type::INT8).cast(Type::FLOAT8);
    let mut moments = vec![count.clone()];
    for function in ["regr_avgx", "regr_sxx", "regr_avgy", "regr_syy", "regr_sxy"] {
        let part = halves.part(call, function, call.args.clone(), Type::FLOAT8);
        moments.push(if function.starts_with("regr_avg") {
            part.binary("*", count.clone(), Type::FLOAT8)
        } else {
            part
        });
    }
    merged("muster._combine_regression", moments, &format!("float8_{}", call.function), halves)
}

/// Merges the members' moments with PostgreSQL's own combining function, and finishes with its final function `last`.
fn merged(combiner: &str, moments: Vec<Expr>, last: &str, halves: &mut Halves) -> Expr {
    let array = Type::FLOAT8.array().expect("float8 is no array");
    let or_zero = |moment: Expr| Expr::Coalesce(vec![halves.weighted(moment), Expr::integer(0, Type::FLOAT8)]);
    let state = Expr::Array(moments.into_iter().map(or_zero).collect(), array);
    Expr::call(last, vec![halves.combine(Aggregate::plain(combiner, vec![state], array))], Type::FLOAT8)
}
