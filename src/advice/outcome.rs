//! Whether a change of squid.conf helped, in a word and in a sentence.

use serde::{Deserialize, Serialize};

use super::words::{duration, points};
use crate::analysis::Outcome;
use crate::forecast::Range;
use crate::forecast::effect::Effect;
use crate::units::{format_time, format_time_as};

/// A difference that nobody would notice.
const SLIGHT: f64 = 0.01;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Change {
    /// When Squid took it up, in epoch seconds.
    pub at: u64,
    /// The names of those that differ and can affect caching.
    pub directives: Vec<String>,
    /// The effect that we gave beforehand, if we gave one.
    pub forecast: Option<Effect>,
    pub outcome: Outcome,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Worth {
    /// One ratio is surely higher, and neither surely lower.
    Gained,
    /// One is surely lower, by more than the other may have gained.
    Lost,
    /// One is surely lower, and the other surely higher by more.
    Traded,
    NoClearEffect,
    CannotTell,
}

/// A change as it is shown. The field names are the JSON interface.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct ChangeReport {
    pub at: u64,
    pub directives: Vec<String>,
    pub verdict: Worth,
    pub text: String,
    #[serde(flatten)]
    pub outcome: Outcome,
    pub forecast: Option<Effect>,
    /// Whether its figures still grow.
    pub measuring: bool,
}

/// A daemon's forecasts against their outcomes.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub(crate) struct ChangeRecord {
    /// The oldest first.
    pub changes: Vec<ChangeReport>,
    /// A sentence on an edit that is not in force. It may have text from squid.conf.
    #[serde(rename = "pending_change")]
    pub pending: Option<String>,
}

impl ChangeRecord {
    /// `is_measuring` is about the last change.
    pub fn of(changes: &[Change], is_measuring: bool, pending: Option<String>) -> Self {
        let report =
            |(change, number): (&Change, usize)| match is_measuring && number == changes.len() {
                true => change.since(&format_time_as("%A %H:%M", change.at), true),
                false => {
                    let (length, at) =
                        (duration(change.outcome.seconds as f64), format_time(change.at));
                    change.report(&at, &format!("In the {length} from {at} this change"), false)
                }
            };
        Self { changes: changes.iter().zip(1..).map(report).collect(), pending }
    }

    /// The last change, if it is losing.
    pub fn loss(&self) -> Option<&ChangeReport> {
        self.changes.last().filter(|it| it.measuring && it.verdict == Worth::Lost)
    }
}

/// 1 for a sure gain, -1 for a sure loss, and otherwise 0.
fn sign(range: Range) -> i8 {
    i8::from(range.low > 0.0 && range.likely >= SLIGHT)
        - i8::from(range.high < 0.0 && range.likely <= -SLIGHT)
}

impl Worth {
    fn of(effect: Option<Effect>) -> Self {
        let Some(Effect { hit_ratio: hits, byte_hit_ratio: bytes }) = effect else {
            return Self::CannotTell;
        };
        match (sign(hits), sign(bytes)) {
            (0, 0) => Self::NoClearEffect,
            (0.., 0..) => Self::Gained,
            (1, _) | (_, 1) if hits.likely + bytes.likely > 0.0 => Self::Traded,
            _ => Self::Lost,
        }
    }
}

impl Change {
    /// For a change whose outcome runs to the present. `when` names its moment.
    pub fn since(&self, when: &str, measuring: bool) -> ChangeReport {
        self.report(when, &format!("Since {when} this change has"), measuring)
    }

    /// `subject` comes before a verb such as "gained".
    fn report(&self, when: &str, subject: &str, measuring: bool) -> ChangeReport {
        let Self { at, directives, forecast, outcome } = self.clone();
        let text = match (outcome.effect, forecast.map(ranges)) {
            (Some(effect), Some(forecast)) => {
                format!("{subject} {}; we forecast {forecast}.", deed(effect))
            }
            (Some(effect), None) => format!("{subject} {}.", deed(effect)),
            (None, forecast) => {
                let forecast = forecast.map(|it| format!(" We forecast {it}.")).unwrap_or_default();
                format!("squid.conf changed on {when}. {}{forecast}", outcome.why.join(" "))
            }
        };
        let verdict = Worth::of(outcome.effect);
        ChangeReport { at, directives, verdict, text, outcome, forecast, measuring }
    }
}

fn ranges(effect: Effect) -> String {
    let [hits, bytes] = [effect.hit_ratio, effect.byte_hit_ratio]
        .map(|range| format!("{} to {}", points(range.low), points(range.high)));
    format!("{bytes} points of byte hits and {hits} of hits")
}

fn deed(effect: Effect) -> String {
    let moved = |range: Range, of: &str| {
        let (verb, range) = match sign(range) {
            1 => ("gained", range),
            -1 => ("lost", Range { low: -range.high, likely: -range.likely, high: -range.low }),
            _ => return None,
        };
        let Range { low, likely, high } = range.map(|it| 100.0 * it);
        Some(format!("{verb} {likely:.1} points of {of} ({low:.1} to {high:.1})"))
    };
    let moves = [moved(effect.byte_hit_ratio, "byte hits"), moved(effect.hit_ratio, "hits")];
    match Vec::from_iter(moves.into_iter().flatten()).join(" and ") {
        _ if effect == Effect::default() => "had no effect".to_owned(),
        moves if moves.is_empty() => format!("had no clear effect: {}", ranges(effect)),
        moves if sign(effect.hit_ratio) == sign(effect.byte_hit_ratio) => {
            moves.replace("and gained", "and").replace("and lost", "and")
        }
        moves => moves,
    }
}

#[cfg(test)]
#[test]
fn a_ratio_is_said_to_have_moved_only_if_its_whole_range_has() {
    let around = |likely: f64| Range { low: likely - 0.015, likely, high: likely + 0.015 };
    let effect =
        |hits, bytes| Some(Effect { hit_ratio: around(hits), byte_hit_ratio: around(bytes) });
    let effects = [(0.01, 0.12), (0.01, -0.1), (0.02, -0.4), (0.1, -0.03), (0.01, -0.01)];
    assert_eq!(
        effects.map(|(hits, bytes)| Worth::of(effect(hits, bytes))),
        [Worth::Gained, Worth::Lost, Worth::Lost, Worth::Traded, Worth::NoClearEffect]
    );
    let outcome = Outcome { effect: effect(-0.05, 0.12), ..Outcome::default() };
    let change = Change { at: 0, directives: Vec::new(), forecast: effect(0.0, 0.1), outcome };
    assert_eq!(
        change.since("Tuesday 14:05", true).text,
        "Since Tuesday 14:05 this change has gained 12.0 points of byte hits (10.5 to 13.5) and lost \
         5.0 points of hits (3.5 to 6.5); we forecast +8.5 to +11.5 points of byte hits and -1.5 to \
         +1.5 of hits."
    );
}
