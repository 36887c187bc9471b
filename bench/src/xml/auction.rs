//! An auction site in the manner of XMark: items with prose, people with addresses, and the sales that link them.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::store;

/// With an item and a sale each.
const PEOPLE_PER_MEGABYTE: usize = 1_070;

const WORDS: [&str; 16] = [
    "antique", "boxed", "brass", "carved", "early", "engraved", "gilt", "large", "mint", "oak", "pair", "rare",
    "signed", "silver", "walnut", "worn",
];

pub fn path(megabytes: usize) -> Result<PathBuf> {
    Ok(store::directory()?.join(format!("auction-{megabytes}.xml")))
}

/// Makes a file of about that size unless an earlier run did, and returns its length.
pub fn make(path: &Path, megabytes: usize) -> Result<u64> {
    if !path.exists() {
        let unfinished = path.with_extension(std::process::id().to_string());
        let mut out = BufWriter::new(File::create(&unfinished)?);
        write(&mut out, megabytes * PEOPLE_PER_MEGABYTE)?;
        out.flush()?;
        fs::rename(unfinished, path)?;
    }
    Ok(path.metadata()?.len())
}

/// A number that looks random, and is the same in every run.
fn scatter(seed: usize) -> usize {
    ((seed as u64 + 1).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 33) as usize
}

fn words(seed: usize, count: usize) -> String {
    (0..count).map(|index| WORDS[scatter(seed * 64 + index) % WORDS.len()]).collect::<Vec<_>>().join(" ")
}

fn write(out: &mut impl Write, count: usize) -> Result<()> {
    writeln!(out, "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<site>\n<items>")?;
    for i in 0..count {
        let (name, prose, category) = (words(i, 3), words(i, 32), i % 97);
        writeln!(
            out,
            "<item id=\"item{i}\">\n<location>Österreich</location>\n<quantity>1</quantity>\n<name>{name}</name>\n\
             <description><text>{prose} <keyword>{name}</keyword> &amp; {prose}</text></description>\n\
             <incategory category=\"category{category}\"/>\n</item>"
        )?;
    }
    writeln!(out, "</items>\n<people>")?;
    for i in 0..count {
        writeln!(out, "<person id=\"person{i}\">\n<name>{}</name>\n<email>p{i}@example.com</email>", words(i, 2))?;
        if i % 4 != 0 {
            let (postcode, street, city) = (scatter(i) % 100_000, words(i + 1, 2), words(i + 2, 1));
            writeln!(
                out,
                "<address postcode=\"{postcode}\">\n<street>{street}</street>\n<city>{city}</city>\n</address>"
            )?;
        }
        writeln!(out, "</person>")?;
    }
    writeln!(out, "</people>\n<sales>")?;
    for i in 0..count {
        let (seller, buyer, price) = (scatter(2 * i) % count, scatter(2 * i + 1) % count, scatter(i) % 500);
        writeln!(
            out,
            "<sale>\n<seller person=\"person{seller}\"/>\n<buyer person=\"person{buyer}\"/>\n\
             <itemref item=\"item{i}\"/>\n<price>{price}.50</price>\n</sale>"
        )?;
    }
    Ok(writeln!(out, "</sales>\n</site>")?)
}
