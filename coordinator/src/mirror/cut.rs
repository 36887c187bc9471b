//! A member's mapped table as segments, and the member's SQL for some of them.

use std::fmt::Write;
use std::ops::Range;

use muster_fragment::Shape;
use serde::{Deserialize, Serialize};

/// With more stretches of segments than this in one claim, they share a statement.
const MAX_STATEMENTS: usize = 4;

#[derive(Clone, Serialize, Deserialize)]
pub struct Cut {
    /// The column that orders the segments, as the member's SQL.
    pub key: String,
    /// Each holds the keys above those of the one before it. The last has no upper bound, and also holds null keys.
    pub segments: Vec<Segment>,
    /// The [`shape_digest`] of the mapping when it was copied.
    pub shape: String,
    pub check: Check,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Segment {
    /// Names its rows as they were copied, on every node. A segment that changes gets another.
    pub id: i64,
    /// Its greatest key, as the member's SQL.
    pub upper: Option<String>,
    pub rows: u64,
    /// The first and the last `ctid` of its rows, as block and offset. A row that does not change does not move.
    pub span: Option<[(u32, u16); 2]>,
}

/// How a visit learns which copies show what its snapshot does.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Check {
    /// A query, and the value that it gives for as long as the table's definition is the one that was copied.
    pub fingerprint: Option<(String, String)>,
    /// A query for the numbers of the segments that have changed, which gives a null if it cannot tell. With none,
    /// only the last segment is taken to change.
    pub changes: Option<String>,
}

/// Equal for equal shapes, in every version of muster.
pub fn shape_digest(shape: &Shape) -> String {
    shape.columns.iter().fold(String::new(), |mut digest, column| {
        let _ = write!(digest, "{:?} {} {};", column.name, column.type_oid, column.typmod);
        digest
    })
}

impl Cut {
    pub fn rows(&self, segments: &[u32]) -> u64 {
        segments.iter().map(|&index| self.segments[index as usize].rows).sum()
    }

    /// For each segment, whether it is as it was copied, given the answer to [`Check::changes`].
    pub fn freshness<'a>(&self, changed: impl IntoIterator<Item = Option<&'a str>>) -> Option<Vec<bool>> {
        let mut fresh = vec![true; self.segments.len()];
        for number in changed {
            *fresh.get_mut(number?.parse::<usize>().ok()?)? = false;
        }
        Some(fresh)
    }

    /// A condition for the rows of these segments, whatever has become of them.
    pub fn keys(&self, segments: Range<usize>) -> String {
        let key = &self.key;
        let lower = segments.start.checked_sub(1).and_then(|before| self.segments[before].upper.as_ref());
        match (lower, &self.segments[segments.end - 1].upper) {
            (None, None) => "TRUE".to_owned(),
            (None, Some(upper)) => format!("{key} <= {upper}"),
            (Some(lower), None) => format!("({key} > {lower} OR {key} IS NULL)"),
            (Some(lower), Some(upper)) => format!("{key} > {lower} AND {key} <= {upper}"),
        }
    }

    /// A condition that holds for at least the rows of these segments, as long as none has changed. It lets the member
    /// read consecutive pages, which costs far less than going through an index.
    pub fn pages(&self, segments: Range<usize>) -> Option<String> {
        let filled = self.segments[segments].iter().filter(|segment| segment.rows > 0);
        let spans = filled.map(|segment| segment.span).collect::<Option<Vec<_>>>()?;
        let (first, last) = (spans.iter().map(|span| span[0]).min()?, spans.iter().map(|span| span[1]).max()?);
        Some(format!("ctid >= '({},{})' AND ctid <= '({},{})'", first.0, first.1, last.0, last.1))
    }

    /// Whether the rows lie in the order of the segments, so that pages alone tell them apart.
    fn is_in_order(&self) -> bool {
        let spans = self.segments.iter().filter(|segment| segment.rows > 0).map(|segment| segment.span);
        spans.collect::<Option<Vec<_>>>().is_some_and(|spans| spans.windows(2).all(|pair| pair[0][1] < pair[1][0]))
    }

    /// Conditions, one for each statement, that together yield the rows of these segments.
    pub(super) fn restrictions(&self, segments: &[u32], fresh: &[bool]) -> Vec<String> {
        let mut sorted: Vec<_> = segments.iter().map(|&index| index as usize).collect();
        sorted.sort_unstable();
        let stretches = |alike: &dyn Fn(usize, usize) -> bool| -> Vec<Range<usize>> {
            let chunks = sorted.chunk_by(|&a, &b| a + 1 == b && alike(a, b));
            chunks.map(|chunk| chunk[0]..chunk[0] + chunk.len()).collect()
        };
        let pages = |stretch: &Range<usize>| self.pages(stretch.clone()).filter(|_| fresh[stretch.start]);
        let (mut paged, mut keyed): (Vec<_>, Vec<_>) =
            stretches(&|a, b| fresh[a] == fresh[b]).into_iter().partition(|stretch| pages(stretch).is_some());
        if paged.is_empty() || paged.len() > MAX_STATEMENTS {
            (paged, keyed) = (Vec::new(), stretches(&|_, _| true));
        }
        // A row that was written since may lie anywhere.
        let pages_suffice = fresh.iter().all(|fresh| *fresh) && self.is_in_order();
        let paged = paged.into_iter().filter_map(|stretch| {
            let pages = pages(&stretch)?;
            Some(if pages_suffice { pages } else { format!("{pages} AND {}", self.keys(stretch)) })
        });
        let keyed: Vec<_> = keyed.into_iter().map(|stretch| self.keys(stretch)).collect();
        paged.chain((!keyed.is_empty()).then(|| keyed.join(" OR "))).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Segments up to 10, 20 and 30 in the blocks given, and the last one, which is empty.
    fn cut(blocks: [Option<u32>; 3]) -> Cut {
        let segment = |(block, upper): (Option<u32>, u32)| Segment {
            id: 1,
            upper: Some(upper.to_string()),
            rows: 10,
            span: block.map(|block| [(block, 1), (block, 10)]),
        };
        let last = Segment { id: 2, upper: None, rows: 0, span: None };
        let segments = blocks.into_iter().zip([10, 20, 30]).map(segment).chain([last]).collect();
        Cut { key: "k".to_owned(), segments, shape: String::new(), check: Check::default() }
    }

    #[test]
    fn keys_cover_every_value() {
        let (cut, fresh) = (cut([None; 3]), [true; 4]);
        assert_eq!(cut.restrictions(&[3, 0], &fresh), ["k <= 10 OR (k > 30 OR k IS NULL)"]);
        assert_eq!(cut.restrictions(&[1, 2], &fresh), ["k > 10 AND k <= 30"]);
        assert_eq!(cut.restrictions(&[0, 1, 2, 3], &fresh), ["TRUE"]);
    }

    #[test]
    fn pages_replace_keys_only_in_an_unchanged_table_that_is_in_order() {
        let ordered = cut([Some(0), Some(1), Some(2)]);
        assert_eq!(ordered.restrictions(&[0, 1], &[true; 4]), ["ctid >= '(0,1)' AND ctid <= '(1,10)'"]);
        assert_eq!(
            ordered.restrictions(&[0, 1], &[true, false, true, true]),
            ["ctid >= '(0,1)' AND ctid <= '(0,10)' AND k <= 10", "k > 10 AND k <= 20"]
        );
        assert_eq!(
            cut([Some(2), Some(1), Some(0)]).restrictions(&[0], &[true; 4]),
            ["ctid >= '(2,1)' AND ctid <= '(2,10)' AND k <= 10"]
        );
    }

    #[test]
    fn an_answer_that_cannot_tell_leaves_nothing_fresh() {
        let cut = cut([None; 3]);
        assert_eq!(cut.freshness([Some("1"), Some("3")]), Some(vec![true, false, true, false]));
        assert_eq!(cut.freshness([Some("1"), None]), None);
        assert_eq!(cut.freshness([Some("4")]), None);
    }
}
