//! How a job says whose it is.

use muster_coordinator::monitor::protocol::Origin;

use crate::pg;

const PREFIX: &str = "muster pid ";
/// What PostgreSQL keeps of an `application_name`.
const MAX_TAG: usize = 63;

pub fn origin() -> Origin {
    let (pid, application) = (std::process::id() as i32, pg::application_name());
    let tag = match application.starts_with(PREFIX) {
        // This session works for another hub's, which is the one that members want to know.
        true => application,
        false => format!("{PREFIX}{pid} {} {application}", pg::session_name()),
    };
    let plain = |c: char| if c.is_ascii_alphanumeric() || " _-.,:@/()[]+=".contains(c) { c } else { '?' };
    let tag: String = tag.chars().map(plain).take(MAX_TAG).collect();
    Origin { hub: pg::database(), pid, role: pg::session_role().to_u32(), tag: tag.trim_end().into() }
}
