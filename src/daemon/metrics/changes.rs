//! What the last change of squid.conf has been worth.

use super::scrape::Scrape;
use crate::advice::outcome::{ChangeRecord, Worth};
use crate::forecast::Range;
use crate::forecast::effect::Effect;

const VERDICTS: [(&str, Worth); 5] = [
    ("gained", Worth::Gained),
    ("lost", Worth::Lost),
    ("traded", Worth::Traded),
    ("no_clear_effect", Worth::NoClearEffect),
    ("cannot_tell", Worth::CannotTell),
];

pub(super) fn all(scrape: &mut Scrape, record: &ChangeRecord) {
    let help = "1 if squid.conf has been edited, and the edit is not known to be in force.";
    scrape.single("change_pending", record.pending.is_some(), help);
    let Some(last) = record.changes.last() else { return };
    scrape.single("change_timestamp_seconds", last.at, "When Squid took up the last change.");
    scrape.single("change_measuring", last.measuring, "1 while its effect is being measured.");
    scrape.single(
        "change_requests",
        last.outcome.after.requests,
        "The requests that the effect covers.",
    );
    scrape.single("change_bytes", last.outcome.after.bytes, "The bytes that the effect covers.");
    let verdicts = VERDICTS.map(|(name, it)| (name, it == last.verdict));
    scrape.split("change_verdict", "verdict", verdicts, "1 for what the last change has done.");

    let mut ranges = |name: &str, effect: Option<Effect>, help: &str| {
        let Some(Effect { hit_ratio, byte_hit_ratio }) = effect else { return };
        for (ratio, Range { low, likely, high }) in
            [("hit", hit_ratio), ("byte_hit", byte_hit_ratio)]
        {
            let ends = [("low", low), ("likely", likely), ("high", high)];
            scrape.split(&format!("change_{name}_{ratio}_ratio"), "end", ends, help);
        }
    };
    ranges("effect", last.outcome.effect, "Squid's ratio since, less what it would have been.");
    ranges("forecast", last.forecast, "The effect that was forecast for the last change.");
}
