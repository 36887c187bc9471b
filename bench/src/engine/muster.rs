//! muster, on a hub made anew so that it has the extension as last built.

use muster_tests::{Server, Session, literal};

use super::OnServer;
use crate::federation::{EVERYONE, Federation, Member, Spread};
use crate::options::Options;
use crate::store::patient;

pub fn start(federation: &Federation, cap: usize, options: &Options) -> OnServer {
    let server = hub(federation, cap, options);
    analyze(&patient(server.admin()), federation);
    OnServer::hub(server, options.timeout)
}

pub fn analyze(session: &Session, federation: &Federation) {
    for group in federation.groups.iter().map(|(name, _)| *name).chain([EVERYONE]) {
        for table in &federation.tables {
            session.run(&format!("ANALYZE {group}.{}", table.name));
        }
    }
}

/// A hub that has not read any member yet. A `cap` of 0 is muster's default.
pub fn hub(federation: &Federation, cap: usize, options: &Options) -> Server {
    // Connections must not be closed as idle while the slower engines take their turns.
    let own = [format!("muster.max_host_connections = {cap}"), "muster.idle_timeout = '1h'".into()];
    let server = OnServer::start_hub(&own.iter().chain(&options.set).map(String::as_str).collect::<Vec<_>>());
    let session = patient(server.admin());
    session.run("CREATE EXTENSION muster");
    for member in &federation.members {
        let uri = if federation.on_mariadb { member.uri().replacen("postgres", "mariadb", 1) } else { member.uri() };
        session.run(&format!("SELECT muster.add_member('{}', '{uri}')", member.name));
    }
    create_group(&session, EVERYONE, &federation.members);
    for (name, range) in &federation.groups {
        create_group(&session, name, &federation.members[range.clone()]);
    }
    for table in &federation.tables {
        session.run(&format!("SELECT muster.create_table('{}', {})", table.name, literal(table.columns)));
        if let Spread::Replicated = table.spread {
            session.run(&format!("SELECT muster.set_replicated('{}')", table.name));
        }
    }
    for columns in &federation.colocated {
        session.run(&format!("SELECT muster.colocate('{}')", columns.join("', '")));
    }
    session.run(&federation.hub_tables);
    server
}

fn create_group(session: &Session, name: &str, members: &[Member]) {
    let names: Vec<_> = members.iter().map(|member| member.name.as_str()).collect();
    session.run(&format!("SELECT muster.create_group('{name}', members => '{{{}}}')", names.join(",")));
}
