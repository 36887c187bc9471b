//! Finds, among a filter's conjuncts, those that test one column against constants.

use muster_fragment::{Call, ColumnId, Expr, Type, Value};

use crate::condition::{Condition, Operator, Test};
use crate::constant::{self, Constant};

pub struct Filter<'a> {
    pub types: &'a [Type],
    pub column_of: &'a dyn Fn(ColumnId) -> Option<usize>,
    pub values: &'a [Value],
}

impl Filter<'_> {
    /// Conditions that every row that passes `expr` meets.
    pub fn conditions(&self, expr: &Expr) -> Vec<Condition> {
        match expr {
            Expr::And(conjuncts) => conjuncts.iter().flat_map(|conjunct| self.conditions(conjunct)).collect(),
            _ => self.condition(expr).into_iter().collect(),
        }
    }

    fn condition(&self, expr: &Expr) -> Option<Condition> {
        let on = |expr, test| Some(Condition { column: self.column(expr)?, test });
        let truth = |value| Test::Compare(Operator::Equal, vec![Constant::Exact(value, 1)]);
        match expr {
            Expr::Column(_, Type::BOOL) => on(expr, truth(1)),
            Expr::IsNull(tested) => on(tested, Test::IsNull),
            Expr::Not(negated) => match &**negated {
                Expr::Column(_, Type::BOOL) => on(negated, truth(0)),
                Expr::IsNull(tested) => on(tested, Test::IsNotNull),
                _ => None,
            },
            Expr::Call(call) => {
                let (operator, left, right) = comparison(call)?;
                self.compare(left, operator, self.scalar(right))
                    .or_else(|| self.compare(right, operator.mirrored(), self.scalar(left)))
            }
            Expr::Quantified { comparison: call, all: false } => match comparison(call)? {
                (Operator::Equal, left, right) => self.compare(left, Operator::Equal, self.list(right)),
                _ => None,
            },
            _ => None,
        }
    }

    fn compare(&self, tested: &Expr, operator: Operator, texts: Option<Vec<(String, Type)>>) -> Option<Condition> {
        let column = self.column(tested)?;
        let parse = |(text, ty): &(String, Type)| {
            let constant = Constant::parse(text, *ty, self.types[column])?;
            (operator == Operator::Equal || !matches!(constant, Constant::Bytes(_))).then_some(constant)
        };
        Some(Condition { column, test: Test::Compare(operator, texts?.iter().map(parse).collect::<Option<_>>()?) })
    }

    /// The stored column that an expression is, under casts that keep every value.
    fn column(&self, expr: &Expr) -> Option<usize> {
        match expr {
            Expr::Column(id, ty) => (self.column_of)(*id).filter(|column| self.types.get(*column) == Some(ty)),
            Expr::Cast(inner, Type::INT8 | Type::NUMERIC) if inner.ty().is_integer() => self.column(inner),
            Expr::Cast(inner, Type::TEXT) if inner.ty() == Type::VARCHAR => self.column(inner),
            _ => None,
        }
    }

    fn text(&self, expr: &Expr) -> Option<(String, Type)> {
        match expr {
            Expr::Literal(text, ty) => Some((text.clone()?, *ty)),
            Expr::Param(index, ty) => match self.values.get(*index as usize)? {
                Value::Text(text) => Some((text.clone(), *ty)),
                Value::Null | Value::Withheld => None,
            },
            _ => None,
        }
    }

    fn scalar(&self, expr: &Expr) -> Option<Vec<(String, Type)>> {
        Some(vec![self.text(expr)?])
    }

    fn list(&self, expr: &Expr) -> Option<Vec<(String, Type)>> {
        if let Expr::Array(items, _) = expr {
            return items.iter().map(|item| self.text(item)).collect();
        }
        let (text, ty) = self.text(expr)?;
        Some(constant::elements(&text)?.into_iter().map(|element| (element, ty.scalar())).collect())
    }
}

fn comparison(call: &Call) -> Option<(Operator, &Expr, &Expr)> {
    let operator = match call.operator.as_deref()? {
        "=" => Operator::Equal,
        "<" => Operator::Less,
        "<=" => Operator::AtMost,
        ">" => Operator::Greater,
        ">=" => Operator::AtLeast,
        _ => return None,
    };
    match &call.args[..] {
        [left, right] if !call.zoned => Some((operator, left, right)),
        _ => None,
    }
}
