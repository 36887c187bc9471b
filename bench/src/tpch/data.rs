//! TPC-H's tables, on the members and in one database that holds all rows.

use std::fmt::Display;
use std::io::{BufWriter, Write};

use anyhow::Result;
use muster_tests::{Server, Session};
use tpchgen::generators as generate;

use crate::federation::{Federation, Member, Spread, Table};
use crate::options::Layout;
use crate::store::{self, Kept, patient};

pub const MEMBERS: usize = 8;
pub const CONNECTIONS: usize = 300;
pub const WHOLE: &str = "whole";

struct Definition {
    name: &'static str,
    columns: &'static str,
    /// Its first column is the one by which the table may be spread.
    primary_key: &'static str,
    indexes: &'static [&'static str],
}

const TABLES: [Definition; 8] = [
    Definition {
        name: "region",
        columns: "r_regionkey int, r_name char(25), r_comment varchar(152)",
        primary_key: "r_regionkey",
        indexes: &[],
    },
    Definition {
        name: "nation",
        columns: "n_nationkey int, n_name char(25), n_regionkey int, n_comment varchar(152)",
        primary_key: "n_nationkey",
        indexes: &[],
    },
    Definition {
        name: "supplier",
        columns: "s_suppkey int, s_name char(25), s_address varchar(40), s_nationkey int, s_phone char(15),
                  s_acctbal numeric(15,2), s_comment varchar(101)",
        primary_key: "s_suppkey",
        indexes: &[],
    },
    Definition {
        name: "customer",
        columns: "c_custkey int, c_name varchar(25), c_address varchar(40), c_nationkey int, c_phone char(15),
                  c_acctbal numeric(15,2), c_mktsegment char(10), c_comment varchar(117)",
        primary_key: "c_custkey",
        indexes: &[],
    },
    Definition {
        name: "part",
        columns: "p_partkey int, p_name varchar(55), p_mfgr char(25), p_brand char(10), p_type varchar(25), p_size int,
                  p_container char(10), p_retailprice numeric(15,2), p_comment varchar(23)",
        primary_key: "p_partkey",
        indexes: &[],
    },
    Definition {
        name: "partsupp",
        columns: "ps_partkey int, ps_suppkey int, ps_availqty int, ps_supplycost numeric(15,2),
                  ps_comment varchar(199)",
        primary_key: "ps_partkey, ps_suppkey",
        indexes: &["ps_suppkey"],
    },
    Definition {
        name: "orders",
        columns: "o_orderkey int, o_custkey int, o_orderstatus char(1), o_totalprice numeric(15,2), o_orderdate date,
                  o_orderpriority char(15), o_clerk char(15), o_shippriority int, o_comment varchar(79)",
        primary_key: "o_orderkey",
        indexes: &["o_custkey"],
    },
    Definition {
        name: "lineitem",
        columns: "l_orderkey int, l_partkey int, l_suppkey int, l_linenumber int, l_quantity numeric(15,2),
                  l_extendedprice numeric(15,2), l_discount numeric(15,2), l_tax numeric(15,2), l_returnflag char(1),
                  l_linestatus char(1), l_shipdate date, l_commitdate date, l_receiptdate date,
                  l_shipinstruct char(25), l_shipmode char(10), l_comment varchar(44)",
        primary_key: "l_orderkey, l_linenumber",
        indexes: &["l_partkey, l_suppkey"],
    },
];

impl Definition {
    fn is_spread(&self, layout: Layout) -> bool {
        match self.name {
            "orders" | "lineitem" => true,
            "region" | "nation" => false,
            _ => layout == Layout::Spread,
        }
    }

    fn key(&self) -> &'static str {
        self.primary_key.split_once(',').map_or(self.primary_key, |(first, _)| first)
    }

    /// Loads slice `part` of `parts`, counted from 1. Slices are ranges of the key.
    fn load(&self, session: &Session, scale: f64, part: i32, parts: i32) -> Result<()> {
        let Self { name, columns, primary_key, indexes } = self;
        session.run(&format!("BEGIN; CREATE TABLE {name} ({columns})"));
        match *name {
            "region" => copy(session, name, generate::RegionGenerator::new(scale, part, parts).iter()),
            "nation" => copy(session, name, generate::NationGenerator::new(scale, part, parts).iter()),
            "supplier" => copy(session, name, generate::SupplierGenerator::new(scale, part, parts).iter()),
            "customer" => copy(session, name, generate::CustomerGenerator::new(scale, part, parts).iter()),
            "part" => copy(session, name, generate::PartGenerator::new(scale, part, parts).iter()),
            "partsupp" => copy(session, name, generate::PartSuppGenerator::new(scale, part, parts).iter()),
            "orders" => copy(session, name, generate::OrderGenerator::new(scale, part, parts).iter()),
            _ => copy(session, name, generate::LineItemGenerator::new(scale, part, parts).iter()),
        }?;
        session.run(&format!("ALTER TABLE {name} ADD PRIMARY KEY ({primary_key})"));
        for index in *indexes {
            session.run(&format!("CREATE INDEX ON {name} ({index})"));
        }
        session.run(&format!("ANALYZE {name}; COMMIT"));
        Ok(())
    }
}

/// All of one table.
pub fn load_table(session: &Session, name: &str, scale: f64) -> Result<()> {
    TABLES.iter().filter(|table| table.name == name).try_for_each(|table| table.load(session, scale, 1, 1))
}

fn copy(session: &Session, table: &str, rows: impl Iterator<Item = impl Display>) -> Result<()> {
    let mut client = session.client();
    let mut sink = client.copy_in(&format!("COPY {table} FROM STDIN (DELIMITER '|', FREEZE)"))?;
    let mut buffer = BufWriter::with_capacity(1 << 16, &mut sink);
    for row in rows {
        // The generator ends every field with the delimiter, the last one too.
        writeln!(buffer, "{}", row.to_string().trim_end_matches('|'))?;
    }
    buffer.flush()?;
    drop(buffer);
    sink.finish()?;
    Ok(())
}

fn name(member: usize) -> String {
    format!("shard_{member}")
}

pub fn open(scale: f64, layout: Layout) -> Result<Kept> {
    let connections = format!("max_connections = {CONNECTIONS}");
    let settings = [&connections, "shared_buffers = 2GB", "work_mem = 64MB", "random_page_cost = 1.1"];
    store::open(&format!("tpch-{scale}-{layout}"), &settings, |server| {
        let admin = patient(server.admin());
        let load = |database: &str, spread: bool, part: usize, parts: usize| {
            let session = patient(server.connect(database, "app"));
            let mut tables = TABLES.iter().filter(|table| table.is_spread(layout) == spread);
            tables.try_for_each(|table| table.load(&session, scale, part as i32, parts as i32))
        };
        server.create_database(WHOLE, "");
        load(WHOLE, false, 1, 1)?;
        for member in 1..=MEMBERS {
            store::copy_database(&admin, WHOLE, &name(member));
            load(&name(member), true, member, MEMBERS)?;
        }
        load(WHOLE, true, 1, 1)
    })
}

pub fn federation(server: &Server, layout: Layout) -> Federation {
    let members: Vec<_> = (1..=MEMBERS).map(|member| Member { name: name(member), port: server.port }).collect();
    let sessions: Vec<_> = members.iter().map(|member| server.connect(&member.name, "app")).collect();
    let table = |table: &Definition| {
        let least = format!("SELECT min({}) FROM {}", table.key(), table.name);
        let starts =
            || sessions.iter().map(|session| session.value(&least).parse().expect("no slice is empty")).collect();
        let spread = if table.is_spread(layout) { Spread::ByRange(table.key(), starts()) } else { Spread::Replicated };
        Table { name: table.name, columns: table.columns, spread }
    };
    let mut colocated: Vec<&[&str]> = vec![&["orders.o_orderkey", "lineitem.l_orderkey"]];
    if layout == Layout::Spread {
        colocated.push(&["part.p_partkey", "partsupp.ps_partkey"]);
    }
    let tables = TABLES.iter().map(table).collect();
    Federation { members, tables, colocated, remote_estimates: true, ..Federation::default() }
}
