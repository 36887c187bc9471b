//! The mirrors of members' tables, as the last refresh left them.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;
use std::sync::Arc;

use muster_coordinator::mirror::{Cut, Segment};
use muster_fragment::{SourceColumn, Type};

use super::{Setup, rows, text};
use crate::pg::{self, CatalogRow};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Freshness {
    Tracked,
    Immutable,
    Aged,
}

/// A member's table as it was last cut and copied. Its mirrors of one freshness share it.
#[derive(Clone)]
pub struct Original {
    pub freshness: Freshness,
    /// The name of its segments on nodes, and of its trigger and log on the member.
    pub store: String,
    pub key: String,
    pub segment_rows: u64,
    pub definition: Definition,
    /// Whose user mapping it was read with.
    pub role: String,
    /// Whose user mapping installs and removes its tracker, if not the same.
    pub owner_role: Option<String>,
    /// In microseconds since 2000.
    pub copied_at: i64,
    /// The member's snapshot, and the row of the log that vouches for it. Empty unless it is tracked.
    pub snapshot: String,
    pub mark: String,
    pub cut: Arc<Cut>,
    pub mirrors: Vec<Mirror>,
}

/// What the copies are copies of. If any of it changes, they are all made again.
#[derive(Clone, Default, PartialEq)]
pub struct Definition {
    /// The member's address, the user there, and the mapping.
    pub origin: String,
    /// The names of the mapping's columns.
    pub outputs: Vec<String>,
    /// Those that are stored: name, type and modifier.
    pub columns: Vec<(String, Type, i32)>,
    /// The member's own tables that the mapping reads, as its SQL.
    pub tables: Vec<String>,
    /// The log, and the type of the keys in it, as the member's SQL.
    pub log: Option<(String, String)>,
}

#[derive(Clone)]
pub struct Mirror {
    pub node: String,
    pub fraction: f64,
    /// For each segment, whether the node has it.
    pub held: Arc<[bool]>,
}

/// By table and member.
pub(super) type Originals = HashMap<String, HashMap<String, Vec<Rc<Original>>>>;

impl Freshness {
    pub fn named(word: &str) -> Freshness {
        [Freshness::Tracked, Freshness::Immutable].into_iter().find(|own| own.word() == word).unwrap_or(Freshness::Aged)
    }

    pub fn word(self) -> &'static str {
        match self {
            Freshness::Tracked => "tracked",
            Freshness::Immutable => "immutable",
            Freshness::Aged => "aged",
        }
    }
}

impl Mirror {
    pub fn is_whole(&self) -> bool {
        self.held.iter().all(|held| *held)
    }
}

impl Definition {
    /// The place of a column among those stored, if it is stored as it is now declared.
    pub fn position(&self, column: &SourceColumn) -> Option<usize> {
        self.columns
            .iter()
            .position(|(name, ty, typmod)| (name, *ty, *typmod) == (&column.name, column.ty, column.typmod))
    }
}

impl Setup {
    /// By member, the most exact kind first.
    pub fn originals(&self, table: &str) -> Option<&HashMap<String, Vec<Rc<Original>>>> {
        self.originals.get_or_init(|| load(|_| true)).get(table)
    }

    pub fn originals_of(&self, table: &str, member: &str) -> &[Rc<Original>] {
        self.originals(table).and_then(|members| members.get(member)).map_or(&[], Vec::as_slice)
    }
}

impl Original {
    /// Reads this one alone. Each refresh empties the cache, so filling it for each would take quadratic time.
    pub fn find(table: &str, member: &str, freshness: Freshness) -> Option<Rc<Original>> {
        let found = load(|row| text(row, "member") == member && text(row, "table_name") == table);
        found.get(table)?.get(member)?.iter().find(|original| original.freshness == freshness).cloned()
    }
}

fn load(wanted: impl Fn(&CatalogRow) -> bool) -> Originals {
    let [originals, mirrors] = ["_mirror_original", "_mirror"].map(pg::table_oid);
    [originals, mirrors].into_iter().for_each(pg::watch);
    let mut by_store: HashMap<String, Vec<(String, f64, HashSet<i64>)>> = HashMap::new();
    pg::scan_table(mirrors, |row| {
        if wanted(row) {
            let fraction = text(row, "fraction").parse().unwrap_or_default();
            by_store.entry(text(row, "store")).or_default().push((text(row, "node"), fraction, numbers(row, "held")));
        }
    });
    let mut found = Originals::new();
    let keyed = |row: &CatalogRow| wanted(row).then(|| (text(row, "table_name"), text(row, "member"), read(row)));
    for (table, member, mut original) in rows(originals, keyed).into_iter().flatten() {
        for (node, fraction, ids) in by_store.remove(&original.store).unwrap_or_default() {
            let held = original.cut.segments.iter().map(|segment| ids.contains(&segment.id)).collect();
            original.mirrors.push(Mirror { node, fraction, held });
        }
        original.mirrors.sort_by(|a, b| a.node.cmp(&b.node));
        let kinds = found.entry(table).or_default().entry(member).or_default();
        kinds.push(Rc::new(original));
        kinds.sort_by_key(|original| original.freshness);
    }
    found
}

/// All the numbers in an array's text.
fn numbers<T: std::str::FromStr, C: FromIterator<T>>(row: &CatalogRow, column: &str) -> C {
    text(row, column).split(|c: char| !c.is_ascii_digit() && c != '-').filter_map(|word| word.parse().ok()).collect()
}

fn read(row: &CatalogRow) -> Original {
    let texts = |column: &str| row.texts(column).unwrap_or_default();
    let (types, typmods): (Vec<u32>, Vec<i32>) = (numbers(row, "column_types"), numbers(row, "column_typmods"));
    let columns = texts("column_names").into_iter().zip(types).zip(typmods);
    let definition = Definition {
        origin: text(row, "origin"),
        outputs: texts("outputs"),
        columns: columns.map(|((name, ty), typmod)| (name, Type::from_oid(ty).unwrap_or(Type::TEXT), typmod)).collect(),
        tables: texts("tables"),
        log: row.text("log").zip(row.text("key_type")),
    };
    let (ids, counts, spans): (Vec<i64>, Vec<u64>, Vec<u32>) =
        (numbers(row, "ids"), numbers(row, "row_counts"), numbers(row, "spans"));
    let (mut uppers, mut spans) = (texts("uppers").into_iter(), spans.as_chunks::<4>().0.iter());
    let segment = |(id, rows)| {
        // No row has the offset 0.
        let span = spans.next().filter(|span| span[1] > 0).map(|&[a, b, c, d]| [(a, b as u16), (c, d as u16)]);
        Segment { id, upper: uppers.next(), rows, span }
    };
    let segments = ids.into_iter().zip(counts).map(segment).collect();
    let mut cut = Cut { key: text(row, "key_sql"), segments, shape: text(row, "shape"), check: Default::default() };
    let (snapshot, mark) = (text(row, "snapshot"), text(row, "mark"));
    cut.check.fingerprint = row.text("fingerprint_query").zip(row.text("fingerprint"));
    cut.check.changes = definition.log.as_ref().map(|log| crate::mirror::changes(log, &cut, &snapshot, &mark, true));
    Original {
        freshness: Freshness::named(&text(row, "freshness")),
        store: text(row, "store"),
        key: text(row, "key"),
        segment_rows: text(row, "segment_rows").parse().unwrap_or(1),
        definition,
        role: text(row, "role"),
        owner_role: row.text("owner_role"),
        copied_at: row.instant("copied_at"),
        snapshot,
        mark,
        cut: Arc::new(cut),
        mirrors: Vec::new(),
    }
}
