//! store.log:
//! `time tag dir file key status date last_modified expires type declared/actual method url`.

use md5::{Digest, Md5};
use serde::{Deserialize, Serialize};

use super::classify::epoch_seconds;
use super::native;
use super::record::{self, Words, split_once};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Action {
    SwapOut,
    Release,
    /// `SO_FAIL`.
    Fail,
}

/// Squid's name for an object: the MD5 of its method, URL and variant, until it is made private.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct StoreKey(u128);

impl StoreKey {
    /// The key of a plain `GET` of `url`.
    pub fn of_get(url: &[u8]) -> Self {
        Self(u128::from_be_bytes(Md5::new().chain_update([1]).chain_update(url).finalize().into()))
    }

    /// Since Squid 4, a private key is a counter, a process id and a worker's number.
    pub fn looks_private(self) -> bool {
        matches!(self.0.to_be_bytes(), [_, _, _, _, _, _, 0, 0, _, _, _, _, _, 0, 0, 0])
    }

    /// In the order of the MD5 digest, and of swap.state.
    pub fn bytes(self) -> [u8; 16] {
        self.0.to_be_bytes()
    }

    pub fn hash(self, seed: u64) -> u64 {
        crate::collections::hash::url_key(&self.0.to_le_bytes(), seed)
    }
}

/// What a line tells of the reply. Times are in epoch seconds, and 0 if absent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Reply {
    pub status: u16,
    pub date: u32,
    pub modified: u32,
    pub expires: u32,
    /// Content-Length.
    pub declared_bytes: Option<u64>,
    pub received_bytes: Option<u64>,
    pub is_get: bool,
    /// Squid's own note that the URL has variants.
    pub is_vary_marker: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct StoreLine<'a> {
    pub time_ms: u64,
    pub action: Action,
    /// The directory and file numbers; `None` if the object never reached the disk.
    pub file: Option<(u16, u32)>,
    pub key: StoreKey,
    /// Most evictions have neither a reply nor a URL.
    pub reply: Option<Reply>,
    /// Empty if there is no reply.
    pub content_type: &'a [u8],
    pub url: &'a [u8],
}

/// Reads the record in a line that may have a prefix.
pub(crate) fn find(line: &[u8]) -> Option<StoreLine<'_>> {
    parse(line).or_else(|| native::timestamps(line).find_map(|at| parse(&line[at..])))
}

fn parse(line: &[u8]) -> Option<StoreLine<'_>> {
    let mut words = Words(line);
    let time_ms = native::time_ms(words.next()?)?;
    let action = match words.next()? {
        b"SWAPOUT" => Action::SwapOut,
        b"RELEASE" => Action::Release,
        b"SO_FAIL" => Action::Fail,
        _ => return None,
    };
    let dir = record::optional_number(words.next()?)?;
    let file = u32::try_from(hex(words.next()?)?).ok()?;
    let file = match dir {
        Some(dir) if file != u32::MAX => Some((u16::try_from(dir).ok()?, file)),
        _ => None,
    };
    let key = StoreKey(hex(words.next()?)?);
    let mut line =
        StoreLine { time_ms, action, file, key, reply: None, content_type: b"", url: b"" };
    match words.next()? {
        b"?" => {}
        status => read_reply(status, words, &mut line)?,
    }
    Some(line)
}

fn read_reply<'a>(status: &[u8], mut words: Words<'a>, line: &mut StoreLine<'a>) -> Option<()> {
    let status = record::status(status)?;
    // The epoch itself becomes 1, to keep "long ago" apart from "absent".
    let mut time = || {
        let seconds = record::optional_number(words.next()?)?;
        Some(seconds.map_or(0, |seconds| epoch_seconds(seconds).max(1)))
    };
    let (date, modified, expires) = (time()?, time()?, time()?);
    line.content_type = words.next()?;
    let is_vary_marker = line.content_type == b"x-squid-internal/vary";
    // An odd content type may hold spaces.
    let (declared_bytes, received_bytes) = words.find_map(|word| {
        let (declared, received) = split_once(word, b'/')?;
        record::optional_number(declared).zip(record::optional_number(received))
    })?;
    let is_get = words.next()? == b"GET";
    let reply = Reply {
        status,
        date,
        modified,
        expires,
        declared_bytes,
        received_bytes,
        is_get,
        is_vary_marker,
    };
    (line.reply, line.url) = (Some(reply), words.next()?);
    Some(())
}

fn hex(word: &[u8]) -> Option<u128> {
    if word.len() > 32 {
        return None;
    }
    word.iter().try_fold(0, |sum, &d| Some(sum << 4 | u128::from(char::from(d).to_digit(16)?)))
}
