//! What `calibrate()` has measured.

use std::rc::Rc;

use muster_model::Rates;

use crate::catalog::Setup;

pub fn rates(setup: &Setup) -> Rc<Rates> {
    Rc::new(Rates::assumed(setup.nodes.iter().filter(|node| node.is_enabled()).count() + 1))
}
