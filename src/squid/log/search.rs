//! Finds bytes in a URL. These are inlined, since a call to `memchr` costs more than so short a search.

use wide::u8x16;

const LANE_BYTES: usize = 16;

/// Bit `i` is set if byte `i` is one of `wanted`.
#[inline(always)]
fn matches<const N: usize>(lane: &[u8; LANE_BYTES], wanted: [u8; N]) -> u32 {
    let lane = u8x16::from_array(*lane);
    let is = |byte: u8| lane.simd_eq(u8x16::splat(byte));
    wanted[1..].iter().fold(is(wanted[0]), |any, &byte| any | is(byte)).to_bitmask()
}

/// The offset of the first byte of `text` that is one of `wanted`, or its length.
#[inline(always)]
pub(crate) fn first_of<const N: usize>(text: &[u8], wanted: [u8; N]) -> usize {
    let Some(last) = text.last_chunk() else {
        return text.iter().position(|byte| wanted.contains(byte)).unwrap_or(text.len());
    };
    for (index, lane) in text.as_chunks().0.iter().enumerate() {
        if let found @ 1.. = matches(lane, wanted) {
            return LANE_BYTES * index + found.trailing_zeros() as usize;
        }
    }
    text.len() - LANE_BYTES + (matches(last, wanted) | 1 << LANE_BYTES).trailing_zeros() as usize
}

#[inline(always)]
pub(crate) fn contains(text: &[u8], wanted: u8) -> bool {
    first_of(text, [wanted]) < text.len()
}

#[inline(always)]
pub(crate) fn last_slash(mut text: &[u8]) -> Option<usize> {
    while let Some((front, lane)) = text.split_last_chunk() {
        if let found @ 1.. = matches(lane, [b'/']) {
            return Some(front.len() + found.ilog2() as usize);
        }
        text = front;
    }
    text.iter().rposition(|&byte| byte == b'/')
}

#[cfg(test)]
proptest::proptest! {
    #[test]
    fn the_searches_agree_with_memchr(text in "[a-z]{0,40}[a-z/:]{0,3}[a-z]{0,40}/?[a-z]{0,20}") {
        let text = text.as_bytes();
        let first = memchr::memchr2(b'/', b':', text);
        assert_eq!(first_of(text, [b'/', b':']), first.unwrap_or(text.len()));
        assert_eq!(contains(text, b':'), text.contains(&b':'));
        assert_eq!(last_slash(text), memchr::memrchr(b'/', text));
    }
}
