//! The files of one configuration. Each is read once, so all that is derived from them agrees.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;

use crate::squid::shared::{Shared, digest};
use crate::units::MB;

static TEXTS: Shared<[u8]> = Shared::new();

/// The most that is read of one file.
pub(crate) const MAX_TEXT_BYTES: u64 = 64 * MB;

/// A file's content, or why it could not be read.
pub(crate) type Text = Result<Arc<[u8]>, String>;

#[derive(Clone, Default)]
pub(crate) struct Known {
    /// By absolute path.
    pub texts: BTreeMap<PathBuf, Text>,
    /// The files that each pattern of an `include` matched, by the file that has it.
    pub matches: BTreeMap<(PathBuf, String), Vec<PathBuf>>,
}

/// Clones share what has been read. It takes no part in comparisons.
#[derive(Clone, Default)]
pub(crate) struct Files(Arc<Mutex<Known>>);

impl Files {
    pub fn of(known: Known) -> Self {
        Self(Arc::new(Mutex::new(known)))
    }

    pub fn known(&self) -> Known {
        self.0.lock().clone()
    }

    /// A copy in which `path` holds `text`.
    pub fn with(&self, path: &Path, text: &[u8]) -> Self {
        let mut known = self.known();
        known.texts.insert(absolute(path), Ok(text.into()));
        Self::of(known)
    }

    pub fn read(&self, path: &Path) -> Text {
        self.0.lock().texts.entry(absolute(path)).or_insert_with(|| from_disk(path)).clone()
    }

    /// The text of a file that holds values.
    pub fn values(&self, path: &Path) -> Result<Arc<[u8]>, String> {
        let text = self.read(path).map_err(|cause| format!("cannot read {path:?}: {cause}"))?;
        Ok(text.strip_prefix(BYTE_ORDER_MARK).map(Into::into).unwrap_or(text))
    }

    /// The file called `name`, beside the file that names it if it is there.
    pub fn locate(&self, name: &str, named_in: &Path) -> PathBuf {
        let beside = folder_of(named_in).join(name);
        let texts = &self.0.lock().texts;
        let exists = |path: &Path| texts.contains_key(&absolute(path)) || path.exists();
        if exists(&beside) || !exists(Path::new(name)) { beside } else { name.into() }
    }

    pub fn matches(&self, pattern: &str, named_in: &Path) -> Result<Vec<PathBuf>, String> {
        let key = (absolute(named_in), pattern.to_owned());
        if let Some(paths) = self.0.lock().matches.get(&key) {
            return Ok(paths.clone());
        }
        let paths = glob_beside(named_in, pattern)?;
        self.0.lock().matches.insert(key, paths.clone());
        Ok(paths)
    }

    /// Whether the disk now holds anything else.
    pub fn are_outdated(&self) -> bool {
        let Known { texts, matches } = self.known();
        let whole = |paths: &[PathBuf]| Vec::from_iter(paths.iter().map(|it| absolute(it)));
        texts.iter().any(|(path, text)| from_disk(path) != *text)
            || matches.iter().any(|((file, pattern), paths)| {
                !glob_beside(file, pattern).is_ok_and(|now| whole(&now) == whole(paths))
            })
    }
}

impl std::fmt::Debug for Files {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("Files")
    }
}

impl PartialEq for Files {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for Files {}

pub(crate) const BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";

/// A limit on all the files together, which stops includes that fan out.
pub(crate) const MAX_FILES: usize = 10_000;

pub(crate) fn absolute(path: &Path) -> PathBuf {
    std::path::absolute(path).unwrap_or_else(|_| path.to_owned())
}

pub(crate) fn folder_of(file: &Path) -> &Path {
    file.parent().unwrap_or(Path::new(""))
}

pub(crate) fn read_text(path: &Path) -> io::Result<Vec<u8>> {
    let mut text = Vec::new();
    File::open(path)?.take(MAX_TEXT_BYTES + 1).read_to_end(&mut text)?;
    if text.len() as u64 > MAX_TEXT_BYTES {
        return Err(io::Error::other("it is over 64 MB, too large for a squid.conf"));
    }
    Ok(text)
}

fn from_disk(path: &Path) -> Text {
    use std::os::unix::fs::FileTypeExt;
    if path.metadata().is_ok_and(|file| file.file_type().is_fifo()) {
        return Err("it is a pipe, not a file".to_owned());
    }
    let text = read_text(path).map_err(|cause| cause.to_string())?;
    TEXTS.get_or_make(digest(0, &text), || Ok(text.into()))
}

/// The paths that match `pattern`, in the order of their bytes. See [`Files::locate`].
pub(crate) fn glob_beside(named_in: &Path, pattern: &str) -> Result<Vec<PathBuf>, String> {
    let mut pattern = pattern.replace("[^", "[!");
    // To Squid, `**` is no more than `*`.
    while pattern.contains("**") {
        pattern = pattern.replace("**", "*");
    }
    let folder = glob::Pattern::escape(&folder_of(named_in).to_string_lossy());
    let beside = Path::new(&folder).join(&pattern);
    let options = glob::MatchOptions { require_literal_leading_dot: true, ..Default::default() };
    let options = glob::MatchOptions { case_sensitive: true, ..options };
    for candidate in [&*beside.to_string_lossy(), &pattern] {
        let paths = glob::glob_with(candidate, options).map_err(|error| error.to_string())?;
        let paths = paths.take(MAX_FILES + 1).collect::<Result<Vec<_>, _>>();
        let mut paths = paths.map_err(|error| error.to_string())?;
        paths.sort_by(|a, b| a.as_os_str().cmp(b.as_os_str()));
        if !paths.is_empty() {
            return Ok(paths);
        }
    }
    Ok(Vec::new())
}
