//! What it costs this backend to receive a row, measured on the path that every query's rows take.

use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;

use muster_coordinator::protocol::{OnError, Work};
use muster_fragment::rules::split;
use muster_fragment::{ColumnId, Expr, Mapping, Rel, Relation, Source, SourceColumn, Type};
use muster_model::price;

use super::probe::Target;
use crate::catalog::Setup;
use crate::executor::{Context, Feed, Job, Layout, Order, Rows};
use crate::pg::{self, Memory, Slot};

const COLUMNS: [(&str, Type); 3] = [("a", Type::INT4), ("b", Type::INT8), ("c", Type::TEXT)];
const WIDTH: f64 = 20.0;
/// What the rows may take of the link.
const MOST_MS: f64 = 200.0;

/// As a multiple of the price, on a processor of this speed. `target` is a PostgreSQL server.
pub fn measure(setup: &Setup, target: &Target, bandwidth: f64, speed: f64) -> Option<f64> {
    let count = (bandwidth * MOST_MS / price::wire_bytes(WIDTH)).clamp(5_000.0, 80_000.0) as u32;
    let query = format!("SELECT a, a::int8 AS b, 'muster'::text AS c FROM (SELECT generate_series(1, {count})) t (a)");
    let column = |(&(name, ty), id): (&(&str, Type), u32)| SourceColumn {
        id: ColumnId(id),
        name: name.to_owned(),
        ty,
        typmod: -1,
        colocations: Vec::new(),
    };
    let columns = COLUMNS.iter().zip(0..).map(column).collect();
    let rel = Rel::Source(Source { index: 0, table: "calibration".to_owned(), replicated: false, columns });
    let outputs = Layout::in_order(rel.columns());
    let output: Vec<_> = outputs.iter().map(|column| Expr::Column(column.id, column.ty)).collect();
    let gather = split(rel.gather(), &output, &[]).gathers.remove(0);
    let work = Work::Fragment { fragment: gather.fragment.clone(), values: Vec::new(), separate: false };
    let mappings = vec![Arc::new(Mapping::of(Relation::Query(query)))];
    let order = Order::new(work, mappings, vec![(target.login.clone(), vec![Some(0)])]);
    let (job, memory) = (Job::start(vec![order], setup, OnError::Fail, None, Rc::default()), Memory::current());
    let context = Rc::new(Context::new(Vec::new(), HashMap::new(), memory));
    let layout = Box::new(move |slot| Layout::of_gather(&gather, &outputs, slot, memory));
    let mut feed = Feed::new(Some((job, 0)), Vec::new(), context, layout);
    let slot = Slot::of(&COLUMNS.map(|(_, ty)| ty.oid().into()));
    let (started, mut rows) = (pg::processor_ms(), 0.0);
    while feed.next(slot) {
        slot.recycle();
        rows += 1.0;
    }
    let used = pg::processor_ms() - started;
    feed.close();
    (rows > 0.0).then(|| (used * speed / rows + price::FORWARD) / price::receive(WIDTH))
}
