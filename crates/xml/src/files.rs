//! The files that a pattern names.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use glob::{MatchOptions, Pattern};

use crate::error::{Kind, Result};
use crate::task::Stop;

/// As in a shell, `*` passes over hidden files, such as the `._a.xml` that macOS leaves beside `a.xml`.
const SHELL: MatchOptions =
    MatchOptions { case_sensitive: true, require_literal_separator: true, require_literal_leading_dot: true };

enum Component<'a> {
    Literal(&'a str),
    Wild(Pattern),
    AnyDepth,
}

/// The matching files, sorted by name. A file whose own name is the pattern, like `report [1].xml`, is the only match.
pub fn find(pattern: &str, stop: &Stop) -> Result<Vec<Arc<Path>>> {
    let is_wild = |text: &str| text.contains(['*', '?', '[']);
    if !is_wild(pattern) || Path::new(pattern).exists() {
        return Ok(vec![Path::new(pattern).into()]);
    }
    let components = pattern.split('/').filter(|text| !text.is_empty()).map(|text| match text {
        "**" => Ok(Component::AnyDepth),
        _ if is_wild(text) => Pattern::new(text).map(Component::Wild),
        _ => Ok(Component::Literal(text)),
    });
    let components = (components.collect::<Result<Vec<_>, _>>())
        .map_err(|error| Kind::Pattern { pattern: pattern.to_owned(), reason: error.msg })?;

    // glob's own walk cannot be interrupted between two matches, which may be a whole disk apart.
    let mut found = Vec::new();
    let mut pending = vec![(PathBuf::from(if pattern.starts_with('/') { "/" } else { "." }), &components[..])];
    while let Some((path, components)) = pending.pop() {
        stop.check()?;
        match components {
            [] if path.is_dir() => {}
            [] => found.extend(exists(&path)?.then(|| Arc::from(path))),
            [Component::Literal(name), rest @ ..] => pending.push((path.join(name), rest)),
            [Component::Wild(wild), rest @ ..] => each_entry(&path, stop, |name, entry| {
                if wild.matches_with(name, SHELL) {
                    pending.push((entry.path(), rest));
                }
            })?,
            [Component::AnyDepth, rest @ ..] => {
                // Links are not followed, since they can form a cycle.
                each_entry(&path, stop, |name, entry| {
                    let is_dir = entry.file_type().is_ok_and(|kind| kind.is_dir());
                    if !name.starts_with('.') && (is_dir || rest.is_empty()) {
                        pending.push((entry.path(), if is_dir { components } else { rest }));
                    }
                })?;
                pending.push((path, rest));
            }
        }
    }
    found.sort();
    found.dedup();
    if found.is_empty() { Err(Kind::NoFile(pattern.to_owned()).into()) } else { Ok(found) }
}

fn exists(path: &Path) -> Result<bool> {
    Ok(unless_absent(path, fs::symlink_metadata(path))?.is_some())
}

fn each_entry(directory: &Path, stop: &Stop, mut visit: impl FnMut(&str, &fs::DirEntry)) -> Result<()> {
    for entry in unless_absent(directory, fs::read_dir(directory))?.into_iter().flatten() {
        stop.check()?;
        if let Some(entry) = unless_absent(directory, entry)? {
            visit(&entry.file_name().to_string_lossy(), &entry);
        }
    }
    Ok(())
}

/// What cannot be looked into is an error: passing over it would lose rows silently.
fn unless_absent<T>(path: &Path, result: io::Result<T>) -> Result<Option<T>> {
    match result {
        Ok(value) => Ok(Some(value)),
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => Ok(None),
        Err(source) => Err(Kind::Read { path: path.to_owned(), source }.into()),
    }
}
