//! Reads a configuration again from the text that it was read from, now or after a restart.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::{Source, SquidConf, SquidConfError, secrets};
use crate::squid::syntax::files::{Files, Known, Text, absolute};

impl Source {
    /// The whole configuration, read again from the same text.
    pub fn conf(&self) -> Result<SquidConf, SquidConfError> {
        self.read_from(self.files.clone())
    }

    pub(super) fn read_from(&self, files: Files) -> Result<SquidConf, SquidConfError> {
        SquidConf::from_files(&self.path, files, &self.service)
    }
}

/// The text of a configuration's files, without comments and passwords.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct SavedConf {
    path: OsString,
    service: String,
    block_bytes: u64,
    texts: Vec<(OsString, Result<Vec<u8>, String>)>,
    matches: Vec<(OsString, String, Vec<OsString>)>,
}

impl SquidConf {
    /// See [`Source::beside`].
    pub fn beside(&self, name: impl AsRef<Path>) -> PathBuf {
        self.profile.source.beside(name)
    }

    /// The files that it was read from, lists and rule files included, and any that were missing.
    pub fn paths(&self) -> Vec<PathBuf> {
        self.profile.source.files.known().texts.into_keys().collect()
    }

    /// Whether any of them has changed since, or an `include` now matches other files.
    pub fn is_outdated(&self) -> bool {
        self.profile.source.files.are_outdated()
    }

    pub fn saved(&self) -> SavedConf {
        let source = &self.profile.source;
        let Known { texts, matches } = source.files.known();
        let whole = |path: &Path| absolute(path).into_os_string();
        let confs = matches.values().flatten().chain([&source.path]);
        let confs = BTreeSet::from_iter(confs.map(|path| absolute(path)));
        let text = |(path, text): (PathBuf, Text)| {
            let is_conf = confs.contains(&path);
            (path.into(), text.map(|it| if is_conf { secrets::without(&it) } else { it.to_vec() }))
        };
        let matched = |((file, pattern), paths): (&(PathBuf, String), &Vec<PathBuf>)| {
            (whole(file), pattern.clone(), paths.iter().map(|path| whole(path)).collect())
        };
        SavedConf {
            path: whole(&source.path),
            service: source.service.clone(),
            block_bytes: self.profile.block_bytes,
            texts: texts.into_iter().map(text).collect(),
            matches: matches.iter().map(matched).collect(),
        }
    }
}

impl SavedConf {
    pub fn read(&self) -> Result<SquidConf, SquidConfError> {
        let mut known = Known::default();
        for (path, text) in &self.texts {
            known.texts.insert(path.into(), text.clone().map(Into::into));
        }
        for (file, pattern, paths) in &self.matches {
            let paths = paths.iter().map(Into::into).collect();
            known.matches.insert((file.into(), pattern.clone()), paths);
        }
        let mut conf = SquidConf::from_files(self.path.as_ref(), Files::of(known), &self.service)?;
        conf.profile.block_bytes = self.block_bytes;
        Ok(conf)
    }
}
