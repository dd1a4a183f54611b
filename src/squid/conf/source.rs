//! What a configuration was read from, which is enough to read it again.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::files::{Files, Known, absolute, folder_of};
use super::{Directive, SquidConf, SquidConfError, last, secrets, service};

/// The directives whose ACLs decide what is cached.
pub(crate) const CACHING_RULES: [&str; 6] = [
    "cache",
    "store_miss",
    "send_hit",
    "store_id_access",
    "range_offset_limit",
    "collapsed_forwarding_access",
];

/// The one helper whose answers we can work out. No helper is ever run.
pub(crate) const FILE_HELPER: &str = "storeid_file_rewrite";

/// It takes no part in comparing profiles. The default is an empty squid.conf.
#[derive(Clone, Debug)]
pub(crate) struct Source {
    /// The directives of each worker.
    pub views: Arc<[Vec<Directive>]>,
    /// The index of the first worker that caches.
    pub caching: usize,
    pub has_store_ids: bool,
    /// Of squid.conf itself.
    pub path: PathBuf,
    pub(super) service: String,
    pub(super) files: Files,
    /// Where a line goes that is to be the last.
    pub(super) end: super::reader::Spot,
}

impl Default for Source {
    fn default() -> Self {
        let path = PathBuf::from("/squid.conf");
        Self {
            views: Arc::default(),
            caching: 0,
            has_store_ids: false,
            service: service::DEFAULT.to_owned(),
            files: Files::default().with(&path, b""),
            end: super::reader::Spot { file: path.clone(), line: 1, quoted_values: false },
            path,
        }
    }
}

impl PartialEq for Source {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for Source {}

impl Source {
    /// As the first worker that caches reads them.
    pub fn directives(&self) -> &[Directive] {
        self.views.get(self.caching).map_or(&[], Vec::as_slice)
    }

    /// The whole configuration, read again from the same text.
    pub fn conf(&self) -> Result<SquidConf, SquidConfError> {
        self.read_from(self.files.clone())
    }

    pub(super) fn read_from(&self, files: Files) -> Result<SquidConf, SquidConfError> {
        SquidConf::from_files(&self.path, files, &self.service)
    }

    /// The absolute path of a file in the folder of squid.conf.
    pub fn beside(&self, name: impl AsRef<Path>) -> PathBuf {
        folder_of(&absolute(&self.path)).join(name)
    }

    /// The rules of [`FILE_HELPER`], if that is the helper: their file, and its text.
    pub fn store_id_rules(&self) -> Option<(PathBuf, Result<Arc<[u8]>, String>)> {
        let program = last(self.directives(), "store_id_program")?;
        let [.., helper, file] = &program.args[..] else { return None };
        let path = Path::new(helper).ends_with(FILE_HELPER).then(|| program.path(file))?;
        let text = self.files.read(&path);
        Some((path, text))
    }

    /// Reads the lists that decide what is cached, so that they are of the same moment as the rest.
    pub(super) fn read_lists(&self) {
        self.store_id_rules();
        let name = |word: &String| word.trim_start_matches('!').to_ascii_lowercase();
        let rules = self.directives().iter().filter(|it| CACHING_RULES.contains(&&*it.name));
        let mut used = BTreeSet::from_iter(rules.flat_map(|rule| &rule.args).map(name));
        // An ACL is defined before any that names it.
        for acl in self.directives().iter().rev().filter(|it| it.name == "acl") {
            match &acl.args[..] {
                [defined, ..] if !used.contains(&name(defined)) => {}
                [_, kind, names @ ..] if kind.ends_with("-of") => {
                    used.extend(names.iter().map(name))
                }
                _ => acl.read_lists(),
            }
        }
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
        let text = |(path, text): (PathBuf, super::files::Text)| {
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
