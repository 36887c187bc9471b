//! What is known of a segment without its columns.

use muster_fragment::Type;
use serde::{Deserialize, Serialize};
use twox_hash::XxHash64;

use crate::Error;
use crate::form::Form;

/// Raised whenever stored bytes change their meaning.
const VERSION: u8 = 2;

#[derive(Clone, Serialize, Deserialize)]
pub struct Summary {
    pub(crate) rows: u32,
    pub(crate) columns: Vec<Column>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Column {
    pub ty: Type,
    pub form: Form,
    pub nulls: u32,
    /// Of the words, or of the values' prefixes. With no values, `least` is the greater.
    pub least: i64,
    pub greatest: i64,
    pub checksum: [u8; 8],
}

pub(crate) fn checksum(bytes: &[u8]) -> [u8; 8] {
    XxHash64::oneshot(0, bytes).to_le_bytes()
}

impl Summary {
    pub fn parse(bytes: &[u8]) -> Result<Summary, Error> {
        let whole = bytes.split_last_chunk().filter(|(body, sum)| checksum(body) == **sum);
        match whole.ok_or_else(|| Error::damaged("its summary fails its checksum"))?.0 {
            [VERSION, body @ ..] => postcard::from_bytes(body).map_err(Error::damaged),
            _ => Err(Error::damaged("another version of muster wrote it")),
        }
    }

    pub fn rows(&self) -> u32 {
        self.rows
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = postcard::to_extend(self, vec![VERSION]).expect("writing to memory cannot fail");
        bytes.extend(checksum(&bytes));
        bytes
    }
}
