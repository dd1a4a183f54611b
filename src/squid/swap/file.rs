//! The metadata at the start of a swap file, the file that holds one object.

use std::fs::OpenOptions;
use std::io::{self, Read};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use super::StoreKey;

pub(super) const MAGIC: u8 = 3;
pub(super) const KEY_FIELD: u8 = 3;
pub(super) const URL_FIELD: u8 = 4;
pub(super) const VARY_FIELD: u8 = 8;
/// The magic byte or a field's type, and a length.
const PREFIX_BYTES: usize = 5;
/// Enough for nearly all metadata, and one block of the disk.
const FIRST_READ_BYTES: u64 = 4 << 10;
/// Squid takes no URL over 8 KB and no field over 64 KB.
const MAX_METADATA_BYTES: usize = 128 << 10;
/// A Vary marker has this header, within so many bytes of the start of its reply.
const MARKER_TYPE: &[u8] = b"\r\nContent-Type: x-squid-internal/vary\r\n";
const MARKER_HEAD_BYTES: usize = 512;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct SwapFile {
    pub key: StoreKey,
    /// Whole, with any query and password. It may hold any byte but NUL.
    pub url: Vec<u8>,
    /// The request headers that select this variant, if the reply varies.
    /// It is empty in the marker by which Squid finds a URL's variants.
    pub vary: Option<Vec<u8>>,
}

impl SwapFile {
    /// `None` if the file does not begin as a swap file does, as while Squid is creating it.
    pub fn read(path: &Path) -> io::Result<Option<Self>> {
        // Without the flag, a named pipe in a file's place would hold the caller for ever.
        let file = OpenOptions::new().read(true).custom_flags(libc::O_NONBLOCK).open(path)?;
        let mut bytes = Vec::with_capacity(FIRST_READ_BYTES as usize);
        (&file).take(FIRST_READ_BYTES).read_to_end(&mut bytes)?;
        let wanted = metadata_bytes(&bytes).map_or(0, |length| length + MARKER_HEAD_BYTES);
        let missing = wanted.saturating_sub(bytes.len());
        (&file).take(missing as u64).read_to_end(&mut bytes)?;
        Ok(Self::parse(&bytes))
    }

    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let mut fields = bytes.get(PREFIX_BYTES..metadata_bytes(bytes)?)?;
        let (mut key, mut url, mut vary) = (None, None, None);
        let text = |value: &[u8]| value.split(|&byte| byte == 0).next().map(<[u8]>::to_vec);
        while !fields.is_empty() {
            let (kind, length) = prefix(fields)?;
            let value;
            (value, fields) = fields[PREFIX_BYTES..].split_at_checked(length)?;
            match kind {
                KEY_FIELD => key = value.try_into().ok(),
                URL_FIELD => url = text(value),
                VARY_FIELD => vary = text(value).filter(|mark| !mark.is_empty()),
                _ => {}
            }
        }
        let reply = &bytes[metadata_bytes(bytes)?..];
        let head = &reply[..reply.len().min(MARKER_HEAD_BYTES)];
        let vary = vary.or_else(|| memchr::memmem::find(head, MARKER_TYPE).map(|_| Vec::new()));
        Some(Self { key: key?, url: url.filter(|url| !url.is_empty())?, vary })
    }
}

fn metadata_bytes(bytes: &[u8]) -> Option<usize> {
    let (magic, length) = prefix(bytes)?;
    (magic == MAGIC && length <= MAX_METADATA_BYTES).then_some(length)
}

fn prefix(bytes: &[u8]) -> Option<(u8, usize)> {
    let &[kind, length @ ..] = bytes.first_chunk::<PREFIX_BYTES>()?;
    Some((kind, i32::from_le_bytes(length).try_into().ok()?))
}
