//! Makes an edit step by step. The files are read again after each, so no step sees stale lines.

use std::collections::BTreeMap;
use std::path::PathBuf;

use super::text::{Page, Splice, word_spans};
use super::{Edit, EditError, Place};
use crate::squid::conf::{Directive, SquidConf};
use crate::squid::syntax::files::{Files, absolute};
use crate::squid::syntax::reader::Spot;

/// Squid cuts a longer word short.
const MAX_WORD_BYTES: usize = 2000;

pub(super) const QUOTING: &str = "configuration_includes_quoted_values";

pub(super) enum Step {
    Insert(Spot, Vec<String>),
    Rewrite(Box<Directive>, String),
    Remove(Box<Directive>),
}

impl Step {
    pub fn rewrite(line: &Directive, new: String) -> Self {
        Self::Rewrite(line.clone().into(), new)
    }

    pub fn remove(line: &Directive) -> Self {
        Self::Remove(line.clone().into())
    }
}

pub(super) struct Draft {
    pub conf: SquidConf,
}

impl Draft {
    /// The names of the edit's ACLs must be free.
    pub fn make(before: &SquidConf, edit: &Edit) -> Result<SquidConf, EditError> {
        let mut draft = Self { conf: before.clone() };
        draft.write_files(edit)?;
        // Lines are added first, since those that they are placed by may then go.
        let mut places = Vec::new();
        edit.added.iter().for_each(|(place, _)| super::push_new(&mut places, place));
        // `First` must end up before a line that is placed before the same one.
        places.sort_by_key(|place| matches!(place, Place::First(_) | Place::Last(_)));
        for place in places {
            let lines = edit.added.iter().filter(|it| it.0 == *place).map(|it| it.1.clone());
            let (place, lines) = draft.still_to_add(place, lines.collect(), edit);
            draft.add(&place, lines)?;
        }
        let mut steps = Vec::new();
        for (at, (old, new)) in edit.replaced.iter().enumerate() {
            if edit.replaced[..at].iter().any(|(other, _)| other.trim() == old.trim()) {
                return Err(EditError::Refused(format!("two changes rewrite `{}`", old.trim())));
            }
            let step = |line| new.clone().map_or(Step::remove(line), |it| Step::rewrite(line, it));
            steps.extend(draft.find(old)?.into_iter().map(step));
        }
        draft.take(steps)?;
        for (name, value) in &edit.settings {
            match value {
                Some(value) => draft.set(name, value, &Place::End)?,
                None => draft.take(draft.named(name).map(Step::remove).collect())?,
            }
        }
        draft.change_stores(edit)?;
        draft.define_acls(before, edit)?;
        Ok(draft.conf)
    }

    /// The lines of every worker.
    pub fn all(&self) -> impl Iterator<Item = &Directive> {
        self.conf.worker_directives.iter().flatten()
    }

    pub fn named(&self, name: &str) -> impl Iterator<Item = &Directive> {
        self.all().filter(move |it| it.name == name)
    }

    fn find(&self, source: &str) -> Result<Vec<&Directive>, EditError> {
        let found = Vec::from_iter(self.all().filter(|it| it.source == source.trim()));
        if found.is_empty() { Err(EditError::Missing(source.trim().to_owned())) } else { Ok(found) }
    }

    /// The last place before all these lines that every process reads.
    pub fn before<'a>(&self, lines: impl Iterator<Item = &'a Directive>) -> Option<Spot> {
        let first = lines.min_by_key(|line| line.scope.order)?;
        let spot = first.scope.branch.as_ref().map_or_else(|| first.spot(), |it| it.start.clone());
        Some(self.moved(spot, |page, line| page.above_comments(line)))
    }

    fn after(&self, line: &Directive) -> Spot {
        self.moved(line.spot(), |page, line| page.parts(line).last().map_or(line, |it| it.0) + 1)
    }

    fn moved(&self, spot: Spot, to: impl Fn(&Page<'_>, u32) -> u32) -> Spot {
        let text = self.conf.profile.source.files.read(&spot.file).unwrap_or_default();
        Spot { line: to(&Page::new(&text), spot.line), ..spot }
    }

    /// Leaves out the lines that an earlier edit has put in their place, and that this one keeps.
    fn still_to_add(
        &self,
        place: &Place,
        mut lines: Vec<String>,
        edit: &Edit,
    ) -> (Place, Vec<String>) {
        let view = self.conf.profile.source.directives();
        let is = |old: &Directive, new: &str| {
            let stays = || edit.replaced.iter().all(|(gone, _)| gone.trim() != old.source);
            old.source == new.trim() && old.scope.branch.is_none() && stays()
        };
        let rules = Vec::from_iter(lines.iter().filter(|it| !it.starts_with('#')).cloned());
        let mut place = place.clone();
        let there = match &place {
            Place::Before(source) => {
                let earlier = || view.iter().take_while(|it| it.source != source.trim());
                Vec::from_iter(rules.iter().filter(|new| earlier().any(|old| is(old, new))))
            }
            Place::First(name) => {
                let pairs = self.named(name).zip(&rules);
                let there = Vec::from_iter(pairs.take_while(|it| is(it.0, it.1)).map(|it| it.1));
                place = there.last().map_or(place, |last| Place::After((*last).clone()));
                there
            }
            // Each directive's lines must be the last of that directive.
            Place::Last(_) | Place::After(_) | Place::End => {
                let name = |line: &str| line.split(' ').next().unwrap_or_default().to_owned();
                let is_there = |line: &&String| {
                    let mut old = view.iter().rev().filter(|it| it.name == name(line));
                    let mut new = rules.iter().rev().filter(|it| name(it) == name(line));
                    new.all(|new| old.next().is_some_and(|old| is(old, new)))
                };
                Vec::from_iter(rules.iter().filter(is_there))
            }
        };
        lines.retain(|line| {
            !there.contains(&line) && (there.is_empty() || there.len() < rules.len())
        });
        (place, lines)
    }

    pub fn add(&mut self, place: &Place, lines: Vec<String>) -> Result<(), EditError> {
        if lines.is_empty() {
            return Ok(());
        }
        let end = || self.conf.profile.source.end.clone();
        let spots = match place {
            Place::First(name) => vec![self.before(self.named(name)).unwrap_or_else(end)],
            Place::Last(name) => {
                let last = self.named(name).max_by_key(|line| line.scope.order);
                let last = last.filter(|line| line.scope.branch.is_none());
                vec![last.map_or_else(end, |line| self.after(line))]
            }
            Place::Before(source) | Place::After(source) => {
                self.find(source)?;
                let views = self.conf.worker_directives.iter();
                let found = views.filter_map(|it| it.iter().find(|it| it.source == source.trim()));
                let spot = |line: &Directive| match place {
                    Place::After(_) => self.after(line),
                    _ => self.moved(line.spot(), |page, line| page.above_comments(line)),
                };
                found.map(spot).collect()
            }
            Place::End => vec![end()],
        };
        self.take(spots.into_iter().map(|spot| Step::Insert(spot, lines.clone())).collect())
    }

    /// Changes the line that counts for each worker. `otherwise` is for a worker that has none.
    pub fn set(&mut self, name: &str, value: &str, otherwise: &Place) -> Result<(), EditError> {
        let views = &self.conf.worker_directives;
        let lasts =
            Vec::from_iter(views.iter().filter_map(|it| it.iter().rfind(|it| it.name == name)));
        let lacks_it = lasts.len() < views.len();
        let steps = lasts.into_iter().flat_map(|line| with_value(line, value));
        self.take(steps.collect())?;
        if lacks_it { self.add(otherwise, vec![format!("{name} {value}")]) } else { Ok(()) }
    }

    fn write_files(&mut self, edit: &Edit) -> Result<(), EditError> {
        let source = &self.conf.profile.source;
        let mut all = Files::of(source.files.known());
        for (name, line) in edit.prepended.iter().rev() {
            check(line, "")?;
            let path = source.beside(name);
            // One that is there and cannot be read is refused when the patch is made.
            let text = all.read(&path).unwrap_or_default();
            if !text
                .split(|&byte| byte == b'\n')
                .any(|it| it.trim_ascii() == line.trim().as_bytes())
            {
                all = all.with(&path, &[line.as_bytes(), b"\n", &text].concat());
            }
        }
        if !edit.prepended.is_empty() {
            self.conf = source.read_from(all)?;
        }
        Ok(())
    }

    pub fn take(&mut self, steps: Vec<Step>) -> Result<(), EditError> {
        let source = &self.conf.profile.source;
        let mut by_file = BTreeMap::<PathBuf, Vec<Step>>::new();
        for step in steps {
            let file = match &step {
                Step::Insert(Spot { file, .. }, _) => file,
                Step::Rewrite(line, _) | Step::Remove(line) => &line.file,
            };
            by_file.entry(absolute(file)).or_default().push(step);
        }
        if by_file.is_empty() {
            return Ok(());
        }
        let mut files = source.files.clone();
        for (file, steps) in by_file {
            let text = files.read(&file).map_err(EditError::Refused)?;
            if text.contains(&b'\r') && !text.contains(&b'\n') || text.ends_with(b"\x1A") {
                let problem = "has line ends that Squid cannot read: save it as a Unix text file";
                return Err(EditError::Refused(format!("{} {problem}", file.display())));
            }
            let page = Page::new(&text);
            let splices = steps.iter().map(|step| splices(&page, step));
            files =
                files.with(&file, &page.spliced(splices.collect::<Result<Vec<_>, _>>()?.concat()));
        }
        self.conf = source.read_from(files)?;
        Ok(())
    }
}

/// Gives a line other words after its name, and keeps its comment.
pub(super) fn with_value(line: &Directive, value: &str) -> Vec<Step> {
    let new = format!("{} {value}", line.name);
    let spans = word_spans(&line.source);
    match (spans.get(1), spans.last()) {
        _ if line.written.join(" ") == value => Vec::new(),
        (Some(first), Some(last)) if !line.quoted_values || is_plain(&new) => {
            let (name, comment) = (&line.source[..first.start], &line.source[last.end..]);
            vec![Step::rewrite(line, format!("{name}{value}{comment}"))]
        }
        _ => vec![Step::Insert(line.spot(), vec![new]), Step::remove(line)],
    }
}

/// Whether Squid reads this line alike with quoted values on and off.
pub(super) fn is_plain(line: &str) -> bool {
    line.starts_with('#')
        || !line.starts_with("refresh_pattern")
            && !line.contains("_regex")
            && !(line.starts_with("acl")
                && (line.contains("_header") || line.contains("mime_type")))
            && line.chars().all(|it| it.is_ascii_alphanumeric() || " .,=_/:-".contains(it))
}

fn splices(page: &Page<'_>, step: &Step) -> Result<Vec<Splice>, EditError> {
    Ok(match step {
        Step::Insert(spot, lines) => {
            lines.iter().try_for_each(|line| check(line, ""))?;
            let mut lines = lines.clone();
            if spot.quoted_values && !lines.iter().all(|line| is_plain(line)) {
                lines.insert(0, format!("{QUOTING} off"));
                lines.push(format!("{QUOTING} on"));
            }
            vec![page.insert(spot.line, &lines)]
        }
        Step::Rewrite(line, new) => {
            check(new, &line.source)?;
            let odd = || line.error("it has unusual blanks, so it must be changed by hand");
            page.rewrite(line.line, &line.source, new).ok_or_else(odd)?
        }
        Step::Remove(line) => page.remove(line.line),
    })
}

/// New text may come from a log, and must stay the one line that it is meant to be.
fn check(line: &str, old: &str) -> Result<(), EditError> {
    let is_odd = |char: char| char.is_control() && char != '\t' && !old.contains(char);
    let is_long = |word: &str| word.len() > MAX_WORD_BYTES && !old.contains(word);
    if line.contains(is_odd) || line.ends_with('\\') || line.split(' ').any(is_long) {
        let start = String::from_iter(line.chars().take(80));
        return Err(EditError::Refused(format!("{start:?} is not fit to be a line of squid.conf")));
    }
    Ok(())
}
