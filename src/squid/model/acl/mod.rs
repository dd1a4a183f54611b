//! ACLs and the rules that use them, as far as a log line can answer.

mod read;
mod test;
#[cfg(test)]
mod tests;

use std::sync::Arc;

pub(super) use self::read::Acls;
pub(crate) use self::test::Asked;
use self::test::{Answer, Test};
use super::signature;

#[derive(Debug)]
struct Acl {
    test: Test,
    signature: u64,
}

/// ACLs that must all match, each with whether it is negated.
#[derive(Debug, Default)]
pub(super) struct Condition(Vec<(bool, Arc<Acl>)>);

impl Condition {
    /// The likely answer; `None` if there is none.
    pub fn matches(&self, asked: &Asked<'_>) -> Option<bool> {
        Some(self.answer(asked)).filter(|it| *it != Answer::Unknown).map(|it| it >= Answer::Likely)
    }

    pub fn is_sure(&self, asked: &Asked<'_>) -> bool {
        matches!(self.answer(asked), Answer::Yes | Answer::No)
    }

    fn answer(&self, asked: &Asked<'_>) -> Answer {
        let mut all = Answer::Yes;
        for (negated, acl) in &self.0 {
            let answer = acl.test.answer(asked);
            all = all.min(if *negated { answer.not() } else { answer });
            if all == Answer::No {
                break;
            }
        }
        all
    }

    fn is_never(&self) -> bool {
        self.0.iter().any(|(negated, acl)| matches!(acl.test, Test::Always(it) if it == *negated))
    }

    pub fn signature(&self) -> u64 {
        self.0.iter().fold(0, |sum, (not, acl)| signature(&format!("{not}{}", acl.signature), sum))
    }
}

#[derive(Debug)]
pub(crate) struct Rule {
    pub allows: bool,
    condition: Condition,
    signature: u64,
    /// The line as the operator wrote it.
    pub source: String,
}

/// The lines of one directive, of which the first that matches decides.
#[derive(Debug)]
pub(crate) struct RuleList {
    /// Without those that can match nothing.
    pub rules: Vec<Rule>,
    /// The opposite of the last line's action.
    otherwise_allows: bool,
}

/// What a list is likely to decide. A rule with no likely answer is taken not to match.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Verdict {
    pub allows: bool,
    /// A digest of the doubtful rules that could reverse it; 0 if there are none.
    pub unless: u64,
}

impl RuleList {
    pub fn allows_all(&self) -> bool {
        self.otherwise_allows && self.rules.iter().all(|rule| rule.allows)
    }

    #[inline]
    pub fn judge(&self, asked: &Asked<'_>) -> Verdict {
        // By their action, the doubtful rules that the request may reach.
        let mut open = [0u64; 2];
        let (mut likely, mut last) = (None, self.otherwise_allows);
        for rule in &self.rules {
            match rule.condition.answer(asked) {
                Answer::No => {}
                Answer::Yes => {
                    last = rule.allows;
                    break;
                }
                answer => {
                    likely = likely.or((answer == Answer::Likely).then_some(rule.allows));
                    let digest = &mut open[usize::from(rule.allows)];
                    *digest = digest.wrapping_add(rule.signature);
                }
            }
        }
        let allows = likely.unwrap_or(last);
        let may_fail = if allows == last { 0 } else { open[usize::from(allows)] };
        Verdict { allows, unless: open[usize::from(!allows)].wrapping_add(may_fail) }
    }

    /// The lines that must go for this request to be allowed, as a bit for each of the first 32.
    /// `None` if one is beyond those.
    pub fn denials(&self, asked: &Asked<'_>) -> Option<u32> {
        let rules = self.rules.iter().zip(0..);
        let matching = rules.filter(|(rule, _)| rule.condition.matches(asked) == Some(true));
        let mut denials = matching.take_while(|(rule, _)| !rule.allows);
        denials.try_fold(0, |bits, (_, at)| Some(bits | 1u32.checked_shl(at)?))
    }

    /// The lines that no log can answer.
    pub fn unanswerable(&self) -> impl Iterator<Item = &str> {
        fn is_open(condition: &Condition) -> bool {
            condition.0.iter().any(|(_, acl)| match &acl.test {
                Test::AnyOf(conditions) => conditions.iter().any(is_open),
                test => matches!(test, Test::Unknown),
            })
        }
        let rules = self.rules.iter().filter(|rule| !self.allows_all() && is_open(&rule.condition));
        rules.map(|rule| &*rule.source)
    }

    pub fn signature(&self) -> u64 {
        if self.allows_all() {
            return 0;
        }
        let rules: Vec<u64> = self.rules.iter().map(|rule| rule.signature).collect();
        signature(&format!("{rules:?}{}", self.otherwise_allows), 0)
    }
}
