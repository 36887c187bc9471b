//! The same fleet and questions on MariaDB.

use anyhow::Result;
use muster_tests::MySql;

use super::data::{self, CONNECTIONS_PER_MEMBER, MODULUS, PERSONS, SCATTER, SERVERS, Size, VISITS};
use super::queries;
use crate::engine::{self, FLOOR_USER, Manner};
use crate::federation::{Federation, LABELLED};
use crate::options::{Kind, Options};
use crate::race;

pub fn run(options: &Options, size: Size) -> Result<u32> {
    let connections = size.members.div_ceil(SERVERS) * CONNECTIONS_PER_MEMBER;
    let settings = [&format!("--max-connections={}", connections + 20), "--innodb-buffer-pool-size=512M"];
    let servers: Vec<_> = std::thread::scope(|scope| {
        let making: Vec<_> = (0..SERVERS).map(|index| scope.spawn(move || make(&settings, size, index))).collect();
        making.into_iter().map(|thread| thread.join().expect("making the fleet failed")).collect()
    });
    let ports: Vec<_> = servers.iter().map(|server| server.port).collect();
    let federation = Federation { on_mariadb: true, ..data::federation(size, &ports) };
    let kinds = options.engines(&[Kind::Floor, Kind::Muster, Kind::MysqlFdw]);
    let mut entrants = engine::start(&kinds, &federation, connections / 2, options)?;
    race::warm_up(&mut entrants, &queries::count());

    let queries: Vec<_> = queries::all(size).into_iter().filter(|query| options.wants_query(&query.name)).collect();
    let title = format!("{} MariaDB members of {} persons and {} visits", size.members, size.persons, size.visits());
    race::run(&title, &mut entrants, &queries, Manner::default(), options)
}

fn make(settings: &[&str], size: Size, index: usize) -> MySql {
    let server = MySql::start_mariadb(settings);
    server.run("mysql", &format!("CREATE USER {FLOOR_USER}; GRANT SELECT ON *.* TO {FLOOR_USER}"));
    for member in (index..size.members).step_by(SERVERS) {
        server.run("mysql", &script(size, member));
    }
    server
}

fn script(size: Size, member: usize) -> String {
    let (name, persons, visits, half) = (data::name(member), size.persons, size.visits(), size.members / 2);
    let twin = if member >= half { half * persons } else { 0 };
    let [own_persons, own_visits] = [PERSONS, VISITS].map(|columns| columns.replace("text", "varchar(40)"));
    format!(
        "CREATE DATABASE {name} CHARSET utf8mb4; USE {name};
         CREATE TABLE persons ({own_persons}, PRIMARY KEY (id), KEY (passport));
         CREATE TABLE visits ({own_visits}, PRIMARY KEY (id), KEY (person_id));
         INSERT persons
         SELECT id, (n - IF(id % 10 = 0, {twin}, 0)) * {SCATTER} % {MODULUS}, CONCAT('person ', LEFT(MD5(n), 12)),
                CONCAT('city ', CRC32(n) % 20), DATE'1940-01-01' + INTERVAL CRC32(n) DIV 20 % 29000 DAY,
                CRC32(n) % 15000000 / 100
         FROM (SELECT seq id, {member} * {persons} + seq - 1 n FROM seq_1_to_{persons}) s;
         INSERT visits
         SELECT id, 1 + r % {persons}, DATE'2022-01-01' + INTERVAL r DIV 7 % 1095 DAY,
                CONCAT('diagnosis ', r DIV 100003 % 200), r DIV 1009 % 500000 / 100
         FROM (SELECT {member} * {visits} + seq id, CRC32({member} * {visits} + seq) r FROM seq_1_to_{visits}) s;
         ANALYZE TABLE persons, visits;
         CREATE VIEW {LABELLED}_persons AS SELECT *, '{name}' AS _member FROM persons;
         CREATE VIEW {LABELLED}_visits AS SELECT *, '{name}' AS _member FROM visits"
    )
}
