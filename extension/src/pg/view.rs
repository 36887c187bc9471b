//! One node of an expression, as plain Rust data.

use pgrx::pg_sys::{self, NodeTag, Oid};

use super::node::{Node, items, nodes};

pub enum View {
    /// An expression that an outer join may turn into null.
    Placeholder {
        id: u32,
        expr: Node,
    },
    /// Its text, in ISO style.
    Constant(Option<String>),
    Call {
        function: Oid,
        operator: Option<Oid>,
        args: Vec<Node>,
        collation: Oid,
        form: Form,
    },
    /// The same bytes under another type or collation.
    Relabel(Node),
    ThroughText(Node),
    And(Vec<Node>),
    Or(Vec<Node>),
    Not(Node),
    IsNull {
        arg: Node,
        negated: bool,
    },
    /// `IS [NOT] TRUE` or `FALSE`.
    Is {
        arg: Node,
        value: bool,
        negated: bool,
    },
    Case {
        subject: Option<Node>,
        arms: Vec<(Node, Node)>,
        otherwise: Node,
    },
    /// The subject of the `CASE` around it.
    CaseSubject,
    Coalesce(Vec<Node>),
    Extreme {
        greatest: bool,
        args: Vec<Node>,
        collation: Oid,
    },
    Array(Vec<Node>),
    Other,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    Plain,
    Distinct,
    NullIf,
    Any,
    All,
}

impl Node {
    pub fn view(self) -> View {
        // SAFETY: each arm reads the node as the struct that its tag stands for, whose children are valid too.
        unsafe {
            match self.tag() {
                NodeTag::T_PlaceHolderVar => {
                    let holder = &*self.0.cast::<pg_sys::PlaceHolderVar>();
                    View::Placeholder { id: holder.phid, expr: Node(holder.phexpr.cast()) }
                }
                NodeTag::T_Const => {
                    let constant = &*self.0.cast::<pg_sys::Const>();
                    View::Constant(
                        (!constant.constisnull)
                            .then(|| super::print(super::Datum(constant.constvalue), constant.consttype)),
                    )
                }
                NodeTag::T_FuncExpr => match &*self.0.cast::<pg_sys::FuncExpr>() {
                    call if call.funcretset || call.funcvariadic => View::Other,
                    call => {
                        let (function, collation) = (call.funcid, call.inputcollid);
                        View::Call { function, operator: None, args: nodes(call.args), collation, form: Form::Plain }
                    }
                },
                tag @ (NodeTag::T_OpExpr | NodeTag::T_DistinctExpr | NodeTag::T_NullIfExpr) => {
                    let call = &*self.0.cast::<pg_sys::OpExpr>();
                    let form = match tag {
                        NodeTag::T_DistinctExpr => Form::Distinct,
                        NodeTag::T_NullIfExpr => Form::NullIf,
                        _ => Form::Plain,
                    };
                    operation(call.opno, nodes(call.args), call.inputcollid, form)
                }
                NodeTag::T_ScalarArrayOpExpr => {
                    let call = &*self.0.cast::<pg_sys::ScalarArrayOpExpr>();
                    operation(
                        call.opno,
                        nodes(call.args),
                        call.inputcollid,
                        if call.useOr { Form::Any } else { Form::All },
                    )
                }
                NodeTag::T_RelabelType => View::Relabel(Node((*self.0.cast::<pg_sys::RelabelType>()).arg.cast())),
                NodeTag::T_CoerceViaIO => View::ThroughText(Node((*self.0.cast::<pg_sys::CoerceViaIO>()).arg.cast())),
                NodeTag::T_BoolExpr => {
                    let logic = &*self.0.cast::<pg_sys::BoolExpr>();
                    match logic.boolop {
                        pg_sys::BoolExprType::AND_EXPR => View::And(nodes(logic.args)),
                        pg_sys::BoolExprType::OR_EXPR => View::Or(nodes(logic.args)),
                        _ => View::Not(nodes(logic.args)[0]),
                    }
                }
                NodeTag::T_NullTest => match &*self.0.cast::<pg_sys::NullTest>() {
                    test if test.argisrow => View::Other,
                    test => View::IsNull {
                        arg: Node(test.arg.cast()),
                        negated: test.nulltesttype == pg_sys::NullTestType::IS_NOT_NULL,
                    },
                },
                NodeTag::T_BooleanTest => {
                    use pg_sys::BoolTestType::*;
                    let test = &*self.0.cast::<pg_sys::BooleanTest>();
                    let (arg, kind) = (Node(test.arg.cast()), test.booltesttype);
                    let negated = matches!(kind, IS_NOT_TRUE | IS_NOT_FALSE | IS_NOT_UNKNOWN);
                    match kind {
                        IS_UNKNOWN | IS_NOT_UNKNOWN => View::IsNull { arg, negated },
                        _ => View::Is { arg, value: matches!(kind, IS_TRUE | IS_NOT_TRUE), negated },
                    }
                }
                NodeTag::T_CaseExpr => {
                    let case = &*self.0.cast::<pg_sys::CaseExpr>();
                    let arms = items::<pg_sys::CaseWhen>(case.args).into_iter();
                    let arms = arms.map(|arm| (Node(arm.expr.cast()), Node(arm.result.cast()))).collect();
                    View::Case { subject: Node::of(case.arg), arms, otherwise: Node(case.defresult.cast()) }
                }
                NodeTag::T_CaseTestExpr => View::CaseSubject,
                NodeTag::T_CoalesceExpr => View::Coalesce(nodes((*self.0.cast::<pg_sys::CoalesceExpr>()).args)),
                NodeTag::T_MinMaxExpr => {
                    let call = &*self.0.cast::<pg_sys::MinMaxExpr>();
                    let greatest = call.op == pg_sys::MinMaxOp::IS_GREATEST;
                    View::Extreme { greatest, args: nodes(call.args), collation: call.inputcollid }
                }
                NodeTag::T_ArrayExpr => View::Array(nodes((*self.0.cast::<pg_sys::ArrayExpr>()).elements)),
                _ => View::Other,
            }
        }
    }

    /// The relation and attribute, if this is a column.
    pub fn as_column(self) -> Option<(u32, i16)> {
        // SAFETY: the tag is that of a Var.
        unsafe { self.cast::<pg_sys::Var>(NodeTag::T_Var) }.map(|var| (var.varno as u32, var.varattno))
    }

    /// The expression under any [`View::Relabel`].
    pub fn unlabelled(self) -> Node {
        // SAFETY: the tag is that of a RelabelType, whose argument is valid too.
        let label = unsafe { self.cast::<pg_sys::RelabelType>(NodeTag::T_RelabelType) };
        label.map_or(self, |label| Node(label.arg.cast()).unlabelled())
    }

    pub fn is_constant(self) -> bool {
        self.tag() == NodeTag::T_Const
    }

    pub fn is_placeholder(self) -> bool {
        self.tag() == NodeTag::T_PlaceHolderVar
    }

    pub fn is_case_subject(self) -> bool {
        self.tag() == NodeTag::T_CaseTestExpr
    }

    /// Whether this is a column as seen above an outer join that may make it null. PostgreSQL 15 does not mark those.
    pub fn is_null_extended(self) -> bool {
        // SAFETY: the tag is that of a Var.
        #[cfg(not(feature = "pg15"))]
        return unsafe { self.cast::<pg_sys::Var>(NodeTag::T_Var) }.is_some_and(|var| !var.varnullingrels.is_null());
        #[cfg(feature = "pg15")]
        false
    }
}

fn operation(operator: Oid, args: Vec<Node>, collation: Oid, form: Form) -> View {
    // SAFETY: a catalog lookup.
    View::Call { function: unsafe { pg_sys::get_opcode(operator) }, operator: Some(operator), args, collation, form }
}
