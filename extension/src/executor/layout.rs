//! From the columns that arrive to the columns of a slot.

use std::cell::Cell;
use std::collections::HashMap;
use std::rc::Rc;

use muster_coordinator::protocol::{AS_TEXT, HAS_TEXT};
use muster_fragment::rules::Gathered;
use muster_fragment::{ColumnId, Rel, Type};

use crate::pg::{self, Datum, Decoder, Error, Finisher, Memory, Slot};
use crate::plan::OutputColumn;

pub struct Layout {
    /// In the order of arrival.
    fields: Vec<Field>,
    /// The places of the member's name, which does not travel.
    names: Vec<Field>,
    can_fail: bool,
    /// Each field's one place, if all go there as they come and none can fail.
    direct: Option<Vec<usize>>,
    pub labels: Labels,
}

/// What errors call the columns of a tree's sources.
#[derive(Clone, Default)]
pub struct Labels(Rc<HashMap<ColumnId, String>>);

struct Field {
    decoder: Decoder,
    /// Its places in the slot.
    places: Vec<(usize, Option<Finisher>)>,
    /// A null in it is a member's own, and not one that an outer join or a grouping made.
    is_stored: bool,
    id: ColumnId,
}

/// Calls `visit` with each field of the DataRow at the start of `data`. Returns its length, or `None` if it is cut.
pub fn fields<'a>(data: &'a [u8], mut visit: impl FnMut(usize, Option<&'a [u8]>) -> Option<()>) -> Option<usize> {
    marked_fields(data, |index, value, _| visit(index, value))
}

/// The same, and tells `visit` which fields are [`AS_TEXT`].
fn marked_fields<'a>(
    data: &'a [u8],
    mut visit: impl FnMut(usize, Option<&'a [u8]>, bool) -> Option<()>,
) -> Option<usize> {
    let (count, mut rest) = data.split_first_chunk()?;
    for index in 0..usize::from(u16::from_be_bytes(*count) & !HAS_TEXT) {
        let (length, after) = rest.split_first_chunk()?;
        let length = i32::from_be_bytes(*length);
        let (value, after) = match usize::try_from(length & !AS_TEXT) {
            Ok(length) => after.split_at_checked(length).map(|(value, after)| (Some(value), after))?,
            Err(_) => (None, after),
        };
        visit(index, value, length & AS_TEXT != 0)?;
        rest = after;
    }
    Some(data.len() - rest.len())
}

impl Field {
    fn new(id: ColumnId, ty: Type, outputs: &[OutputColumn], slot: Slot, memory: Memory) -> Field {
        let place = |output: &OutputColumn| {
            (output.position, Finisher::new(ty, slot.column_type(output.position), output.typmod, memory))
        };
        Field {
            is_stored: false,
            decoder: Decoder::new(ty, memory),
            places: outputs.iter().filter(|output| output.id == id).map(place).collect(),
            id,
        }
    }

    fn store(&mut self, value: Option<Datum>, slot: Slot) {
        let Some(value) = value else {
            let finishers = self.places.iter_mut().filter(|_| self.is_stored).filter_map(|place| place.1.as_mut());
            return finishers.for_each(|finisher| finisher.check_null(slot));
        };
        for (position, finisher) in &mut self.places {
            slot.set(*position, finisher.as_mut().map_or(value, |finisher| finisher.finish(value, slot)));
        }
    }
}

impl Labels {
    pub fn of(rel: &Rel) -> Labels {
        let labels = rel.sources().into_iter().flat_map(|source| {
            let label = |name: &str| format!("column \"{name}\" of table \"{}\"", source.table);
            source.columns.iter().map(move |column| (column.id, label(&column.name)))
        });
        Labels(Rc::new(labels.collect()))
    }
}

impl Layout {
    /// For the rows of a gather. `outputs` says where in `slot` its columns go.
    pub fn of_gather(gather: &Gathered, outputs: &[OutputColumn], slot: Slot, memory: Memory) -> Layout {
        let rel = &gather.fragment.rel;
        let mut is_stored = true;
        rel.walk(&mut |rel| {
            is_stored &= matches!(rel, Rel::Source(_) | Rel::Filter { .. } | Rel::Sort { .. } | Rel::Extend { .. })
        });
        let field = |&(id, ty, _): &(ColumnId, Type, Option<usize>)| Field {
            is_stored,
            ..Field::new(id, ty, outputs, slot, memory)
        };
        let (fields, names): (Vec<_>, Vec<_>) = gather.columns.iter().partition(|column| column.2.is_some());
        Layout::new(
            fields.into_iter().map(field).collect(),
            names.into_iter().map(field).collect(),
            Labels::of(&gather.fragment.rel),
        )
    }

    /// For rows that have one column for each of `outputs`.
    pub fn of_columns(outputs: &[OutputColumn], labels: Labels, slot: Slot, memory: Memory) -> Layout {
        let field =
            |output: &OutputColumn| Field::new(output.id, output.ty, std::slice::from_ref(output), slot, memory);
        Layout::new(outputs.iter().map(field).collect(), Vec::new(), labels)
    }

    /// Outputs that keep these columns as they are, in order.
    pub fn in_order(columns: impl IntoIterator<Item = (ColumnId, Type)>) -> Vec<OutputColumn> {
        columns
            .into_iter()
            .enumerate()
            .map(|(position, (id, ty))| OutputColumn { position, id, ty, typmod: -1 })
            .collect()
    }

    fn new(fields: Vec<Field>, names: Vec<Field>, labels: Labels) -> Layout {
        let can_fail =
            fields.iter().any(|field| field.decoder.can_fail() || field.places.iter().any(|place| place.1.is_some()));
        let only = |field: &Field| if let [(position, None)] = field.places[..] { Some(position) } else { None };
        let direct = fields.iter().map(only).collect::<Option<_>>().filter(|_| !can_fail && names.is_empty());
        Layout { fields, names, can_fail, direct, labels }
    }

    /// Stores the DataRow at the start of `data`, and returns its length.
    pub fn decode(&mut self, data: &[u8], member: &str, slot: Slot) -> usize {
        let has_text = data.first().is_some_and(|byte| u16::from(*byte) << 8 & HAS_TEXT != 0);
        let length = self.fill(Some(member), has_text, slot, |own, current| {
            let mut count = 0;
            let length = marked_fields(data, |index, bytes, as_text| {
                current.set(index);
                count += 1;
                let field = own.get_mut(index)?;
                let value = match bytes {
                    Some(bytes) if as_text => Some(field.decoder.parse(bytes, slot)?),
                    Some(bytes) => Some(field.decoder.decode(bytes, slot)?),
                    None => None,
                };
                field.store(value, slot);
                Some(())
            });
            length.filter(|_| count == own.len())
        });
        length.unwrap_or_else(|| Error::new("08P01", format!("member \"{member}\" sent a malformed row")).raise())
    }

    /// The same for the commonest rows, at half the cost. `None` for any other.
    #[inline]
    pub fn decode_directly(&mut self, data: &[u8], slot: Slot) -> Option<usize> {
        let (places, (count, mut rest)) = (self.direct.as_ref()?, data.split_first_chunk()?);
        if usize::from(u16::from_be_bytes(*count)) != places.len() {
            return None;
        }
        slot.begin_row();
        for (field, &position) in self.fields.iter_mut().zip(places) {
            let (length, bytes);
            (length, rest) = rest.split_first_chunk()?;
            if let Ok(length) = usize::try_from(i32::from_be_bytes(*length)) {
                (bytes, rest) = rest.split_at_checked(length)?;
                slot.set(position, field.decoder.decode(bytes, slot)?);
            }
        }
        Some(data.len() - rest.len())
    }

    /// Stores a row of the runner's. It lasts as long as that row does.
    pub fn copy(&mut self, from: Slot, member: Option<&str>, slot: Slot) {
        self.fill(member, false, slot, |own, current| {
            for (index, field) in own.iter_mut().enumerate() {
                current.set(index);
                field.store(from.value(index), slot);
            }
        });
    }

    fn fill<R>(
        &mut self,
        member: Option<&str>,
        has_text: bool,
        slot: Slot,
        body: impl FnOnce(&mut [Field], &Cell<usize>) -> R,
    ) -> R {
        slot.begin_row();
        for (field, name) in self.names.iter_mut().zip(member.iter().cycle()) {
            let value = field.decoder.decode(name.as_bytes(), slot);
            field.store(value, slot);
        }
        let current = Cell::new(0);
        if !self.can_fail && !has_text {
            return body(&mut self.fields, &current);
        }
        pg::caught(|| body(&mut self.fields, &current)).unwrap_or_else(|mut error| {
            let who = member.map_or("a member".to_owned(), |member| format!("member \"{member}\""));
            let label = self.labels.0.get(&self.fields[current.get()].id).map_or("a computed column", String::as_str);
            // Some receive functions take bad bytes for a fault of this server.
            if error.sqlstate() == "XX000" {
                error = pg::Error::new("22P03", error.message);
            }
            error.message = format!("{who} has a value that does not fit {label}: {}", error.message);
            error.hint("Convert it in a mapping with muster.map(), or change the column's type.").raise()
        })
    }
}
