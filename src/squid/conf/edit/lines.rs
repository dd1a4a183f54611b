//! An edit as lines to take out and lines to add at the end of squid.conf.
//!
//! Order matters only within a family, such as the lines of one directive. So where a family first
//! differs, the rest of it is taken out and added again.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::PathBuf;

use super::Edited;
use super::acls::{undefined, used};
use super::draft::{QUOTING, is_plain};
use super::text::Page;
use crate::squid::conf::{Directive, SquidConf};
use crate::squid::syntax::files::absolute;

/// Starts a line that names one to take out.
pub(super) const REMOVE: &str = "# remove: ";

const ONLY_A_PATCH: &str = "# This change cannot be made by adding lines: apply its patch.";

fn family(line: &Directive) -> String {
    match (line.name.as_str(), line.args.first()) {
        ("acl", Some(name)) => format!("acl {}", name.to_ascii_lowercase()),
        ("cache_replacement_policy", _) => "cache_dir".to_owned(),
        (name, _) => name.to_owned(),
    }
}

/// A line's name and arguments.
type Words<'a> = (&'a str, &'a [String]);

/// For each worker, the words of each family's lines. Equal for two configurations that act alike.
pub(super) fn meaning(conf: &SquidConf) -> Vec<BTreeMap<String, Vec<Words<'_>>>> {
    let mut views = Vec::new();
    for view in conf.worker_directives.iter() {
        let mut families = BTreeMap::<_, Vec<_>>::new();
        for line in view.iter().filter(|line| line.name != QUOTING) {
            families.entry(family(line)).or_default().push((&*line.name, &*line.args));
        }
        views.push(families);
    }
    views
}

/// The lines that any worker obeys, each once, in an order that holds for all.
fn merged(conf: &SquidConf) -> Vec<&Directive> {
    let mut seen = HashSet::new();
    let mut lines = Vec::new();
    for view in conf.worker_directives.iter() {
        let mut next = 0;
        let own = Vec::from_iter(view.iter().filter(|line| line.name != QUOTING));
        let is_first = lines.is_empty();
        for line in own {
            let place = |it: &Directive| {
                (it.line, it.file.clone(), condition(it).map(|it| it.0.to_owned()))
            };
            if seen.insert(place(line)) || is_first {
                lines.insert(next, line);
                next += 1;
            } else if let Some(at) =
                lines[next..].iter().position(|it| it.line == line.line && place(it) == place(line))
            {
                next += at + 1;
            }
        }
    }
    lines
}

fn condition(line: &Directive) -> Option<(&str, bool)> {
    line.scope.branch.as_ref().map(|branch| (&*branch.condition, branch.is_else))
}

impl Edited {
    /// Delete each line that a `# remove:` line gives, then add the others at the end of squid.conf.
    pub fn lines(&self) -> Vec<String> {
        if self.changes.iter().all(|change| change.is_whole) {
            return Vec::new();
        }
        let (gone, added) = self.moves();
        let source = &self.before.profile.source;
        let (mut lines, mut removals) = (Vec::new(), HashSet::new());
        let mut file = &source.path;
        for line in gone {
            if line.file != *file {
                file = &line.file;
                lines.push(format!("# In {}:", file.display().to_string().escape_debug()));
            }
            let text = source.files.read(&line.file).unwrap_or_default();
            let parts = Page::new(&text).parts(line.line);
            removals.extend(parts.iter().map(|(number, _)| (file, *number)));
            let parts =
                parts.into_iter().map(|(_, at)| String::from_utf8_lossy(text[at].trim_ascii()));
            lines.extend(parts.map(|part| format!("{REMOVE}{part}")));
        }
        if *file != source.path && !added.is_empty() {
            lines.push("# At the end of squid.conf:".to_owned());
        }
        lines.extend(written(&added, source.end.quoted_values));
        if source.files.read(&source.path).is_ok_and(|it| it.last().is_some_and(|it| *it != b'\n'))
        {
            lines.insert(0, String::new());
        }
        let is_same = |conf: &SquidConf| {
            meaning(conf) == meaning(&self.conf) && undefined(conf) == undefined(&self.conf)
        };
        let is_text = !lines.iter().any(|line| line.contains(char::REPLACEMENT_CHARACTER));
        match is_text && self.following(&lines, &removals).is_some_and(|conf| is_same(&conf)) {
            true => lines,
            false => vec![ONLY_A_PATCH.to_owned()],
        }
    }

    /// The lines that go, and those that are added.
    fn moves(&self) -> (Vec<&Directive>, Vec<&Directive>) {
        let (old, new) = (merged(&self.before), merged(&self.conf));
        let mut families = HashMap::<String, Vec<usize>>::new();
        old.iter()
            .enumerate()
            .for_each(|(at, it)| families.entry(family(it)).or_default().push(at));
        // A removal takes every line with that text.
        let mut removed = HashSet::<&str>::new();
        loop {
            let mut rest =
                HashMap::<&str, _>::from_iter(families.iter().map(|it| (&**it.0, it.1.iter())));
            let (mut kept, mut added) = (vec![false; old.len()], Vec::new());
            let (mut broken, mut defined) = (HashSet::new(), HashSet::new());
            for &line in &new {
                let own = family(line);
                let is_late = |name: &str| {
                    let acl = format!("acl {}", name.to_ascii_lowercase());
                    broken.contains(&acl) && !defined.contains(&acl)
                };
                let can_stay = !broken.contains(&own)
                    && !removed.contains(&*line.source)
                    && !used(line).any(is_late);
                let is_it = |at: &&usize| {
                    (&old[**at].source, condition(old[**at])) == (&line.source, condition(line))
                };
                match rest.get_mut(&*own).filter(|_| can_stay).and_then(|it| it.find(is_it)) {
                    Some(&at) => (kept[at], _) = (true, defined.insert(own)),
                    None => (_, _) = (broken.insert(own), added.push(line)),
                }
            }
            let gone = Vec::from_iter(old.iter().zip(kept).filter(|it| !it.1).map(|it| *it.0));
            let known = removed.len();
            removed.extend(gone.iter().map(|line| &*line.source));
            if removed.len() == known {
                return (gone, added);
            }
        }
    }

    /// The configuration of an operator who does as the lines say.
    /// `None` if that would take out more than `removals`, such as a line that no worker reads.
    fn following(
        &self,
        lines: &[String],
        removals: &HashSet<(&PathBuf, u32)>,
    ) -> Option<SquidConf> {
        let source = &self.before.profile.source;
        let (gone, added): (Vec<_>, Vec<_>) = lines.iter().partition(|it| it.starts_with(REMOVE));
        let gone = HashSet::<&str>::from_iter(gone.iter().map(|line| &line[REMOVE.len()..]));
        let paths = self.before.worker_directives.iter().flatten().map(|line| &line.file);
        let paths = HashSet::<&PathBuf>::from_iter(paths.chain([&source.path]));
        let mut files = self.conf.profile.source.files.clone();
        for path in paths {
            let text = source.files.read(path).ok()?;
            let mut kept = Vec::new();
            for (line, number) in text.split_inclusive(|&byte| byte == b'\n').zip(1..) {
                if !gone.contains(&*String::from_utf8_lossy(line.trim_ascii())) {
                    kept.extend_from_slice(line);
                } else if !removals.contains(&(path, number)) {
                    return None;
                }
            }
            if absolute(path) == absolute(&source.path) {
                added.iter().for_each(|line| kept.extend([line.as_bytes(), b"\n"].concat()));
            }
            files = files.with(path, &kept);
        }
        source.read_from(files).ok()
    }
}

/// The lines under the conditions and the quoting that they need.
fn written(added: &[&Directive], quoted_values: bool) -> Vec<String> {
    let switch = |on: bool| format!("{QUOTING} {}", if on { "on" } else { "off" });
    let mut lines = Vec::new();
    for run in added.chunk_by(|one, next| condition(one) == condition(next)) {
        let condition = condition(run[0]);
        lines.extend(condition.map(|(line, _)| line.to_owned()));
        lines.extend(condition.filter(|(_, is_else)| *is_else).map(|_| "else".to_owned()));
        let mut quoting = quoted_values;
        for line in run {
            if line.quoted_values != quoting && !is_plain(&line.source) {
                quoting = line.quoted_values;
                lines.push(switch(quoting));
            }
            lines.push(line.source.clone());
        }
        lines.extend((quoting != quoted_values).then(|| switch(quoted_values)));
        lines.extend(condition.map(|_| "endif".to_owned()));
    }
    lines
}
