//! What a configuration was read from, which is enough to read it again.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use super::files::{Files, absolute, folder_of};
use super::reader::Spot;
use super::{DEFAULT_SERVICE, Directive, Lint, last};

type TextOrFault = Result<Arc<[u8]>, String>;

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
    pub service: String,
    pub files: Files,
    /// Where a line goes that is to be the last.
    pub end: Spot,
    /// Worked out on first use.
    pub lint: Arc<OnceLock<Vec<Lint>>>,
}

impl Default for Source {
    fn default() -> Self {
        let path = PathBuf::from("/squid.conf");
        Self {
            views: Arc::default(),
            caching: 0,
            has_store_ids: false,
            service: DEFAULT_SERVICE.to_owned(),
            files: Files::default().with(&path, b""),
            lint: Arc::default(),
            end: Spot { file: path.clone(), line: 1, quoted_values: false },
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

    /// The absolute path of a file in the folder of squid.conf.
    pub fn beside(&self, name: impl AsRef<Path>) -> PathBuf {
        folder_of(&absolute(&self.path)).join(name)
    }

    /// The rules of [`FILE_HELPER`], if that is the helper: their file, and its text.
    pub fn store_id_rules(&self) -> Option<(PathBuf, TextOrFault)> {
        let program = last(self.directives(), "store_id_program")?;
        let [.., helper, file] = &program.args[..] else { return None };
        let path = Path::new(helper).ends_with(FILE_HELPER).then(|| program.path(file))?;
        let text = self.files.read(&path);
        Some((path, text))
    }

    /// Reads the lists that decide what is cached, so that they are of the same moment as the rest.
    pub fn read_lists(&self) {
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
