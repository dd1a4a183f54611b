//! Writes journals and swap files, for tests.

use super::file::{KEY_FIELD, MAGIC, URL_FIELD, VARY_FIELD};
use super::journal::{HEADER_OPERATION, RECORD_BYTES, VERSION, checksum};
use super::{Operation, Record, SwapFile, store_key};

/// The addition of an object that was stored and last asked for at `time`.
pub(crate) fn addition(file: u32, url: &str, size_bytes: u64, time: i64) -> Record {
    Record {
        operation: Operation::Add,
        file,
        timestamp: time,
        lastref: time,
        expires: -1,
        lastmod: -1,
        size_bytes,
        refcount: 1,
        flags: 0x440,
        key: store_key(url.as_bytes()),
    }
}

pub(crate) fn journal(records: &[Record]) -> Vec<u8> {
    let mut bytes = header(VERSION, RECORD_BYTES as u32);
    for record in records {
        bytes.push(if record.operation == Operation::Add { 1 } else { 2 });
        bytes.extend(checksum(record.file, record.size_bytes));
        bytes.extend(record.file.to_le_bytes());
        let times = [record.timestamp, record.lastref, record.expires, record.lastmod];
        bytes.extend(times.into_iter().flat_map(i64::to_le_bytes));
        bytes.extend(record.size_bytes.to_le_bytes());
        bytes.extend([record.refcount, record.flags].into_iter().flat_map(u16::to_le_bytes));
        bytes.extend(record.key);
        bytes.extend([0; 4]);
    }
    bytes
}

pub(super) fn header(version: u32, record_bytes: u32) -> Vec<u8> {
    let mut bytes = vec![HEADER_OPERATION];
    bytes.extend(checksum(version, record_bytes.into()));
    bytes.extend([version, record_bytes].into_iter().flat_map(u32::to_le_bytes));
    bytes.resize(record_bytes as usize, 0);
    bytes
}

pub(crate) fn swap_file(file: &SwapFile) -> Vec<u8> {
    let field =
        |kind, value: &[u8]| [&[kind], &(value.len() as u32).to_le_bytes()[..], value].concat();
    let text = |kind, value: &[u8]| field(kind, &[value, b"\0"].concat());
    let vary = file.vary.as_ref().map(|mark| text(VARY_FIELD, mark)).unwrap_or_default();
    let fields = [field(KEY_FIELD, &file.key), text(URL_FIELD, &file.url), vary].concat();
    [&[MAGIC], &(fields.len() as u32 + 5).to_le_bytes()[..], &fields, b"HTTP/1.1 200 OK\r\n"]
        .concat()
}
