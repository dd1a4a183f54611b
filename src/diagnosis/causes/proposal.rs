//! An edit to squid.conf against one cause, with its words.

use serde::{Deserialize, Serialize};

use crate::cache::amounts::Amounts;
use crate::diagnosis::{Cause, SITES};
use crate::squid::conf::edit::Edit;

/// It has not been simulated yet.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Proposal {
    pub cause: Cause,
    /// Tells apart edits against one cause that are no alternatives to each other.
    pub slot: u64,
    pub edit: Edit,
    /// The edit in a few words.
    pub title: String,
    /// What the logs show, as a sentence.
    pub finding: String,
    /// Empty, or a sentence to follow all others. No other sentence has text from a log.
    pub sites: String,
    pub risk: Option<String>,
    /// The edit is harmless, and gains only on this condition, which the logs cannot show.
    pub condition: Option<String>,
    /// It is offered, and never advised unasked.
    pub needs_consent: bool,
    /// The misses that it is meant for, under a digest of each folder that it names.
    pub parts: Vec<(u64, Amounts)>,
}

impl Proposal {
    /// `what` ends the finding, whose subject is the misses' share of `all`.
    pub(super) fn new(
        cause: Cause,
        title: &str,
        parts: Vec<(u64, Amounts)>,
        all: Amounts,
        what: &str,
        edit: Edit,
    ) -> Self {
        Self {
            cause,
            slot: 0,
            edit,
            title: title.to_owned(),
            finding: format!("{} {what}", how_many(parts.iter().map(|it| it.1).sum(), all)),
            sites: String::new(),
            risk: None,
            condition: None,
            needs_consent: false,
            parts,
        }
    }

    pub(super) fn at_risk(self, risk: impl Into<String>) -> Self {
        Self { risk: Some(risk.into()), ..self }
    }

    pub fn is_like(&self, other: &Self) -> bool {
        (self.cause, self.slot) == (other.cause, other.slot)
    }

    /// Whether the edit names this host, or else holds for all.
    pub fn covers(&self, host: &str) -> bool {
        let start = format!("://{}", host.replace('.', r"\."));
        let names_it =
            |line: &str| [":", "/"].iter().any(|end| line.contains(&format!("{start}{end}")));
        self.sites.is_empty() || self.edit.acl_definitions().any(names_it)
    }

    pub fn misses(&self) -> Amounts {
        self.parts.iter().map(|(_, misses)| *misses).sum()
    }

    /// The misses of the folders that `earlier` did not name.
    pub fn misses_beyond(&self, earlier: &Self) -> Amounts {
        let is_new = |name: u64| earlier.parts.iter().all(|(known, _)| *known != name);
        self.parts.iter().filter(|(name, _)| is_new(*name)).map(|(_, misses)| *misses).sum()
    }

    /// The same without any text from a log. Its edit is for showing, and matches no URL.
    pub fn without_sites(&self) -> Self {
        let mut hidden = self.clone();
        hidden.edit = hide_sites(hidden.edit);
        if !hidden.sites.is_empty() {
            hidden.sites = " The sites are shown only with --show-urls.".to_owned();
        }
        hidden
    }
}

/// Text from a log gets into an edit only in a word that starts with a scheme.
fn hide_sites(edit: Edit) -> Edit {
    edit.map_text(|text| {
        let hide = |word: &str| match word.contains("://") {
            true => format!("SITE_PATTERN{}", &word[word.trim_end().len()..]),
            false => word.to_owned(),
        };
        text.split_inclusive(char::is_whitespace).map(hide).collect()
    })
}

/// The subject of a finding.
pub(super) fn how_many(misses: Amounts, all: Amounts) -> String {
    let Amounts { requests, bytes } = Amounts::each(|it| 100.0 * misses[it] / all[it].max(1.0));
    format!("{requests:.1}% of the requests, with {bytes:.1}% of the bytes,")
}

/// A sentence with the first few names.
pub(super) fn sites_sentence<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    let mut distinct = Vec::new();
    for name in names {
        if !distinct.contains(&name) {
            distinct.push(name);
        }
    }
    match distinct.split_at(distinct.len().min(4)) {
        (first, []) => format!("{SITES}{}.", first.join(", ")),
        (first, rest) => format!("{SITES}{} and {} more.", first.join(", "), rest.len()),
    }
}
