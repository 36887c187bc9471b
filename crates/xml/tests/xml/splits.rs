//! Seeded random documents: where they are cut changes nothing.

use fastrand::Rng;

use crate::support::{Folder, options, run, run_split, spec};

const PROLOG: &str = "<?xml version='1.0'?><!-- <p> --><!DOCTYPE s [<!ENTITY e '<i>]></i>'><!-- <p> -->]>";

/// Content that misleads a parser which starts in the middle of it, and the text that it stands for.
const CONTENT: [(&str, &str); 10] = [
    ("<!-- <p id='no'> -->", ""),
    ("<!--></p><![CDATA[-->", ""),
    ("<![CDATA[</p><p id='no'><!--]]]>", "</p><p id='no'><!--]"),
    ("<?pi > <p id='no'/> ? ?>", ""),
    ("<x a='/>' b=\"'>\"/>", ""),
    ("&e;", "]>"),
    ("&lt;p&#62;", "<p>"),
    ("\r\n", "\n"),
    ("é😀\u{FEFF}", "é😀\u{FEFF}"),
    ("it's \"so\" -->", "it's \"so\" -->"),
];

struct Document {
    xml: String,
    /// The id and the text of each `p`, known without parsing.
    rows: Vec<String>,
}

impl Document {
    fn new(rng: &mut Rng) -> Self {
        let mut document = Self { xml: format!("{PROLOG}<s xmlns:n='top'>"), rows: Vec::new() };
        document.content(rng, 0);
        document.xml.push_str("</s>\n<!-- </s> -->");
        document
    }

    fn content(&mut self, rng: &mut Rng, depth: usize) -> String {
        let mut text = String::new();
        for _ in 0..if depth == 0 { 8 } else { rng.usize(..4) } {
            if depth == 4 || rng.bool() {
                let (xml, meaning) = CONTENT[rng.usize(..CONTENT.len())];
                self.xml.push_str(xml);
                text.push_str(meaning);
                continue;
            }
            let (name, id) = (["p", "n:p", "g", "pp"][rng.usize(..4)], self.rows.len());
            let is_row = matches!(name, "p" | "n:p");
            let declaration = if rng.u8(..4) == 0 { format!(" xmlns:n='u{id}'") } else { String::new() };
            self.rows.extend(is_row.then(String::new));
            self.xml.push_str(&format!("<{name}\nid='{id}'{declaration}>"));
            let inner = self.content(rng, depth + 1);
            self.xml.push_str(&format!("</{name} >"));
            if is_row {
                self.rows[id] = format!("{id}|{inner}");
            }
            text.push_str(&inner);
        }
        text
    }
}

#[test]
fn rows_are_those_that_were_written() {
    let folder = Folder::new();
    for seed in 0..50 {
        let mut rng = Rng::with_seed(seed);
        let document = Document::new(&mut rng);
        let file = folder.write("a.xml", &document.xml);
        let answer = run_split(&spec(&file, "//p", &["@id", "."]), [1, rng.usize(2..200)]);
        assert!(answer.error.is_none(), "seed {seed}: {:?}", answer.error);
        assert_eq!(answer.rows, document.rows, "seed {seed}");

        // Copies mean the same away from their file.
        let copies = run_split(&spec(&file, "//p", &["xml ."]), [1]).rows;
        let file = folder.write("b.xml", format!("<s>{}</s>", copies.concat()));
        assert_eq!(run_split(&spec(&file, "/s/*", &["@id", "."]), []).rows, document.rows, "seed {seed}");
        assert_eq!(run_split(&spec(&file, "/s/*", &["xml ."]), []).rows, copies, "seed {seed}");
    }
}

#[test]
fn every_part_size_gives_the_same() {
    let folder = Folder::new();
    let mut rng = Rng::with_seed(0);
    let documents = std::iter::repeat_with(|| Document::new(&mut rng));
    let small = documents.filter(|document| document.xml.len() < 500 && document.rows.len() > 3);
    for (Document { xml, .. }, rows) in small.zip(["//p", "/s/p", "/s/*//p"]) {
        run_split(&spec(&folder.write("a.xml", &xml), rows, &["@id", "xml .", ".//p[]"]), 1..=xml.len());
    }
}

#[test]
fn a_damaged_file_gives_the_same_error_and_no_panic() {
    let folder = Folder::new();
    for seed in 0..300 {
        let mut rng = Rng::with_seed(seed);
        let mut bytes = Document::new(&mut rng).xml.into_bytes();
        let at = rng.usize(..bytes.len());
        match rng.u8(..4) {
            0 => bytes.truncate(at),
            1 => drop(bytes.remove(at)),
            _ => bytes.insert(at, *rng.choice(b"<>/'\"&;!?-[]= \0\xFF").unwrap()),
        }
        let answer = run_split(&spec(&folder.write("a.xml", bytes), "//p", &["@id", "xml ."]), [1, rng.usize(2..200)]);
        assert!(answer.error.as_ref().is_none_or(|error| error.place.is_some()), "seed {seed}: {:?}", answer.error);
    }
}

#[test]
fn files_keep_their_order() {
    let (folder, mut rng, mut rows) = (Folder::new(), Rng::with_seed(1), Vec::new());
    for number in 0..60 {
        let document = Document::new(&mut rng);
        folder.write(&format!("{number:02}.xml"), document.xml);
        rows.extend(document.rows);
    }
    for (threads, part_bytes) in [(1, 50), (2, 1), (4, 100), (8, 1 << 20)] {
        assert_eq!(run(&spec(&folder.path("*.xml"), "//p", &["@id", "."]), options(threads, part_bytes)).rows, rows);
    }
}
