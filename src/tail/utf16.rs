//! Reads UTF-16 text, which Windows PowerShell writes when it redirects, as UTF-8.

use std::io::{self, Cursor, Read};

use super::decompress::read_fully;

/// The text of a small file in UTF-8 or UTF-16, without its byte-order mark.
pub(crate) fn text_of(bytes: &[u8]) -> String {
    let mut text = Vec::new();
    // Reading from memory cannot fail.
    let _ = as_utf8(Box::new(Cursor::new(bytes.to_vec()))).map(|mut it| it.read_to_end(&mut text));
    String::from_utf8_lossy(text.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(&text)).into_owned()
}

/// `source` as it is, unless it starts with a UTF-16 byte-order mark.
pub(crate) fn as_utf8(mut source: Box<dyn Read + Send>) -> io::Result<Box<dyn Read + Send>> {
    let mut mark = [0; 2];
    let len = read_fully(&mut source, &mut mark)?;
    let unit = match mark {
        [0xFF, 0xFE] => u16::from_le_bytes,
        [0xFE, 0xFF] => u16::from_be_bytes,
        _ => return Ok(Box::new(Cursor::new(mark).take(len as u64).chain(source))),
    };
    Ok(Box::new(Utf16 { source, unit, units: Vec::new(), text: Cursor::default() }))
}

struct Utf16 {
    source: Box<dyn Read + Send>,
    unit: fn([u8; 2]) -> u16,
    /// Between reads, at most the first half of a surrogate pair.
    units: Vec<u16>,
    text: Cursor<String>,
}

impl Read for Utf16 {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.text.position() == self.text.get_ref().len() as u64 {
            let mut bytes = [0; 8192];
            let len = read_fully(&mut self.source, &mut bytes)?;
            self.units.extend(bytes[..len].as_chunks().0.iter().copied().map(self.unit));
            let half = self.units.pop_if(|unit| len == bytes.len() && *unit >> 10 == 0xD800 >> 10);
            self.text = Cursor::new(String::from_utf16_lossy(&self.units));
            self.units = Vec::from_iter(half);
        }
        self.text.read(out)
    }
}

#[cfg(test)]
#[test]
fn both_byte_orders_are_read_with_pairs_across_reads() {
    let text = "a\u{1F600}".repeat(5000);
    for bytes_of in [u16::to_le_bytes, u16::to_be_bytes] {
        let file: Vec<u8> = format!("\u{FEFF}{text}").encode_utf16().flat_map(bytes_of).collect();
        assert_eq!(text_of(&file), text);
    }
}
