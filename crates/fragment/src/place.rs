//! Cuts a fragment for one member: the statements that it runs, and the rest, which the hub's runner does for it.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::sync::Arc;

use crate::sql::{self, Inexact, Target};
use crate::{
    ColumnId, Expr, Facts, Fragment, JoinKind, Mapping, Rel, Session, Shape, Value, columns_used, mysql, rules,
};

/// One member, as far as its SQL depends on it. Its name does not matter, so members that are alike share a placement.
pub struct Site<'a> {
    pub facts: &'a Facts,
    pub schema: Option<&'a str>,
    /// By [`crate::Source::index`]; `None` where the member has no such rows.
    pub sources: &'a [Option<(&'a Mapping, &'a Shape)>],
}

#[derive(Debug)]
pub struct Placement {
    pub statements: Vec<Statement>,
    /// Its input `i` is the result of statement `i`. With none, there is one statement, and it yields the output.
    pub rest: Option<Arc<Fragment>>,
}

/// A query in the member's dialect. PostgreSQL is to be asked for its results in binary.
#[derive(Debug)]
pub struct Statement {
    pub sql: String,
    /// For `$1` and on, to be sent as text with no declared type. MySQL's SQL holds all values but the member's name.
    pub args: Vec<Arg>,
    /// The conversions in it that can fail.
    pub suspects: Vec<Suspect>,
    /// Empty for PostgreSQL.
    pub decoding: mysql::Decoding,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arg {
    /// An index into the values given to [`place`]; never one that is withheld.
    Value(u32),
    MemberName,
}

/// A member's error does not say which value did not fit. If `sql` fails in the same way, it was one of this column.
#[derive(Debug)]
pub struct Suspect {
    pub table: String,
    pub column: String,
    pub sql: String,
}

/// Why a member cannot yield a source at all.
#[derive(Debug, PartialEq, Eq)]
pub enum Misfit {
    MissingColumn {
        table: String,
        column: String,
    },
    /// The mapping has two output columns of this name.
    AmbiguousColumn {
        table: String,
        column: String,
    },
}

pub fn place(fragment: &Fragment, values: &[Value], session: &Session, site: &Site) -> Result<Placement, Misfit> {
    check_columns(&fragment.rel, site)?;
    let mut cutter = Cutter { values, session, site, statements: Vec::new() };
    let adapted = cutter.adapted(fragment);
    if let Ok(statement) = cutter.render(&adapted.rel, &adapted.output) {
        return Ok(Placement { statements: vec![statement], rest: None });
    }
    let mut rest = adapted.into_owned();
    cutter.cut(&mut rest.rel, &columns_used(&fragment.output));
    Ok(Placement { statements: cutter.statements, rest: Some(Arc::new(rest)) })
}

/// Why this member would not run all of the fragment.
pub fn obstacle(fragment: &Fragment, values: &[Value], session: &Session, site: &Site) -> Option<Inexact> {
    let cutter = Cutter { values, session, site, statements: Vec::new() };
    let adapted = cutter.adapted(fragment);
    cutter.render(&adapted.rel, &adapted.output).err()
}

fn check_columns(rel: &Rel, site: &Site) -> Result<(), Misfit> {
    for source in rel.sources() {
        let Some((mapping, shape)) = site.sources[source.index as usize] else { continue };
        for wanted in &source.columns {
            let (table, column) = (source.table.clone(), wanted.name.clone());
            match mapping.find(shape, &column) {
                Some(found) if shape.columns.iter().filter(|other| other.name == found.name).count() > 1 => {
                    return Err(Misfit::AmbiguousColumn { table, column });
                }
                None if mapping.defaults.iter().all(|(name, _)| *name != column) => {
                    return Err(Misfit::MissingColumn { table, column });
                }
                _ => {}
            }
        }
    }
    Ok(())
}

struct Cutter<'a> {
    values: &'a [Value],
    session: &'a Session,
    site: &'a Site<'a>,
    statements: Vec<Statement>,
}

impl Cutter<'_> {
    /// Replaces the biggest subtrees that the member runs exactly by inputs. A bare source is always one.
    fn cut(&mut self, rel: &mut Rel, needed: &BTreeSet<ColumnId>) {
        if rel.sources().is_empty() {
            return;
        }
        let columns: Vec<_> = rel.columns().into_iter().filter(|(id, _)| needed.contains(id)).collect();
        let output: Vec<_> = columns.iter().map(|&(id, ty)| Expr::Column(id, ty)).collect();
        // An order does not survive being an input of the runner.
        if let (Ok(statement), false) = (self.render(rel, &output), matches!(rel, Rel::Sort { .. })) {
            *rel = Rel::Input { index: self.statements.len() as u32, columns };
            self.statements.push(statement);
            return;
        }
        if let Rel::Filter { input, conditions } = rel {
            let runs = |condition: &Expr| self.render(input, std::slice::from_ref(condition)).is_ok();
            let (exact, inexact): (Vec<_>, Vec<_>) = conditions.iter().cloned().partition(runs);
            if !inexact.is_empty() {
                **input = input.clone().filter(exact);
                *conditions = inexact;
            }
        }
        if let Rel::Join { kind: JoinKind::Inner | JoinKind::Semi, left, right, on } = rel
            && let Rel::Shipped(shipped) = &**right
            && shipped.columns.iter().any(|column| self.values[column.2 as usize] == Value::Withheld)
        {
            let mut tests = rules::range_tests(left, shipped, on);
            tests.retain(|test| self.render(left, std::slice::from_ref(test)).is_ok());
            **left = left.clone().filter(tests);
        }
        let needed = needed | &columns_used(rel.exprs());
        rel.inputs_mut().into_iter().for_each(|input| self.cut(input, &needed));
    }

    fn render(&self, rel: &Rel, output: &[Expr]) -> Result<Statement, Inexact> {
        let Cutter { values, session, site, .. } = *self;
        match site.facts.mysql {
            Some(_) => mysql::statement(rel, output, values, session, site),
            None => sql::statement(rel, output, Target::Member { session, site, values }),
        }
    }

    /// The fragment in the form that suits the member best.
    fn adapted<'f>(&self, fragment: &'f Fragment) -> Cow<'f, Fragment> {
        let mut fragment = Cow::Borrowed(fragment);
        let runs = |rel: &Rel, test: &Expr| self.render(&rel.clone().filter(vec![test.clone()]), &[]).is_ok();
        if self.site.facts.mysql.is_some() {
            mysql::rewrite(&mut fragment.to_mut().rel, &runs);
        } else if !self.values.is_empty() {
            sql::rewrite(&mut fragment.to_mut().rel, self.values, self.site, &runs);
        }
        fragment
    }
}
