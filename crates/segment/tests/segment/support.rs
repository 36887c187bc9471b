use fastrand::Rng;
use muster_fragment::Type;
use muster_segment::{AS_TEXT, Bytes, Error, HAS_TEXT, Rows, Scan, Segment, Stored, Summary, Writer};

#[derive(Clone)]
pub enum Field {
    Null,
    Binary(Vec<u8>),
    Text(Vec<u8>),
}

pub fn binary(bytes: impl AsRef<[u8]>) -> Field {
    Field::Binary(bytes.as_ref().to_vec())
}

/// A decimal's text as `numeric_send` gives it.
pub fn numeric(text: &str) -> Field {
    let (whole, fraction) = text.trim_start_matches('-').split_once('.').unwrap_or((text.trim_start_matches('-'), ""));
    let (before, after) = (whole.len().next_multiple_of(4), fraction.len().next_multiple_of(4));
    let places = format!("{whole:0>before$}{fraction:0<after$}");
    let mut digits: Vec<u16> = (0..places.len()).step_by(4).map(|at| places[at..at + 4].parse().unwrap()).collect();
    while digits.pop_if(|digit| *digit == 0).is_some() {}
    let zeros = digits.iter().take_while(|digit| **digit == 0).count();
    let weight = if digits.is_empty() { 0 } else { (before / 4) as i16 - 1 - zeros as i16 };
    let sign = if text.starts_with('-') && !digits.is_empty() { 0x4000 } else { 0 };
    let head = [(digits.len() - zeros) as u16, weight as u16, sign, fraction.len() as u16];
    Field::Binary(head.iter().chain(&digits[zeros..]).flat_map(|word| word.to_be_bytes()).collect())
}

pub fn decimal(units: i128, scale: usize) -> String {
    let digits = format!("{:0>width$}", units.abs(), width = scale + 1);
    let (whole, fraction) = digits.split_at(digits.len() - scale);
    format!("{}{whole}{}{fraction}", if units < 0 { "-" } else { "" }, if scale > 0 { "." } else { "" })
}

pub struct Table {
    pub types: Vec<Type>,
    pub columns: Vec<Vec<Field>>,
}

impl Table {
    pub fn random(rng: &mut Rng, rows: usize) -> Table {
        use Type as T;
        let all = [T::BOOL, T::INT2, T::INT4, T::INT8, T::FLOAT4, T::FLOAT8, T::NUMERIC, T::NUMERIC, T::TEXT, T::JSONB];
        let types: Vec<Type> = (0..rng.usize(1..5)).map(|_| rng.choice(all).unwrap()).collect();
        Table { columns: types.iter().map(|ty| random_column(rng, *ty, rows)).collect(), types }
    }

    pub fn rows(&self, rows: impl Iterator<Item = usize>, output: &[usize]) -> Rows {
        let mut out = Rows::default();
        for row in rows {
            let fields = output.iter().map(|column| &self.columns[*column][row]);
            let mark = if fields.clone().any(|field| matches!(field, Field::Text(_))) { HAS_TEXT } else { 0 };
            out.data.extend((output.len() as u16 | mark).to_be_bytes());
            for field in fields {
                let (length, bytes) = match field {
                    Field::Null => (-1, &[][..]),
                    Field::Binary(bytes) => (bytes.len() as i32, &bytes[..]),
                    Field::Text(bytes) => (bytes.len() as i32 | AS_TEXT, &bytes[..]),
                };
                out.data.extend(length.to_be_bytes().iter().chain(bytes));
            }
            out.count += 1;
        }
        out
    }

    pub fn all(&self) -> Vec<usize> {
        (0..self.types.len()).collect()
    }

    pub fn segment(&self) -> Segment {
        let (mut writer, rows) = (Writer::new(&self.types), self.columns[0].len());
        for part in [0..rows / 3, rows / 3..rows] {
            let part = self.rows(part, &self.all());
            writer.push(part.count, &part.data).unwrap();
        }
        writer.finish().unwrap()
    }
}

fn random_column(rng: &mut Rng, ty: Type, rows: usize) -> Vec<Field> {
    let (nulls, oddities) = (rng.choice([0, 0, 10, 90, 100]).unwrap(), rng.choice([0, 0, 0, 2]).unwrap());
    let (shift, scale, is_repetitive) = (rng.choice([0, 0, 20, 40, 60]).unwrap(), rng.usize(..21), rng.bool());
    let mut fields: Vec<Field> = Vec::new();
    for row in 0..rows {
        let word = if rng.u8(..20) == 0 { rng.choice([i64::MIN, i64::MAX, 0]).unwrap() } else { rng.i64(..) } >> shift;
        let noise: Vec<u8> = (0..rng.usize(..14)).map(|_| rng.u8(..)).collect();
        fields.push(match ty {
            _ if rng.u8(..100) < nulls => Field::Null,
            _ if is_repetitive && row > 5 => fields[rng.usize(..5)].clone(),
            _ if rng.u8(..100) < oddities => rng.choice([Field::Text, Field::Binary]).unwrap()(noise),
            Type::BOOL => binary([word as u8 & 1]),
            Type::INT2 => binary((word as i16).to_be_bytes()),
            Type::INT4 | Type::FLOAT4 => binary((word as i32).to_be_bytes()),
            Type::INT8 | Type::FLOAT8 => binary(word.to_be_bytes()),
            Type::NUMERIC => numeric(&decimal(word.into(), scale)),
            _ => binary(noise),
        });
    }
    fields
}

pub fn stored(scan: &Scan, segment: &Segment) -> Result<Stored, Error> {
    let columns = scan.needs().iter().map(|column| Bytes::copy_from_slice(&segment.columns[*column])).collect();
    Ok(Stored { summary: Summary::parse(&segment.summary)?, columns })
}

pub fn read(scan: &Scan, segment: &Segment) -> Result<Rows, Error> {
    scan.read(&stored(scan, segment)?)
}
