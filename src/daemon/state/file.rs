//! The envelope of a snapshot: a mark, the format's version, the body, and a checksum of all three.
//!
//! Every release must keep this envelope, as it is how an older one tells "newer" from "damaged".

use std::io::{self, Write};

use xxhash_rust::xxh3::{Xxh3, xxh3_64};

pub(crate) use crate::cache::saved::VERSION;

const MARK: &[u8; 16] = b"squid-lrv state\n";

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Unusable {
    #[error("{0}")]
    Damaged(String),
    #[error("it has format version {0}, and this release reads up to {VERSION}")]
    Newer(u32),
}

/// Writes the envelope around what `body` writes, and returns the length of it all.
pub(crate) fn seal(
    out: &mut dyn Write,
    version: u32,
    body: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<u64> {
    let mut summed = Summed { out, hasher: Xxh3::new(), bytes: 0 };
    summed.write_all(MARK)?;
    summed.write_all(&version.to_le_bytes())?;
    body(&mut summed)?;
    summed.write_all(&summed.hasher.digest().to_le_bytes())?;
    summed.flush()?;
    Ok(summed.bytes)
}

/// The version and the body in `bytes`.
pub(crate) fn unseal(bytes: &[u8]) -> Result<(u32, &[u8]), Unusable> {
    let damaged = |why: &str| Unusable::Damaged(why.to_owned());
    let (summed, checksum) = bytes.split_last_chunk().ok_or_else(|| damaged("it is cut short"))?;
    let marked = summed.strip_prefix(MARK).and_then(<[u8]>::split_first_chunk);
    let (version, body) = marked.ok_or_else(|| damaged("it does not begin like a state file"))?;
    if xxh3_64(summed) != u64::from_le_bytes(*checksum) {
        return Err(damaged("its checksum is wrong"));
    }
    match u32::from_le_bytes(*version) {
        0 => Err(damaged("it has no version")),
        known @ ..=VERSION => Ok((known, body)),
        newer => Err(Unusable::Newer(newer)),
    }
}

struct Summed<'a> {
    out: &'a mut dyn Write,
    hasher: Xxh3,
    bytes: u64,
}

impl Write for Summed<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self.out.write(bytes)?;
        self.hasher.update(&bytes[..count]);
        self.bytes += count as u64;
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sealed(version: u32) -> Vec<u8> {
        let mut bytes = Vec::new();
        seal(&mut bytes, version, |out| out.write_all(b"the body")).unwrap();
        bytes
    }

    #[test]
    fn every_flipped_bit_and_every_cut_is_damage() {
        let bytes = sealed(VERSION);
        assert_eq!(unseal(&bytes), Ok((VERSION, b"the body".as_slice())));
        for bit in 0..bytes.len() * 8 {
            let mut flipped = bytes.clone();
            flipped[bit / 8] ^= 1 << (bit % 8);
            assert!(matches!(unseal(&flipped), Err(Unusable::Damaged(_))), "bit {bit}");
            assert!(matches!(unseal(&bytes[..bit / 8]), Err(Unusable::Damaged(_))));
        }
    }

    #[test]
    fn a_newer_version_is_not_damage() {
        assert_eq!(unseal(&sealed(VERSION + 1)), Err(Unusable::Newer(VERSION + 1)));
    }
}
