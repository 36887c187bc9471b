//! A decimal's text in PostgreSQL's binary format, which the hub reads several times as fast.

use bytes::BufMut;

/// Of MySQL's 65 digits, with room for both ends to be padded.
const MOST_GROUPS: usize = 20;
const NEGATIVE: u16 = 0x4000;

/// Appends a field of type `numeric`, unless the number would have to be rounded or refused under `typmod`.
pub fn put(text: &[u8], typmod: i32, out: &mut Vec<u8>) -> Option<()> {
    let (sign, text) = text.strip_prefix(b"-").map_or((0, text), |rest| (NEGATIVE, rest));
    let point = text.iter().position(|&byte| byte == b'.').unwrap_or(text.len());
    let (whole, fraction) = (&text[..point], text.get(point + 1..).unwrap_or_default());
    let whole = &whole[whole.iter().take_while(|&&digit| digit == b'0').count()..];
    let scale = match muster_fragment::mysql::numeric_limits(typmod) {
        Some((precision, scale)) => {
            (fraction.len() <= scale as usize && whole.len() + scale as usize <= precision as usize).then_some(scale)?
        }
        None => fraction.len() as u32,
    };
    // Digits go in groups of four, counted from the point.
    let (mut groups, before) = ([0_u16; MOST_GROUPS], whole.len().div_ceil(4));
    for (place, digit) in (4 * before - whole.len()..).zip(whole.iter().chain(fraction)) {
        let value = digit.is_ascii_digit().then(|| u16::from(digit - b'0'))?;
        *groups.get_mut(place / 4)? += value * [1000, 100, 10, 1][place % 4];
    }
    let used = &groups[..before + fraction.len().div_ceil(4)];
    let end = used.iter().rposition(|&group| group != 0).map_or(0, |last| last + 1);
    let start = used[..end].iter().take_while(|&&group| group == 0).count();
    let (weight, sign) = if end == 0 { (0, 0) } else { (before as i16 - 1 - start as i16, sign) };
    out.put_i32(8 + 2 * (end - start) as i32);
    let head = [(end - start) as u16, weight as u16, sign, scale as u16];
    head.iter().chain(&used[start..end]).for_each(|word| out.extend_from_slice(&word.to_be_bytes()));
    Some(())
}

#[cfg(test)]
mod tests {
    fn words(text: &str, typmod: i32) -> Option<Vec<i16>> {
        let mut out = Vec::new();
        super::put(text.as_bytes(), typmod, &mut out)?;
        Some(out[4..].chunks(2).map(|word| i16::from_be_bytes([word[0], word[1]])).collect())
    }

    #[test]
    fn digits_are_grouped_from_the_point() {
        assert_eq!(words("-12345.670", -1), Some(vec![3, 1, 0x4000, 3, 1, 2345, 6700]));
        assert_eq!(words("000.00001", -1), Some(vec![1, -2, 0, 5, 1000]));
        assert_eq!(words("20000", -1), Some(vec![1, 1, 0, 0, 2]));
        assert_eq!(words("-0.00", -1), Some(vec![0, 0, 0, 2]));
        assert_eq!(words("1e5", -1), None);
    }

    #[test]
    fn what_the_modifier_would_change_is_left_to_the_hub() {
        let five_two = (5 << 16 | 2) + 4;
        assert_eq!(words("999.9", five_two), Some(vec![2, 0, 0, 2, 999, 9000]));
        assert_eq!([words("1000", five_two), words("0.125", five_two)], [None, None]);
    }
}
