//! Scalar expressions.

use serde::{Deserialize, Serialize};

use crate::Type;

/// Names a column within one fragment, wherever in the tree it is made.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ColumnId(pub u32);

/// A parameter's value for one execution.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Value {
    Null,
    /// As the type prints it, in ISO style.
    Text(String),
    /// Not known when the job starts, or too big to send: whatever needs it is left to the runner.
    Withheld,
}

/// A deterministic collation of the hub. Nothing under a nondeterministic one enters a fragment.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Collation {
    Default,
    C,
    /// Its qualified name, as SQL.
    Named(String),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Expr {
    Column(ColumnId, Type),
    /// The name of the member that the row came from.
    Member,
    Literal(Option<String>, Type),
    Param(u32, Type),
    Call(Box<Call>),
    /// `left op ANY (right)`, or `ALL`.
    Quantified {
        comparison: Box<Call>,
        all: bool,
    },
    /// `IS DISTINCT FROM`, by this equality.
    Distinct(Box<Call>),
    /// A cast that no setting affects.
    Cast(Box<Expr>, Type),
    And(Vec<Expr>),
    Or(Vec<Expr>),
    Not(Box<Expr>),
    IsNull(Box<Expr>),
    Case {
        arms: Vec<(Expr, Expr)>,
        otherwise: Box<Expr>,
    },
    Coalesce(Vec<Expr>),
    Extreme {
        greatest: bool,
        args: Vec<Expr>,
        collation: Option<Collation>,
    },
    Array(Vec<Expr>, Type),
}

/// A built-in function or operator, which its name and the types of its arguments identify.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Call {
    /// The name in `pg_proc`. Empty for an operator that the query does not have.
    pub function: String,
    /// The operator that stands for it, which is what an index can serve.
    pub operator: Option<String>,
    pub args: Vec<Expr>,
    pub ty: Type,
    pub collation: Option<Collation>,
    /// Its result depends on the session's `TimeZone`.
    pub zoned: bool,
}

impl Call {
    pub fn is_equality(&self) -> bool {
        self.operator.as_deref() == Some("=")
    }

    pub fn is_comparison(&self) -> bool {
        matches!(self.operator.as_deref(), Some("=" | "<>" | "<" | "<=" | ">" | ">="))
    }

    /// Whether it gives the same under every deterministic collation.
    pub fn is_bytewise(&self) -> bool {
        const NAMES: &str = "= <> ~~ !~~ || ^@ @> <@ && -> ->> #> #>> ? ?| ?& text varchar bpchar length char_length \
            character_length octet_length md5 ascii btrim ltrim rtrim lpad rpad substr position strpos replace \
            translate reverse repeat left right split_part starts_with like_escape array_length cardinality \
            array_position timezone date_trunc date_part extract";
        let name = self.operator.as_deref().unwrap_or(&self.function);
        // With a pattern for its second argument, substring is a regular expression.
        NAMES.split_ascii_whitespace().any(|listed| listed == name)
            || (name == "substring" && self.args[1].ty().is_integer())
    }
}

impl Expr {
    pub fn boolean(value: bool) -> Expr {
        Expr::Literal(Some(if value { "t" } else { "f" }.to_owned()), Type::BOOL)
    }

    pub fn integer(value: i64, ty: Type) -> Expr {
        Expr::Literal(Some(value.to_string()), ty)
    }

    pub fn call(function: &str, args: Vec<Expr>, ty: Type) -> Expr {
        let call = Call { function: function.to_owned(), operator: None, args, ty, collation: None, zoned: false };
        Expr::Call(Box::new(call))
    }

    /// An operator that needs no collation and no time zone.
    pub fn binary(self, operator: &str, right: Expr, ty: Type) -> Expr {
        let (operator, args) = (Some(operator.to_owned()), vec![self, right]);
        Expr::Call(Box::new(Call { function: String::new(), operator, args, ty, collation: None, zoned: false }))
    }

    pub fn cast(self, ty: Type) -> Expr {
        if self.ty() == ty { self } else { Expr::Cast(Box::new(self), ty) }
    }

    pub fn is_null(self) -> Expr {
        Expr::IsNull(Box::new(self))
    }

    pub fn negated(self) -> Expr {
        Expr::Not(Box::new(self))
    }

    /// `then` where `condition` holds, else `otherwise`.
    pub fn when(condition: Expr, then: Expr, otherwise: Expr) -> Expr {
        Expr::Case { arms: vec![(condition, then)], otherwise: Box::new(otherwise) }
    }

    pub fn ty(&self) -> Type {
        match self {
            Expr::Column(_, ty)
            | Expr::Literal(_, ty)
            | Expr::Param(_, ty)
            | Expr::Cast(_, ty)
            | Expr::Array(_, ty) => *ty,
            Expr::Member => Type::TEXT,
            Expr::Call(call) => call.ty,
            Expr::Case { otherwise, .. } => otherwise.ty(),
            Expr::Coalesce(args) | Expr::Extreme { args, .. } => args[0].ty(),
            Expr::Quantified { .. }
            | Expr::Distinct(_)
            | Expr::And(_)
            | Expr::Or(_)
            | Expr::Not(_)
            | Expr::IsNull(_) => Type::BOOL,
        }
    }

    pub fn children(&self) -> Vec<&Expr> {
        match self {
            Expr::Column(..) | Expr::Member | Expr::Literal(..) | Expr::Param(..) => Vec::new(),
            Expr::Call(call) | Expr::Distinct(call) | Expr::Quantified { comparison: call, .. } => {
                call.args.iter().collect()
            }
            Expr::Cast(arg, _) | Expr::Not(arg) | Expr::IsNull(arg) => vec![arg],
            Expr::And(args)
            | Expr::Or(args)
            | Expr::Coalesce(args)
            | Expr::Extreme { args, .. }
            | Expr::Array(args, _) => args.iter().collect(),
            Expr::Case { arms, otherwise } => arms.iter().flat_map(|(a, b)| [a, b]).chain([&**otherwise]).collect(),
        }
    }

    fn children_mut(&mut self) -> Vec<&mut Expr> {
        match self {
            Expr::Column(..) | Expr::Member | Expr::Literal(..) | Expr::Param(..) => Vec::new(),
            Expr::Call(call) | Expr::Distinct(call) | Expr::Quantified { comparison: call, .. } => {
                call.args.iter_mut().collect()
            }
            Expr::Cast(arg, _) | Expr::Not(arg) | Expr::IsNull(arg) => vec![arg],
            Expr::And(args)
            | Expr::Or(args)
            | Expr::Coalesce(args)
            | Expr::Extreme { args, .. }
            | Expr::Array(args, _) => args.iter_mut().collect(),
            Expr::Case { arms, otherwise } => {
                arms.iter_mut().flat_map(|(a, b)| [a, b]).chain([&mut **otherwise]).collect()
            }
        }
    }

    /// Visits this expression and all below it.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Expr)) {
        visit(self);
        self.children().into_iter().for_each(|child| child.walk(visit));
    }

    pub fn contains(&self, test: &impl Fn(&Expr) -> bool) -> bool {
        test(self) || self.children().into_iter().any(|child| child.contains(test))
    }

    /// Replaces each outermost part for which `replacement` has one.
    pub fn replace(&mut self, replacement: &mut impl FnMut(&Expr) -> Option<Expr>) {
        match replacement(self) {
            Some(new) => *self = new,
            None => self.children_mut().into_iter().for_each(|child| child.replace(replacement)),
        }
    }

    /// The same for all of one member's rows.
    pub fn is_constant(&self) -> bool {
        !self.contains(&|part| matches!(part, Expr::Column(..)) || part.is_volatile())
    }

    pub(crate) fn is_volatile(&self) -> bool {
        matches!(self, Expr::Call(call) if call.function == "random")
    }

    /// The expression under any casts that keep its value.
    pub fn uncast(&self) -> &Expr {
        let widens = |from: Type, to: Type| {
            matches!((from, to), (Type::VARCHAR, Type::TEXT) | (Type::TEXT, Type::VARCHAR) | (Type::CIDR, Type::INET))
                || (from.is_integer() && (to.is_integer() || to == Type::NUMERIC))
        };
        match self {
            Expr::Cast(arg, ty) if widens(arg.ty(), *ty) => arg.uncast(),
            _ => self,
        }
    }
}
