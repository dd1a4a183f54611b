//! Where the journals and the swap files are.

use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::journal::RECORD_BYTES;
use super::{Journal, JournalError, SwapFile};
use crate::squid::conf::{SquidConf, last, named};

/// A `ufs`, `aufs` or `diskd` directory, and its journal.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct SwapDir {
    pub journal: PathBuf,
    /// `None` for a journal that was named by hand, and has no tree of swap files beside it.
    pub files: Option<SwapFiles>,
    /// The worker that owns it, counted from 0.
    pub worker: u32,
    /// Its number in store.log: its place among its worker's `cache_dir` lines, `rock` included.
    pub index: u32,
}

/// The tree of a directory's swap files.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct SwapFiles {
    pub root: PathBuf,
    /// The folders at the first and at the second level. Neither is 0.
    levels: [u32; 2],
}

impl SwapFiles {
    /// The tree that lies beside a journal. Its levels are counted from its folders.
    fn beside(journal: &Path) -> Option<Self> {
        let root = journal.parent()?;
        let folders = |parent: &Path| {
            (0..0x1_0000).take_while(|number| parent.join(format!("{number:02X}")).is_dir()).count()
        };
        let levels = [folders(root) as u32, folders(&root.join("00")) as u32];
        (!levels.contains(&0)).then(|| Self { root: root.to_owned(), levels })
    }

    pub fn path(&self, file: u32) -> PathBuf {
        let [first, second] = self.levels;
        let folder = file / second;
        self.root.join(format!(
            "{:02X}/{:02X}/{file:08X}",
            folder / second % first,
            folder % second
        ))
    }
}

impl SwapDir {
    /// Whether the journal can be opened, and has a header that we understand.
    pub fn check(&self) -> Result<(), JournalError> {
        Journal::open(&self.journal).map(drop)
    }

    /// Whether the swap files can be read, as far as the first few in the journal show.
    pub fn check_files(&self) -> io::Result<()> {
        const TRIED: usize = 8;
        let files =
            self.files.as_ref().ok_or_else(|| io::Error::other("their folder is unknown"))?;
        files.root.join(".").metadata()?;
        let records = Journal::open(&self.journal).into_iter().flatten().flatten();
        for record in records.take(TRIED) {
            match SwapFile::read(&files.path(record.file)) {
                Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
                _ => {}
            }
        }
        Ok(())
    }

    /// The journal's inode and its length in records. Squid writes a new journal when it starts and
    /// when it rotates, and otherwise only appends.
    pub fn journal_mark(&self) -> Option<(u64, u64)> {
        let file = self.journal.metadata().ok()?;
        Some((file.ino(), file.len() / RECORD_BYTES as u64))
    }
}

/// The directories that squid.conf names, whether or not they exist.
pub(crate) fn implied_dirs(conf: &SquidConf) -> Vec<SwapDir> {
    let mut dirs: Vec<SwapDir> = Vec::new();
    for (view, worker) in conf.worker_directives.iter().zip(0..) {
        let pattern = last(view, "cache_swap_state").and_then(|it| it.args.first());
        let mut roots = Vec::new();
        for dir in named(view, "cache_dir") {
            let [kind, root, rest @ ..] = &dir.args[..] else { continue };
            if roots.contains(root) {
                continue;
            }
            let index = roots.len() as u32;
            roots.push(root.clone());
            let level = |at: usize| rest.get(at)?.parse().ok().filter(|&folders| folders > 0);
            let has_files = ["ufs", "aufs", "diskd"].iter().any(|it| kind.eq_ignore_ascii_case(it));
            let files = level(1).zip(level(2));
            let files = files.map(|levels| SwapFiles { root: root.into(), levels: levels.into() });
            let journal = journal_path(root, index, pattern.map(String::as_str));
            if has_files && dirs.iter().all(|dir| dir.journal != journal) {
                dirs.push(SwapDir { journal, files, worker, index });
            }
        }
    }
    dirs
}

/// The directories of the `given` journals, or with none given, those that squid.conf implies.
///
/// A given journal that is not where squid.conf has it, as a copy is not, stands for the implied
/// one at the same place in the list.
pub(crate) fn chosen_dirs(given: &[PathBuf], conf: Option<&SquidConf>) -> Vec<SwapDir> {
    let implied = conf.map(implied_dirs).unwrap_or_default();
    if given.is_empty() {
        return implied;
    }
    let real = |path: &Path| path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let mut journals: Vec<&PathBuf> = Vec::new();
    for journal in given {
        if journals.iter().all(|other| real(other) != real(journal)) {
            journals.push(journal);
        }
    }
    let is_named = |dir: &&SwapDir| journals.iter().any(|it| real(it) == real(&dir.journal));
    let mut unnamed = implied.iter().filter(|dir| !is_named(dir));
    let mut spare_index = implied.iter().map(|dir| dir.index + 1).max().unwrap_or(0)..;
    let describe = |&journal: &&PathBuf| {
        let own = implied.iter().find(|dir| real(&dir.journal) == real(journal));
        let journal = journal.clone();
        match own.or_else(|| unnamed.next()) {
            Some(dir) => SwapDir { journal, ..dir.clone() },
            None => {
                let files = SwapFiles::beside(&journal);
                SwapDir { journal, files, worker: 0, index: spare_index.next().unwrap_or(0) }
            }
        }
    };
    journals.iter().map(describe).collect()
}

/// `pattern` is the value of `cache_swap_state`.
fn journal_path(root: &str, index: u32, pattern: Option<&str>) -> PathBuf {
    match pattern {
        None => Path::new(root).join("swap.state"),
        Some(pattern) if pattern.contains("%s") => {
            pattern.replacen("%s", root.replace('/', ".").trim_matches('.'), 1).into()
        }
        Some(pattern) => format!("{pattern}.{index:02}").into(),
    }
}
