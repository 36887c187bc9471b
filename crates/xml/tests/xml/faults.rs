//! What is refused, and where the error points.

use muster_xml::{Kind, Options, limits};

use crate::support::{Folder, answer, gzip, read, run, spec};

#[track_caller]
fn refused(content: impl AsRef<[u8]>, line: u64, column: u64, words: &str) {
    let message = answer(content, "//p", &["n", "xml c"]).error.expect("an error").to_string();
    assert!(message.contains(&format!("a.xml\", line {line}, column {column}: ")), "{message}");
    assert!(message.contains(words), "{message}");
}

#[test]
fn malformed_files() {
    refused("", 1, 1, "no root element");
    refused("<s>\r\n<p>é</q></s>", 2, 5, "expected </p>, found </q>");
    refused("<s><p/>\n<p>", 2, 4, "ends inside <p>");
    refused("<s><p/><p a='1", 1, 8, "not closed");
    refused("<s><!-- <p/></s>", 1, 4, "not closed");
    refused("<s/>\n<s/>", 2, 1, "second root");
    refused("<s/></s>", 1, 5, "no start tag");
    refused("<s/>\n x", 2, 2, "outside the root");
    refused("id,name", 1, 1, "outside the root");
    refused("<s>a & b</s>", 1, 6, "&amp;");
    refused("<s>a < b</s>", 1, 6, "&lt;");
    refused("<s><x a='1/><x/></s>", 1, 4, "unclosed quote");
    refused("<s a='1' a='2'/>", 1, 1, "\"a\" twice");
    refused("<s a='1'b='2'/>", 1, 1, "no space");
    refused("<s a=1/>", 1, 1, "not in quotes");
    refused("<s><1/></s>", 1, 4, "not a valid name");
    refused("<s>ab\0</s>", 1, 6, "U+0000");
    refused("<s>&#0;</s>", 1, 4, "&#0;");
    refused("<s><!DOCTYPE s></s>", 1, 4, "DOCTYPE");
    refused("<s/><?xml version='1.0'?>", 1, 5, "before the root");
    refused("<s><p><c><x:y/></c></p></s>", 1, 10, "undeclared prefix \"x\"");
}

#[test]
fn undecodable_files() {
    refused(b"<s>\n<p>K\xF6ln</p></s>", 2, 5, "encoding UTF-8");
    refused(b"<s></x>\xF6", 1, 4, "expected </s>");
    refused("<?xml version='1.0' encoding='klingon'?><s/>", 1, 1, "klingon");
    refused(b"\xFF\xFE\0\0<\0\0\0", 1, 1, "UTF-32");
    let packed = gzip(b"<s/>");
    refused(&packed[..packed.len() - 3], 1, 1, "gzip");
}

#[test]
fn a_second_match_comes_after_the_rows_before_it() {
    let xml = "<s><p><n>1</n></p><p><n>2</n><n>3</n></p></s>";
    refused(xml, 1, 30, "\"n\" matches more than once");
    assert_eq!(answer(xml, "//p", &["n"]).rows, ["1"]);
}

#[test]
fn entities_stay_inside_the_file() {
    let other = Folder::new();
    let doctype = format!("<!DOCTYPE s [<!ENTITY e SYSTEM '{}'>]>\n", other.write("other.xml", "text"));
    refused(format!("{doctype}<s>&e;</s>"), 2, 4, "never read");
    refused(format!("{doctype}<s a='&e;'/>"), 2, 1, "never read");
    refused(
        format!("<!DOCTYPE s SYSTEM '{}'>\n<s>&e;</s>", other.write("s.dtd", "<!ENTITY e ''>")),
        2,
        4,
        "not declared",
    );
    refused("<!DOCTYPE s [<!ENTITY e '<x>'>]>\n<s>&e;</x></s>", 2, 4, "leaves an element open");
    refused("<!DOCTYPE s [<!ENTITY e '</s><s>'>]>\n<s>&e;</s>", 2, 4, "no start tag");
}

#[test]
fn entities_are_bounded() {
    let chain = |depth: usize, fan: usize| {
        let levels: String =
            (1..depth).map(|i| format!("<!ENTITY e{i} '{}'>", format!("&e{};", i - 1).repeat(fan))).collect();
        format!("<!DOCTYPE p [<!ENTITY e0 'x'>{levels}]>\n<p>&e{};</p>", depth - 1)
    };
    assert_eq!(read(chain(limits::ENTITY_DEPTH, 1), "/p", &["."]), ["x"]);
    refused(chain(limits::ENTITY_DEPTH + 1, 1), 2, 4, "nests more than 16");
    refused(chain(16, 100), 2, 4, "add more than 8 MB");
    refused("<!DOCTYPE p [<!ENTITY a '&b;'><!ENTITY b '&a;'>]>\n<p n='&a;'/>", 2, 1, "recursive");

    let wide = "x".repeat(100_000);
    refused(format!("<!DOCTYPE p [<!ENTITY e '{wide}'>]>\n<p>{}</p>", "&e;".repeat(200)), 2, 4, "add more");
    let defaults = format!("<!DOCTYPE s [<!ATTLIST x a CDATA '{wide}'>]><s>{}</s>", "<x/>".repeat(200));
    assert!(matches!(answer(defaults, "//p", &[]).error.unwrap().kind, Kind::Expansion));
}

#[test]
fn nesting_is_bounded() {
    let nested = |depth| "<x>".repeat(depth) + &"</x>".repeat(depth);
    assert_eq!(read(nested(limits::DEPTH), "//x", &["."]).len(), limits::DEPTH);
    refused(nested(limits::DEPTH + 1), 1, 3 * limits::DEPTH as u64 + 1, "256 deep");
}

#[test]
fn paths_are_checked_before_any_file_is_read() {
    let long = "/a".repeat(limits::PATH_STEPS + 1);
    let rows = ["", "p", "/", "/p/", "///p", "/p/@a", "/p[1]", "/.", &long].map(|rows| (rows, "."));
    let columns = ["", "/a", "../a", "@a/b", "a/text()", "a b", "@", "child::a", "a|b"].map(|column| ("/p", column));
    for (rows, column) in rows.into_iter().chain(columns) {
        let error = run(&spec("absent.xml", rows, &[column]), Options::default()).error.unwrap();
        assert!(matches!(error.kind, Kind::Path { .. }), "{rows} {column}: {error}");
    }
}
