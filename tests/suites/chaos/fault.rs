//! The faults. Each lasts while the readers finish a few queries, and is then mended.

use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::{Duration, Instant};

use fastrand::Rng;
use muster_tests::{PASSWORD, Server, Trap};

use super::leftovers::coordinator;
use super::world::{POSTGRES_MEMBERS, World};
use super::{READERS, Tally, reader};

#[derive(Clone, Copy, Debug)]
pub enum Fault {
    Cut,
    Stall,
    Garble,
    CutAll,
    RestartMembers,
    RestartNode,
    RestartReplica,
    FailOver,
    SlowMember,
    BreakRefresh,
    TerminateCoordinator,
    TerminateReader,
    CancelReader,
    TerminateOnMember,
    TerminateOnNode,
    RotatePassword,
    RetypeColumn,
    RenameColumn,
    ReloadTable,
    FillDisk,
}

impl Fault {
    /// With their weights. Those that take long, or always take the same course, come seldom.
    pub const ALL: &[(Fault, u32)] = &[
        (Fault::Cut, 60),
        (Fault::Stall, 20),
        (Fault::Garble, 30),
        (Fault::CutAll, 10),
        (Fault::RestartMembers, 1),
        (Fault::RestartNode, 1),
        (Fault::RestartReplica, 1),
        (Fault::FailOver, 4),
        (Fault::SlowMember, 8),
        (Fault::BreakRefresh, 8),
        (Fault::TerminateCoordinator, 4),
        (Fault::TerminateReader, 10),
        (Fault::CancelReader, 20),
        (Fault::TerminateOnMember, 10),
        (Fault::TerminateOnNode, 10),
        (Fault::RotatePassword, 2),
        (Fault::RetypeColumn, 6),
        (Fault::RenameColumn, 4),
        (Fault::ReloadTable, 6),
        (Fault::FillDisk, 2),
    ];

    pub fn any(rng: &mut Rng) -> Fault {
        let lots: Vec<_> = Self::ALL.iter().flat_map(|&(fault, weight)| (0..weight).map(move |_| fault)).collect();
        rng.choice(lots).unwrap()
    }

    /// Says whether it found something to strike.
    pub fn strike(self, world: &World, rng: &mut Rng, tally: &Tally) -> bool {
        // Time bounds how long a fault lasts, since readers may be waiting for it to end. No verdict depends on it.
        let linger = |queries: u64, most_ms: u64| {
            let (began, before) = (Instant::now(), tally.queries());
            while tally.queries() < before + queries
                && began.elapsed() < Duration::from_millis(most_ms)
                && !tally.over.load(SeqCst)
            {
                thread::sleep(Duration::from_millis(2));
            }
        };
        let node = &rng.choice(&world.nodes).unwrap().server;
        let site = rng.choice(world.sites()).unwrap();
        let database = world.fleet.database(rng.choice(POSTGRES_MEMBERS).unwrap());
        let migrate = |script: &str| world.host.connect(&database, "postgres").run(script);
        let readers = format!("application_name = '{}'", reader::NAME);
        let mut hit = true;
        match self {
            Fault::Cut | Fault::Stall | Fault::Garble => {
                let mut links = world.links();
                links.retain(|(_, is_checked)| *is_checked || !matches!(self, Fault::Garble));
                let (proxy, _) = rng.choice(links).unwrap();
                let trap = match self {
                    Fault::Cut => Trap::Cut,
                    Fault::Stall => Trap::Stall,
                    _ => Trap::Garble(rng.u8(1..)),
                };
                // So that logins meet the trap too.
                if rng.u8(..4) == 0 {
                    proxy.cut();
                }
                let reach = 1 << rng.u8(4..13);
                proxy.set_trap(rng.u64(..reach), trap);
                let began = Instant::now();
                while !proxy.has_sprung() && began.elapsed() < Duration::from_secs(2) {
                    linger(1, 2);
                }
                hit = proxy.has_sprung();
                if matches!(self, Fault::Stall) {
                    linger(READERS, rng.u64(..100));
                }
                proxy.clear_trap();
            }
            Fault::CutAll => rng.choice(world.links()).unwrap().0.cut(),
            Fault::RestartMembers | Fault::RestartNode | Fault::RestartReplica => {
                let server = match self {
                    Fault::RestartMembers => world.host,
                    Fault::RestartNode => node,
                    _ => &world.standby,
                };
                server.run("pg_ctl", &["stop", "-D", "data", "-m", rng.choice(["fast", "immediate"]).unwrap()]);
                linger(READERS * 2, 1000);
                server.resume();
            }
            Fault::SlowMember => {
                // Its mirror takes over, and must leave alone the segments that change meanwhile.
                let member = rng.choice(["clear", "secure"]).unwrap();
                world.fleet.hub.try_rows("SELECT muster.refresh_mirrors()").ok();
                world.fleet.proxy(member).delay(Duration::from_millis(5));
                let touch = format!("UPDATE t SET k = k WHERE n % 90 = {}", rng.u8(..90));
                world.host.connect(&world.fleet.database(member), "postgres").run(&touch);
                linger(READERS * 3, 1000);
                world.fleet.proxy(member).delay(Duration::ZERO);
            }
            Fault::BreakRefresh => {
                world.host.connect(&world.fleet.database("secure"), "postgres").run("UPDATE t SET k = k");
                let proxy = rng.choice([world.fleet.proxy("secure"), &world.nodes[0].proxy]).unwrap();
                proxy.set_trap(rng.u64(..8192), Trap::Cut);
                if let Err(refusal) = world.fleet.hub.try_rows("SELECT muster.refresh_mirrors()") {
                    assert!(reader::is_clear(&refusal, true), "a refresh failed with {refusal:?}");
                }
                hit = proxy.has_sprung();
                proxy.clear_trap();
            }
            Fault::FailOver => {
                world.fleet.proxy("other").refuse(true);
                world.to_standby.set_trap(rng.u64(..8192), rng.choice([Trap::Cut, Trap::Garble(1)]).unwrap());
                linger(READERS * 3, 1000);
                world.to_standby.clear_trap();
                world.fleet.proxy("other").refuse(false);
            }
            Fault::TerminateCoordinator => hit = signal(site, "terminate", "backend_type = 'muster coordinator'", rng),
            Fault::TerminateReader => hit = signal(world.hub, "terminate", &readers, rng),
            Fault::CancelReader => hit = signal(world.hub, "cancel", &format!("{readers} AND state = 'active'"), rng),
            Fault::TerminateOnMember => hit = signal(world.host, "terminate", "usename = 'app'", rng),
            Fault::TerminateOnNode => hit = signal(node, "terminate", "backend_type = 'client backend'", rng),
            Fault::RotatePassword => {
                let password = format!("{PASSWORD}-{}", rng.u32(..));
                world.host.admin().run(&format!("ALTER ROLE app PASSWORD '{password}'"));
                signal(world.host, "terminate", "usename = 'app'", rng);
                linger(READERS, 1000);
                for member in POSTGRES_MEMBERS {
                    world.fleet.call("set_credentials", &[member, "app", &password]);
                }
            }
            Fault::RetypeColumn => {
                migrate(&format!("ALTER TABLE t ALTER k TYPE {}", rng.choice(["int2", "int4", "int8"]).unwrap()));
            }
            Fault::RenameColumn => {
                migrate("ALTER TABLE t RENAME s TO moved");
                linger(READERS, 1000);
                migrate("ALTER TABLE t RENAME moved TO s");
            }
            Fault::ReloadTable => migrate("CREATE TEMP TABLE old AS TABLE t; TRUNCATE t; INSERT INTO t TABLE old"),
            Fault::FillDisk => {
                // A limit on the size of its files fails the same writes as a full disk, and takes no root.
                let Some(pid) = coordinator(world.hub) else { return false };
                let limit = |size: &str| {
                    let command = format!("prlimit --pid {pid} --fsize={size}: || true");
                    world.hub.admin().run(&format!("COPY (SELECT WHERE false) TO PROGRAM '{command}'"));
                };
                limit("65536");
                linger(READERS * 5, 2000);
                limit("unlimited");
            }
        }
        linger(1, 1000);
        hit
    }
}

/// Cancels or terminates one of the processes that meet the condition.
fn signal(server: &Server, how: &str, condition: &str, rng: &mut Rng) -> bool {
    let signalled = server.admin().lines(&format!(
        "SELECT pg_{how}_backend(pid) FROM (
             SELECT pid FROM pg_stat_activity WHERE {condition} AND pid <> pg_backend_pid()
             ORDER BY state = 'idle', hashint4(pid # {}) LIMIT 1) chosen",
        rng.u16(..)
    ));
    signalled == ["t"]
}
