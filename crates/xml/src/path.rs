//! Paths, and matching them one start tag at a time.

use crate::error::Kind;
use crate::{limits, syntax};

/// How far a path has got at some element: bit `i` is set if its first `i` steps lead there.
pub type States = u64;

/// The states at the place where a path starts.
pub const START: States = 1;

pub struct Path {
    steps: Vec<Step>,
    attribute: Option<Step>,
}

struct Step {
    /// Written after `//`, so at any depth.
    deep: bool,
    name: Name,
}

/// A test of a name. No namespaces can be declared for a path, so its prefixes are those written in the file.
pub struct Name {
    /// `None` is any prefix, and the empty string none.
    prefix: Option<String>,
    /// `None` is any name.
    local: Option<String>,
}

impl Name {
    fn new(text: &str) -> Result<Self, &'static str> {
        if text.contains(['[', '(', '|']) || text.contains("::") {
            return Err("predicates, functions, unions and axes are not supported");
        }
        let (prefix, local) = match text.split_once(':') {
            Some((prefix, local)) => (Some(prefix).filter(|&prefix| prefix != "*"), local),
            None => (None, text),
        };
        let local = Some(local).filter(|&local| local != "*");
        let is_valid = |name: &str| syntax::is_name(name) && !name.contains(':');
        if !local.is_none_or(is_valid) || !prefix.is_none_or(|prefix| prefix.is_empty() || is_valid(prefix)) {
            return Err("a step is not a name");
        }
        Ok(Self { prefix: prefix.map(str::to_owned), local: local.map(str::to_owned) })
    }

    pub fn matches(&self, name: &str) -> bool {
        let prefix = match &self.local {
            None => syntax::prefix(name),
            Some(local) => match name.strip_suffix(local.as_str()) {
                Some("") => "",
                Some(rest) if rest.ends_with(':') => &rest[..rest.len() - 1],
                _ => return false,
            },
        };
        self.prefix.as_ref().is_none_or(|wanted| wanted == prefix)
    }
}

impl Path {
    pub fn of_rows(text: &str) -> Result<Self, Kind> {
        let parsed = match text.trim().strip_prefix('/').map(Self::parse) {
            None => Err("a row path starts with / or //"),
            Some(Ok(path)) if path.attribute.is_some() || path.steps.is_empty() => Err("a row path ends at an element"),
            Some(parsed) => parsed,
        };
        parsed.map_err(|reason| Kind::Path { path: text.to_owned(), reason })
    }

    pub fn of_column(text: &str) -> Result<Self, Kind> {
        let parsed = match text.trim().strip_prefix('/') {
            None => Self::parse(text.trim()),
            Some(rest) if rest.starts_with('/') => Self::parse(rest),
            Some(_) => Err("this path starts at the row's element, so not with /"),
        };
        parsed.map_err(|reason| Kind::Path { path: text.to_owned(), reason })
    }

    fn parse(text: &str) -> Result<Self, &'static str> {
        let mut path = Self { steps: Vec::new(), attribute: None };
        let mut deep = false;
        for step in text.split('/') {
            if path.attribute.is_some() {
                return Err("an attribute must be the last step");
            }
            match step {
                "" if deep => return Err("a step is empty"),
                "" => deep = true,
                "." => {}
                ".." => return Err("a path cannot go up"),
                "text()" => return Err("leave out text(), since an element gives its text"),
                _ => {
                    let deep = std::mem::take(&mut deep);
                    match step.strip_prefix('@') {
                        Some(name) => path.attribute = Some(Step { deep, name: Name::new(name)? }),
                        None => path.steps.push(Step { deep, name: Name::new(step)? }),
                    }
                }
            }
        }
        match (deep, path.steps.len() > limits::PATH_STEPS) {
            (true, _) => Err("a step is empty"),
            (_, true) => Err("it has too many steps"),
            _ => Ok(path),
        }
    }

    /// The states at a child called `name` of an element with `states`. Zero: nothing in that child can match.
    #[inline]
    pub fn descend(&self, mut states: States, name: &str) -> States {
        let mut next = 0;
        while states != 0 {
            let index = states.trailing_zeros() as usize;
            let state = 1 << index;
            states ^= state;
            let step = self.steps.get(index);
            if step.or(self.attribute.as_ref()).is_some_and(|step| step.deep) {
                next |= state;
            }
            if step.is_some_and(|step| step.name.matches(name)) {
                next |= state << 1;
            }
        }
        next
    }

    /// Whether an element with `states` is the path's last.
    pub fn accepts(&self, states: States) -> bool {
        states >> self.steps.len() != 0
    }

    pub fn attribute(&self) -> Option<&Name> {
        self.attribute.as_ref().map(|step| &step.name)
    }
}
