//! The symbols that the extension's script and the postmaster refer to.

use pgrx::pg_sys::{self, Datum};
use pgrx::prelude::pg_guard;

use super::Call;
use crate::functions;

/// Each entry: the symbol, that of its calling convention, and its body.
macro_rules! sql_functions {
    ($($symbol:ident $info:ident |$call:ident| $body:expr;)*) => {$(
        // SAFETY: no other symbol of the process has these names, and PostgreSQL passes a valid call.
        #[unsafe(no_mangle)]
        unsafe extern "C-unwind" fn $symbol(call: pg_sys::FunctionCallInfo) -> Datum {
            let $call = Call(call);
            // SAFETY: this is the outermost Rust frame, where panics must become errors.
            unsafe { pg_sys::panic::pgrx_extern_c_guard(|| $body) }
        }

        // SAFETY: as above.
        #[unsafe(no_mangle)]
        extern "C" fn $info() -> &'static pg_sys::Pg_finfo_record {
            &pg_sys::Pg_finfo_record { api_version: 1 }
        }
    )*};
}

/// For a function that returns `void`, a trigger's nothing, or a set that it has stored.
fn nothing(call: Call, body: fn(Call)) -> Datum {
    body(call);
    Datum::null()
}

sql_functions! {
    fdw_handler_wrapper pg_finfo_fdw_handler_wrapper |_call| super::fdw::routine();
    fdw_validator_wrapper pg_finfo_fdw_validator_wrapper |call| nothing(call, crate::catalog::validate);
    setup_changed_wrapper pg_finfo_setup_changed_wrapper |call| nothing(call, functions::setup_changed);
    runner_input_wrapper pg_finfo_runner_input_wrapper |call| nothing(call, functions::runner_input);
    parse_uri_wrapper pg_finfo_parse_uri_wrapper |call| nothing(call, functions::parse_uri);
    group_members_wrapper pg_finfo_group_members_wrapper |call| call.result(Some(&functions::group_members(call)));
    mapping_item_wrapper pg_finfo_mapping_item_wrapper |call| call.result(functions::mapping_item(call).as_deref());
    query_wrapper pg_finfo_query_wrapper |call| nothing(call, functions::query);
    query_uri_wrapper pg_finfo_query_uri_wrapper |call| nothing(call, functions::query_uri);
    shapes_wrapper pg_finfo_shapes_wrapper |call| nothing(call, functions::shapes);
    // Naming it as a function's planner support loads the library, with its hooks, before the call is planned.
    load_wrapper pg_finfo_load_wrapper |_call| Datum::null();
    each_wrapper pg_finfo_each_wrapper |call| nothing(call, functions::each);
    each_json_wrapper pg_finfo_each_json_wrapper |call| nothing(call, functions::each_json);
    last_query_wrapper pg_finfo_last_query_wrapper |call| nothing(call, functions::last_query);
    disconnect_wrapper pg_finfo_disconnect_wrapper |call| nothing(call, functions::disconnect);
    activity_wrapper pg_finfo_activity_wrapper |call| nothing(call, functions::monitor::activity);
    member_stats_wrapper pg_finfo_member_stats_wrapper |call| nothing(call, functions::monitor::member_stats);
    reset_member_stats_wrapper pg_finfo_reset_member_stats_wrapper |call| nothing(call, functions::monitor::reset_member_stats);
    forget_member_wrapper pg_finfo_forget_member_wrapper |call| nothing(call, functions::monitor::forget_member);
    before_drop_wrapper pg_finfo_before_drop_wrapper |call| nothing(call, functions::ddl::before_drop);
    before_naming_wrapper pg_finfo_before_naming_wrapper |call| nothing(call, functions::ddl::before_naming);
    parse_condition_wrapper pg_finfo_parse_condition_wrapper |call| nothing(call, functions::parse_condition);
    node_relay_wrapper pg_finfo_node_relay_wrapper |call| nothing(call, crate::node::relay);
    node_problems_wrapper pg_finfo_node_problems_wrapper |call| nothing(call, crate::node::problems);
    node_work_wrapper pg_finfo_node_work_wrapper |call| nothing(call, crate::node::work);
    copy_mirrors_wrapper pg_finfo_copy_mirrors_wrapper |call| nothing(call, crate::mirror::copy_mirrors);
    tidy_node_wrapper pg_finfo_tidy_node_wrapper |call| nothing(call, crate::mirror::tidy_node);
    tidy_member_wrapper pg_finfo_tidy_member_wrapper |call| call.result(Some(&crate::mirror::tidy_member(call).to_string()));
    stale_segments_wrapper pg_finfo_stale_segments_wrapper |call| call.result(crate::mirror::stale_segments(call).as_deref());
    mirror_rows_wrapper pg_finfo_mirror_rows_wrapper |call| nothing(call, crate::mirror::unplanned_rows);
    measure_wrapper pg_finfo_measure_wrapper |call| nothing(call, crate::predict::measure);
    estimate_wrapper pg_finfo_estimate_wrapper |call| nothing(call, crate::predict::estimate);
    findings_wrapper pg_finfo_findings_wrapper |call| nothing(call, crate::predict::findings);
    xml_tuples_wrapper pg_finfo_xml_tuples_wrapper |call| call.stream::<crate::xml::XmlTuples>();
    xml_join_wrapper pg_finfo_xml_join_wrapper |call| call.stream::<crate::xml::XmlJoin>();
}

#[pg_guard]
extern "C-unwind" fn _PG_init() {
    super::omit_backtraces();
    crate::settings::define();
    super::install_hooks();
}

// SAFETY: no other symbol of the process has this name.
#[unsafe(no_mangle)]
#[pg_guard]
extern "C-unwind" fn muster_coordinator_main(_argument: Datum) {
    crate::worker::run();
}
