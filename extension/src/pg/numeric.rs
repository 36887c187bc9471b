//! An ordinary `numeric`, from its form on the wire to its form in memory. Both hold the same base-10,000 digits, and
//! `numeric_recv` takes as long to copy them as the rest of a row's decoding does.

/// The 16-bit words of the short form, which every version reads since it is also the form on disk.
/// `None` for what the receive function must handle: special or extreme values, and digits that it would trim.
#[inline]
pub(super) fn short_form(wire: &[u8]) -> Option<impl Iterator<Item = u16>> {
    let (words, []) = wire.as_chunks::<2>() else { return None };
    let (head, digits) = words.split_first_chunk::<4>()?;
    let [count, weight, sign, scale] = head.map(u16::from_be_bytes);
    let (digits, weight) = (digits.iter().copied().map(u16::from_be_bytes), i32::from(weight as i16));
    let is_short = matches!(sign, 0 | 0x4000) && scale < 64 && (-64..64).contains(&weight);
    let (first, last) = (digits.clone().next()?, digits.clone().next_back()?);
    let hidden_places = (4 * (i32::from(count) - weight - 1) - i32::from(scale)).max(0) as usize;
    let is_trim = first != 0
        && last != 0
        && hidden_places < 4
        && [true, last % 10 == 0, last % 100 == 0, last % 1000 == 0][hidden_places];
    let is_valid = usize::from(count) == digits.len() && digits.clone().all(|digit| digit < 10_000);
    let header = || 0x8000 | sign >> 1 | scale << 7 | (weight & 0x7f) as u16;
    (is_short && is_trim && is_valid).then(|| std::iter::once(header()).chain(digits))
}
