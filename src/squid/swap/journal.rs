//! Reads swap.state, the journal of one cache directory, as a stream.
//!
//! A rotation rewrites it with the live objects, the next to be evicted first. After that Squid
//! appends additions and deletions, but not hits.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use flate2::bufread::MultiGzDecoder;

use super::StoreKey;

/// The size of a record, and of the header, where `time_t` and the word have 64 bits.
pub(super) const RECORD_BYTES: usize = 72;
pub(super) const HEADER_OPERATION: u8 = 3;
pub(super) const VERSION: u32 = 2;
/// Squid's file numbers have 24 bits and a sign.
const MAX_FILE_NUMBER: u32 = (1 << 24) - 1;
const BUFFER_BYTES: usize = 256 << 10;

#[derive(Debug, thiserror::Error)]
pub(crate) enum JournalError {
    #[error("{0}")]
    Unreadable(#[from] io::Error),
    #[error("it ends before its header does: Squid may be writing it, or the copy was cut short")]
    Truncated,
    #[error("it is not a swap.state of Squid 3.2 or later: look in the folder of a cache_dir")]
    Foreign,
    #[error("it comes from a machine of the other byte order, which cannot be read")]
    ByteOrder,
    #[error("it has version {0} of the format, and only version {VERSION} can be read")]
    Version(u32),
    #[error(
        "its records have {0} bytes, and only the {RECORD_BYTES} of a 64-bit Squid can be read"
    )]
    WordSize(u32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operation {
    Add,
    Delete,
}

/// Times are epoch seconds, and negative if Squid does not know them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Record {
    pub operation: Operation,
    /// Below 2^24. It is reused once its object is deleted.
    pub file: u32,
    /// When the reply was made, or last revalidated.
    pub timestamp: i64,
    /// The last request before this record was written.
    pub lastref: i64,
    pub expires: i64,
    pub lastmod: i64,
    /// The file's length: metadata, headers and body, not rounded to blocks.
    pub size_bytes: u64,
    /// The requests before this record was written. It wraps.
    pub refcount: u16,
    pub flags: u16,
    pub key: StoreKey,
}

/// The records of a journal, in order. Damaged ones are skipped and counted, as Squid does.
pub(crate) struct Journal<R> {
    reader: BufReader<R>,
    damaged: u64,
    ended: bool,
}

pub(super) fn open_file(path: &Path) -> Result<File, JournalError> {
    // Opening a named pipe would wait for its writer.
    if path.metadata()?.is_file() { Ok(File::open(path)?) } else { Err(JournalError::Foreign) }
}

impl Journal<Box<dyn Read + Send>> {
    /// A copy may be compressed with gzip.
    pub fn open(path: &Path) -> Result<Self, JournalError> {
        Self::of_file(open_file(path)?)
    }

    pub(super) fn of_file(file: File) -> Result<Self, JournalError> {
        let mut file = BufReader::new(file);
        Self::new(match file.fill_buf()?.starts_with(&[0x1F, 0x8B]) {
            true => Box::new(MultiGzDecoder::new(file)),
            false => Box::new(file),
        })
    }
}

impl<R: Read> Journal<R> {
    /// Reads and checks the header.
    pub fn new(reader: R) -> Result<Self, JournalError> {
        let mut reader = BufReader::with_capacity(BUFFER_BYTES, reader);
        let mut header = Vec::new();
        reader.by_ref().take(RECORD_BYTES as u64).read_to_end(&mut header)?;
        check_header(&header)?;
        Ok(Self { reader, damaged: 0, ended: false })
    }

    /// The records skipped so far.
    pub fn damaged(&self) -> u64 {
        self.damaged
    }
}

impl<R: Read> Iterator for Journal<R> {
    type Item = Result<Record, JournalError>;

    /// Part of a record at the end is one that Squid is still writing, and no error.
    fn next(&mut self) -> Option<Self::Item> {
        let mut bytes = [0; RECORD_BYTES];
        while !self.ended {
            if let Err(error) = self.reader.read_exact(&mut bytes) {
                self.ended = true;
                // A decompressor that runs out of input says so in words of its own.
                let is_end =
                    error.kind() == io::ErrorKind::UnexpectedEof && error.get_ref().is_none();
                return (!is_end).then(|| Err(error.into()));
            }
            match parse(&bytes) {
                Some(record) => return Some(Ok(record)),
                None => self.damaged += 1,
            }
        }
        None
    }
}

fn check_header(header: &[u8]) -> Result<(), JournalError> {
    if header.first().is_some_and(|&operation| operation != HEADER_OPERATION) {
        return Err(JournalError::Foreign);
    }
    let start: &[u8; 12] = header.first_chunk().ok_or(JournalError::Truncated)?;
    let [version, size] = [4, 8].map(|at| u32::from_le_bytes(field(start, at)));
    let is_summed = |version, size| field(start, 1) == checksum(version, u64::from(size));
    match () {
        _ if version.swap_bytes() == VERSION => Err(JournalError::ByteOrder),
        _ if !is_summed(version, size) => Err(JournalError::Foreign),
        _ if version != VERSION => Err(JournalError::Version(version)),
        _ if size as usize != RECORD_BYTES => Err(JournalError::WordSize(size)),
        _ if header.len() < RECORD_BYTES => Err(JournalError::Truncated),
        _ => Ok(()),
    }
}

#[inline]
fn parse(bytes: &[u8; RECORD_BYTES]) -> Option<Record> {
    let time = |at| i64::from_le_bytes(field(bytes, at));
    let record = Record {
        operation: match bytes[0] {
            1 => Operation::Add,
            2 => Operation::Delete,
            _ => return None,
        },
        file: u32::from_le_bytes(field(bytes, 4)),
        timestamp: time(8),
        lastref: time(16),
        expires: time(24),
        lastmod: time(32),
        size_bytes: u64::from_le_bytes(field(bytes, 40)),
        refcount: u16::from_le_bytes(field(bytes, 48)),
        flags: u16::from_le_bytes(field(bytes, 50)),
        key: field(bytes, 52),
    };
    let is_sound = field(bytes, 1) == checksum(record.file, record.size_bytes)
        && record.file <= MAX_FILE_NUMBER
        // A download that was given up leaves a deletion of a file that never had a size.
        && (record.size_bytes > 0 || record.operation == Operation::Delete);
    is_sound.then_some(record)
}

#[inline]
fn field<const N: usize, const WHOLE: usize>(bytes: &[u8; WHOLE], at: usize) -> [u8; N] {
    std::array::from_fn(|index| bytes[at + index])
}

/// The complement of a 24-bit one's-complement sum over three 32-bit words.
#[inline]
pub(super) fn checksum(word: u32, double_word: u64) -> [u8; 3] {
    const MODULUS: u64 = (1 << 24) - 1;
    let total = u64::from(word) + (double_word >> 32) + (double_word & u64::from(u32::MAX));
    let folded = total.checked_sub(1).map_or(0, |less| less % MODULUS + 1);
    field(&(!folded).to_le_bytes(), 0)
}
