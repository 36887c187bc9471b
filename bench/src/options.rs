//! The command line.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use argh::FromArgs;

/// Declares an enum whose values have names on the command line.
macro_rules! named {
    ($name:ident { $($variant:ident = $text:literal),+ }) => {
        #[derive(Clone, Copy, PartialEq)]
        pub enum $name { $($variant),+ }

        impl $name {
            pub const ALL: &[Self] = &[$(Self::$variant),+];
        }

        impl fmt::Display for $name {
            fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
                formatter.pad(match self { $(Self::$variant => $text),+ })
            }
        }

        impl FromStr for $name {
            type Err = String;

            fn from_str(text: &str) -> Result<Self, String> {
                let found = Self::ALL.iter().find(|value| value.to_string() == text);
                found.copied().ok_or_else(|| format!("expected one of: {}", [$($text),+].join(", ")))
            }
        }
    };
}

named!(Section {
    Fleet = "fleet", Thousand = "thousand", Mariadb = "mariadb", Tpch = "tpch", Memory = "memory", Crowd = "crowd", Xml = "xml",
    Nodes = "nodes", Mirrors = "mirrors", Predict = "predict", Growth = "growth"
});
named!(Mode { Warm = "warm", Session = "session", Latency = "latency", Waves = "waves", Planning = "planning" });
named!(Kind { Floor = "floor", Postgres = "postgres", Muster = "muster", Fdw = "fdw", MysqlFdw = "mysql_fdw", Duckdb = "duckdb" });
named!(Layout { Replicated = "replicated", Spread = "spread" });

/// Values separated by commas.
pub struct List<T>(pub Vec<T>);

impl<T: FromStr> FromStr for List<T> {
    type Err = T::Err;

    fn from_str(text: &str) -> Result<Self, T::Err> {
        text.split(',').map(str::parse).collect::<Result<_, _>>().map(Self)
    }
}

/// Measures muster beside postgres_fdw, DuckDB and hand-written SQL. Data sets are made on first use and kept.
#[derive(FromArgs)]
pub struct Options {
    /// any of fleet (100 members), thousand (1,000), mariadb, tpch, memory, crowd, xml, nodes, mirrors, predict, growth; default: all
    #[argh(positional)]
    sections: Vec<Section>,
    /// of muster,floor,postgres,fdw,mysql_fdw,duckdb; default: all that a section has
    #[argh(option, short = 'e')]
    engines: Option<List<Kind>>,
    /// of lookup,count,group,distinct,top,join,watchlist,halves,scan, of q1 to q22, of scale,gain, of skew0,skew0.2,skew0.5,skew0.68,slow,simulation,size,wide,trigger, or such as tuples4,join400
    #[argh(option, short = 'q')]
    pub queries: Option<List<String>>,
    /// of warm,session,latency,waves,planning, for the fleets
    #[argh(option, short = 'm')]
    pub modes: Option<List<Mode>>,
    /// most timed runs of each query on each engine (31)
    #[argh(option, default = "31")]
    pub runs: usize,
    /// seconds after which an engine stops repeating a query (1.5)
    #[argh(option, default = "Duration::from_millis(1500)", from_str_fn(seconds))]
    pub budget: Duration,
    /// seconds after which a query is given up (20)
    #[argh(option, default = "Duration::from_secs(20)", from_str_fn(seconds))]
    pub timeout: Duration,
    /// members of a fleet, or databases of the crowd's server
    #[argh(option)]
    pub members: Option<usize>,
    /// persons on each member of a fleet, who have four visits each
    #[argh(option)]
    pub persons: Option<usize>,
    /// scale factor of TPC-H (0.3)
    #[argh(option, default = "0.3")]
    pub scale: f64,
    /// where TPC-H's customer, supplier, part and partsupp are: replicated (default) or spread
    #[argh(option, default = "Layout::Replicated")]
    pub layout: Layout,
    /// size of the memory section's scan (5)
    #[argh(option, default = "5.0")]
    pub gigabytes: f64,
    /// rows on each side of the nodes' join (5000000)
    #[argh(option, default = "5_000_000")]
    pub rows: usize,
    /// of one processor, for the hub and for each node; the mirrors' eight servers get half as much (0.2)
    #[argh(option, default = "0.2")]
    pub share: f64,
    /// sessions in the crowd (50)
    #[argh(option, default = "50")]
    pub sessions: usize,
    /// a line for the postgresql.conf of muster's hub; may be repeated
    #[argh(option)]
    pub set: Vec<String>,
    /// predict the queries to which prices are fitted, and not those that are held out
    #[argh(switch)]
    pub tuning: bool,
    /// a directory for the predict section's plots
    #[argh(option)]
    pub plots: Option<std::path::PathBuf>,
    /// print muster's EXPLAIN ANALYZE of each query
    #[argh(switch)]
    pub explain: bool,
    /// after each table, print the URI of muster's hub and keep the servers up until Enter
    #[argh(switch)]
    pub hold: bool,
}

fn seconds(text: &str) -> Result<Duration, String> {
    let duration = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.ok_or_else(|| "expected a number of seconds".into())
}

impl Options {
    pub fn sections(&self) -> Vec<Section> {
        if self.sections.is_empty() { Section::ALL.to_vec() } else { self.sections.clone() }
    }

    /// Those of a section's engines that were asked for.
    pub fn engines(&self, offered: &[Kind]) -> Vec<Kind> {
        let wanted = self.engines.as_ref().map_or(Kind::ALL, |list| &list.0);
        offered.iter().copied().filter(|kind| wanted.contains(kind)).collect()
    }

    pub fn wants_query(&self, name: &str) -> bool {
        self.queries.as_ref().is_none_or(|list| list.0.iter().any(|wanted| wanted == name))
    }
}
