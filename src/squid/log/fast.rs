//! The native log's ordinary line, split with vector instructions.
//!
//! It takes only lines with exactly the ten fields, no collapsed request and no bare path. For those
//! it agrees with `native::parse`, which gets every other line.

use wide::u8x16;

use super::record::{self, Hints, Method, Record, Tag};

/// The length of `1700000000.123`.
const TIME_BYTES: usize = 14;

/// Reads the first `len` bytes of `text`. The bytes after them only let loads run past the end.
#[inline(always)]
pub(crate) fn parse(text: &[u8], len: usize) -> Option<Record<'_>> {
    let line = &text[..len];
    let time_ms = time_ms(line.first_chunk()?)?;

    let blanks = blank_mask(text, TIME_BYTES);
    let padding = blanks.trailing_ones() as usize;
    let mut ends = Ends { mask: blanks & blanks.wrapping_add(1), base: TIME_BYTES };
    let elapsed_end = ends.next_after(TIME_BYTES + padding)?;
    let tag_start = ends.next_after(elapsed_end + 1)? + 1;

    let mut ends = Ends { mask: blank_mask(text, tag_start), base: tag_start };
    let tag_end = ends.next_after(tag_start)?;
    let bytes_end = ends.next_after(tag_end + 1)?;
    let url_start = ends.next_after(bytes_end + 1)? + 1;

    let mut base = url_start;
    let url_end = loop {
        match blank_mask(text, base) {
            0 if base < len => base += 64,
            mask => break base + mask.trailing_zeros() as usize,
        }
    };
    if url_end == url_start || text.get(url_start) == Some(&b'/') {
        return None;
    }
    let (hierarchy, type_start) = ordinary_tail(text, url_end + 1, len)?;

    let (tag, &[b'/', a, b, c]) = line[tag_start..tag_end].split_last_chunk()? else { return None };
    Some(Record {
        time_ms,
        elapsed_ms: short_number(line, TIME_BYTES + padding, elapsed_end)? as u32,
        tag: Tag::parse(tag).filter(|tag| !tag.collapsed)?,
        status: record::number(&[a, b, c])? as u16,
        bytes: match short_number(line, tag_end + 1, bytes_end) {
            Some(bytes) => bytes,
            None => record::number(&line[tag_end + 1..bytes_end])?,
        },
        method: Method::of(&line[bytes_end + 1..url_start - 1]),
        url: &line[url_start..url_end],
        content_type: line[type_start..].trim_ascii_end(),
        hierarchy,
        hints: Hints::default(),
    })
}

/// The hierarchy code and where the type starts, if the line ends in exactly `user HIER_CODE/peer type`.
#[inline(always)]
fn ordinary_tail(text: &[u8], start: usize, len: usize) -> Option<(&[u8], usize)> {
    let mut ends = Ends { mask: blank_mask(text, start), base: start };
    let user_end = ends.next_after(start)?;
    let peer_end = ends.next_after(user_end + 1)?;
    let type_start = peer_end + 1;
    let ends_plainly = type_start < len
        && if len - start <= 64 {
            start + ends.mask.trailing_zeros() as usize >= len
        } else {
            memchr::memchr2(b' ', b'\t', &text[type_start..len]).is_none()
        };
    if !ends_plainly {
        return None;
    }
    let rest = &text[user_end + 1..len];
    // Hits and misses come in no order, so this adds up where a branch would be mispredicted.
    let length = |code: &[u8]| usize::from(rest.starts_with(code)) * (code.len() - 1);
    let code = match length(b"HIER_DIRECT/") + length(b"HIER_NONE/") + length(b"ORIGINAL_DST/") {
        0 => other_code(&rest[..peer_end - user_end - 1])?,
        bytes => &rest[..bytes],
    };
    Some((code, type_start))
}

#[inline(never)]
fn other_code(word: &[u8]) -> Option<&[u8]> {
    Some(record::split_once(word, b'/')?.0).filter(|code| super::native::is_hierarchy(code))
}

/// The ends of the fields in 64 bytes from `base`.
struct Ends {
    mask: u64,
    base: usize,
}

impl Ends {
    /// The end of the field at `start`, unless it is empty or runs past the mask.
    #[inline(always)]
    fn next_after(&mut self, start: usize) -> Option<usize> {
        let found = self.mask != 0;
        let end = self.base + self.mask.trailing_zeros() as usize;
        self.mask &= self.mask.wrapping_sub(1);
        (found & (end > start)).then_some(end)
    }
}

/// Bit `i` is set if byte `at + i` is a space or a tab.
#[inline(always)]
fn blank_mask(text: &[u8], at: usize) -> u64 {
    match text.get(at..at + 64) {
        Some(bytes) => mask_of(bytes),
        None => padded_mask(text.get(at..).unwrap_or_default()),
    }
}

#[inline(never)]
fn padded_mask(rest: &[u8]) -> u64 {
    let mut bytes = [0; 64];
    bytes[..rest.len()].copy_from_slice(rest);
    mask_of(&bytes)
}

#[inline(always)]
fn mask_of(bytes: &[u8]) -> u64 {
    let lanes = bytes.as_chunks::<16>().0;
    let quarter = |index: usize| {
        let lane = u8x16::from_array(lanes[index]);
        let blanks = lane.simd_eq(u8x16::splat(b' ')) | lane.simd_eq(u8x16::splat(b'\t'));
        u64::from(blanks.to_bitmask()) << (16 * index)
    };
    quarter(0) | quarter(1) | quarter(2) | quarter(3)
}

/// Reads `1700000000.123 `.
#[inline(always)]
pub(crate) fn time_ms(text: &[u8; TIME_BYTES + 1]) -> Option<u64> {
    let [.., a, b, b'.', c, d, e, b' '] = *text else { return None };
    let low = u64::from_le_bytes([b'0', b'0', b'0', a, b, c, d, e]);
    Some(eight_digits(u64::from_le_bytes(*text.first_chunk()?))? * 100_000 + eight_digits(low)?)
}

const ZEROS: u64 = u64::from_le_bytes([b'0'; 8]);

/// Reads one to eight digits, with no branch on how many.
#[inline(always)]
fn short_number(line: &[u8], start: usize, end: usize) -> Option<u64> {
    let absent = 8usize.checked_sub(end - start)?;
    let word = u64::from_le_bytes(*line[..end].last_chunk()?);
    let keep = u64::MAX << (8 * absent);
    eight_digits(word & keep | ZEROS & !keep)
}

/// Reads eight digits, the first in the lowest byte, by pairs, then fours, then the whole.
#[inline(always)]
fn eight_digits(word: u64) -> Option<u64> {
    let digits = word ^ ZEROS;
    // Adding 0x76 sets a byte's top bit if it is above 9.
    if (digits | digits.wrapping_add(0x7676_7676_7676_7676)) & 0x8080_8080_8080_8080 != 0 {
        return None;
    }
    let pairs = (digits.wrapping_mul(10) + (digits >> 8)) & 0x00FF_00FF_00FF_00FF;
    let fours = (pairs.wrapping_mul(100) + (pairs >> 16)) & 0x0000_FFFF_0000_FFFF;
    Some((fours.wrapping_mul(10_000) + (fours >> 32)) & 0xFFFF_FFFF)
}
