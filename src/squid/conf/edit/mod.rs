//! The one editor of squid.conf.
//!
//! An [`Edit`] is made in the text of the files, in memory, and the result is read again. So what
//! is simulated, the patch, the lines and the steps all come from one text.

mod acls;
mod draft;
mod lines;
mod patch;
#[cfg(test)]
mod property;
mod steps;
mod stores;
#[cfg(test)]
mod tests;
mod text;

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use self::draft::Draft;
pub(crate) use self::steps::needs_restart;
use super::{SquidConf, SquidConfError};
use crate::squid::profile::SquidPolicy;

/// Where a new line goes. A line of squid.conf is named by its [`super::Directive::source`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Place {
    /// Before every line of this directive, or at the end if there is none.
    First(String),
    /// After every line of this directive, or at the end if there is none.
    Last(String),
    Before(String),
    After(String),
    End,
}

/// A change to squid.conf, in terms that still hold after the file has been read again.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Edit {
    capacity_bytes: Option<u64>,
    policy: Option<SquidPolicy>,
    object_limit_bytes: Option<u64>,
    dirs: Option<Vec<String>>,
    /// A directory, an option of it, and its value.
    dir_options: Vec<(String, String, Option<String>)>,
    /// A directive and its value.
    settings: Vec<(String, Option<String>)>,
    /// A line, and what takes its place.
    replaced: Vec<(String, Option<String>)>,
    added: Vec<(Place, String)>,
    /// A name and its definition.
    acls: Vec<(String, String)>,
    /// A file, and a line for its top.
    prepended: Vec<(String, String)>,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum EditError {
    #[error("squid.conf no longer has `{}`", .0.escape_debug())]
    Missing(String),
    #[error("{0}")]
    Refused(String),
    #[error(transparent)]
    Invalid(#[from] SquidConfError),
}

impl Edit {
    /// Scales every `cache_dir` to this total, or adds one if there is none.
    pub fn resize(self, bytes: u64) -> Self {
        Self { capacity_bytes: Some(bytes), ..self }
    }

    /// That of every directory that can have one, or of the memory cache if there is no directory.
    pub fn policy(self, policy: SquidPolicy) -> Self {
        Self { policy: Some(policy), ..self }
    }

    /// The largest object on disk, or in memory if there is no directory.
    pub fn object_limit(self, bytes: u64) -> Self {
        Self { object_limit_bytes: Some(bytes), ..self }
    }

    /// Replaces every `cache_dir`. Each is given by the words after that name.
    pub fn dirs(self, dirs: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { dirs: Some(dirs.into_iter().map(Into::into).collect()), ..self }
    }

    /// `path` may have its macros or not. `None` takes the option out.
    pub fn dir_option(
        mut self,
        path: impl Into<String>,
        name: &str,
        value: Option<String>,
    ) -> Self {
        self.dir_options.push((path.into(), name.to_owned(), value));
        self
    }

    /// For a directive whose last line counts.
    pub fn set(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.settings.push((name.into(), Some(value.into())));
        self
    }

    pub fn unset(mut self, name: impl Into<String>) -> Self {
        self.settings.push((name.into(), None));
        self
    }

    #[cfg(test)]
    pub fn remove(mut self, line: impl Into<String>) -> Self {
        push_new(&mut self.replaced, (line.into(), None));
        self
    }

    /// `new` is read with the quoting of the line that it replaces.
    pub fn replace(mut self, line: impl Into<String>, new: impl Into<String>) -> Self {
        push_new(&mut self.replaced, (line.into(), Some(new.into())));
        self
    }

    /// `line` is written as for `configuration_includes_quoted_values off`.
    pub fn add(mut self, place: Place, line: impl Into<String>) -> Self {
        push_new(&mut self.added, (place, line.into()));
        self
    }

    /// Defines an ACL before the first new line that names it, under another name if this is taken.
    pub fn acl(mut self, name: impl Into<String>, definition: impl Into<String>) -> Self {
        push_new(&mut self.acls, (name.into(), definition.into()));
        self
    }

    /// Puts the lines that it lacks at the top of a file, which need not exist. A relative path is
    /// beside squid.conf.
    pub fn prepend(
        mut self,
        path: impl Into<String>,
        lines: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        let path = path.into();
        lines.into_iter().for_each(|it| push_new(&mut self.prepended, (path.clone(), it.into())));
        self
    }

    /// Both edits. Where they give one setting two values, `other` wins.
    pub fn and(mut self, mut other: Self) -> Self {
        other.avoid_acls_of(&self);
        self.dir_options.extend(other.dir_options);
        self.settings.extend(other.settings);
        other.replaced.into_iter().for_each(|it| push_new(&mut self.replaced, it));
        other.added.into_iter().for_each(|it| push_new(&mut self.added, it));
        other.acls.into_iter().for_each(|it| push_new(&mut self.acls, it));
        other.prepended.into_iter().for_each(|it| push_new(&mut self.prepended, it));
        Self {
            capacity_bytes: other.capacity_bytes.or(self.capacity_bytes),
            policy: other.policy.or(self.policy),
            object_limit_bytes: other.object_limit_bytes.or(self.object_limit_bytes),
            dirs: other.dirs.or(self.dirs),
            ..self
        }
    }

    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// Rewrites all the new text that may have come from a log: lines, ACLs and files.
    pub fn map_text(mut self, mut map: impl FnMut(&str) -> String) -> Self {
        let texts = (self.added.iter_mut().map(|it| &mut it.1))
            .chain(self.replaced.iter_mut().filter_map(|it| it.1.as_mut()))
            .chain(self.acls.iter_mut().chain(&mut self.prepended).map(|it| &mut it.1));
        texts.for_each(|text| *text = map(text));
        self
    }
}

fn push_new<T: PartialEq>(list: &mut Vec<T>, item: T) {
    if !list.contains(&item) {
        list.push(item);
    }
}

/// A configuration after an edit. Nothing has been written.
#[derive(Clone, Debug)]
pub(crate) struct Edited {
    pub conf: SquidConf,
    before: SquidConf,
    changes: Vec<patch::Change>,
}

impl SquidConf {
    pub fn edited(&self, edit: &Edit) -> Result<Edited, EditError> {
        // An ACL of an earlier edit may stand too late for this one to use.
        let attempt = |reuses| Draft::make(self, &edit.with_free_acl_names(self, reuses));
        let mut conf = attempt(true).or_else(|_| attempt(false))?;
        // A new directory need not exist yet, and is taken to be on the same file system.
        conf.profile.block_bytes = self.profile.block_bytes;
        let written = Vec::from_iter(edit.prepended.iter().map(|(name, _)| self.beside(name)));
        let changes = patch::changes(self, &conf, &written)?;
        Ok(Edited { conf, before: self.clone(), changes })
    }
}

impl Edited {
    pub fn is_change(&self) -> bool {
        !self.changes.is_empty()
    }

    /// The files of [`Edit::prepend`] that are new or differ, with their text.
    pub fn files(&self) -> Vec<(PathBuf, String)> {
        let whole = self.changes.iter().filter(|change| change.is_whole);
        whole.map(|it| (it.path.clone(), String::from_utf8_lossy(&it.new).into_owned())).collect()
    }
}
