//! What was read, and what stood in for what the input lacks.

use std::collections::BTreeMap;

use super::Summary;
use super::words::{count, counted, duration, ranged};
use crate::advice::{Evidence, Gain};
use crate::analysis::Recipe;
use crate::engine::figures::{Misses, Volume};
use crate::engine::warm_up::Preload;
use crate::forecast::{Forecast, Range};
use crate::squid::profile::Rules;
use crate::units::format_bytes;

impl Summary<'_> {
    /// One sentence that accounts for every line.
    pub(super) fn input_sentence(&self) -> String {
        let (input, requests) = (self.input, self.figures.actual.tally.requests);
        let mut sentence = format!("Read {}", counted(input.lines, "line"));
        if self.evidence.span_seconds() >= 1.0 {
            sentence += &format!(" covering {}", duration(self.evidence.span_seconds()));
        }
        sentence += &format!(": {} to the cache", counted(requests, "request"));
        let reasons = input.excluded.iter().filter(|&(_, lines)| lines > 0);
        let reasons =
            reasons.map(|(reason, lines)| format!("{} {}", reason.replace('_', " "), count(lines)));
        let reasons = Vec::from_iter(reasons).join(", ");
        if !reasons.is_empty() {
            sentence += &format!(", {} excluded ({reasons})", count(input.excluded.total()));
        }
        if input.unparsed > 0 {
            sentence += &format!(", {} not understood", count(input.unparsed));
        }
        sentence + "."
    }

    /// What an edited squid.conf would have given.
    pub(super) fn outcome_sentence(&self, forecast: Option<Forecast>) -> String {
        let Some(forecast) = forecast else { return "the logs cannot tell.".to_owned() };
        let Range { low, likely, high } = forecast.origin_bytes;
        let today = self.evidence.today().origin_bytes.likely;
        let [low, likely, high, today] = [low, likely, high, today].map(format_bytes);
        format!(
            "{} of requests and {} of bytes would have hit, which is {}. Squid would have fetched \
             {likely} ({low} to {high}) instead of {today}.",
            ranged(forecast.hit_ratio),
            ranged(forecast.byte_hit_ratio),
            Gain::over(&self.evidence.today(), &forecast).phrase(),
        )
    }

    /// What to bear in mind about every figure.
    pub(super) fn caveats(&self) -> Vec<String> {
        let figures = self.figures;
        let mut caveats = self.findings.notes.sentences.clone();
        caveats.extend(self.assumptions.values().cloned());
        if figures.sample_rate < 1.0 {
            let one_in = 1.0 / figures.sample_rate;
            let which = match &figures.mirror {
                Some(mirror) if !mirror.sampled => {
                    "Today's settings are simulated in full, and most others"
                }
                _ => "The caches are simulated",
            };
            caveats.push(format!("{which} on a sample of 1 in {one_in:.0} objects."));
        }
        if figures.url_cache.forgotten > 0 && self.shows_ceiling() {
            caveats.push(
                "There were more objects than we can remember, so the ceiling is a lower bound."
                    .to_owned(),
            );
        }
        if figures.actual.store_failures > 0 {
            caveats.push(format!(
                "Squid failed to store {} (SO_FAIL), as it does when writes outrun eviction.",
                counted(figures.actual.store_failures, "object")
            ));
        }
        caveats
    }
}

pub(super) fn assumptions(evidence: &Evidence) -> BTreeMap<&'static str, String> {
    let Evidence { input, figures, rules, .. } = *evidence;
    let mut all = figures.traffic.assumptions.clone();
    all.extend(input.caveats.clone());
    if *rules != Rules::Trace && input.store_lines == 0 {
        let sentence = "Without store.log, sizes and cacheability are inferred from access.log. \
                        Set cache_store_log in squid.conf for firmer figures.";
        all.insert("store_log", sentence.to_owned());
    }
    if *rules == Rules::SquidDefaults {
        let sentence = "Without --squid-conf, Squid's default watermark and object size limit are \
                        assumed.";
        all.insert("squid_conf", sentence.to_owned());
    }
    let unused = match &figures.window.warm_up.preload {
        Preload::Refused(why) => Some(format!("swap.state was not used ({why}).")),
        Preload::Loaded { .. } if !evidence.forecasts.has_true_list => Some(
            "swap.state lacks many objects that Squid hit, so it is of another cache or time."
                .to_owned(),
        ),
        _ => None,
    };
    all.extend(unused.map(|it| ("swap_state", it + " The forecasts are from the log alone.")));
    all
}

/// Each instruction for making a change, with the text that it speaks of.
pub(super) fn instructions(recipe: &Recipe) -> Vec<(&'static str, String)> {
    let commands = [std::slice::from_ref(&recipe.apply), &recipe.steps[..]].concat();
    let mut all = vec![
        ("The change, which `replay --write-patch FILE` saves:", recipe.patch.clone()),
        ("To apply it, as root:", commands.join("\n")),
        ("To undo it:", recipe.undo.join("\n")),
    ];
    all.retain(|_| !recipe.patch.is_empty());
    all.extend(recipe.daemon_flags.clone().map(|flags| ("Then run the daemon with:", flags)));
    all
}

impl Misses {
    /// Each cause's name in the JSON and the metrics, with its volume.
    pub(crate) fn by_cause(&self) -> [(&'static str, Volume); 6] {
        [
            ("uncacheable", self.uncacheable),
            ("first_request", self.first_request),
            ("expired", self.expired),
            ("too_large", self.too_large),
            ("refused", self.refused),
            ("evicted", self.evicted),
        ]
    }
}
