use muster_model::{HostLoad, Limit, Load, Rates, Site};

use crate::assert_near;

fn apart() -> Rates {
    Rates { members_capacity: f64::INFINITY, hub_crowding: 0.0, ..Rates::assumed(0) }
}

/// Members with a second's work each.
fn host(members: f64) -> HostLoad {
    let site = Site::default();
    HostLoad { site, alike: 1.0, members, databases: members, work: members * 1000.0, longest: 1000.0, bytes: 0.0 }
}

#[track_caller]
fn assert_time(host: HostLoad, after: f64, rates: &Rates, ms: f64, limit: Limit) {
    let timing = Load { hosts: vec![host], after, ..Load::default() }.time(rates);
    assert_near(timing.total, ms, 0.02);
    assert_eq!(timing.limit, limit);
}

#[test]
fn members_of_one_server_share_its_cores_and_connections() {
    assert_time(HostLoad { alike: 20.0, ..host(1.0) }, 0.0, &apart(), 1000.0, Limit::OneMember);
    assert_time(host(20.0), 0.0, &apart(), 5000.0, Limit::MemberCores);
    let capped = Site { connections: 2.0, ..Site::default() };
    assert_time(HostLoad { site: capped, ..host(20.0) }, 0.0, &apart(), 10_000.0, Limit::Connections);
}

#[test]
fn servers_of_one_machine_share_it_with_each_other_and_the_hub() {
    let (hosts, shared) = (HostLoad { alike: 20.0, ..host(1.0) }, Rates { members_capacity: 2.0, ..apart() });
    assert_time(hosts, 4000.0, &shared, 10_000.0, Limit::MemberCores);
    assert_time(hosts, 4000.0, &Rates { whole_capacity: 2.0, ..shared.clone() }, 12_000.0, Limit::MemberCores);
    assert_time(hosts, 20_000.0, &Rates { hub_crowding: 0.5, ..shared }, 25_000.0, Limit::Hub);
}

#[test]
fn distance_and_bandwidth_count() {
    let far = Site { round_trip: 5000.0, bandwidth: 10.0, ..Site::default() };
    assert_time(HostLoad { site: far, ..host(1.0) }, 0.0, &apart(), 6000.0, Limit::RoundTrips);
    assert_time(HostLoad { site: far, bytes: 1e6, ..host(1.0) }, 0.0, &apart(), 105_000.0, Limit::Bandwidth);
}
