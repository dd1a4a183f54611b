//! Reads gzip, zstd, bzip2 and xz, told apart by content.

use std::io::{self, BufReader, Cursor, Read};

/// How many bytes [`Compression::of`] needs.
pub(crate) const MAGIC_BYTES: usize = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Compression {
    Gzip,
    Zstd,
    Bzip2,
    Xz,
}

impl Compression {
    /// The compression of a file that starts with `head`.
    pub fn of(head: &[u8]) -> Option<Self> {
        match head {
            [0x1F, 0x8B, 0x08, ..] => Some(Self::Gzip),
            // `pzstd` starts with a skippable frame.
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50, 0x2A, 0x4D, 0x18, ..] => Some(Self::Zstd),
            [b'B', b'Z', b'h', b'1'..=b'9', ..] => Some(Self::Bzip2),
            [0xFD, b'7', b'z', b'X', b'Z', 0, ..] => Some(Self::Xz),
            _ => None,
        }
    }
}

/// The content of `source`, through all its members. Truncation is a read error.
pub(crate) fn reader(mut source: impl Read + Send + 'static) -> io::Result<Box<dyn Read + Send>> {
    let mut head = Vec::with_capacity(MAGIC_BYTES);
    source.by_ref().take(MAGIC_BYTES as u64).read_to_end(&mut head)?;
    let compression = Compression::of(&head);
    let source = Cursor::new(head).chain(source);
    let Some(compression) = compression else { return Ok(Box::new(source)) };
    let source = BufReader::with_capacity(64 << 10, source);
    Ok(match compression {
        Compression::Gzip => Box::new(flate2::bufread::MultiGzDecoder::new(source)),
        Compression::Zstd => Box::new(zstd::Decoder::with_buffer(source)?),
        Compression::Bzip2 => Box::new(bzip2::bufread::MultiBzDecoder::new(source)),
        Compression::Xz => Box::new(liblzma::bufread::XzDecoder::new_multi_decoder(source)),
    })
}

/// Fills `buffer` unless the stream ends first.
pub(crate) fn read_fully(source: &mut dyn Read, buffer: &mut [u8]) -> io::Result<usize> {
    let mut filled = 0;
    while filled < buffer.len() {
        match source.read(&mut buffer[filled..]) {
            Ok(0) => break,
            Ok(bytes) => filled += bytes,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(filled)
}

/// The file's name without the ending of a compressed file.
pub(crate) fn plain_name(path: &std::path::Path) -> String {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let endings = [".gz", ".zst", ".bz2", ".xz"];
    endings.iter().find_map(|ending| name.strip_suffix(ending)).unwrap_or(&name).to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read_all(mut source: impl Read) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        source.read_to_end(&mut bytes).map(|_| bytes)
    }

    fn members(text: &[u8]) -> [Vec<u8>; 4] {
        [
            read_all(flate2::read::GzEncoder::new(text, flate2::Compression::fast())),
            zstd::encode_all(text, 1),
            read_all(bzip2::read::BzEncoder::new(text, bzip2::Compression::fast())),
            read_all(liblzma::read::XzEncoder::new(text, 0)),
        ]
        .map(Result::unwrap)
    }

    #[test]
    fn every_member_is_read() {
        for (first, second) in members(b"one\n").into_iter().zip(members(b"two\n")) {
            let file = Cursor::new([first, second].concat());
            assert_eq!(read_all(reader(file).unwrap()).unwrap(), b"one\ntwo\n");
        }
        assert_eq!(read_all(reader(&b"1\n"[..]).unwrap()).unwrap(), b"1\n");
    }

    #[test]
    fn truncation_is_an_error() {
        for mut file in members(&b"a line of a log\n".repeat(100)) {
            file.truncate(file.len() - 5);
            assert!(read_all(reader(Cursor::new(file)).unwrap()).is_err());
        }
    }
}
