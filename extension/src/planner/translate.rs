//! PostgreSQL's expressions as a fragment's.
//!
//! Whatever is translated can be run by the hub's runner. Which members can run it too is found at run time.

use muster_fragment::{Call, Collation, Expr, SortKey, Type, sql};
use pgrx::pg_sys::{C_COLLATION_OID, DEFAULT_COLLATION_OID};

use super::Refusal;
use super::lifted::{Binding, Kind, bound};
use super::planning::Planning;
use crate::pg::{self, Form, Node, Oid, ParamKind, Root, SortClause, View, Volatility};

type Translated = Result<Expr, Refusal>;

#[derive(Clone, Copy)]
pub struct Translator<'a> {
    planning: &'a Planning,
    root: Root,
    bindings: &'a [Binding],
    /// The subject of the `CASE` that this is within.
    subject: Option<&'a Expr>,
    /// Something earlier may keep this from being evaluated.
    guarded: bool,
    /// That something is a `CASE` or a `COALESCE`, which PostgreSQL promises to evaluate in order.
    conditional: bool,
    depth: u32,
}

/// The coordinator walks expressions on small stacks, and a crash there would restart the whole server.
const MAX_DEPTH: u32 = 100;
/// An operand that is written more than once could double the text at each level.
const MAX_REPEATED_NODES: usize = 200;

pub fn portable(ty: Oid) -> Result<Type, Refusal> {
    Type::from_oid(ty.to_u32()).ok_or_else(|| format!("members may not have the type {}", pg::type_name(ty, -1)))
}

pub fn collation(collation: Oid) -> Result<Option<Collation>, Refusal> {
    Ok(match collation {
        Oid::INVALID => None,
        DEFAULT_COLLATION_OID => Some(Collation::Default),
        C_COLLATION_OID => Some(Collation::C),
        _ => Some(Collation::Named(pg::deterministic_collation(collation).ok_or("its collation is nondeterministic")?)),
    })
}

/// Text inside jsonb sorts by the database's own collation, which no clause can change.
pub fn check_order(ty: Type) -> Result<(), Refusal> {
    if ty.scalar() == Type::JSONB { Err("the order of jsonb differs between databases".into()) } else { Ok(()) }
}

impl<'a> Translator<'a> {
    pub fn new(planning: &'a Planning, root: Root, bindings: &'a [Binding]) -> Self {
        Translator { planning, root, bindings, subject: None, guarded: false, conditional: false, depth: 0 }
    }

    pub fn all(&self, nodes: &[Node]) -> Result<Vec<Expr>, Refusal> {
        nodes.iter().map(|&node| self.expr(node)).collect()
    }

    /// A value that is only passed along, and so may be of any type.
    pub fn carried(&self, node: Node) -> Result<(Expr, Kind), Refusal> {
        bound(self.bindings, node)
            .map_or_else(|| Ok((self.expr(node)?, Kind::Portable)), |binding| Ok((binding.column(), binding.kind)))
    }

    /// A value that is only tested for being equal to others.
    pub fn key(&self, node: Node) -> Result<(Expr, Kind), Refusal> {
        collation(node.collation())?;
        match self.carried(node)? {
            (_, Kind::Opaque) => Err(opaque(node)),
            carried => Ok(carried),
        }
    }

    pub fn sort_key(&self, clause: &SortClause) -> Result<SortKey, Refusal> {
        let (expr, (less, greater)) = (self.expr(clause.expr)?, pg::ordering_operators(clause.expr.ty()));
        check_order(expr.ty())?;
        if clause.operator != less && clause.operator != greater {
            return Err("it sorts by an operator other than the type's own".into());
        }
        Ok(SortKey {
            expr,
            descending: clause.operator == greater,
            nulls_first: clause.nulls_first,
            collation: collation(clause.expr.collation())?,
        })
    }

    pub fn expr(&self, node: Node) -> Translated {
        if self.depth >= MAX_DEPTH {
            return Err(TOO_BIG.into());
        }
        Translator { depth: self.depth + 1, ..*self }.node(node)
    }

    fn node(&self, node: Node) -> Translated {
        if let Some(binding) = bound(self.bindings, node) {
            return if binding.kind == Kind::Portable { Ok(binding.column()) } else { Err(opaque(node)) };
        }
        if self.conditional && could_fail_early(node) {
            return Err("a part of it must be evaluated only where its condition holds".into());
        }
        if !node.is_constant() && self.is_fixed(node) {
            return Ok(Expr::Param(self.planning.param(Some(node)), portable(node.ty())?));
        }
        let guarded = Translator { guarded: true, ..*self };
        let conditional = Translator { conditional: true, ..guarded };
        let in_turn =
            |args: &[Node], rest: Translator| Ok::<_, Refusal>([self.all(&args[..1])?, rest.all(&args[1..])?].concat());
        Ok(match node.view() {
            View::Constant(text) => Expr::Literal(text, portable(node.ty())?),
            View::Call { function, operator, args, collation, form } => {
                self.call(node, function, operator, &args, collation, form)?
            }
            View::Relabel(arg) => self.expr(arg)?.cast(portable(node.ty())?),
            View::ThroughText(arg) => {
                let (arg, ty) = (self.expr(arg)?, portable(node.ty())?);
                let is_plain = |ty: Type| ty.is_integer() || matches!(ty, Type::NUMERIC | Type::UUID);
                if !((is_plain(arg.ty()) && ty.is_string()) || (arg.ty().is_string() && is_plain(ty))) {
                    return Err("its conversion through text depends on settings".into());
                }
                arg.cast(ty)
            }
            View::And(args) => Expr::And(in_turn(&args, guarded)?),
            View::Or(args) => Expr::Or(in_turn(&args, guarded)?),
            View::Not(arg) => self.expr(arg)?.negated(),
            View::IsNull { arg, negated } => negated_if(negated, self.carried(arg)?.0.is_null()),
            View::Is { arg, value, negated } => {
                negated_if(negated, Expr::Coalesce(vec![negated_if(!value, self.expr(arg)?), Expr::boolean(false)]))
            }
            View::Case { subject, arms, otherwise } => {
                let subject = subject.map(|subject| self.expr(subject).and_then(repeatable)).transpose()?;
                let first = Translator { subject: subject.as_ref().or(self.subject), ..*self };
                let inside = Translator { subject: first.subject, ..conditional };
                let testers = std::iter::once(first).chain(std::iter::repeat(inside));
                let arms = arms
                    .iter()
                    .zip(testers)
                    .map(|(&(condition, result), tester)| Ok((tester.expr(condition)?, inside.expr(result)?)));
                portable(node.ty())?;
                Expr::Case { arms: arms.collect::<Result<_, Refusal>>()?, otherwise: Box::new(inside.expr(otherwise)?) }
            }
            View::CaseSubject => self.subject.ok_or(UNKNOWN)?.clone(),
            View::Coalesce(args) => Expr::Coalesce(in_turn(&args, conditional)?),
            View::Extreme { greatest, args, collation: own } => {
                check_order(portable(node.ty())?)?;
                Expr::Extreme { greatest, args: self.all(&args)?, collation: collation(own)? }
            }
            View::Array(elements) => Expr::Array(self.all(&elements)?, portable(node.ty())?),
            _ if node.is_subquery() => return Err("it holds a subquery".into()),
            _ if node.param().is_some() => return Err("it depends on a row of an outer query".into()),
            View::Placeholder { .. } | View::Other => return Err(UNKNOWN.into()),
        })
    }

    /// Whether the hub can evaluate it once, before the members are asked.
    fn is_fixed(&self, node: Node) -> bool {
        let varies = |part: Node| {
            let changes = matches!(part.param(), Some(ParamKind::Computed(id)) if !self.root.is_set_once(id));
            part.is_row_value() || part.is_subquery() || changes || (self.subject.is_some() && part.is_case_subject())
        };
        // In `$1 = '' OR id = $1::int` the cast must not be tried first.
        let needs_guard = || self.guarded && node.contains(&computes) && node.contains(&|part| part.param().is_some());
        !node.contains(&varies) && !node.is_volatile() && !needs_guard()
    }

    fn call(
        &self,
        node: Node,
        function: Oid,
        operator: Option<Oid>,
        args: &[Node],
        input: Oid,
        form: Form,
    ) -> Translated {
        let name = pg::builtin_function(function)
            .ok_or_else(|| format!("members may not have the function {}", pg::function_name(function)))?;
        if matches!(name.as_str(), "enum_eq" | "enum_ne") && matches!(form, Form::Plain | Form::Any | Form::All) {
            return self.label_test(&name, args, form);
        }
        let ty = if form == Form::Plain { portable(node.ty())? } else { Type::BOOL };
        let operator = operator.map(|own| pg::builtin_operator(own).ok_or("members may not have one of its operators"));
        let (operator, collation) = (operator.transpose()?, collation(input)?);
        let mut call = Call { function: name, operator, args: self.all(args)?, ty, collation, zoned: false };
        match pg::volatility(function) {
            Volatility::Immutable => {}
            Volatility::Stable if form == Form::Plain && sql::can_spell_zone(&call) => call.zoned = true,
            Volatility::Stable => return Err(format!("{} depends on the session's settings", call.function)),
            Volatility::Volatile => return Err(format!("{} is volatile", call.function)),
        }
        if (call.is_comparison() && !call.is_bytewise()) || call.function.ends_with("_cmp") {
            check_order(call.args[0].ty())?;
        }
        Ok(match form {
            Form::Plain
                if call.args.len() == 1
                    && call.args[0].ty().is_number()
                    && ty.is_number()
                    && call.function == ty.name() =>
            {
                call.args.remove(0).cast(ty)
            }
            Form::Plain => Expr::Call(Box::new(call)),
            Form::Distinct => repeatable(Expr::Distinct(Box::new(call)))?,
            Form::NullIf => {
                let value = repeatable(call.args[0].clone())?;
                Expr::when(Expr::Call(Box::new(call)), Expr::Literal(None, value.ty()), value)
            }
            Form::Any | Form::All => Expr::Quantified { comparison: Box::new(call), all: form == Form::All },
        })
    }

    /// Enums are equal when their labels are.
    fn label_test(&self, function: &str, args: &[Node], form: Form) -> Translated {
        let label = |node: Node, ty: Type| match (node.view(), bound(self.bindings, node)) {
            (View::Constant(text), _) => Ok(Expr::Literal(text, ty)),
            (_, Some(binding)) if binding.kind == Kind::Enum => Ok(binding.column()),
            _ => Err(opaque(node)),
        };
        let right = if form == Form::Plain { Type::TEXT } else { Type::TEXT.array().expect("text is no array") };
        let operator = Some(if function == "enum_eq" { "=" } else { "<>" }.to_owned());
        let args = vec![label(args[0], Type::TEXT)?, label(args[1], right)?];
        let comparison =
            Box::new(Call { function: String::new(), operator, args, ty: Type::BOOL, collation: None, zoned: false });
        Ok(if form == Form::Plain {
            Expr::Call(comparison)
        } else {
            Expr::Quantified { comparison, all: form == Form::All }
        })
    }
}

const UNKNOWN: &str = "it holds an expression that is not sent to members";

fn computes(part: Node) -> bool {
    part.param().is_none() && !part.is_constant() && !matches!(part.view(), View::Array(_) | View::Relabel(_))
}

/// What needs no row is evaluated before any row is seen, by the hub or by a member's planner. The clock is safe to read.
fn could_fail_early(node: Node) -> bool {
    let is_time =
        |part: Node| Type::from_oid(part.ty().to_u32()).is_some_and(|ty| ty.is_datetime() || ty == Type::INTERVAL);
    let is_risky = |part: Node| {
        part.is_computed_param() || (computes(part) && !(is_time(part) && part.children().into_iter().all(is_time)))
    };
    !node.contains(&|part| part.is_row_value() || part.is_case_subject()) && node.contains(&is_risky)
}

const TOO_BIG: &str = "it is nested too deeply";

fn repeatable(expr: Expr) -> Translated {
    let mut size = 0;
    expr.walk(&mut |part| size += if matches!(part, Expr::Distinct(_)) { MAX_REPEATED_NODES / 4 } else { 1 });
    if size > MAX_REPEATED_NODES { Err(TOO_BIG.into()) } else { Ok(expr) }
}

fn opaque(node: Node) -> Refusal {
    format!("only the hub can read values of type {}", pg::type_name(node.ty(), -1))
}

fn negated_if(negated: bool, expr: Expr) -> Expr {
    if negated { expr.negated() } else { expr }
}
