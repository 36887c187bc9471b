//! What can go wrong, with the SQLSTATE and the hint that fit.

use std::any::Any;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fmt, io};

use crate::limits;
use crate::position::{Place, Position};

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure, and where in a file it was met if it lies in one.
#[derive(Debug, thiserror::Error)]
pub struct Error {
    pub kind: Kind,
    pub place: Option<Place>,
}

#[derive(Debug, thiserror::Error)]
pub enum Kind {
    #[error("invalid path \"{path}\": {reason}")]
    Path { path: String, reason: &'static str },
    #[error("invalid file pattern \"{pattern}\": {reason}")]
    Pattern { pattern: String, reason: &'static str },
    #[error("no file matches \"{0}\"")]
    NoFile(String),
    #[error("\"{}\" is not a regular file", .0.display())]
    NotAFile(PathBuf),
    #[error("could not read \"{}\": {source}", path.display())]
    Read { path: PathBuf, source: io::Error },
    #[error("invalid gzip data: {0}")]
    Gzip(io::Error),
    #[error("encoding \"{0}\" is not supported")]
    UnknownEncoding(String),
    #[error("invalid byte sequence for encoding {0}")]
    Undecodable(&'static str),
    #[error("malformed XML: {0}")]
    Malformed(String),
    #[error("entity \"{0}\" is not declared in the file")]
    UnknownEntity(String),
    #[error("entity \"{0}\" is external, and external entities are never read")]
    ExternalEntity(String),
    #[error("entity \"{0}\" is recursive, or nests more than {max} entities", max = limits::ENTITY_DEPTH)]
    EntityDepth(String),
    #[error(
        "entities and default attributes add more than {} MB plus {} times the text read so far",
        limits::EXPANSION_BYTES >> 20,
        limits::EXPANSION_FACTOR
    )]
    Expansion,
    #[error("elements nest more than {} deep", limits::DEPTH)]
    Depth,
    #[error("a row, or a piece of text or markup, is longer than {} MB", limits::ROW_BYTES >> 20)]
    LongRow,
    #[error("the values of a row take more than {} MB", limits::VALUE_BYTES >> 20)]
    LongValues,
    #[error("path \"{0}\" matches more than once in a row")]
    Repeated(String),
    #[error("key \"{0}\" matches more than once in a row")]
    RepeatedKey(String),
    #[error("could not use a temporary file in \"{}\": {source}", directory.display())]
    Spill { directory: PathBuf, source: io::Error },
    #[error("temporary file size exceeds the limit of {} kB", .0 >> 10)]
    SpillLimit(u64),
    #[error("could not start a thread: {0}")]
    Thread(String),
    #[error("an XML thread failed: {0}")]
    Panic(String),
    /// Unwinds the threads of a stream that was dropped, so no caller sees it.
    #[error("reading was stopped")]
    Stopped,
}

impl Kind {
    /// The SQLSTATE that PostgreSQL gives to the like.
    pub fn sqlstate(&self) -> &'static str {
        match self {
            Self::Path { .. } | Self::Pattern { .. } => "22023",
            Self::NoFile(_) => "58P01",
            Self::NotAFile(_) => "42809",
            Self::Read { source, .. } | Self::Spill { source, .. } => match source.kind() {
                io::ErrorKind::NotFound => "58P01",
                io::ErrorKind::PermissionDenied => "42501",
                io::ErrorKind::StorageFull => "53100",
                _ => "58030",
            },
            Self::Gzip(_) => "22000",
            Self::UnknownEncoding(_) | Self::ExternalEntity(_) => "0A000",
            Self::Undecodable(_) => "22021",
            Self::Malformed(_) | Self::UnknownEntity(_) => "2200M",
            Self::EntityDepth(_) | Self::Expansion | Self::Depth | Self::LongRow | Self::LongValues => "54000",
            Self::Repeated(_) | Self::RepeatedKey(_) => "21000",
            Self::SpillLimit(_) => "53400",
            Self::Thread(_) => "53000",
            Self::Panic(_) => "XX000",
            Self::Stopped => "57014",
        }
    }

    /// The cure, where there is a usual one.
    pub fn hint(&self) -> Option<&'static str> {
        Some(match self {
            Self::Path { .. } => {
                "Rows are like /site/people/person or //person; columns like @id, address/city or \".\"."
            }
            Self::NoFile(_) => "Files are read on the server, and a relative path starts at its data directory.",
            Self::NotAFile(_) => "To read the files of a directory, end the path with /*.xml.",
            Self::UnknownEncoding(_) => "Convert the file to UTF-8.",
            Self::Undecodable(_) => {
                "Name the file's encoding in its first line, as in <?xml version=\"1.0\" encoding=\"windows-1252\"?>."
            }
            Self::UnknownEntity(_) | Self::ExternalEntity(_) => {
                "Give the entity's text in the file's own DOCTYPE, or write the characters themselves."
            }
            Self::LongRow | Self::LongValues => "Choose a row path that leads to smaller elements.",
            Self::Repeated(_) => "Declare the column as an array to get every match.",
            Self::RepeatedKey(_) => "Choose a row path that leads to the repeated element, or a key that occurs once.",
            Self::SpillLimit(_) => "Raise temp_file_limit or work_mem.",
            _ => return None,
        })
    }

    pub(crate) fn malformed(what: impl fmt::Display) -> Self {
        Self::Malformed(what.to_string())
    }

    pub(crate) fn panic(payload: Box<dyn Any + Send>) -> Self {
        let text = payload.downcast_ref::<String>().map(String::as_str).or(payload.downcast_ref::<&str>().copied());
        Self::Panic(text.unwrap_or("no reason given").to_owned())
    }

    pub(crate) fn at(self, file: &Arc<Path>, position: Position) -> Error {
        Error { kind: self, place: Some(Place { file: file.clone(), position }) }
    }
}

impl From<Kind> for Error {
    fn from(kind: Kind) -> Self {
        Self { kind, place: None }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.place {
            Some(place) => write!(f, "{place}: {}", self.kind),
            None => self.kind.fmt(f),
        }
    }
}
