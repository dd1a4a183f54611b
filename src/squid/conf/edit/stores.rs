//! Edits of the stores. Each `cache_dir` stays where it is, so it keeps what is not being changed.

use super::draft::{Draft, Step, with_value};
use super::text::word_spans;
use super::{Edit, EditError, Place};
use crate::squid::conf::{Directive, last, profile};
use crate::squid::profile::{DirKind, SquidPolicy, SquidProfile};
use crate::squid::syntax::{DEFAULT_SERVICE, numbers};
use crate::units::{GB, KB, MB};

/// Where Debian and Red Hat keep Squid's cache.
const SPOOL: &str = "/var/spool/squid";
const POLICY: &str = "cache_replacement_policy";

impl Draft {
    pub fn change_stores(&mut self, edit: &Edit) -> Result<(), EditError> {
        if let Some(dirs) = &edit.dirs {
            self.replace_dirs(dirs)?;
        }
        if let Some(bytes) = edit.capacity_bytes {
            self.resize(bytes)?;
        }
        if let Some(policy) = edit.policy {
            self.set_policy(policy)?;
        }
        if let Some(bytes) = edit.object_limit_bytes {
            self.set_limit(bytes)?;
        }
        for (path, name, value) in &edit.dir_options {
            let has_path =
                |dir: &&Directive| [&dir.args, &dir.written].iter().any(|it| it[1] == *path);
            let dirs = Vec::from_iter(self.named("cache_dir").filter(has_path));
            if dirs.is_empty() {
                return Err(EditError::Missing(format!("cache_dir {path}")));
            }
            let steps = dirs.into_iter().map(|dir| with_option(dir, name, value.as_deref()));
            self.take(steps.collect())?;
        }
        Ok(())
    }

    fn replace_dirs(&mut self, dirs: &[String]) -> Result<(), EditError> {
        let old = Vec::from_iter(self.named("cache_dir"));
        let lines = Vec::from_iter(dirs.iter().map(|words| format!("cache_dir {words}")));
        let spot = match old.iter().min_by_key(|dir| dir.scope.order) {
            Some(first) if first.scope.branch.is_none() => Some(first.spot()),
            _ => self.before(old.iter().copied()),
        };
        let new = Step::Insert(spot.unwrap_or_else(|| self.conf.profile.source.end.clone()), lines);
        self.take(old.into_iter().map(Step::remove).chain([new]).collect())
    }

    fn resize(&mut self, bytes: u64) -> Result<(), EditError> {
        let squid = &self.conf.profile;
        if squid.dirs.is_empty() {
            return self.add(&Place::End, vec![self.new_dir(megabytes(bytes as f64))]);
        }
        let scale = bytes as f64 / squid.capacity_bytes() as f64;
        let mut steps = Vec::new();
        for dir in self.named("cache_dir") {
            let Some(old) = profile::cache_dir(dir, SquidPolicy::Lru, squid)? else { continue };
            let new = megabytes(old.capacity_bytes as f64 * scale);
            if new * MB == old.capacity_bytes {
                continue;
            }
            let is_size = |span: &std::ops::Range<usize>| {
                let size = numbers::integer(dir.source[span.clone()].trim_matches(['"', '\'']));
                size == Some((old.capacity_bytes / MB) as i64)
            };
            let span = word_spans(&dir.source).get(3).cloned().filter(is_size);
            let span = span.ok_or_else(|| dir.error("its size is not on this line to change"))?;
            let mut line = dir.source.clone();
            line.replace_range(span, &new.to_string());
            steps.push(Step::rewrite(dir, line));
        }
        self.take(steps)
    }

    fn new_dir(&self, megabytes: u64) -> String {
        let own = match self.conf.service_name.as_str() {
            DEFAULT_SERVICE => SPOOL.to_owned(),
            name => format!("{SPOOL}-{name}"),
        };
        let is_free = |path: &String| self.named("cache_dir").all(|dir| dir.args[1] != *path);
        let mut paths = [own.clone()].into_iter().chain((2u32..).map(|it| format!("{own}-{it}")));
        let path = paths.find(is_free).unwrap_or_default();
        // Only rock can be shared, and Squid dies of other kinds beside a shared memory cache.
        match self.conf.workers > 1 || self.conf.profile.memory_shared {
            true => format!("cache_dir rock {path} {megabytes}"),
            false => format!("cache_dir aufs {path} {megabytes} 16 256"),
        }
    }

    fn set_policy(&mut self, policy: SquidPolicy) -> Result<(), EditError> {
        let (squid, value) = (&self.conf.profile, policy.directive_value());
        if squid.dirs.is_empty() && squid.memory_policy != policy {
            return self.set("memory_replacement_policy", value, &Place::End);
        }
        let lacks_it = |squid: &SquidProfile| {
            squid
                .dirs
                .iter()
                .any(|it| matches!(it.kind, DirKind::Files { policy: it } if it != policy))
        };
        if !lacks_it(squid) {
            return Ok(());
        }
        let precedes_a_dir = |line: &Directive| {
            self.conf.worker_directives.iter().any(|view| {
                let is_it = |it: &&Directive| (&it.file, it.line) == (&line.file, line.line);
                view.iter().skip_while(|it| !is_it(it)).any(|it| it.name == "cache_dir")
            })
        };
        let step = |line| match precedes_a_dir(line) {
            true => with_value(line, value),
            false => vec![Step::remove(line)],
        };
        self.take(self.named(POLICY).flat_map(step).collect())?;
        if lacks_it(&self.conf.profile) {
            self.add(&Place::First("cache_dir".into()), vec![format!("{POLICY} {value}")])?;
        }
        Ok(())
    }

    fn set_limit(&mut self, bytes: u64) -> Result<(), EditError> {
        let (squid, size) = (&self.conf.profile, exact_size(bytes));
        if squid.dirs.is_empty() {
            if squid.max_object_in_memory_bytes == bytes {
                return Ok(());
            }
            return self.set("maximum_object_size_in_memory", &size, &Place::End);
        }
        let own = |dir: &Directive| dir.option_bytes("max-size");
        let takes_objects = |dir: &&Directive| {
            matches!(profile::cache_dir(dir, SquidPolicy::Lru, squid), Ok(Some(_)))
        };
        let dirs = Vec::from_iter(self.named("cache_dir").filter(takes_objects));
        let largest = dirs.iter().map(|dir| own(dir).unwrap_or(squid.max_object_bytes)).max();
        if largest == Some(bytes) {
            return Ok(());
        }
        // A `max-size` overrides the directive. Those that keep a directory for small objects stay.
        let binds =
            |dir: &&&Directive| own(dir).is_some_and(|it| Some(it) == largest || it > bytes);
        let value = bytes.to_string();
        let steps = dirs.iter().filter(binds).map(|dir| with_option(dir, "max-size", Some(&value)));
        let is_inherited = dirs.iter().any(|dir| own(dir).is_none())
            && (Some(squid.max_object_bytes) == largest || squid.max_object_bytes > bytes);
        self.take(steps.collect())?;
        let is_set =
            self.conf.worker_directives.iter().any(|it| last(it, "maximum_object_size").is_some());
        if is_inherited || is_set && self.named("cache_dir").all(|dir| own(dir).is_some()) {
            // Squid 3.3 and 3.4 apply it only to the directories after it.
            self.set("maximum_object_size", &size, &Place::First("cache_dir".into()))?;
        }
        Ok(())
    }
}

fn with_option(dir: &Directive, name: &str, value: Option<&str>) -> Step {
    let mut line = dir.source.clone();
    let spans = word_spans(&line);
    let mut new =
        value.map(|it| if it.is_empty() { name.to_owned() } else { format!("{name}={it}") });
    let end = spans.last().map_or(line.len(), |span| span.end);
    for pair in spans.windows(2).skip(3).rev() {
        if dir.source[pair[1].clone()].trim_matches(['"', '\'']).split('=').next() == Some(name) {
            match new.take() {
                Some(word) => line.replace_range(pair[1].clone(), &word),
                None => line.replace_range(pair[0].end..pair[1].end, ""),
            }
        }
    }
    if let Some(word) = new {
        line.insert_str(end, &format!(" {word}"));
    }
    Step::rewrite(dir, line)
}

fn megabytes(bytes: f64) -> u64 {
    ((bytes / MB as f64).round() as u64).clamp(1, i32::MAX as u64)
}

/// In the largest of Squid's units that loses nothing.
fn exact_size(bytes: u64) -> String {
    let units = [(GB, "GB"), (MB, "MB"), (KB, "KB")];
    let whole = units.into_iter().find(|&(unit, _)| bytes.is_multiple_of(unit));
    let (unit, name) = whole.unwrap_or((1, "bytes"));
    format!("{} {name}", bytes / unit)
}
