//! MySQL's errors in PostgreSQL's terms.

use muster_fragment::mysql::{Fault, Origin};

use super::packet::Fields;
use crate::failure::{self, Cause, Said};
use crate::protocol::Failure;

pub fn protocol(what: &str) -> Cause {
    let hint = "Check that the member's host and port are those of a MySQL or MariaDB server.";
    Cause::Refused { sqlstate: "08P01", reason: format!("the server sent {what}"), hint }
}

/// From an error packet. MySQL's own SQLSTATEs are too coarse: half of its errors have `HY000`.
pub fn said(payload: &[u8]) -> Cause {
    let mut fields = Fields(&payload[1..]);
    let number = fields.u16().unwrap_or(0);
    let own = fields.0.starts_with(b"#").then(|| fields.bytes(6)).flatten().map(|marked| &marked[1..]);
    let sqlstate = match number {
        1040 | 1203 | 1226 | 1135 => "53300",
        1044 | 1142 | 1143 | 1227 | 1370 => "42501",
        1045 | 1698 => "28P01",
        1129 | 1130 | 1251 | 1820 | 1862 | 3118 | 3159 | 4151 => "28000",
        1049 => "3D000",
        1052 | 1060 => "42702",
        1054 => "42703",
        1064 => "42601",
        1109 | 1146 => "42P01",
        1305 | 1630 => "42883",
        1153 => "54000",
        1205 => "55P03",
        1213 | 1412 => "40001",
        1317 | 1969 | 3024 => "57014",
        1053 | 1927 | 4031 => "57P01",
        _ => own.and_then(|own| str::from_utf8(own).ok()).filter(|own| *own != "HY000").unwrap_or("HV000"),
    };
    let fatal = matches!(number, 1053 | 1153 | 1927 | 4031) || sqlstate.starts_with("08");
    let message = String::from_utf8_lossy(fields.0).replace('\0', "");
    Cause::Said(Said { sqlstate: sqlstate.to_owned(), message, fatal, ..Said::default() })
}

pub fn unfit(member: &str, origin: Option<&Origin>, fault: Fault) -> Failure {
    let (sqlstate, what, hint) = match fault {
        Fault::ZeroDate => (
            "22008",
            "it is a zero date, or another that is in no calendar",
            "To read such dates as NULL, give the member's server the option zero_dates 'null'. \
             Or convert them in a mapping with muster.map_column().",
        ),
        Fault::OutOfRange => {
            ("22003", "it is out of range", "Declare a wider type, or convert the value with muster.map_column().")
        }
        Fault::BeyondZone => (
            "22008",
            "the member cannot tell its time zone's offset in that year",
            "Declare the column as timestamp, or convert the value with muster.map_column().",
        ),
        Fault::Nul => (
            "22021",
            "PostgreSQL's text cannot hold a NUL character",
            "Remove it in a mapping with muster.map_column(), as in REPLACE(name, CHAR(0 USING utf8mb4), '').",
        ),
        Fault::Malformed => {
            ("22021", "it is not validly encoded", "Convert the value in a mapping with muster.map_column().")
        }
    };
    let place = origin.map_or("a computed column".to_owned(), |Origin { table, column }| {
        format!("column \"{column}\" of table \"{table}\"")
    });
    failure::plain(sqlstate, format!("a value of member \"{member}\" does not fit {place}: {what}"), hint)
}
