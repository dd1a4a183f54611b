//! The state folder: its lock, its snapshot, and the snapshot before that.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use super::file::{self, Unusable};
use crate::cache::saved;

const LATEST: &str = "state";
const PREVIOUS: &str = "state.previous";
const UNFINISHED: &str = "state.unfinished";

pub(crate) struct Folder {
    path: PathBuf,
    /// The folder itself, locked for as long as it is open.
    handle: File,
}

impl Folder {
    pub fn lock(path: &Path) -> Result<Self> {
        let shown = path.display();
        let created = DirBuilder::new().recursive(true).mode(0o700).create(path);
        let handle = created.and_then(|()| File::open(path)).with_context(|| {
            format!("cannot use {shown} for saved state; name another folder with --state-dir")
        })?;
        match handle.try_lock() {
            Ok(()) => Ok(Self { path: path.to_owned(), handle }),
            Err(TryLockError::WouldBlock) => bail!(
                "another squid-lrv is already running with the state folder {shown}: \
                 stop it, or give this one its own --state-dir"
            ),
            Err(TryLockError::Error(error)) => Err(error).context(format!("cannot lock {shown}")),
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The newest snapshot that `decode` accepts. Damaged ones are set aside, and counted.
    pub fn load<T>(
        &self,
        damaged: &mut u64,
        decode: impl Fn(&[u8]) -> Result<T, Unusable>,
    ) -> Result<Option<T>> {
        for name in [LATEST, PREVIOUS] {
            let path = self.path.join(name);
            let shown = path.display();
            let bytes = match fs::read(&path) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => continue,
                read => read.with_context(|| format!("cannot read the saved state {shown}"))?,
            };
            let decode = |(version, body)| saved::reading(version, || decode(body));
            match file::unseal(&bytes).and_then(decode) {
                Ok(state) => {
                    tracing::info!("resuming from {shown}");
                    return Ok(Some(state));
                }
                Err(newer @ Unusable::Newer(_)) => bail!(
                    "{shown} was saved by a newer squid-lrv: {newer}. It is left untouched; \
                     upgrade, or name another folder with --state-dir"
                ),
                Err(Unusable::Damaged(why)) => {
                    let aside = self.path.join(format!("{name}.damaged"));
                    fs::rename(&path, &aside)
                        .with_context(|| format!("cannot set the damaged {shown} aside"))?;
                    *damaged += 1;
                    let next = if name == LATEST && self.path.join(PREVIOUS).exists() {
                        "using the previous snapshot"
                    } else {
                        "starting afresh"
                    };
                    tracing::warn!(
                        "{shown} is damaged: {why}. It is now {}; {next}",
                        aside.display()
                    );
                }
            }
        }
        Ok(None)
    }

    /// Writes a snapshot, which is not yet the latest. This part does not wait for the disk.
    pub fn write(&self, body: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<Draft> {
        let path = self.path.join(UNFINISHED);
        remove_if_there(&path)?;
        let file = File::options().write(true).create_new(true).mode(0o600).open(&path)?;
        let mut draft = Draft { path, file, bytes: 0 };
        draft.bytes = file::seal(&mut BufWriter::new(&draft.file), file::VERSION, body)?;
        Ok(draft)
    }

    /// Makes `draft` the latest. A crash at any point leaves a whole snapshot under that name.
    pub fn commit(&self, draft: &Draft) -> io::Result<()> {
        let (latest, previous) = (self.path.join(LATEST), self.path.join(PREVIOUS));
        draft.file.sync_all()?;
        if latest.exists() {
            remove_if_there(&previous)?;
            fs::hard_link(&latest, &previous).or_else(|_| fs::rename(&latest, &previous))?;
        }
        fs::rename(&draft.path, &latest)?;
        self.handle.sync_all()
    }
}

/// A snapshot that is removed unless it is committed, so that a failure gives its space back.
pub(crate) struct Draft {
    path: PathBuf,
    file: File,
    pub bytes: u64,
}

impl Drop for Draft {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

fn remove_if_there(path: &Path) -> io::Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        removed => removed,
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    /// A folder in which "first" and then "second" were saved.
    fn saved_twice() -> (tempfile::TempDir, Folder) {
        let dir = tempfile::tempdir().unwrap();
        let folder = Folder::lock(&dir.path().join("new/folder")).unwrap();
        for text in ["first", "second"] {
            folder.commit(&folder.write(|out| out.write_all(text.as_bytes())).unwrap()).unwrap();
        }
        (dir, folder)
    }

    fn load(folder: &Folder) -> Result<(Option<String>, u64)> {
        let mut damaged = 0;
        let text = folder.load(&mut damaged, |body| Ok(String::from_utf8_lossy(body).into()))?;
        Ok((text, damaged))
    }

    #[test]
    fn snapshots_are_private() {
        let (_dir, folder) = saved_twice();
        let mode = |name| folder.path.join(name).metadata().unwrap().permissions().mode() & 0o777;
        assert_eq!([".", LATEST, PREVIOUS].map(mode), [0o700, 0o600, 0o600]);
    }

    #[test]
    fn a_damaged_snapshot_is_set_aside_and_the_one_before_is_used() {
        let (_dir, folder) = saved_twice();
        assert_eq!(load(&folder).unwrap(), (Some("second".into()), 0));
        fs::write(folder.path.join(LATEST), "noise").unwrap();
        assert_eq!(load(&folder).unwrap(), (Some("first".into()), 1));
        assert_eq!(fs::read(folder.path.join("state.damaged")).unwrap(), b"noise");
        fs::write(folder.path.join(PREVIOUS), "").unwrap();
        assert_eq!(load(&folder).unwrap(), (None, 1));
    }

    #[test]
    fn a_newer_snapshot_is_refused_and_left_alone() {
        let (_dir, folder) = saved_twice();
        let mut newer = Vec::new();
        file::seal(&mut newer, file::VERSION + 1, |_| Ok(())).unwrap();
        fs::write(folder.path.join(LATEST), &newer).unwrap();
        assert!(load(&folder).unwrap_err().to_string().contains("newer squid-lrv"));
        assert_eq!(fs::read(folder.path.join(LATEST)).unwrap(), newer);
    }

    #[test]
    fn a_failed_write_leaves_what_was_there() {
        let (_dir, folder) = saved_twice();
        assert!(folder.write(|_| Err(io::ErrorKind::StorageFull.into())).is_err());
        assert_eq!(fs::read_dir(&folder.path).unwrap().count(), 2);
        assert_eq!(load(&folder).unwrap(), (Some("second".into()), 0));
    }
}
