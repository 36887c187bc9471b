//! `each` and `each_json` ask only the members that the conditions on their first column leave.

use super::table::{is_member_test, member_test};
use crate::pg::{Node, RelInfo, Root};

/// A call takes at most 100 arguments. The scan still applies all its conditions, so any can be left out.
const MOST_TESTS: usize = 32;

pub fn each(root: Root, rel: RelInfo) {
    let tests = || {
        let is_text = |part: Node| part.ty() == pgrx::pg_sys::TEXTOID;
        let on_name = |condition: &Node| {
            is_member_test(*condition, Some((rel.index(), 1)))
                && !condition.contains(&|part| part.is_row_value() && !is_text(part))
        };
        // The executor evaluates each argument once, with no name. A strict function would not be called on a null.
        rel.conditions().into_iter().filter(on_name).map(|test| member_test(test).dormant()).take(MOST_TESTS).collect()
    };
    for name in ["each", "each_json"] {
        rel.append_tests(root, name, tests);
    }
}
