//! What the name of a policy says, for those who compare or describe policies and never run them.

use crate::units::parse_bytes;

/// The parts of `[ADMISSION+]EVICTION`, spelled so that equal ones compare equal.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Outline {
    /// That of a `max-size` rule, which is Squid's `maximum_object_size`.
    pub limit_bytes: Option<u64>,
    /// The policy without that rule.
    pub base: String,
    /// The same without any budget of writes either.
    pub family: String,
    /// The eviction policy, with its parameters.
    pub eviction: String,
}

impl Outline {
    pub fn of(policy: &str) -> Self {
        let policy = policy.to_ascii_lowercase().replace(' ', "");
        let (limits, rest): (Vec<&str>, Vec<&str>) =
            policy.split('+').partition(|part| part.starts_with("max-size"));
        let limit = |part: &str| parse_bytes(part.strip_prefix("max-size:limit=")?).ok();
        let base = rest.join("+");
        Self {
            limit_bytes: limits.into_iter().filter_map(limit).min(),
            family: Vec::from_iter(base.split(':').filter(|it| !it.contains("/day"))).join(":"),
            eviction: rest.last().copied().unwrap_or_default().to_owned(),
            base,
        }
    }

    pub fn has_write_budget(&self) -> bool {
        self.base != self.family
    }

    pub fn has_admission_rule(&self) -> bool {
        self.base != self.eviction
    }
}

#[cfg(test)]
#[test]
fn a_name_falls_into_its_parts() {
    let outline = Outline::of("Max-Size:limit=64MB + delayed+auto:writes=2GB/day");
    assert_eq!(outline.limit_bytes, Some(64 << 20));
    assert_eq!((&*outline.base, &*outline.family), ("delayed+auto:writes=2gb/day", "delayed+auto"));
    assert!(outline.has_write_budget() && outline.has_admission_rule());
    assert_eq!(Outline::of("max-size:limit=1GB+lru").eviction, "lru");
}
