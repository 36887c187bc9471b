//! The join, in memory and spilled, against nested loops.

use fastrand::Rng;
use muster_xml::{Kind, Side, Spill, Tuples};

use crate::support::{Answer, Folder, drain, options};

fn join(folder: &Folder, memory: usize, limit: Option<u64>, threads: usize) -> Answer {
    let side = |name, key: &str| Side { files: folder.path(name), rows: "/s/*".to_owned(), key: key.to_owned() };
    let spill = Spill { memory, directory: folder.path("spill").into(), limit };
    drain(Tuples::join(side("l.xml", "@k"), side("r.xml", "k"), spill, options(threads, 2000)).unwrap(), 3)
}

/// Writes both sides, and returns their join.
fn write(folder: &Folder, left: &[u32], right: &[u32]) -> Vec<String> {
    let left: Vec<_> = left.iter().enumerate().map(|(i, k)| (k, format!("<l k='é{k}'>{i}</l>"))).collect();
    let right: Vec<_> = right.iter().enumerate().map(|(i, k)| (k, format!("<r><k>&#233;{k}</k>{i}</r>"))).collect();
    for (name, rows) in [("l.xml", &left), ("r.xml", &right)] {
        folder.write(name, format!("<s><keyless/>{}</s>", rows.iter().map(|row| &*row.1).collect::<String>()));
    }
    let pairs = left.iter().flat_map(|l| right.iter().filter(|r| l.0 == r.0).map(move |r| (l, r)));
    let mut rows: Vec<_> = pairs.map(|(l, r)| format!("é{}|{}|{}", l.0, l.1, r.1)).collect();
    rows.sort();
    rows
}

#[test]
fn any_memory_gives_the_same_pairs() {
    let mut rng = Rng::with_seed(7);
    for (left, right, keys) in
        [(0, 10, 5), (10, 0, 5), (1500, 300, 1000), (300, 1500, 1000), (80, 80, 1), (200, 200, 7)]
    {
        let folder = Folder::new();
        let mut draw = |count| (0..count).map(|_| rng.u32(..keys)).collect::<Vec<_>>();
        let expected = write(&folder, &draw(left), &draw(right));
        for (memory, threads) in [(1 << 30, 3), (10_000, 1), (300, 3), (0, 2)] {
            let mut answer = join(&folder, memory, None, threads);
            answer.rows.sort();
            assert!(answer.error.is_none(), "{:?}", answer.error);
            assert!(answer.rows == expected, "{left} by {right} on {keys} keys in {memory} bytes");
        }
    }
}

#[test]
fn it_spills_only_past_its_memory_and_leaves_nothing() {
    let folder = Folder::new();
    let keys: Vec<_> = (0..500).collect();
    write(&folder, &keys, &keys);
    assert_eq!(join(&folder, 1 << 20, Some(0), 2).rows.len(), 500);
    assert!(matches!(join(&folder, 1000, Some(5000), 2).error.unwrap().kind, Kind::SpillLimit(5000)));
    assert_eq!(std::fs::read_dir(folder.path("spill")).unwrap().count(), 0);

    std::fs::remove_dir(folder.path("spill")).unwrap();
    folder.write("spill", "a file in the way");
    assert!(matches!(join(&folder, 1000, None, 2).error.unwrap().kind, Kind::Spill { .. }));
}

#[test]
fn a_repeated_key_is_an_error() {
    let folder = Folder::new();
    folder.write("l.xml", "<s/>");
    folder.write("r.xml", "<s><r><k/><k/></r></s>");
    let message = join(&folder, 1000, None, 2).error.unwrap().to_string();
    assert!(message.ends_with("r.xml\", line 1, column 11: key \"k\" matches more than once in a row"), "{message}");
}
