//! An edit as a unified diff, which GNU patch applies with no fuzz and can reverse.

use std::io::Write;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use similar::{Algorithm, DiffTag};

use super::{EditError, Edited};
use crate::squid::conf::{SquidConf, secrets};
use crate::squid::syntax::files::{Files, folder_of};

const CONTEXT_LINES: usize = 3;

/// One file that differs.
#[derive(Clone, Debug)]
pub(super) struct Change {
    pub path: PathBuf,
    /// `None` if there is no such file yet.
    pub old: Option<Arc<[u8]>>,
    pub new: Arc<[u8]>,
    /// Whether the edit gave its whole text.
    pub is_whole: bool,
}

/// `written` are the files of which the edit gave the whole text.
pub(super) fn changes(
    before: &SquidConf,
    after: &SquidConf,
    written: &[PathBuf],
) -> Result<Vec<Change>, EditError> {
    let known = before.profile.source.files.known();
    let mut changes = Vec::new();
    for (path, new) in after.profile.source.files.known().texts {
        let is_whole = written.contains(&path);
        let old = match known.texts.get(&path) {
            Some(old) => old.clone(),
            None if is_whole => Files::default().read(&path),
            None => continue,
        };
        let Some(new) = new.ok().filter(|new| old.as_ref() != Ok(new)) else { continue };
        if let (Err(cause), true) = (&old, path.symlink_metadata().is_ok()) {
            return Err(EditError::Refused(format!("cannot read {}: {cause}", path.display())));
        }
        changes.push(Change { path, old: old.ok(), new, is_whole });
    }
    // A file that a line names is there before that line.
    changes.sort_by_key(|change| !change.is_whole);
    Ok(changes)
}

/// With every link resolved, since patch follows none. The file need not exist.
fn real(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| match (path.parent(), path.file_name()) {
        (Some(folder), Some(name)) => real(folder).join(name),
        _ => path.to_owned(),
    })
}

impl Edited {
    /// Where `patch -p0` must run: the folder of squid.conf, unless a file lies outside it. Then it
    /// is the nearest that holds them all, since patch refuses to leave its folder.
    pub(super) fn folder(&self) -> PathBuf {
        let own = real(&self.before.beside(""));
        let paths = Vec::from_iter(self.changes.iter().map(|change| real(&change.path)));
        let holds_all = |folder: &&Path| paths.iter().all(|it| folder_of(it).starts_with(folder));
        own.ancestors().find(holds_all).unwrap_or(&own).to_owned()
    }

    /// The same as [`Self::patch_bytes`], unless a changed line is not UTF-8.
    pub fn patch(&self) -> String {
        String::from_utf8_lossy(&self.patch_bytes()).into_owned()
    }

    /// Empty without a change.
    pub fn patch_bytes(&self) -> Vec<u8> {
        let (mut patch, folder) = (Vec::new(), self.folder());
        if folder != real(&self.before.beside("")) {
            let _ = writeln!(patch, "# Apply this with patch -p0 in the folder {folder:?}.");
        }
        for change in &self.changes {
            let path = real(&change.path);
            let name = quoted(path.strip_prefix(&folder).unwrap_or(&path));
            let old_name = if change.old.is_some() { &name } else { "/dev/null" };
            let _ = writeln!(patch, "--- {old_name}\n+++ {name}");
            write_hunks(change.old.as_deref().unwrap_or_default(), &change.new, &mut patch);
        }
        patch
    }
}

fn quoted(name: &Path) -> String {
    let bytes = name.as_os_str().as_bytes();
    let is_plain = |byte: &u8| byte.is_ascii_graphic() && !b"\"\\".contains(byte);
    if bytes.iter().all(is_plain) {
        return name.display().to_string();
    }
    let spell = |byte: &u8| match is_plain(byte) || *byte == b' ' {
        true => char::from(*byte).to_string(),
        false => format!("\\{byte:03o}"),
    };
    format!("\"{}\"", String::from_iter(bytes.iter().map(spell)))
}

fn lines(text: &[u8]) -> Vec<&[u8]> {
    text.split_inclusive(|&byte| byte == b'\n').collect()
}

fn write_hunks(old: &[u8], new: &[u8], patch: &mut Vec<u8>) {
    let (old, new) = (lines(old), lines(new));
    // Context must not show a password, and must survive JSON.
    let mut hidden = secrets::in_lines(&old);
    hidden.iter_mut().zip(&old).for_each(|(it, line)| *it |= str::from_utf8(line).is_err());
    let mut hunks: Vec<Vec<(Range<usize>, Range<usize>)>> = Vec::new();
    for operation in similar::capture_diff_slices(Algorithm::Myers, &old, &new) {
        let (tag, gone, come) = operation.as_tag_tuple();
        if tag == DiffTag::Equal {
            continue;
        }
        let last_end = hunks.last().and_then(|hunk| hunk.last()).map(|(gone, _)| gone.end);
        let is_near = last_end.is_some_and(|end| {
            gone.start - end <= 2 * CONTEXT_LINES && !hidden[end..gone.start].contains(&true)
        });
        match hunks.last_mut().filter(|_| is_near) {
            Some(hunk) => hunk.push((gone, come)),
            None => hunks.push(vec![(gone, come)]),
        }
    }
    for hunk in hunks {
        let (first, last) = (&hunk[0], &hunk[hunk.len() - 1]);
        // To patch, less context on one side means the edge of the file, so both have the same.
        let above = hidden[..first.0.start].iter().rev().position(|&it| it);
        let below = hidden[last.0.end..].iter().position(|&it| it);
        let context = [above, below].into_iter().flatten().fold(CONTEXT_LINES, usize::min);
        let (above, below) = (context.min(first.0.start), context.min(old.len() - last.0.end));
        let range = |start: usize, end: usize| {
            let count = end + below - (start - above);
            format!("{},{count}", start - above + usize::from(count > 0))
        };
        let ranges = (range(first.0.start, last.0.end), range(first.1.start, last.1.end));
        let _ = writeln!(patch, "@@ -{} +{} @@", ranges.0, ranges.1);
        let mut write = |sign: u8, lines: &[&[u8]]| {
            for line in lines {
                patch.push(sign);
                patch.extend_from_slice(line);
                if !line.ends_with(b"\n") {
                    patch.extend_from_slice(b"\n\\ No newline at end of file\n");
                }
            }
        };
        let mut done = first.0.start - above;
        for (gone, come) in &hunk {
            write(b' ', &old[done..gone.start]);
            write(b'-', &old[gone.clone()]);
            write(b'+', &new[come.clone()]);
            done = gone.end;
        }
        write(b' ', &old[done..done + below]);
    }
}
