//! Runs every `sql` block of the manual. `MUSTER_PAGE=nodes` runs one page's.
//!
//! A page starts on the fleet of `make demo`, or on an empty hub if it makes that fleet itself. `<page>.sql` in this
//! folder is run first. [`world`] has the addresses that examples may use, and [`page`] the rules for their output.

mod page;
mod world;

use std::fs;
use std::path::Path;

use world::World;

#[test]
fn every_example_runs_and_prints_what_the_page_shows() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let mut pages: Vec<_> = fs::read_dir(root.join("docs")).unwrap().map(|entry| entry.unwrap().path()).collect();
    pages.retain(|path| path.extension().is_some_and(|extension| extension == "md"));
    pages.push(root.join("README.md"));
    pages.sort();
    let (mut world, mut faults, mut count) = (World::new(), Vec::new(), 0);
    for path in pages {
        let name = path.file_stem().unwrap().to_str().unwrap();
        let shown = page::examples(&fs::read_to_string(&path).unwrap());
        if shown.is_empty() || std::env::var("MUSTER_PAGE").is_ok_and(|wanted| wanted != name) {
            continue;
        }
        let hidden = fs::read_to_string(root.join(format!("tests/suites/manual/{name}.sql"))).unwrap_or_default();
        let examples: Vec<_> = page::preparations(&hidden).into_iter().chain(shown).collect();
        if let Some(address) = examples.iter().find_map(|example| world::unknown_address(&example.sql)) {
            faults.push(format!("{name}: the test has no server at {address}"));
            continue;
        }
        let printed = world.run(&examples);
        assert_eq!(printed.len(), examples.len() + 1, "{name}: a quote is not closed:\n{}", printed.concat());
        let wrong = examples.iter().zip(&printed).find(|(example, printed)| !example.agrees_with(printed));
        faults.extend(wrong.map(|(example, printed)| format!("{name}:\n{}\nprinted:{printed}", example.sql)));
        count += examples.len();
    }
    assert!(faults.is_empty(), "{}", faults.join("\n\n"));
    assert!(count > 0, "no page has examples");
}
