//! What a directory holds: the additions in its journal that nothing later undoes.

use std::fs::File;
use std::io::{Read, Seek};
use std::path::Path;

use super::{Journal, JournalError, Operation, Record};

/// It reads the journal twice, and so takes four bytes for each file where one pass would take 72.
pub(crate) struct HeldObjects {
    journal: Journal<Box<dyn Read + Send>>,
    /// For each file, the place in the journal of the addition that stands, from 1; or else 0.
    standing: Vec<u32>,
    /// The records of the second pass so far, and all those of the first.
    read: u32,
    length: u32,
    damaged: u64,
}

impl HeldObjects {
    /// What it holds now.
    pub fn open(path: &Path) -> Result<Self, JournalError> {
        Self::before(path, |_| false)
    }

    /// What it held before the first record that `is_later`.
    pub fn before(path: &Path, is_later: impl Fn(&Record) -> bool) -> Result<Self, JournalError> {
        // One open file for both passes, since a rotation may replace it in between.
        let mut file = super::journal::open_file(path)?;
        let again = |file: &File| Journal::of_file(file.try_clone()?);
        let (mut standing, mut length) = (Vec::new(), 0);
        let mut first_pass = again(&file)?;
        for (place, record) in (1..=u32::MAX).zip(&mut first_pass) {
            let record @ Record { operation, file, .. } = record?;
            if is_later(&record) {
                break;
            }
            if file as usize >= standing.len() {
                standing.resize(file as usize + 1, 0);
            }
            standing[file as usize] = if operation == Operation::Add { place } else { 0 };
            length = place;
        }
        file.rewind()?;
        Ok(Self {
            journal: again(&file)?,
            standing,
            read: 0,
            length,
            damaged: first_pass.damaged(),
        })
    }

    /// How many records were damaged, if that is over one in a hundred.
    pub fn grave_damage(&self) -> Option<u64> {
        (self.damaged > u64::from(self.length) / 100).then_some(self.damaged)
    }
}

impl Iterator for HeldObjects {
    type Item = Record;

    /// An error ends the list early. The first pass had none, so the file is being destroyed.
    fn next(&mut self) -> Option<Record> {
        while self.read < self.length {
            let record = self.journal.next()?.ok()?;
            self.read += 1;
            if self.standing.get(record.file as usize) == Some(&self.read) {
                return Some(record);
            }
        }
        None
    }
}
