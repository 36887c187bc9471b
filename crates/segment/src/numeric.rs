//! `numeric` as an integer count of its last decimal place. On the wire it is four 16-bit words (count of digits,
//! weight of the first, sign, scale) and digits of base 10,000, with no zeros at either end.

const NEGATIVE: u16 = 0x4000;
const MAX_SCALE: u8 = 18;

pub fn scale_of(wire: &[u8]) -> Option<u8> {
    u8::try_from(u16::from_be_bytes(*wire.get(6..)?.first_chunk()?)).ok().filter(|scale| *scale <= MAX_SCALE)
}

/// Only [`put`] can tell whether the result is exact.
pub fn units(wire: &[u8], scale: u8) -> Option<i64> {
    let (head, digits) = wire.as_chunks::<2>().0.split_first_chunk::<4>()?;
    let [_, weight, sign, _] = head.map(u16::from_be_bytes);
    let mut value = 0_i128;
    for digit in digits {
        value = value.checked_mul(10_000)?.checked_add(u16::from_be_bytes(*digit).into())?;
    }
    let places = 4 * (i32::from(weight as i16) + 1 - i32::try_from(digits.len()).ok()?) + i32::from(scale);
    let power = 10_i128.checked_pow(places.unsigned_abs())?;
    let value = i64::try_from(if places < 0 { value / power } else { value.checked_mul(power)? }).ok()?;
    Some(if sign == NEGATIVE { -value } else { value })
}

/// Appends the value as a field, with its length.
pub fn put(units: i64, scale: u8, out: &mut Vec<u8>) {
    // From the last digit to the first. The last may hold fewer than four places.
    let (mut digits, mut count, mut rest) = ([0_u16; 6], 0, units.unsigned_abs());
    if !scale.is_multiple_of(4) {
        let power = 10_u64.pow(u32::from(scale % 4));
        (digits[0], count, rest) = ((rest % power * (10_000 / power)) as u16, 1, rest / power);
    }
    while rest > 0 {
        (digits[count], count, rest) = ((rest % 10_000) as u16, count + 1, rest / 10_000);
    }
    let (digits, weight) = match digits[..count].iter().position(|digit| *digit != 0) {
        Some(last) => (&digits[last..count], count as i16 - 1 - i16::from(scale.div_ceil(4))),
        None => (&digits[..0], 0),
    };
    let head = [digits.len() as u16, weight as u16, if units < 0 { NEGATIVE } else { 0 }, scale.into()];
    out.extend_from_slice(&(8 + 2 * digits.len() as u32).to_be_bytes());
    out.extend_from_slice(head.map(u16::to_be_bytes).as_flattened());
    for digit in digits.iter().rev() {
        out.extend_from_slice(&digit.to_be_bytes());
    }
}
