//! A start tag, and the namespaces in scope at it.

use std::borrow::Cow;
use std::collections::HashSet;

use quick_xml::events::attributes::{AttrError, Attributes};

use crate::dtd::Dtd;
use crate::error::Kind;
use crate::syntax::{self, excerpt};

const SCHEMA_INSTANCE: &str = "http://www.w3.org/2001/XMLSchema-instance";

#[derive(Default)]
pub struct Tag<'a> {
    pub name: &'a str,
    /// With the DOCTYPE's defaults, and with references resolved.
    pub attributes: Vec<(&'a str, Cow<'a, str>)>,
    /// The tag as written, unless that needs the DOCTYPE to be understood.
    raw: Option<&'a str>,
    is_empty: bool,
}

impl<'a> Tag<'a> {
    #[inline]
    pub fn parse(&mut self, raw: &'a str, name: &'a str, is_empty: bool, dtd: &'a Dtd) -> Result<(), Kind> {
        let content = &raw[1..raw.len() - 1 - usize::from(is_empty)];
        (self.name, self.raw, self.is_empty) = (name, Some(raw), is_empty);
        self.attributes.clear();
        if content.len() > self.name.len() {
            self.parse_attributes(content, dtd)?;
        }
        if !dtd.is_empty() {
            self.apply(dtd)?;
        }
        Ok(())
    }

    fn parse_attributes(&mut self, content: &'a str, dtd: &Dtd) -> Result<(), Kind> {
        // quick-xml's check for duplicates allocates for every tag.
        for attribute in Attributes::new(content, self.name.len()).with_checks(false) {
            let attribute = attribute.map_err(|error| self.fault(describe(error)))?;
            let name = attribute.key.0;
            syntax::check_name(name)?;
            if !content[..name.as_ptr().addr() - content.as_ptr().addr()].ends_with(syntax::is_space) {
                return Err(self.fault("no space between attributes"));
            }
            let value = match attribute.value {
                Cow::Borrowed(raw) => dtd.attribute_value(raw)?,
                Cow::Owned(raw) => dtd.attribute_value(&raw)?.into_owned().into(),
            };
            self.attributes.push((name, value));
        }
        match self.duplicate() {
            Some(name) => Err(self.fault(&format!("attribute \"{}\" twice", excerpt(name)))),
            None => Ok(()),
        }
    }

    fn duplicate(&self) -> Option<&'a str> {
        let names = || self.attributes.iter().map(|&(name, _)| name);
        if self.attributes.len() <= 32 {
            return names().enumerate().find(|&(i, name)| names().take(i).any(|it| it == name)).map(|(_, name)| name);
        }
        let mut seen = HashSet::new();
        names().find(|&name| !seen.insert(name))
    }

    fn apply(&mut self, dtd: &'a Dtd) -> Result<(), Kind> {
        let mut defaults = dtd.defaults(self.name).peekable();
        if defaults.peek().is_some() {
            let written: HashSet<_> = self.attributes.iter().map(|&(name, _)| name).collect();
            for (name, default) in defaults.filter(|(name, _)| !written.contains(name)) {
                self.attributes.push((name, dtd.attribute_value(default)?));
                self.raw = None;
            }
        }
        for (name, value) in &mut self.attributes {
            if value.contains(' ') && dtd.is_tokens(self.name, name) {
                *value = value.split(' ').filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ").into();
                self.raw = None;
            }
        }
        self.raw = self.raw.filter(|raw| !raw.contains('&'));
        Ok(())
    }

    fn fault(&self, what: &str) -> Kind {
        Kind::malformed(format_args!("<{}> has {what}", excerpt(self.name)))
    }

    pub fn write(&self, out: &mut String) {
        if let Some(raw) = self.raw {
            return out.push_str(raw);
        }
        out.push('<');
        out.push_str(self.name);
        self.attributes.iter().for_each(|(name, value)| write_attribute(name, value, out));
        out.push_str(if self.is_empty { "/>" } else { ">" });
    }

    pub fn is_nil(&self, namespaces: &Namespaces) -> bool {
        self.attributes.iter().any(|(name, value)| {
            name.strip_suffix(":nil").is_some_and(|prefix| namespaces.uri(prefix) == Some(SCHEMA_INSTANCE))
                && matches!(value.trim(), "true" | "1")
        })
    }

    /// Text can be had from a file that lacks a declaration, but a copy of this tag could not be parsed.
    pub fn check_prefixes(&self, namespaces: &Namespaces) -> Result<(), Kind> {
        let names = std::iter::once(self.name).chain(self.attributes.iter().map(|&(name, _)| name));
        let is_declared = |prefix| matches!(prefix, "" | "xml" | "xmlns") || namespaces.uri(prefix).is_some();
        match names.map(syntax::prefix).find(|prefix| !is_declared(prefix)) {
            Some(prefix) => Err(self.fault(&format!("the undeclared prefix \"{}\"", excerpt(prefix)))),
            None => Ok(()),
        }
    }
}

fn describe(error: AttrError) -> &'static str {
    match error {
        AttrError::ExpectedName(_) => "an attribute without a name",
        AttrError::ExpectedEq(_) | AttrError::ExpectedValue(_) => "an attribute without a value",
        AttrError::UnquotedValue(_) | AttrError::ExpectedQuote(..) => "an attribute whose value is not in quotes",
        AttrError::Duplicated(..) => "an attribute twice",
    }
}

fn write_attribute(name: &str, value: &str, out: &mut String) {
    out.push(' ');
    out.push_str(name);
    out.push_str("=\"");
    syntax::escape(value, out);
    out.push('"');
}

/// Whether an attribute of this name declares a namespace, and so is no attribute to a path.
pub fn is_declaration(name: &str) -> bool {
    name == "xmlns" || name.starts_with("xmlns:")
}

/// The declarations on the open elements, outermost first.
#[derive(Default)]
pub struct Namespaces<'a> {
    declarations: Vec<Declaration<'a>>,
    depth: usize,
}

struct Declaration<'a> {
    depth: usize,
    attribute: &'a str,
    uri: Cow<'a, str>,
}

impl<'a> Namespaces<'a> {
    #[inline]
    pub fn enter(&mut self, tag: &Tag<'a>, depth: usize) {
        self.depth = depth;
        for (attribute, uri) in tag.attributes.iter().filter(|(name, _)| is_declaration(name)) {
            self.declarations.push(Declaration { depth, attribute, uri: uri.clone() });
        }
    }

    #[inline]
    pub fn leave(&mut self, depth: usize) {
        while self.declarations.pop_if(|declaration| declaration.depth > depth).is_some() {}
    }

    fn uri(&self, prefix: &str) -> Option<&str> {
        let found = self.declarations.iter().rfind(|it| it.attribute.strip_prefix("xmlns:") == Some(prefix));
        found.map(|declaration| &*declaration.uri)
    }

    /// The declarations that the element last entered inherits, as attributes. Those that no name uses are kept,
    /// since values such as that of `xsi:type` have prefixes too.
    pub fn inherited(&self) -> String {
        let mut seen = HashSet::new();
        let mut visible: Vec<_> = self.declarations.iter().rev().filter(|it| seen.insert(it.attribute)).collect();
        visible.retain(|declaration| declaration.depth < self.depth && !declaration.uri.is_empty());
        let mut out = String::new();
        visible.iter().rev().for_each(|declaration| write_attribute(declaration.attribute, &declaration.uri, &mut out));
        out
    }
}
