//! A file's text as UTF-8 with `\n` line ends, however it was saved.

use std::fs::{self, File};
use std::io::{self, Cursor, Read};
use std::path::Path;
use std::sync::Arc;

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};
use quick_xml::Reader;
use quick_xml::events::Event;

use crate::error::Kind;
use crate::gzip::Gunzip;

type Bytes = Box<dyn Read + Send>;

/// Room for any sensible XML declaration.
const HEAD_BYTES: u64 = 1024;

pub struct Source {
    path: Arc<Path>,
    bytes: Bytes,
    decoder: Decoder,
    chunk: Vec<u8>,
    after_return: bool,
    ended: bool,
}

impl Source {
    pub fn open(path: &Arc<Path>, chunk_bytes: usize) -> Result<Self, Kind> {
        let failed = |error| read_error(path, error);
        // Opening or reading a pipe can block for ever, and a blocked thread cannot be stopped.
        if !fs::metadata(path).map_err(failed)?.is_file() {
            return Err(Kind::NotAFile(path.to_path_buf()));
        }
        let (mut head, mut bytes) = peek(Box::new(File::open(path).map_err(failed)?)).map_err(failed)?;
        if head.starts_with(b"\x1F\x8B") {
            (head, bytes) = peek(Box::new(Gunzip::new(bytes))).map_err(failed)?;
        }
        Ok(Self {
            path: path.clone(),
            bytes,
            decoder: encoding(&head)?.new_decoder_with_bom_removal(),
            chunk: vec![0; chunk_bytes],
            after_return: false,
            ended: false,
        })
    }

    /// Appends the next chunk to `text`, or returns false at the end. The text before a fault is appended too.
    pub fn read(&mut self, text: &mut String) -> Result<bool, Kind> {
        if self.ended {
            return Ok(false);
        }
        let length = loop {
            match self.bytes.read(&mut self.chunk) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                result => break result.map_err(|error| read_error(&self.path, error))?,
            }
        };
        self.ended = length == 0;

        // Decoding into `text` itself would touch all of its spare capacity at every call.
        let mut decoded = String::with_capacity(
            self.decoder.max_utf8_buffer_length_without_replacement(length).expect("a chunk is small"),
        );
        let (result, _) =
            self.decoder.decode_to_string_without_replacement(&self.chunk[..length], &mut decoded, self.ended);
        self.append(&decoded, text);
        match result {
            DecoderResult::InputEmpty => Ok(true),
            _ => Err(Kind::Undecodable(self.decoder.encoding().name())),
        }
    }

    /// XML reads both `\r\n` and a lone `\r` as `\n`.
    fn append(&mut self, mut decoded: &str, text: &mut String) {
        while !decoded.is_empty() {
            if std::mem::take(&mut self.after_return) {
                decoded = decoded.strip_prefix('\n').unwrap_or(decoded);
            }
            let Some(end) = memchr::memchr(b'\r', decoded.as_bytes()) else { return text.push_str(decoded) };
            text.push_str(&decoded[..end]);
            text.push('\n');
            decoded = &decoded[end + 1..];
            self.after_return = true;
        }
    }
}

fn read_error(path: &Path, source: io::Error) -> Kind {
    match source.raw_os_error() {
        Some(_) => Kind::Read { path: path.to_owned(), source },
        None => Kind::Gzip(source),
    }
}

/// The first bytes, and a reader that starts with them again.
fn peek(mut bytes: Bytes) -> io::Result<(Vec<u8>, Bytes)> {
    let mut head = Vec::with_capacity(HEAD_BYTES as usize);
    bytes.by_ref().take(HEAD_BYTES).read_to_end(&mut head)?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(bytes))))
}

/// The bytes outrank the declaration, which editors leave as it was when they save in another encoding.
fn encoding(head: &[u8]) -> Result<&'static Encoding, Kind> {
    match head {
        [0xFF, 0xFE, 0, 0, ..] | [b'<', 0, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] | [0, 0, 0, b'<', ..] => {
            Err(Kind::UnknownEncoding("UTF-32".to_owned()))
        }
        [0xEF, 0xBB, 0xBF, ..] => Ok(UTF_8),
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => Ok(UTF_16LE),
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => Ok(UTF_16BE),
        _ => {
            let Some(label) = declared(head) else { return Ok(UTF_8) };
            // Python and Java write labels such as latin-1 and ISO8859_1.
            let known = [label.clone(), label.replace('_', "-"), label.replace(['-', '_'], "")]
                .iter()
                .find_map(|spelling| Encoding::for_label_no_replacement(spelling.as_bytes()));
            // A declaration that could be read as ASCII is not in UTF-16, whatever it says.
            known.map(Encoding::output_encoding).ok_or(Kind::UnknownEncoding(label))
        }
    }
}

fn declared(head: &[u8]) -> Option<String> {
    match Reader::from_reader(head.trim_ascii_start()).read_event() {
        Ok(Event::Decl(declaration)) => Some(declaration.encoding()?.ok()?.into_owned()),
        _ => None,
    }
}
