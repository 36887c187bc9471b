//! Members that are the hub itself. Their SQL is that of any PostgreSQL member, and runs in this process.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

use muster_coordinator::misfit;
use muster_fragment::{
    Arg, Expr, Fragment, Mapping, Placement, Rel, Shape, ShapeColumn, Site, Statement, Value, place, quote,
};

use super::feed::MemberRows;
use super::{Context, Report, Stored, error_of, session};
use crate::catalog::{Server, ServerId, Setup};
use crate::pg::{self, Error, Memory, NestedPlan, Oid};
use crate::runner;

pub struct Local<'a> {
    setup: &'a Setup,
    id: ServerId,
    server: &'a Server,
}

impl<'a> Local<'a> {
    pub fn new(setup: &'a Setup, id: ServerId) -> Local<'a> {
        Local { setup, id, server: &setup.servers[id] }
    }

    /// The role that made the mapping, or else the one that added the member.
    fn author(&self, table: &str) -> Oid {
        let refuse = |what: &str, who: String| -> ! {
            Error::new(
                "42501",
                format!("the mapping of table \"{table}\" for member \"{}\" has {what}", self.server.name),
            )
            .detail(format!("{who}, and a local member's mapping runs as its author."))
            .hint("Have one role map the table and its columns.")
            .raise()
        };
        match Vec::from_iter(self.setup.authors(table, self.id))[..] {
            [] => self.server.owner,
            [author] => author.role().unwrap_or_else(|| {
                refuse("lost its author", format!("Role \"{}\" was renamed or dropped", author.name))
            }),
            [first, second, ..] => {
                refuse("two authors", format!("Roles \"{}\" and \"{}\" each wrote a part", first.name, second.name))
            }
        }
    }

    /// `doing` says what, in an error.
    fn run<R>(&self, role: Oid, doing: impl Fn(&Error) -> String, body: impl FnOnce() -> R) -> R {
        let schema = self.server.option("schema_name").map(|schema| quote::name(schema) + ", ").unwrap_or_default();
        pg::caught(|| pg::as_role(role, &format!("{schema}\"$user\", public, pg_temp"), body)).unwrap_or_else(
            |mut error| {
                // A mapping that reads its own group comes through here at every level.
                let who = format!("member \"{}\"", self.server.name);
                if !error.message.starts_with(&who) {
                    error.message = format!("{who} {}: {}", doing(&error), error.message);
                }
                error.raise()
            },
        )
    }

    /// The rows of the caller's own query, as text.
    pub fn query(&self, sql: &str) -> Vec<Vec<Option<String>>> {
        let mut rows = Vec::new();
        self.run(
            pg::current_role(),
            |_| "could not run the query".to_owned(),
            || {
                let width = pg::describe(sql).len();
                runner::each_row(sql, &[], |row| {
                    rows.push((0..width).map(|column| runner::text_of(row, column)).collect())
                });
            },
        );
        rows
    }

    pub fn shape(&self, table: &str, mapping: &Mapping) -> Shape {
        let probe = mapping.probe(self.server.option("schema_name"));
        let columns =
            self.run(self.author(table), |_| format!("could not yield table \"{table}\""), || pg::describe(&probe));
        Shape {
            columns: columns
                .into_iter()
                .map(|(name, ty, typmod)| ShapeColumn { name, type_oid: ty.to_u32(), typmod, mysql: None })
                .collect(),
        }
    }

    pub fn expected_rows(&self, table: &str, mapping: &Mapping) -> f64 {
        let probe = mapping.probe(self.server.option("schema_name"));
        let plan = || NestedPlan::new(&probe, &[], Memory::current()).expected_rows();
        self.run(self.author(table), |_| format!("could not yield table \"{table}\""), plan)
    }

    /// `mappings` is by the source's index.
    pub fn rows(
        &self,
        fragment: &Fragment,
        mappings: &[Option<Arc<Mapping>>],
        context: &Rc<Context>,
        report: &Report,
    ) -> MemberRows {
        let (began, session, mut shapes) =
            (Instant::now(), session(self.setup), vec![Shape::default(); mappings.len()]);
        for source in fragment.rel.sources() {
            mappings[source.index as usize]
                .iter()
                .for_each(|mapping| shapes[source.index as usize] = self.shape(&source.table, mapping));
        }
        let sources: Vec<_> =
            mappings.iter().zip(&shapes).map(|(mapping, shape)| Some((mapping.as_deref()?, shape))).collect();
        let site = Site { facts: &session.hub, schema: self.server.option("schema_name"), sources: &sources };
        let place = |part: &Fragment| {
            place(part, &context.values, &session, &site)
                .unwrap_or_else(|found| error_of(&misfit(&self.server.name, &found)).raise())
        };
        let (statements, rest) = self.cut(fragment, place);

        let store = |(role, statement): &(Oid, Statement)| {
            let rows = self.store(*role, statement, context);
            report.received(&self.server.name, rows.count, rows.bytes());
            RefCell::new(Some(rows.into_input()))
        };
        let stored: Vec<_> = statements.iter().map(store).collect();
        report.visited(&self.server.name, began.elapsed().as_micros() as u64);
        let sql = context.sql(&rest, Some(&self.server.name));
        let query =
            context.run(&rest, &sql, |index, _| stored[index as usize].take().expect("each input is read once"));
        MemberRows::Finished(Some(query), self.server.name.clone())
    }

    /// The statements, each with the role that runs it, and what the runner makes of their rows.
    fn cut(&self, fragment: &Fragment, place: impl Fn(&Fragment) -> Placement) -> (Vec<(Oid, Statement)>, Fragment) {
        let authors: Vec<_> = fragment.rel.sources().iter().map(|source| self.author(&source.table)).collect();
        if authors.iter().any(|author| *author != authors[0]) {
            // One statement cannot run as two roles, so each source is read alone.
            let (mut rest, mut statements) = (fragment.clone(), Vec::new());
            let mut pending = vec![&mut rest.rel];
            while let Some(rel) = pending.pop() {
                let Rel::Source(source) = rel else {
                    pending.extend(rel.inputs_mut());
                    continue;
                };
                let (author, columns) = (self.author(&source.table), rel.columns());
                let output = columns.iter().map(|&(id, ty)| Expr::Column(id, ty)).collect();
                let source = std::mem::replace(rel, Rel::Input { index: statements.len() as u32, columns });
                statements.push((author, place(&Fragment { rel: source, output }).statements.remove(0)));
            }
            return (statements, rest);
        }
        let Placement { statements, rest } = place(fragment);
        let unchanged = || Fragment::of_input(fragment.output.iter().map(Expr::ty));
        (
            statements.into_iter().map(|statement| (authors[0], statement)).collect(),
            rest.map_or_else(unchanged, Arc::unwrap_or_clone),
        )
    }

    /// The rows are stored, so that the mapping's role acts only within one call.
    fn store(&self, role: Oid, statement: &Statement, context: &Context) -> Stored {
        let argument = |arg: &Arg| match arg {
            Arg::MemberName => &*self.server.name,
            Arg::Value(index) => match &context.values[*index as usize] {
                Value::Text(text) => text.as_str(),
                Value::Null | Value::Withheld => unreachable!("only texts are arguments"),
            },
        };
        let doing = |error: &Error| {
            let columns: Vec<_> = statement
                .suspects
                .iter()
                .map(|suspect| format!("column \"{}\" of table \"{}\"", suspect.column, suspect.table))
                .collect();
            if error.sqlstate().starts_with("22") && !columns.is_empty() {
                format!("failed, perhaps on a value that does not fit {}", columns.join(" or "))
            } else {
                "failed".to_owned()
            }
        };
        let mut rows = Stored::new(context.memory);
        self.run(role, doing, || {
            runner::each_row(&statement.sql, &statement.args.iter().map(argument).collect::<Vec<_>>(), |row| {
                rows.push(row);
            });
        });
        rows
    }
}
