//! The `:key=value` parts of a policy's name.

use std::ops::RangeInclusive;

use super::{PolicyError, suggestion};
use crate::units::parse_bytes;

/// A parameter that a policy declares.
#[derive(Clone, Copy, Debug)]
pub struct Param {
    pub(crate) name: &'static str,
    pub(crate) default: &'static str,
    pub(crate) help: &'static str,
}

impl Param {
    /// `default` is written as a user would write it.
    pub const fn new(name: &'static str, default: &'static str, help: &'static str) -> Self {
        Self { name, default, help }
    }
}

/// A value for each parameter of one policy: the user's, or else the default.
#[derive(Clone, Debug)]
pub struct Params {
    owner: &'static str,
    values: Vec<(&'static str, String)>,
    disk_share: Option<f64>,
}

impl Params {
    pub(super) fn parse<'a>(
        owner: &'static str,
        declared: &[Param],
        parts: impl Iterator<Item = &'a str>,
    ) -> Result<Self, PolicyError> {
        let mut values: Vec<(&'static str, String)> = Vec::new();
        for part in parts {
            let (key, value) = part.split_once('=').unwrap_or((part, ""));
            let (key, value) = (key.trim(), value.trim());
            let names = || declared.iter().map(|param| param.name);
            let Some(name) = names().find(|name| name.eq_ignore_ascii_case(key)) else {
                let all = names().collect::<Vec<_>>().join(", ");
                let hint = match suggestion(key, names()) {
                    Some(nearest) => format!("did you mean {nearest}? It takes: {all}"),
                    None => "it takes none".to_owned(),
                };
                return Err(PolicyError(format!("{owner} has no parameter {key:?}; {hint}")));
            };
            if value.is_empty() {
                return Err(PolicyError(format!(
                    "{owner}:{name} needs a value: write {name}=VALUE"
                )));
            }
            if values.iter().any(|(earlier, _)| *earlier == name) {
                return Err(PolicyError(format!("{owner} has {name} twice: keep one")));
            }
            values.push((name, value.to_owned()));
        }
        // Lookups take the first value, so these fill in only for what the user left out.
        values.extend(declared.iter().map(|param| (param.name, param.default.to_owned())));
        Ok(Self { owner, values, disk_share: Some(1.0) })
    }

    /// The same values, for a store that is this share of its cache's disks, or else is in memory.
    pub(super) fn for_store(&self, disk_share: Option<f64>) -> Self {
        Self { disk_share, ..self.clone() }
    }

    /// The share of a limit for the whole cache that falls to this store: above 0, and at most 1.
    /// It is `None` for a memory cache.
    pub(crate) fn disk_share(&self) -> Option<f64> {
        self.disk_share
    }

    /// The value as it was written; empty if the policy declares no such parameter.
    pub fn text(&self, name: &str) -> &str {
        self.values.iter().find(|(key, _)| *key == name).map_or("", |(_, value)| value)
    }

    /// A number within `range`.
    pub fn number(&self, name: &str, range: RangeInclusive<f64>) -> Result<f64, PolicyError> {
        let number = self.text(name).parse().ok().filter(|number| range.contains(number));
        let wanted = || format!("a number from {} to {}", range.start(), range.end());
        number.ok_or_else(|| self.invalid(name, &wanted()))
    }

    /// A whole number within `range`.
    pub fn integer(&self, name: &str, range: RangeInclusive<u64>) -> Result<u64, PolicyError> {
        let number = self.text(name).parse().ok().filter(|number| range.contains(number));
        let wanted = || format!("a whole number from {} to {}", range.start(), range.end());
        number.ok_or_else(|| self.invalid(name, &wanted()))
    }

    /// A size in bytes, which may have a unit: `512KB`, `4MB`. Units are powers of 1,024.
    pub fn size(&self, name: &str) -> Result<u64, PolicyError> {
        parse_bytes(self.text(name)).map_err(|_| self.invalid(name, "a size such as 512KB"))
    }

    /// One of the named `options`.
    pub fn choice<T: Copy>(&self, name: &str, options: &[(&str, T)]) -> Result<T, PolicyError> {
        let text = self.text(name);
        let names = || options.iter().map(|&(option, _)| option);
        match options.iter().find(|(option, _)| option.eq_ignore_ascii_case(text)) {
            Some(&(_, value)) => Ok(value),
            None => {
                let all = names().collect::<Vec<_>>().join(", ");
                let nearest = suggestion(text, names()).unwrap_or_default();
                Err(self.invalid(name, &format!("one of {all} (did you mean {nearest}?)")))
            }
        }
    }

    /// The error for a value that is not what is `wanted`.
    pub fn invalid(&self, name: &str, wanted: &str) -> PolicyError {
        PolicyError(format!("{}:{name} must be {wanted}, not {:?}", self.owner, self.text(name)))
    }
}
