//! A row that the floor received. Its values are decoded only when they are asked for.

use std::rc::Rc;

use super::text_client::{self, DATE, STRINGS};
use crate::answer::{Value, decode};

pub enum Row {
    Postgres(postgres::Row),
    /// A packet, and the codes of its columns' types.
    MySql(Vec<u8>, Rc<[u8]>),
}

impl Row {
    pub fn text(&self, column: usize) -> &str {
        match self {
            Self::Postgres(row) => row.get(column),
            Self::MySql(packet, _) => {
                let bytes = text_client::strings(packet).nth(column).expect("the row has the column");
                str::from_utf8(bytes).expect("the session's text is UTF-8")
            }
        }
    }

    pub fn key(&self, column: usize) -> i64 {
        match self {
            Self::Postgres(row) => row.get(column),
            Self::MySql(..) => self.text(column).parse().expect("a key is an integer"),
        }
    }

    pub fn value(&self, column: usize) -> Value {
        match self {
            Self::Postgres(row) => row.get(column),
            Self::MySql(_, types) if STRINGS.contains(&types[column]) => Value::Text(self.text(column).into()),
            Self::MySql(_, types) if types[column] == DATE => {
                let date = muster_fragment::mysql::Moment::parse(self.text(column)).expect("it is a date");
                Value::Number((date.days - 10_957) as f64)
            }
            Self::MySql(..) => Value::Number(self.text(column).parse().expect("the other columns are numbers")),
        }
    }

    pub fn values(&self) -> Vec<Value> {
        match self {
            Self::Postgres(row) => decode(row),
            Self::MySql(_, types) => (0..types.len()).map(|column| self.value(column)).collect(),
        }
    }
}
