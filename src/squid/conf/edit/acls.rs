//! An edit's own ACLs: names that nothing else has, and definitions before the first use.

use std::collections::HashSet;

use super::draft::{Draft, Step};
use super::text::word_spans;
use super::{Edit, EditError};
use crate::squid::conf::{Directive, SquidConf};

/// The ACLs that Squid 5 to 7 all define.
const BUILT_IN: [&str; 5] = ["all", "manager", "localhost", "to_localhost", "connect"];

impl Edit {
    pub(crate) fn acl_definitions(&self) -> impl Iterator<Item = &str> {
        self.acls.iter().map(|(_, definition)| definition.as_str())
    }

    /// Renames the ACLs that `other` defines otherwise.
    pub(super) fn avoid_acls_of(&mut self, other: &Self) {
        for name in self.acl_names() {
            let own = self.definitions(&name);
            self.rename(&name, |it| [&own, &Vec::new()].contains(&&other.definitions(it)));
        }
    }

    /// Each after those that it names, since a new name for one of those changes its definition.
    fn acl_names(&self) -> Vec<String> {
        let mut names: Vec<String> = Vec::new();
        for _ in &self.acls {
            let is_due = |name: &String| !names.contains(name);
            let waits = |name: &String| {
                let mut inner =
                    self.acls.iter().map(|it| &it.0).filter(|it| *it != name && is_due(it));
                inner.any(|inner| self.definitions(name).iter().any(|it| is_used_in(it, inner)))
            };
            let next = self.acls.iter().map(|it| &it.0).find(|name| is_due(name) && !waits(name));
            names.extend(next.cloned());
        }
        names
    }

    fn definitions(&self, name: &str) -> Vec<String> {
        self.acls.iter().filter(|it| it.0 == name).map(|it| it.1.clone()).collect()
    }

    /// With `reuses`, an ACL that squid.conf already has in the same words is not defined again.
    pub(super) fn with_free_acl_names(&self, conf: &SquidConf, reuses: bool) -> Self {
        let mut edit = self.clone();
        if edit.acls.is_empty() {
            return edit;
        }
        // Any word counts, since a line in a branch that no worker takes may define it.
        let mut taken = HashSet::<Vec<u8>>::from_iter(BUILT_IN.map(Into::into));
        let source = &conf.profile.source;
        let known = source.files.known();
        for path in known.matches.values().flatten().chain([&source.path]).filter(|it| !it.is_dir())
        {
            let text = source.files.read(path).unwrap_or_default();
            let lines = text.split(|&byte| byte == b'\n');
            let lines = lines.filter(|line| !line.trim_ascii_start().starts_with(b"#"));
            let words = lines.flat_map(|it| it.split(|it| b" \t\r!\"'\\".contains(it)));
            taken.extend(words.map(<[u8]>::to_ascii_lowercase));
        }
        let mut reused = Vec::new();
        for name in edit.acl_names() {
            let own = edit.definitions(&name);
            let is_same = |name: &str| {
                let wanted = || own.iter().map(|it| Some(format!("acl {name} {it}")));
                let said = |it: &Directive| it.scope.branch.is_none().then(|| it.source.clone());
                let mut views = conf.worker_directives.iter();
                views.all(|view| view.iter().filter(|it| defines(it, name)).map(said).eq(wanted()))
            };
            let is_free = |name: &str| !taken.contains(name.to_ascii_lowercase().as_bytes());
            let name = edit.rename(&name, |name| is_free(name) || reuses && is_same(name));
            reused.extend((!is_free(&name)).then_some(name));
        }
        edit.acls.retain(|(name, _)| !reused.contains(name));
        edit
    }

    /// Gives an ACL the first of `name`, `name_2` and so on that fits.
    fn rename(&mut self, name: &str, fits: impl Fn(&str) -> bool) -> String {
        let is_own = |new: &str| self.acls.iter().any(|(own, _)| own == new);
        let mut others = (2u32..).map(|number| format!("{name}_{number}"));
        if fits(name) {
            return name.to_owned();
        }
        let new = others.find(|new| fits(new) && !is_own(new)).unwrap_or_default();
        let renamed = |line: &mut String, skipped: usize| {
            for span in word_spans(line).into_iter().skip(skipped).rev() {
                if line[span.clone()].trim_start_matches('!') == name {
                    line.replace_range(span.end - name.len()..span.end, &new);
                }
            }
        };
        self.added.iter_mut().for_each(|(_, line)| renamed(line, 1));
        for (old, line) in &mut self.replaced {
            // A name that the line had before is the operator's.
            if !old.split([' ', '\t', '!']).any(|word| word == name) {
                line.iter_mut().for_each(|line| renamed(line, 1));
            }
        }
        for (own, definition) in &mut self.acls {
            if own == name {
                own.clone_from(&new);
            } else if definition.starts_with("any-of") || definition.starts_with("all-of") {
                renamed(definition, 1);
            }
        }
        new
    }
}

impl Draft {
    pub fn define_acls(&mut self, before: &SquidConf, edit: &Edit) -> Result<(), EditError> {
        let names = edit.acl_names();
        let mut firsts: Vec<Option<&Directive>> = vec![None; names.len()];
        for (at, name) in names.iter().enumerate().rev() {
            let names_it = |outer: &usize| {
                edit.definitions(&names[*outer]).iter().any(|it| is_used_in(it, name))
            };
            let outer = (at + 1..names.len()).filter(names_it).filter_map(|outer| firsts[outer]);
            let users = self.all().filter(|line| used(line).any(|it| it == name));
            firsts[at] = users.chain(outer).min_by_key(|line| line.scope.order);
        }
        let mut steps = Vec::<(_, Vec<String>)>::new();
        for (name, first) in names.iter().zip(firsts) {
            let Some(spot) = self.before(first.into_iter()) else { continue };
            let lines = edit.definitions(name).into_iter().map(|it| format!("acl {name} {it}"));
            match steps.iter_mut().find(|(known, _)| *known == spot) {
                Some((_, earlier)) => earlier.extend(lines),
                None => steps.push((spot, lines.collect())),
            }
        }
        self.take(steps.into_iter().map(|(spot, lines)| Step::Insert(spot, lines)).collect())?;
        let known = undefined(before);
        match undefined(&self.conf).into_iter().find(|name| !known.contains(name)) {
            Some(name) => Err(EditError::Refused(format!("the ACL {name} is not defined in time"))),
            None => Ok(()),
        }
    }
}

fn is_used_in(definition: &str, name: &str) -> bool {
    let mut words = definition.split([' ', '!']);
    words.next().is_some_and(|kind| kind.ends_with("-of")) && words.any(|word| word == name)
}

pub(super) fn defines(line: &Directive, name: &str) -> bool {
    line.name == "acl" && line.args.first().is_some_and(|it| it.eq_ignore_ascii_case(name))
}

/// The words of a line that may name an ACL.
pub(super) fn used(line: &Directive) -> impl Iterator<Item = &str> {
    let skipped = match &line.args[..] {
        _ if line.name != "acl" => 0,
        [_, kind, ..] if kind.ends_with("-of") => 2,
        _ => usize::MAX,
    };
    line.args.iter().skip(skipped).map(|word| word.trim_start_matches('!'))
}

/// The names that a line uses before they are defined, where they must be ACLs.
pub(super) fn undefined(conf: &SquidConf) -> Vec<String> {
    let mut missing = Vec::new();
    for view in conf.worker_directives.iter() {
        let mut defined = HashSet::<String>::from_iter(BUILT_IN.map(Into::into));
        for line in view {
            let names = match line.args.iter().position(|it| it == "allow" || it == "deny") {
                _ if line.name == "acl" => Some(0),
                _ if line.name == "range_offset_limit" => {
                    line.size(0, 1).ok().map(|(_, names)| line.args.len() - names.len())
                }
                action => action.map(|at| at + 1),
            };
            let names = used(line).skip(names.unwrap_or(usize::MAX)).map(str::to_ascii_lowercase);
            missing.extend(names.filter(|name| !defined.contains(name)));
            if line.name == "acl" {
                defined.extend(line.args.first().map(|name| name.to_ascii_lowercase()));
            }
        }
    }
    missing
}
