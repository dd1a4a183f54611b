//! The processor's own instructions, each with a portable fallback.

/// Asks for the cache line at `address`. Any address will do, since nothing is read.
#[inline(always)]
pub(crate) fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SSE is part of x86-64, and a prefetch never faults.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// Claims the cache line that `values` will grow into. In a buffer that another core has read,
/// each new line would otherwise hold up the stores behind it.
#[inline(always)]
pub(crate) fn prefetch_end<T>(values: &[T]) {
    const AHEAD_BYTES: usize = 512;
    let address = values.as_ptr_range().end.wrapping_byte_add(AHEAD_BYTES);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: it never faults and changes nothing, and a processor without it does nothing.
    unsafe {
        std::arch::asm!("prefetchw [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// Sets bit `i` where `words[i] & mask == wanted`.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
pub(crate) fn matching(words: &[u32; 16], mask: u32, wanted: u32) -> u32 {
    use std::arch::x86_64::*;
    // SAFETY: SSE2 is part of x86-64, and the four loads cover exactly the sixteen words.
    unsafe {
        let (mask, wanted) = (_mm_set1_epi32(mask as i32), _mm_set1_epi32(wanted as i32));
        let [a, b, c, d] = [0, 4, 8, 12].map(|at| {
            let four = _mm_loadu_si128(words.as_ptr().add(at).cast());
            _mm_cmpeq_epi32(_mm_and_si128(four, mask), wanted)
        });
        _mm_movemask_epi8(_mm_packs_epi16(_mm_packs_epi32(a, b), _mm_packs_epi32(c, d))) as u32
    }
}

#[cfg(not(target_arch = "x86_64"))]
pub(crate) use matching_portably as matching;

#[cfg(any(test, not(target_arch = "x86_64")))]
#[inline(always)]
pub(crate) fn matching_portably(words: &[u32; 16], mask: u32, wanted: u32) -> u32 {
    words.iter().enumerate().fold(0, |bits, (i, word)| bits | u32::from(word & mask == wanted) << i)
}

#[cfg(test)]
proptest::proptest! {
    #[test]
    fn both_forms_of_matching_agree(words: [u32; 16], shift in 0..30u32, wanted in 0..4u32) {
        let (mask, wanted) = (3 << shift, wanted << shift);
        assert_eq!(matching(&words, mask, wanted), matching_portably(&words, mask, wanted));
    }
}
