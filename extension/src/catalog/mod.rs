//! The set-up, read from the catalog once and kept until any of it changes.

mod group;
mod login;
mod mapping;
mod mirror;
mod options;
mod server;
mod table;
mod version;

use std::cell::{OnceCell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;

pub use group::Group;
pub use login::Login;
pub use mirror::{Definition, Freshness, Mirror, Original};
use muster_fragment::Facts;
pub use options::validate;
pub use server::Server;
pub use table::{Holder, Table, portable};

use crate::pg::{self, CatalogRow, Error, Memory, Oid};
use crate::predict::Figures;

/// An index into [`Setup::servers`].
pub type ServerId = usize;

/// The tables that hold the set-up. A trigger on each invalidates it.
const TABLES: [&str; 7] =
    ["_group", "_mapping", "_column_mapping", "_default", "_bound", "_colocation", "_calibration"];

pub struct Setup {
    /// The members, by name.
    pub servers: Vec<Server>,
    /// The nodes other than the hub, by name.
    pub nodes: Vec<Server>,
    /// A plan that rests on the set-up depends on these.
    pub catalog_tables: [Oid; TABLES.len()],
    /// The enabled ones, by their member's name.
    replicas: HashMap<String, Vec<Server>>,
    groups: Vec<Group>,
    rules: mapping::Rules,
    logins: login::Logins,
    tables: RefCell<HashMap<Oid, Rc<Table>>>,
    originals: OnceCell<mirror::Originals>,
    hub: OnceCell<Facts>,
    figures: OnceCell<Figures>,
    /// Holds parsed bounds.
    memory: Memory,
}

thread_local! {
    // Never dropped at exit, when PostgreSQL's memory may already be gone.
    static CURRENT: std::mem::ManuallyDrop<RefCell<Option<Rc<Setup>>>> = std::mem::ManuallyDrop::default();
}

/// The set-up as it is now.
pub fn setup() -> Rc<Setup> {
    if pg::accept_invalidations() {
        CURRENT.with(|current| current.take());
    }
    CURRENT.with(|current| current.borrow().clone()).unwrap_or_else(|| {
        let setup = Rc::new(Setup::load());
        CURRENT.with(|current| current.replace(Some(setup.clone())));
        setup
    })
}

impl Setup {
    fn load() -> Setup {
        version::require_own();
        let catalog_tables = TABLES.map(pg::table_oid);
        catalog_tables.into_iter().for_each(pg::watch);
        let [groups, mappings, columns, defaults, bounds, colocations, ..] = catalog_tables;
        Setup {
            servers: server::load("muster"),
            nodes: server::load("muster_node"),
            replicas: server::replicas(),
            catalog_tables,
            groups: rows(groups, Group::read),
            rules: mapping::Rules::load(mappings, columns, defaults, bounds, colocations),
            logins: login::Logins::load(),
            tables: RefCell::default(),
            originals: OnceCell::new(),
            hub: OnceCell::new(),
            figures: OnceCell::new(),
            memory: Memory::session().child(),
        }
    }

    pub fn hub(&self) -> &Facts {
        self.hub.get_or_init(pg::hub_facts)
    }

    pub fn figures(&self) -> &Figures {
        self.figures.get_or_init(|| Figures::load(self))
    }

    pub fn server(&self, name: &str) -> ServerId {
        self.servers.binary_search_by(|server| (*server.name).cmp(name)).unwrap_or_else(|_| {
            Error::new("42704", format!("member \"{name}\" does not exist")).hint("muster.members lists them.").raise()
        })
    }

    /// `None` for the hub, and for a name that no node has.
    pub fn node(&self, name: &str) -> Option<&Server> {
        self.nodes.iter().find(|node| *node.name == *name)
    }

    pub fn group(&self, name: &str) -> &Group {
        self.groups.iter().find(|group| group.name == name).unwrap_or_else(|| {
            Error::new("42704", format!("group \"{name}\" does not exist")).hint("muster.groups lists them.").raise()
        })
    }

    /// A foreign table of the wrapper, which must be locked.
    pub fn table(&self, oid: Oid) -> Rc<Table> {
        let known = self.tables.borrow().get(&oid).cloned();
        known.unwrap_or_else(|| {
            pg::watch(oid);
            let table = Rc::new(Table::load(self, oid));
            self.tables.borrow_mut().insert(oid, table.clone());
            table
        })
    }
}

impl Drop for Setup {
    fn drop(&mut self) {
        self.memory.delete();
    }
}

fn rows<T>(table: Oid, read: impl Fn(&CatalogRow) -> T) -> Vec<T> {
    let mut found = Vec::new();
    pg::scan_table(table, |row| found.push(read(row)));
    found
}

/// Empty if it is null.
fn text(row: &CatalogRow, column: &str) -> String {
    row.text(column).unwrap_or_default()
}
