//! Runs a slow reader, such as a decompressor, on a thread of its own.

use std::io::{self, Cursor, Read};
use std::sync::mpsc::{self, Receiver};
use std::thread;

const BLOCK_BYTES: usize = 256 << 10;

/// The bytes of another reader. Its thread ends soon after this is dropped.
pub(crate) struct ReadAhead {
    /// An empty block is the end.
    blocks: Receiver<io::Result<Vec<u8>>>,
    block: Cursor<Vec<u8>>,
    has_ended: bool,
}

impl ReadAhead {
    /// Starts to read `source` at once, and stays up to about `lead_bytes` ahead.
    pub fn start(mut source: impl Read + Send + 'static, lead_bytes: usize) -> io::Result<Self> {
        let (sender, blocks) = mpsc::sync_channel(lead_bytes / BLOCK_BYTES);
        thread::Builder::new().name("decompress".into()).spawn(move || {
            loop {
                let mut block = Vec::with_capacity(BLOCK_BYTES);
                let read = source.by_ref().take(BLOCK_BYTES as u64).read_to_end(&mut block);
                let is_last = !matches!(read, Ok(1..));
                if sender.send(read.map(|_| block)).is_err() || is_last {
                    return;
                }
            }
        })?;
        Ok(Self { blocks, block: Cursor::default(), has_ended: false })
    }
}

impl Read for ReadAhead {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.block.position() == self.block.get_ref().len() as u64 && !self.has_ended {
            let block =
                self.blocks.recv().map_err(|_| io::Error::other("its reader stopped"))??;
            self.has_ended = block.is_empty();
            self.block = Cursor::new(block);
        }
        self.block.read(out)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::sync::atomic::{AtomicUsize, Ordering};

    use super::*;

    /// An endless stream that counts what is taken from it.
    struct Counted(Arc<AtomicUsize>);

    impl Read for Counted {
        fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
            self.0.fetch_add(out.len(), Ordering::SeqCst);
            Ok(out.len())
        }
    }

    #[test]
    fn every_byte_comes_in_order() {
        let bytes: Vec<u8> =
            (0..3 * BLOCK_BYTES as u32 / 4 + 9).flat_map(u32::to_le_bytes).collect();
        let mut read = Vec::new();
        ReadAhead::start(Cursor::new(bytes.clone()), 0).unwrap().read_to_end(&mut read).unwrap();
        assert!(read == bytes);
    }

    #[test]
    fn it_runs_ahead_by_its_lead_and_ends_when_dropped() {
        let taken = Arc::new(AtomicUsize::new(0));
        let reader = ReadAhead::start(Counted(taken.clone()), 4 * BLOCK_BYTES).unwrap();
        while taken.load(Ordering::SeqCst) < 5 * BLOCK_BYTES {
            thread::yield_now();
        }
        drop(reader);
        while Arc::strong_count(&taken) > 1 {
            thread::yield_now();
        }
        assert_eq!(taken.load(Ordering::SeqCst), 5 * BLOCK_BYTES);
    }
}
