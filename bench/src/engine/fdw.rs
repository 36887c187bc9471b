//! postgres_fdw or mysql_fdw as an expert would set it up: partitions, asynchronous scans, large fetches and statistics.

use muster_tests::PASSWORD;

use super::OnServer;
use crate::federation::{EVERYONE, Federation, LABELLED, Member, Spread, Table};
use crate::options::Options;
use crate::store::patient;

const SETTINGS: &[&str] =
    &["enable_partitionwise_join = on", "enable_partitionwise_aggregate = on", "max_locks_per_transaction = 512"];

pub fn has_mysql_fdw() -> bool {
    OnServer::start_hub(&[]).admin().value("SELECT 'mysql_fdw' IN (SELECT name FROM pg_available_extensions)") == "t"
}

pub fn start(federation: &Federation, options: &Options) -> OnServer {
    let server = OnServer::start_hub(SETTINGS);
    let session = patient(server.admin());
    let wrapper = if federation.on_mariadb { "mysql_fdw" } else { "postgres_fdw" };
    session.run(&format!("CREATE EXTENSION {wrapper}; CREATE SCHEMA {EVERYONE}; CREATE SCHEMA partitions"));
    for Member { name, port } in &federation.members {
        if federation.on_mariadb {
            session.run(&format!(
                "CREATE SERVER {name} FOREIGN DATA WRAPPER mysql_fdw OPTIONS (
                     host '127.0.0.1', port '{port}', fetch_size '10000');
                 CREATE USER MAPPING FOR PUBLIC SERVER {name} OPTIONS (username 'app', password '{PASSWORD}')"
            ));
            continue;
        }
        session.run(&format!(
            "CREATE SERVER {name} FOREIGN DATA WRAPPER postgres_fdw OPTIONS (
                 host '127.0.0.1', port '{port}', dbname '{name}', async_capable 'true', fetch_size '10000',
                 parallel_commit 'true', use_remote_estimate '{}');
             CREATE USER MAPPING FOR PUBLIC SERVER {name} OPTIONS (user 'app', password '{PASSWORD}')",
            federation.remote_estimates
        ));
    }
    for table in &federation.tables {
        session.run(&definition(table, federation));
        // This analyses the partitions too. mysql_fdw takes no sample.
        if !federation.on_mariadb {
            session.run(&format!("ANALYZE {EVERYONE}.{}", table.name));
        }
    }
    for (group, range) in &federation.groups {
        let (first, last) = (&federation.members[range.start].name, &federation.members[range.end - 1].name);
        session.run(&format!("CREATE SCHEMA {group}"));
        for Table { name, .. } in &federation.tables {
            session.run(&format!(
                "CREATE VIEW {group}.{name} AS
                 SELECT * FROM {EVERYONE}.{name} WHERE _member BETWEEN '{first}' AND '{last}'"
            ));
        }
    }
    session.run(&federation.hub_tables);
    OnServer::hub(server, options.timeout)
}

fn definition(Table { name, columns, spread }: &Table, federation: &Federation) -> String {
    let members = &federation.members;
    let table = format!("{EVERYONE}.{name}");
    let (parent, schema, bounds): (_, _, Vec<_>) = match spread {
        Spread::Replicated => {
            let server = &members[0].name;
            return format!("CREATE FOREIGN TABLE {table} ({columns}) SERVER {server} OPTIONS (schema_name 'public')");
        }
        Spread::ByMember => {
            let bounds = members.iter().map(|member| format!("IN ('{}')", member.name));
            (format!("({columns}, _member text) PARTITION BY LIST (_member)"), LABELLED, bounds.collect())
        }
        Spread::ByRange(key, starts) => {
            let ends = starts[1..].iter().map(i64::to_string).chain(["MAXVALUE".into()]);
            let bounds = starts.iter().zip(ends).map(|(start, end)| format!("FROM ({start}) TO ({end})"));
            (format!("({columns}) PARTITION BY RANGE ({key})"), "public", bounds.collect())
        }
    };
    let partitions = members.iter().zip(bounds).map(|(Member { name: member, .. }, bound)| {
        let place = match federation.on_mariadb {
            true => format!("dbname '{member}', table_name '{schema}_{name}'"),
            false => format!("schema_name '{schema}', table_name '{name}'"),
        };
        format!(
            "CREATE FOREIGN TABLE partitions.{name}_{member} PARTITION OF {table} FOR VALUES {bound}
             SERVER {member} OPTIONS ({place});"
        )
    });
    format!("CREATE TABLE {table} {parent}; {}", partitions.collect::<String>())
}
