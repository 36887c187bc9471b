//! Measures muster beside its peers in one run, compares their answers, and prints Markdown tables.

mod answer;
mod crowd;
mod delay;
mod engine;
mod federation;
mod fleet;
mod growth;
mod memory;
mod mirrors;
mod nodes;
mod options;
mod predict;
mod race;
mod report;
mod shares;
mod store;
mod tpch;
mod xml;

use std::time::Instant;

use anyhow::{Result, ensure};

use options::{Options, Section};

fn main() -> Result<()> {
    let options: Options = argh::from_env();
    // The servers inherit the limit, and each engine holds a socket per member.
    rlimit::increase_nofile_limit(65_536)?;

    let mut faults = 0;
    for section in options.sections() {
        let started = Instant::now();
        faults += match section {
            Section::Fleet => fleet::run(&options, fleet::Size::of(&options, 100, 5_000)?)?,
            Section::Thousand => fleet::run(&options, fleet::Size::of(&options, 1_000, 500)?)?,
            Section::Mariadb => fleet::mariadb::run(&options, fleet::Size::of(&options, 100, 5_000)?)?,
            Section::Tpch => tpch::run(&options)?,
            Section::Memory => memory::run(&options).map(|()| 0)?,
            Section::Crowd => crowd::run(&options)?,
            Section::Mirrors => mirrors::run(&options).map(|()| 0)?,
            Section::Nodes => nodes::run(&options)?,
            Section::Predict => predict::run(&options).map(|()| 0)?,
            Section::Growth => growth::run(&options).map(|()| 0)?,
            Section::Xml => xml::run(&options)?,
        };
        eprintln!("{section} took {:.0?}", started.elapsed());
    }
    ensure!(faults == 0, "{faults} answers were wrong or missing");
    Ok(())
}
