//! Calls of aggregates and window functions as a fragment's.

use muster_fragment::{Aggregate, Frame, Type, WindowCall};
use pgrx::pg_sys;

use super::Refusal;
use super::translate::{Translator, check_order, collation, portable};
use crate::pg::{self, AggregateView, Node, SortClause, WindowView};

impl Translator<'_> {
    pub fn aggregate(&self, node: Node, call: &AggregateView) -> Result<Aggregate, Refusal> {
        let missing = || format!("members may not have the aggregate {}", pg::function_name(call.function));
        let function = pg::builtin_function(call.function).ok_or_else(missing)?;
        let args = match (function.as_str(), call.args.as_slice(), call.distinct) {
            ("count", &[arg], false) => vec![self.carried(arg)?.0],
            ("count", &[arg], true) => vec![self.key(arg)?.0],
            _ => self.all(&call.args)?,
        };
        let prints_alike = |ty: Type| {
            ty.is_integer()
                || ty.is_string()
                || matches!(ty, Type::BOOL | Type::NUMERIC | Type::UUID | Type::JSON | Type::JSONB)
        };
        if function.starts_with("json") && !args.iter().all(|arg| prints_alike(arg.ty().scalar())) {
            return Err(format!("{function} depends on the session's settings"));
        }
        if call.within_group && !(function == "mode" || function.starts_with("percentile_")) {
            return Err(format!("{function} is not sent to members"));
        }
        if call.distinct && function != "count" {
            args.iter().try_for_each(|arg| check_order(arg.ty()))?;
            if call.args.iter().any(|arg| !arg.is_constant() && arg.collation() != call.collation) {
                return Err("its arguments have different collations".into());
            }
        }
        Ok(Aggregate {
            function,
            args,
            ty: portable(node.ty())?,
            collation: collation(call.collation)?,
            distinct: call.distinct,
            order: self.sort_keys(&call.order)?,
            within_group: call.within_group,
            filter: call.filter.map(|filter| self.expr(filter)).transpose()?,
        })
    }

    pub fn sort_keys(&self, clauses: &[SortClause]) -> Result<Vec<muster_fragment::SortKey>, Refusal> {
        clauses.iter().map(|clause| self.sort_key(clause)).collect()
    }

    pub fn window(&self, node: Node, window: &WindowView) -> Result<WindowCall, Refusal> {
        let order = self.sort_keys(&window.order)?;
        let word = |words: &[(u32, &str)]| {
            words.iter().find(|(bit, _)| window.frame & bit != 0).map(|(_, word)| (*word).to_owned())
        };
        let [start, end] = window.offsets.map(|offset| offset.map(|offset| self.expr(offset)).transpose());
        let frame = Frame {
            mode: word(&[(pg_sys::FRAMEOPTION_ROWS, "ROWS"), (pg_sys::FRAMEOPTION_GROUPS, "GROUPS")])
                .unwrap_or("RANGE".into()),
            start: (start?, word(START).unwrap_or("CURRENT ROW".into())),
            end: (end?, word(END).unwrap_or("CURRENT ROW".into())),
            exclude: word(EXCLUDE),
        };
        let by_offset = frame.mode == "RANGE" && window.offsets.iter().any(Option::is_some);
        if by_offset && order.iter().any(|key| key.expr.ty() == Type::TIMESTAMPTZ) {
            return Err("a range of time depends on the session's time zone".into());
        }
        Ok(WindowCall {
            call: self.aggregate(node, &window.call)?,
            partition: window
                .partition
                .iter()
                .map(|clause| Ok(self.key(clause.expr)?.0))
                .collect::<Result<_, Refusal>>()?,
            order,
            frame: (window.frame & pg_sys::FRAMEOPTION_NONDEFAULT != 0).then_some(frame),
        })
    }
}

const START: &[(u32, &str)] = &[
    (pg_sys::FRAMEOPTION_START_UNBOUNDED_PRECEDING, "UNBOUNDED PRECEDING"),
    (pg_sys::FRAMEOPTION_START_OFFSET_PRECEDING, "PRECEDING"),
    (pg_sys::FRAMEOPTION_START_OFFSET_FOLLOWING, "FOLLOWING"),
];
const END: &[(u32, &str)] = &[
    (pg_sys::FRAMEOPTION_END_UNBOUNDED_FOLLOWING, "UNBOUNDED FOLLOWING"),
    (pg_sys::FRAMEOPTION_END_OFFSET_PRECEDING, "PRECEDING"),
    (pg_sys::FRAMEOPTION_END_OFFSET_FOLLOWING, "FOLLOWING"),
];
const EXCLUDE: &[(u32, &str)] = &[
    (pg_sys::FRAMEOPTION_EXCLUDE_CURRENT_ROW, "CURRENT ROW"),
    (pg_sys::FRAMEOPTION_EXCLUDE_GROUP, "GROUP"),
    (pg_sys::FRAMEOPTION_EXCLUDE_TIES, "TIES"),
];
