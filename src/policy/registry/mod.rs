//! The one list of policies that parsing, help, the reference and the tests all read.

mod entry;
mod outline;
mod params;
mod policy;

pub(crate) use self::entry::{AdmissionEntry, Place};
pub use self::entry::{AdmissionRuleEntry, Entry, EvictionEntry, Setting, Speed};
pub(crate) use self::outline::Outline;
pub use self::params::{Param, Params};
pub(crate) use self::policy::Policy;
use crate::cache::store::Watermarks;

/// Parameters that every eviction policy takes.
pub(crate) const COMMON_PARAMS: &[Param] = &[
    Param::new("high", "100", "start evicting when the cache would pass this percentage"),
    Param::new("low", "as `high`", "then evict down to this percentage"),
];

/// A policy that cannot be used. The message names the cause and the fix.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct PolicyError(pub(crate) String);

/// The policies that users can name.
#[derive(Clone)]
pub struct Registry {
    pub(crate) eviction: Vec<EvictionEntry>,
    pub(crate) admission: Vec<AdmissionEntry>,
}

impl Registry {
    /// The built-in policies.
    pub fn standard() -> Self {
        Self {
            eviction: crate::policy::eviction::CATALOGUE.to_vec(),
            admission: crate::policy::admission::CATALOGUE.to_vec(),
        }
    }

    /// Adds a policy of your own. It replaces a built-in policy of the same name, so that a later
    /// release cannot take the name from you.
    pub fn with(mut self, entry: EvictionEntry) -> Self {
        self.eviction.retain(|known| known.name != entry.name);
        self.eviction.push(entry);
        self
    }

    /// Adds an admission rule of your own. It replaces a built-in rule of the same name.
    pub fn with_admission(mut self, entry: AdmissionRuleEntry) -> Self {
        self.admission.retain(|known| known.name != entry.name);
        self.admission.push(AdmissionEntry::custom(entry));
        self
    }

    /// Reads `[ADMISSION+]EVICTION`. The values of parameters are checked as the policy is built.
    pub(crate) fn parse(&self, text: &str) -> Result<Policy, PolicyError> {
        let mut parts = text.rsplit('+');
        let last = parts.next().unwrap_or_default();
        if let Ok((rule, _)) = find(&self.admission, "", &[], last) {
            let name = rule.name;
            return Err(PolicyError(format!(
                "{name} is an admission rule, and needs an eviction policy after it: try {name}+lru"
            )));
        }
        let eviction = find(&self.eviction, "policy", COMMON_PARAMS, last)?;
        let admission = parts.rev().map(|part| find(&self.admission, "admission rule", &[], part));
        let watermarks = watermarks(&eviction.1)?;
        Ok(Policy { admission: admission.collect::<Result<_, _>>()?, eviction, watermarks })
    }
}

fn find<T: ?Sized>(
    entries: &[Entry<T>],
    kind: &str,
    common: &[Param],
    text: &str,
) -> Result<(Entry<T>, Params), PolicyError> {
    let mut parts = text.split(':');
    let name = parts.next().unwrap_or_default().trim();
    let Some(entry) = entries.iter().find(|entry| entry.name.eq_ignore_ascii_case(name)) else {
        let nearest = suggestion(name, entries.iter().map(|entry| entry.name)).unwrap_or_default();
        return Err(PolicyError(format!(
            "there is no {kind} {name:?}; did you mean {nearest}? `squid-lrv policies` lists them"
        )));
    };
    let params = Params::parse(entry.name, &[entry.params, common].concat(), parts)?;
    Ok((if (entry.needs_future_with)(&params) { entry.needs_future() } else { *entry }, params))
}

fn watermarks(params: &Params) -> Result<Watermarks, PolicyError> {
    let high = params.number("high", 1.0..=100.0)?;
    let unset = params.text("low") == COMMON_PARAMS[1].default;
    let low = if unset { high } else { params.number("low", 1.0..=high)? };
    Ok(Watermarks { low: low / 100.0, high: high / 100.0 })
}

/// The name nearest to a mistyped one.
pub(crate) fn suggestion<'a>(typed: &str, names: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    // Squid's own spelling is `heap GDSF`.
    let typed = typed.to_ascii_lowercase();
    let typed: String = typed.trim_start_matches("heap ").chars().take(64).collect();
    names.min_by_key(|name| {
        let unlike = 1000.0 * (1.0 - strsim::jaro_winkler(&typed, name));
        let strange_letters = name.chars().filter(|&letter| !typed.contains(letter)).count();
        (strsim::damerau_levenshtein(&typed, name), strange_letters, unlike as u32)
    })
}

#[cfg(test)]
#[test]
fn swapped_letters_suggest_the_name_that_has_them() {
    assert_eq!(suggestion("lur", ["luv", "lru"].into_iter()), Some("lru"));
}
