//! What paths select.

use crate::support::{answer, read};

#[test]
fn columns_are_attributes_text_or_null() {
    let xml = r#"<s><p id="1"><n>A &amp; <b>B</b><!-- c --><![CDATA[<&>]]>&#x43;</n><a z='9'><c/></a></p><p/><q/></s>"#;
    assert_eq!(read(xml, "/s/p", &["@id", "n", "a/@z", "a/c", "."]), ["1|A & B<&>C|9||A & B<&>C", "~|~|~|~|"]);
}

#[test]
fn nested_rows_come_in_the_order_they_start() {
    let xml = "<s><p i='1'>a<p i='2'>b</p><x><p i='3'>c</p></x></p>\n é<p i='4'/></s>";
    assert_eq!(read(xml, "//p", &["@i", ".", ".//p/@i[]"]), ["1|abc|{2,3}", "2|b|~", "3|c|~", "4||~"]);
    assert_eq!(read(xml, "/s/*//p", &["@i"]), ["2", "3"]);
    assert_eq!(read(xml, "/s", &["//@i[]"]), ["{1,2,3,4}"]);
    assert_eq!(answer(xml, "//p", &[]).places, ["1:4", "1:14", "1:31", "2:3"]);
}

#[test]
fn a_name_matches_any_prefix_unless_it_gives_one() {
    let xml = "<s xmlns='u' xmlns:a='v'><a:p xmlns:i='w' a:i='0'><l>1</l><a:l>2</a:l><al>3</al></a:p></s>";
    assert_eq!(read(xml, "/s/p", &["l[]", "a:l", ":l", "a:*", "@i", "b:l"]), ["{1,2}|2|1|2|0|~"]);
}

#[test]
fn nil_is_null() {
    let xml = "<s xmlns:i='http://www.w3.org/2001/XMLSchema-instance' xmlns:j='u'>\
               <p><a i:nil='true'/><b j:nil='true'/><c>1</c><c i:nil='1'/></p></s>";
    assert_eq!(read(xml, "//p", &["a", "b", "c[]"]), ["~||{1,~}"]);
}

#[test]
fn white_space_in_attributes_is_normalised() {
    assert_eq!(read("<p a='x\r\n\ty&#10;&lt;>'/>", "/p", &["@a", "xml @a"]), ["x  y\n<>|x  y&#10;&lt;&gt;"]);
}

#[test]
fn a_copy_declares_the_namespaces_it_inherits() {
    let xml = "<s xmlns='u' xmlns:a='1' xmlns:b='&amp;'><x xmlns:c='3'/><t xmlns:a='2'>\
               <p><a:n k = 'v'/><!--c--></p><p xmlns=''><q/></p></t></s>";
    assert_eq!(
        read(xml, "//p", &["xml .", "xml q"]),
        [
            r#"<p xmlns="u" xmlns:b="&amp;" xmlns:a="2"><a:n k = 'v'/><!--c--></p>|~"#,
            r#"<p xmlns:b="&amp;" xmlns:a="2" xmlns=''><q/></p>|<q xmlns:b="&amp;" xmlns:a="2"/>"#
        ]
    );
}

#[test]
fn a_copy_is_well_formed_where_the_file_is_sloppy() {
    assert_eq!(read("<p>]]><!-- a -- b --><?XML x?><?y?></p>", "/p", &["xml ."]), ["<p>]]&gt;<?y?></p>"]);
}

#[test]
fn entities_and_defaults_come_from_the_doctype() {
    let xml = r#"<!DOCTYPE s SYSTEM "a[.dtd" [
        <!-- it's ]> --> <?pi ]>?> <!ENTITY % unused SYSTEM "x"> %unused;
        <!ELEMENT s (p)*> <!ENTITY far SYSTEM "unused.xml">
        <!ATTLIST p kind (a | b) "a" id ID #IMPLIED by CDATA #FIXED '&co;'>
        <!ENTITY co "C&#111; &amp; &so;"> <!ENTITY so '"so"'> <!ENTITY so "ignored">
        <!ENTITY row "<p kind='b'>&#38;#60;</p>">
    ]><s><p>&co;</p>&row;</s>"#;
    assert_eq!(read(xml, "/s/p", &["@kind", "@by", "."]), [r#"a|Co & "so"|Co & "so""#, r#"b|Co & "so"|<"#]);
    assert_eq!(read(xml, "/s/p", &["xml ."])[0], r#"<p by="Co &amp; &quot;so&quot;" kind="a">Co &amp; "so"</p>"#);
}

#[test]
fn spaces_only_separate_the_words_of_an_attribute_that_is_not_cdata() {
    let xml = "<!DOCTYPE p [<!ATTLIST p n NMTOKENS #IMPLIED c CDATA #IMPLIED>]><p n=' a  b ' c=' a  b '/>";
    assert_eq!(read(xml, "/p", &["@n", "@c"]), ["a b| a  b "]);
}
