//! A row as one JSON object, which MySQL cannot make without being told the columns.

use bytes::BufMut;
use muster_fragment::mysql::{Fault, Kind};

use super::packet::Fields;
use super::{row, value};

pub fn row(payload: &[u8], columns: &[(String, Kind)], out: &mut Vec<u8>) -> Result<(), Fault> {
    let (mut values, mut pairs) = (Fields(payload), Vec::new());
    for (name, kind) in columns {
        let text = values.value().ok_or(Fault::Malformed)?.map(|bytes| value::printed(bytes, *kind)).transpose()?;
        let json = match (text, kind) {
            (None, _) => "null".to_owned(),
            (Some(text), Kind::Integer { .. } | Kind::Year | Kind::Decimal { .. } | Kind::Float | Kind::Double) => {
                value::unpadded(&text).to_owned()
            }
            (Some(text), Kind::Json) => text.into_owned(),
            // As to_jsonb() has it.
            (Some(text), Kind::Datetime(_) | Kind::Timestamp(_)) => string(&text.replace(' ', "T")),
            (Some(text), _) => string(&text),
        };
        pairs.push(format!("{}:{json}", string(name)));
    }
    out.put_u16(1);
    row::put(format!("{{{}}}", pairs.join(",")).as_bytes(), out);
    Ok(())
}

fn string(text: &str) -> String {
    let mut json = String::from('"');
    for letter in text.chars() {
        match letter {
            '"' | '\\' | ..' ' => json += &format!("\\u{:04x}", u32::from(letter)),
            _ => json.push(letter),
        }
    }
    json + "\""
}
