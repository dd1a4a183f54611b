//! Finds the lines of squid.conf that do not do what they seem to, or are unsafe.

mod patterns;
mod rules;
mod spelling;
mod stores;
#[cfg(test)]
mod tests;

use std::collections::HashSet;

use super::{Directive, Lint};
use crate::squid::profile::SquidProfile;

/// More would not be read.
const MAX_FINDINGS: usize = 100;

/// Every finding about a line that can leak has these words.
const LEAK: &str = "one user another's page";

impl Lint {
    pub(crate) fn is_about_safety(&self) -> bool {
        self.finding.contains(&format!("can give {LEAK}"))
    }
}

/// A finding, after how many lines it stands.
struct Found(Vec<(u32, Lint)>);

impl Found {
    fn add(&mut self, at: &Directive, finding: impl Into<String>) {
        let (file, finding) = (at.file.display().to_string(), finding.into());
        self.0.push((at.scope.order, Lint { file, line: at.line, finding }));
    }
}

/// How a finding at `from` names another line.
fn place(line: &Directive, from: &Directive) -> String {
    match line.file == from.file {
        true => format!("line {}", line.line),
        false => format!("line {} of {}", line.line, line.file.display()),
    }
}

impl SquidProfile {
    /// In the order in which Squid reads the lines.
    pub fn lint(&self) -> &[Lint] {
        self.source.lint.get_or_init(|| {
            let mut found = Found(Vec::new());
            stores::check(self, &mut found);
            for view in self.source.views.iter() {
                for line in view {
                    spelling::find(line).into_iter().for_each(|finding| found.add(line, finding));
                }
                rules::check(view, &mut found);
            }
            patterns::check(self.source.directives(), &mut found);
            let mut said = HashSet::new();
            found.0.retain(|(_, lint)| said.insert(lint.to_string()));
            // Those of the stores are few and matter most, so they are never the ones left out.
            found.0.truncate(MAX_FINDINGS);
            found.0.sort_by_key(|(order, _)| *order);
            found.0.into_iter().map(|(_, lint)| lint).collect()
        })
    }
}
