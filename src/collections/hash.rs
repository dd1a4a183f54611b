//! The two hashes that name objects.

/// The key of the object at `url`.
#[inline]
pub(crate) fn url_key(url: &[u8], seed: u64) -> u64 {
    xxhash_rust::xxh3::xxh3_64_with_seed(url, seed)
}

/// Scatters the bits of `value`, one to one (SplitMix64's finaliser).
#[inline]
pub(crate) fn scatter(value: u64) -> u64 {
    let value = value.wrapping_add(0x9E37_79B9_7F4A_7C15);
    let value = (value ^ (value >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    let value = (value ^ (value >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    value ^ (value >> 31)
}
