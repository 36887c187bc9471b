//! The entities and default attributes that a file's own DOCTYPE declares. Nothing that it points to is read.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap};

use crate::error::Kind;
use crate::limits;
use crate::syntax::{self, is_space};

#[derive(Default)]
pub struct Dtd {
    /// `None` for an external entity.
    entities: HashMap<String, Option<String>>,
    /// Fully expanded sizes. An internal entity that has none is recursive or too deep.
    sizes: HashMap<String, u64>,
    /// By element, then attribute.
    attributes: HashMap<String, BTreeMap<String, Declared>>,
}

struct Declared {
    /// As written.
    default: Option<String>,
    /// Its type is not CDATA, so spaces only separate its words.
    is_tokens: bool,
}

impl Dtd {
    /// `doctype` is what follows `<!DOCTYPE`, without the last `>`.
    pub fn parse(doctype: &str) -> Result<Self, Kind> {
        let mut dtd = Self::default();
        let mut rest = doctype;
        while !matches!(word(&mut rest)?, "[" | "") {}
        loop {
            rest = rest.trim_start_matches(is_space);
            let skipped = [("<!--", "-->"), ("<?", "?>"), ("%", ";")]
                .into_iter()
                .find_map(|(open, close)| Some(rest.strip_prefix(open)?.split_once(close)));
            if let Some(skipped) = skipped {
                rest = skipped.ok_or_else(invalid)?.1;
            } else if let Some(declaration) = rest.strip_prefix("<!") {
                rest = declaration;
                dtd.declare(&words(&mut rest)?)?;
            } else if matches!(rest.trim_end_matches(is_space), "" | "]") {
                dtd.attributes.retain(|_, attributes| {
                    attributes.retain(|_, declared| declared.default.is_some() || declared.is_tokens);
                    !attributes.is_empty()
                });
                dtd.measure();
                return Ok(dtd);
            } else {
                return Err(invalid());
            }
        }
    }

    /// Of two declarations of the same thing, the first counts.
    fn declare(&mut self, words: &[&str]) -> Result<(), Kind> {
        match *words {
            ["ENTITY", "%", ..] | ["ELEMENT" | "NOTATION", ..] => {}
            ["ENTITY", name, "SYSTEM" | "PUBLIC", ..] => {
                self.entities.entry(name.to_owned()).or_insert(None);
            }
            ["ENTITY", name, value] => {
                let text = replacement(unquote(value).ok_or_else(invalid)?)?;
                self.entities.entry(name.to_owned()).or_insert(Some(text));
            }
            ["ATTLIST", element, ref definitions @ ..] => {
                let attributes = self.attributes.entry(element.to_owned()).or_default();
                let is_last = |word: &&str| matches!(*word, "#REQUIRED" | "#IMPLIED") || unquote(word).is_some();
                for definition in definitions.split_inclusive(is_last) {
                    let [name, ty, .., default] = *definition else { return Err(invalid()) };
                    syntax::check_name(name)?;
                    let default = unquote(default).map(str::to_owned);
                    attributes.entry(name.to_owned()).or_insert(Declared { default, is_tokens: ty != "CDATA" });
                }
            }
            _ => return Err(invalid()),
        }
        Ok(())
    }

    /// Each round sizes the entities that refer only to sized ones, so nothing is expanded and cycles are left over.
    fn measure(&mut self) {
        for _ in 0..limits::ENTITY_DEPTH {
            let sized: Vec<_> = (self.entities.iter())
                .filter(|(name, _)| !self.sizes.contains_key(*name))
                .filter_map(|(name, text)| Some((name.clone(), self.expanded_size(text.as_ref()?).ok()?)))
                .collect();
            self.sizes.extend(sized);
        }
    }

    fn expanded_size(&self, text: &str) -> Result<u64, Kind> {
        Ok(self.growth(text)?.saturating_add(text.len() as u64))
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.entities.is_empty() && self.attributes.is_empty()
    }

    /// How many bytes the references in `text` add to it.
    pub fn growth(&self, text: &str) -> Result<u64, Kind> {
        syntax::references(text).try_fold(0u64, |sum, name| match self.sizes.get(name) {
            Some(&size) => Ok(sum.saturating_add(size)),
            None if matches!(self.entities.get(name), Some(Some(_))) => Err(Kind::EntityDepth(name.to_owned())),
            None => Ok(sum),
        })
    }

    /// How many bytes default attributes may add to an element, given the content of its start tag.
    pub fn default_growth(&self, tag: &str) -> Result<u64, Kind> {
        self.defaults(syntax::leading_name(tag)).try_fold(0u64, |sum, (name, value)| {
            Ok(sum.saturating_add(self.expanded_size(value)?).saturating_add(name.len() as u64))
        })
    }

    pub fn defaults<'a>(&'a self, element: &str) -> impl Iterator<Item = (&'a str, &'a str)> + use<'a> {
        let attributes = self.attributes.get(element).into_iter().flatten();
        attributes.filter_map(|(name, declared)| Some((name.as_str(), declared.default.as_deref()?)))
    }

    pub fn is_tokens(&self, element: &str, attribute: &str) -> bool {
        self.attributes.get(element).and_then(|all| all.get(attribute)).is_some_and(|declared| declared.is_tokens)
    }

    /// The text of an entity. Recursing into it is safe: only one of bounded depth and size is given out.
    pub fn entity(&self, name: &str) -> Result<&str, Kind> {
        match (self.entities.get(name), self.sizes.get(name)) {
            (Some(Some(text)), Some(&size)) if size <= limits::ROW_BYTES as u64 => Ok(text),
            (Some(Some(_)), Some(_)) => Err(Kind::LongRow),
            (Some(Some(_)), None) => Err(Kind::EntityDepth(name.to_owned())),
            (Some(None), _) => Err(Kind::ExternalEntity(name.to_owned())),
            (None, _) => Err(Kind::UnknownEntity(syntax::excerpt(name).to_owned())),
        }
    }

    /// The value of an attribute that is written as `raw`.
    pub fn attribute_value<'a>(&self, raw: &'a str) -> Result<Cow<'a, str>, Kind> {
        if !raw.bytes().any(|byte| byte < b' ' || byte == b'&' || byte == b'<') {
            return Ok(Cow::Borrowed(raw));
        }
        let mut value = String::with_capacity(raw.len());
        self.expand(raw, &mut value)?;
        Ok(Cow::Owned(value))
    }

    fn expand(&self, mut raw: &str, value: &mut String) -> Result<(), Kind> {
        while let Some(special) = raw.find(['&', '<', '\t', '\n', '\r']) {
            value.push_str(&raw[..special]);
            let byte = raw.as_bytes()[special];
            raw = &raw[special + 1..];
            match byte {
                b'<' => return Err(Kind::malformed("an attribute's value contains <")),
                b'&' => {
                    let (name, rest) = raw.split_once(';').ok_or_else(syntax::bare_ampersand)?;
                    raw = rest;
                    match syntax::character(name)? {
                        Some(c) => value.push(c),
                        None => self.expand(self.entity(name)?, value)?,
                    }
                }
                _ => value.push(' '),
            }
            if value.len() > limits::ROW_BYTES {
                return Err(Kind::LongRow);
            }
        }
        value.push_str(raw);
        Ok(())
    }
}

fn invalid() -> Kind {
    Kind::malformed("the DOCTYPE has an invalid declaration")
}

/// Takes a quoted string, a `[`, a `>` or a run of other characters. It is empty at the end.
fn word<'a>(rest: &mut &'a str) -> Result<&'a str, Kind> {
    let text = rest.trim_start_matches(is_space);
    let length = match text.chars().next() {
        Some(quote @ ('"' | '\'')) => text[1..].find(quote).ok_or_else(invalid)? + 2,
        Some('[' | '>') => 1,
        _ => text.find(|c| is_space(c) || matches!(c, '"' | '\'' | '[' | '>')).unwrap_or(text.len()),
    };
    *rest = &text[length..];
    Ok(&text[..length])
}

/// Takes the rest of a declaration.
fn words<'a>(rest: &mut &'a str) -> Result<Vec<&'a str>, Kind> {
    let mut words = Vec::new();
    loop {
        match word(rest)? {
            "" => return Err(invalid()),
            ">" => return Ok(words),
            word => words.push(word),
        }
    }
}

fn unquote(word: &str) -> Option<&str> {
    word.strip_prefix(['"', '\''])?.strip_suffix(['"', '\''])
}

/// Character references are replaced where an entity is declared, and other references where it is used.
fn replacement(mut literal: &str) -> Result<String, Kind> {
    let mut text = String::new();
    while let Some(start) = literal.find("&#") {
        let (name, rest) = literal[start + 1..].split_once(';').ok_or_else(syntax::bare_ampersand)?;
        text.push_str(&literal[..start]);
        text.extend(syntax::character(name)?);
        literal = rest;
    }
    Ok(text + literal)
}
