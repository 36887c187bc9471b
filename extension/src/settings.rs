//! The settings `muster.*`.

use std::ffi::CStr;

use muster_coordinator::protocol::Limits;
use pgrx::PostgresGucEnum;
use pgrx::guc::{GucContext, GucFlags, GucRegistry, GucSetting};

#[derive(Clone, Copy, PartialEq, Eq, PostgresGucEnum)]
pub enum OnMemberError {
    #[name = c"error"]
    Error,
    #[name = c"skip"]
    Skip,
}

#[derive(Clone, Copy, PartialEq, Eq, PostgresGucEnum)]
pub enum JoinStrategy {
    #[name = c"auto"]
    Auto,
    #[name = c"hub"]
    Hub,
    #[name = c"members"]
    Members,
    #[name = c"split"]
    Split,
    #[name = c"repartition"]
    Repartition,
}

pub static ON_MEMBER_ERROR: GucSetting<OnMemberError> = GucSetting::<OnMemberError>::new(OnMemberError::Error);
pub static JOIN_STRATEGY: GucSetting<JoinStrategy> = GucSetting::<JoinStrategy>::new(JoinStrategy::Auto);
pub static MAX_SKIPPED: GucSetting<i32> = GucSetting::<i32>::new(-1);
pub static PUSHDOWN: GucSetting<bool> = GucSetting::<bool>::new(true);
pub static TRUST_PROMISES: GucSetting<bool> = GucSetting::<bool>::new(true);
pub static BALANCE: GucSetting<bool> = GucSetting::<bool>::new(true);
pub static MIRROR_MAX_AGE: GucSetting<i32> = GucSetting::<i32>::new(0);
pub static XML_THREADS: GucSetting<i32> = GucSetting::<i32>::new(0);
static MAX_MEMBERS: GucSetting<i32> = GucSetting::<i32>::new(100_000);
static CONNECT_TIMEOUT: GucSetting<i32> = GucSetting::<i32>::new(5_000);
static MEMBER_TIMEOUT: GucSetting<i32> = GucSetting::<i32>::new(0);
static IDLE_TIMEOUT: GucSetting<i32> = GucSetting::<i32>::new(60_000);
static MAX_HOST_CONNECTIONS: GucSetting<i32> = GucSetting::<i32>::new(0);

pub fn define() {
    use GucContext::{Sighup, Suset, Userset};
    let (plain, ms) = (GucFlags::default(), GucFlags::UNIT_MS);
    let integer = |name: &'static CStr, about: &'static CStr, setting, least, context, flags| {
        GucRegistry::define_int_guc(name, about, c"", setting, least, i32::MAX, context, flags);
    };
    let about = c"More skipped members than this is an error; -1 is no limit.";
    integer(c"muster.max_skipped", about, &MAX_SKIPPED, -1, Userset, plain);
    let about = c"Longest wait to connect and log in to a member; 0 is no limit.";
    integer(c"muster.connect_timeout", about, &CONNECT_TIMEOUT, 0, Userset, ms);
    let about = c"Longest wait for a member's next row; 0 is no limit.";
    integer(c"muster.member_timeout", about, &MEMBER_TIMEOUT, 0, Userset, ms);
    let about = c"Idle connections to members are closed after this.";
    integer(c"muster.idle_timeout", about, &IDLE_TIMEOUT, 0, Sighup, ms);
    let about = c"Most connections to one host and port; 0 is a quarter of that server's max_connections.";
    integer(c"muster.max_host_connections", about, &MAX_HOST_CONNECTIONS, 0, Sighup, plain);
    let about = c"Most members that add_member and discover let one database have.";
    integer(c"muster.max_members", about, &MAX_MEMBERS, 1, Suset, plain);
    let about = c"Aged mirrors that were refreshed no longer ago than this may be read; 0 is none.";
    integer(c"muster.mirror_max_age", about, &MIRROR_MAX_AGE, 0, Userset, GucFlags::UNIT_S);
    let about = c"Threads that parse for each call of xml_tuples or xml_join; 0 is one for each processor, up to 8.";
    GucRegistry::define_int_guc(c"muster.xml_threads", about, c"", &XML_THREADS, 0, 64, Userset, plain);

    let shown = GucFlags::EXPLAIN;
    let about = c"Whether a member that is down, cut off or too slow fails the statement, or is skipped.";
    GucRegistry::define_enum_guc(c"muster.on_member_error", about, c"", &ON_MEMBER_ERROR, Userset, plain);
    let about = c"Where joins across members run.";
    GucRegistry::define_enum_guc(c"muster.join_strategy", about, c"", &JOIN_STRATEGY, Userset, shown);
    let about = c"Sends work to the members; off reads whole mapped tables.";
    GucRegistry::define_bool_guc(c"muster.pushdown", about, c"", &PUSHDOWN, Userset, shown);
    let about = c"Lets idle nodes take over the segments that they mirror.";
    GucRegistry::define_bool_guc(c"muster.balance", about, c"", &BALANCE, Userset, shown);
    let about = c"Lets plans rest on bounds and co-located columns.";
    GucRegistry::define_bool_guc(c"muster.trust_promises", about, c"", &TRUST_PROMISES, Userset, shown);
}

pub fn limits() -> Limits {
    Limits {
        connect_timeout_ms: CONNECT_TIMEOUT.get().unsigned_abs(),
        member_timeout_ms: MEMBER_TIMEOUT.get().unsigned_abs(),
        max_spill_bytes: crate::pg::temp_file_limit_bytes(),
    }
}

pub fn coordinator() -> muster_coordinator::Settings {
    muster_coordinator::Settings {
        idle_timeout_ms: IDLE_TIMEOUT.get().unsigned_abs(),
        max_host_connections: MAX_HOST_CONNECTIONS.get().unsigned_abs(),
    }
}
