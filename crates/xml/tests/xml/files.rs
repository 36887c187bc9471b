//! Files as they are saved and named.

use muster_xml::Options;

use crate::support::{Folder, answer, gzip, read, run, spec};

const BODY: &str = "<s>\n<p>Köln\n€</p></s>\n";

fn declared(encoding: &str, body: &str) -> String {
    format!("<?xml version=\"1.0\" encoding=\"{encoding}\"?>{body}")
}

#[test]
fn however_it_was_saved() {
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<_>>();
    let windows = |label| encoding_rs::WINDOWS_1252.encode(&declared(label, BODY)).0.into_owned();
    let marked = format!("\u{FEFF}{}", declared("ISO-8859-1", BODY));
    let (head, tail) = BODY.as_bytes().split_at(9);
    for bytes in [
        BODY.replace('\n', "\r\n").into_bytes(),
        BODY.replace('\n', "\r").into_bytes(),
        format!("  {}", declared("utf-8", BODY)).into_bytes(),
        declared("UTF-16", BODY).into_bytes(),
        marked.clone().into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(BODY, u16::to_le_bytes),
        utf16(BODY, u16::to_be_bytes),
        windows("windows-1252"),
        windows("latin-1"),
        gzip(&windows("ISO8859_1")),
        [gzip(head), gzip(tail)].concat(),
        [gzip(head), gzip(tail), vec![0; 512]].concat(),
    ] {
        let answer = answer(&bytes, "//p", &["."]);
        assert_eq!((answer.rows, answer.places), (vec!["Köln\n€".to_owned()], vec!["2:1".to_owned()]), "{bytes:?}");
        assert!(answer.error.is_none());
    }
}

#[test]
fn legacy_encodings() {
    for (encoding, word) in [(encoding_rs::WINDOWS_1251, "Москва"), (encoding_rs::SHIFT_JIS, "表示")] {
        let text = declared(encoding.name(), &format!("<{word}>{word}</{word}>"));
        assert_eq!(read(encoding.encode(&text).0, &format!("/{word}"), &["."]), [word]);
    }
}

#[test]
fn patterns() {
    let folder = Folder::new();
    for name in ["b.xml", "a.xml", "._a.xml", "c[1].xml", "d.xml/e.xml", "d.xml/f/g.xml", "h.txt"] {
        folder.write(name, format!("<p>{name}</p>"));
    }
    std::os::unix::fs::symlink(folder.path(""), folder.path("d.xml/loop")).unwrap();
    let read = |pattern| run(&spec(&folder.path(pattern), "/p", &["."]), Options::default());
    assert_eq!(read("*.xml").rows, ["a.xml", "b.xml", "c[1].xml"]);
    assert_eq!(read("[b-z].???").rows, ["b.xml", "h.txt"]);
    assert_eq!(read("c[1].xml").rows, ["c[1].xml"]);
    assert_eq!(read("*/e.xml").rows, ["d.xml/e.xml"]);
    assert_eq!(read("d.xml/**/*.xml").rows, ["d.xml/e.xml", "d.xml/f/g.xml"]);
    assert_eq!(read("d.xml/**").rows, ["d.xml/e.xml", "d.xml/f/g.xml"]);
    for (pattern, sqlstate) in [("*.json", "58P01"), ("absent.xml", "58P01"), ("d.xml", "42809"), ("[.xml", "22023")] {
        let error = read(pattern).error.unwrap();
        assert_eq!(error.kind.sqlstate(), sqlstate);
        assert!(error.to_string().contains(pattern), "{error}");
    }
}
