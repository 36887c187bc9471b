//! One statement's values for the columns that members may lack.

use std::cell::RefCell;
use std::collections::HashMap;
use std::sync::Arc;

use muster_fragment::{Mapping, Source};

use crate::catalog::Table;
use crate::{pg, runner};

/// By global table and column. Each is evaluated when it is first read.
#[derive(Default)]
pub struct Defaults(RefCell<HashMap<(String, String), Option<String>>>);

impl Defaults {
    /// The table's mappings, with the values that `source` needs.
    pub fn mappings(&self, table: &Table, source: &Source) -> Vec<Arc<Mapping>> {
        let evaluate = |(name, sql): &(String, String)| {
            source.columns.iter().find(|read| read.name == *name)?;
            let column = table.columns.iter().find(|column| column.name == *name)?;
            let mut known = self.0.borrow_mut();
            let value = known.entry((source.table.clone(), name.clone())).or_insert_with(|| {
                let query = format!("SELECT ({sql}\n)::{}", pg::type_name(column.ty, column.typmod));
                pg::caught(|| runner::first_column(&query).pop().flatten()).unwrap_or_else(|mut error| {
                    let table = &source.table;
                    error.message =
                        format!("the default of column \"{name}\" of table \"{table}\" failed: {}", error.message);
                    error.raise()
                })
            });
            Some((name.clone(), value.clone()))
        };
        let defaults: Vec<_> = table.defaults.iter().filter_map(evaluate).collect();
        if defaults.is_empty() {
            return table.mappings.clone();
        }
        let filled =
            |mapping: &Arc<Mapping>| Arc::new(Mapping { defaults: defaults.clone(), ..Mapping::clone(mapping) });
        table.mappings.iter().map(filled).collect()
    }
}
