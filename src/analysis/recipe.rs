//! An edit in the forms in which an operator applies it.

use std::path::PathBuf;

use serde::Serialize;

use crate::squid::conf::edit::Edit;
use crate::squid::model::Model;

/// What the commands call the file that holds the patch.
pub(crate) const PATCH_FILE: &str = "lrv.patch";

/// The field names are the JSON interface. The default changes nothing.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub(crate) struct Recipe {
    /// For `patch -p0` in the folder of squid.conf.
    pub patch: String,
    /// The same byte for byte, where squid.conf is not UTF-8.
    #[serde(skip)]
    pub patch_bytes: Vec<u8>,
    /// The command that applies it.
    #[serde(skip)]
    pub apply: String,
    /// The commands that make Squid obey the patched files, and those that take the change back.
    pub steps: Vec<String>,
    pub undo: Vec<String>,
    /// The same change as lines to take out, written `# remove: LINE`, and lines to add at the end.
    pub squid_conf: Vec<String>,
    /// The files that those lines name, and that the operator must write.
    pub files: Vec<RuleFile>,
    /// The flags that the daemon then needs, if the change is to steer Squid.
    pub daemon_flags: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub(crate) struct RuleFile {
    pub path: String,
    pub text: String,
}

impl Recipe {
    /// `None` if the edit cannot be made. `patch_file` is where the commands look for the patch.
    pub fn of(today: &Model, edit: &Edit, patch_file: &str) -> Option<Self> {
        let edited = today.edited(edit).ok()?;
        if !edited.is_change() {
            return Some(Self::default());
        }
        let file = |(path, text): (PathBuf, String)| RuleFile {
            path: path.to_string_lossy().into_owned(),
            text,
        };
        Some(Self {
            patch: edited.patch(),
            patch_bytes: edited.patch_bytes(),
            apply: edited.apply(patch_file),
            steps: edited.steps(),
            undo: edited.undo(patch_file),
            squid_conf: edited.lines(),
            daemon_flags: None,
            files: edited.files().into_iter().map(file).collect(),
        })
    }
}
