//! The clinics' rows, which are a function of the fleet's size alone.

use anyhow::{Result, ensure};
use muster_tests::Server;

use crate::federation::{Federation, LABELLED, Member, Spread, Table};
use crate::options::Options;
use crate::store::{self, Kept};

pub const SERVERS: usize = 4;

/// Room for every engine's connections at once.
pub const CONNECTIONS_PER_MEMBER: usize = 8;

const WATCHED: usize = 1000;
pub const PERSONS: &str = "id int, passport bigint, name text, city text, born date, income numeric(10,2)";
pub const VISITS: &str = "id int, person_id int, day date, diagnosis text, cost numeric(8,2)";

// Multiplying by one prime modulo another scatters serial numbers without a collision.
pub const SCATTER: i64 = 2_654_435_761;
pub const MODULUS: i64 = 4_294_967_291;

#[derive(Clone, Copy)]
pub struct Size {
    pub members: usize,
    pub persons: usize,
}

impl Size {
    pub fn of(options: &Options, members: usize, persons: usize) -> Result<Self> {
        let size = Self { members: options.members.unwrap_or(members), persons: options.persons.unwrap_or(persons) };
        ensure!(size.members >= SERVERS, "a fleet needs at least {SERVERS} members");
        ensure!(size.members * size.persons >= WATCHED, "a fleet needs at least {WATCHED} persons in all");
        Ok(size)
    }

    pub fn visits(self) -> usize {
        4 * self.persons
    }

    /// The rows of the hub's own table: passports from all over the fleet, and a reason for each.
    pub fn watchlist(self) -> Vec<(i64, String)> {
        let step = self.members * self.persons / WATCHED;
        (0..WATCHED).map(|i| (passport(i * step + i % step), format!("reason {}", i % 7))).collect()
    }
}

pub fn passport(serial: usize) -> i64 {
    serial as i64 * SCATTER % MODULUS
}

pub fn name(member: usize) -> String {
    format!("clinic_{member:04}")
}

pub fn open(size: Size) -> Result<Vec<Kept>> {
    let connections = format!("max_connections = {}", size.members.div_ceil(SERVERS) * CONNECTIONS_PER_MEMBER + 20);
    let settings = [&connections, "shared_buffers = 512MB", "work_mem = 16MB"];
    let open = |index| {
        let name = format!("fleet-{}x{}-{index}", size.members, size.persons);
        store::open(&name, &settings, |server| {
            fill(server, size, index);
            Ok(())
        })
    };
    std::thread::scope(|scope| {
        let opening: Vec<_> = (0..SERVERS).map(|index| scope.spawn(move || open(index))).collect();
        opening.into_iter().map(|thread| thread.join().expect("making the fleet failed")).collect()
    })
}

fn fill(server: &Server, size: Size, index: usize) {
    server.create_database("clinic", "");
    server
        .connect("clinic", "app")
        .run(&format!("CREATE TABLE persons ({PERSONS}); CREATE TABLE visits ({VISITS}); CREATE SCHEMA {LABELLED}"));
    let admin = server.admin();
    for member in (index..size.members).step_by(SERVERS) {
        store::copy_database(&admin, "clinic", &name(member));
        let session = server.connect(&name(member), "app");
        session.run(&script(size, member));
        session.run("VACUUM (FREEZE, ANALYZE) persons, visits");
    }
}

fn script(size: Size, member: usize) -> String {
    let (name, persons, visits, half) = (name(member), size.persons, size.visits(), size.members / 2);
    // Every tenth person of the second half of the fleet is known in the first half too.
    let twin = if member >= half { half * persons } else { 0 };
    format!(
        "INSERT INTO persons
         SELECT id, (n - CASE WHEN id % 10 = 0 THEN {twin} ELSE 0 END) * {SCATTER} % {MODULUS},
                'person ' || left(md5(n::text), 12), 'city ' || r % 20, date '1940-01-01' + (r / 20 % 29000)::int,
                r % 15000000 / 100.0
         FROM generate_series(1, {persons}) id, LATERAL (SELECT {member}::bigint * {persons} + id - 1) s(n),
              LATERAL (SELECT hashint8extended(n, 1) & {mask}) h(r);
         INSERT INTO visits
         SELECT id, 1 + r % {persons}, date '2022-01-01' + (r / 7 % 1095)::int, 'diagnosis ' || r / 100003 % 200,
                r / 1009 % 500000 / 100.0
         FROM generate_series({member} * {visits} + 1, ({member} + 1) * {visits}) id,
              LATERAL (SELECT hashint4extended(id, 2) & {mask}) h(r);
         ALTER TABLE persons ADD PRIMARY KEY (id);
         ALTER TABLE visits ADD PRIMARY KEY (id);
         CREATE INDEX ON persons (passport);
         CREATE INDEX ON visits (person_id);
         CREATE VIEW {LABELLED}.persons AS SELECT *, text '{name}' AS _member FROM persons;
         CREATE VIEW {LABELLED}.visits AS SELECT *, text '{name}' AS _member FROM visits",
        mask = i64::MAX
    )
}

pub fn federation(size: Size, ports: &[u16]) -> Federation {
    let table = |name, columns| Table { name, columns, spread: Spread::ByMember };
    let watched: Vec<_> = size.watchlist().iter().map(|(key, reason)| format!("({key}, '{reason}')")).collect();
    Federation {
        members: (0..size.members).map(|member| Member { name: name(member), port: ports[member % SERVERS] }).collect(),
        tables: vec![table("persons", PERSONS), table("visits", VISITS)],
        groups: vec![("east", 0..size.members / 2), ("west", size.members / 2..size.members)],
        hub_tables: format!(
            "CREATE TABLE watchlist (passport bigint, reason text); INSERT INTO watchlist VALUES {}; ANALYZE watchlist",
            watched.join(", ")
        ),
        ..Federation::default()
    }
}
