//! The diagnosis as a short ranked table: a site, what it costs, why, and what to do.

use std::cmp::Reverse;

use super::Summary;
use super::words::{duration, listed, percent, percent_of};
use crate::diagnosis::{Cause, Loss};
use crate::engine::figures::ratio;
use crate::squid::conf::Lint;
use crate::units::format_bytes;

const MOST_ROWS: usize = 6;
/// A loss with less than this share of the requests, and of the bytes, gets no row.
const SLIGHT: f64 = 0.005;
/// So many of the rows' causes are explained in sentences.
const MOST_EXPLAINED: usize = 3;
/// So many findings about squid.conf stand before the advice, each with so many lines.
const MOST_LINTS: usize = 3;
const MOST_LINES: usize = 4;

pub(super) const HEADS: [&str; 5] = ["site", "bytes", "requests", "why they miss", "what to do"];

pub(super) struct Row<'a> {
    /// Text from a log. `None` stands for all sites.
    pub site: Option<&'a str>,
    pub loss: &'a Loss,
}

impl<'a> Summary<'a> {
    /// What Squid scored. It is empty where the input does not say.
    pub(super) fn score_sentence(&self) -> String {
        let diagnosis = &self.findings.diagnosis;
        if diagnosis.requests == 0 {
            return String::new();
        }
        let tunnels = diagnosis.loss(Cause::Tunnels).map_or((0, 0), |it| (it.requests, it.bytes));
        let hits = (diagnosis.hit_ratio * diagnosis.requests as f64).round() as u64;
        let saved_bytes = (diagnosis.byte_hit_ratio * diagnosis.bytes as f64).round() as u64;
        let with_tunnels = match tunnels {
            (0, _) => String::new(),
            _ => format!(" ({} with tunnels)", percent(diagnosis.byte_hit_ratio)),
        };
        format!(
            "In {}, Squid hit {} of the requests and {} of the bytes{with_tunnels}, and saved {}.",
            duration(
                diagnosis.last_time_ms.saturating_sub(diagnosis.first_time_ms) as f64 / 1000.0
            ),
            percent_of(hits, diagnosis.requests.saturating_sub(tunnels.0)),
            percent_of(saved_bytes, diagnosis.bytes.saturating_sub(tunnels.1)),
            format_bytes(saved_bytes),
        )
    }

    /// The largest losses. Those that nothing can help are summed over all sites, and come last.
    pub(super) fn losses(&self) -> Vec<Row<'a>> {
        let diagnosis = &self.findings.diagnosis;
        let share = |loss: &Loss| {
            ratio(loss.bytes, diagnosis.bytes).max(ratio(loss.requests, diagnosis.requests))
        };
        let is_curable = |loss: &Loss| !matches!(loss.cause, Cause::FirstRequest | Cause::Changed);
        let sites = diagnosis.sites.iter();
        let by_site =
            sites.flat_map(|it| it.losses.iter().map(|loss| Row { site: Some(&it.site), loss }));
        let by_site = Vec::from_iter(by_site.filter(|it| is_curable(it.loss)));
        let mut rows = Vec::new();
        for loss in &diagnosis.causes {
            let mut own = Vec::from_iter(by_site.iter().filter(|it| it.loss.cause == loss.cause));
            own.sort_by_key(|it| Reverse(it.loss.bytes));
            own.truncate(MOST_EXPLAINED);
            // A cause that is spread over many sites would not show in any one's row.
            match own.iter().map(|it| share(it.loss)).sum::<f64>() >= share(loss) / 2.0 {
                true => rows.extend(own.iter().map(|it| Row { site: it.site, loss: it.loss })),
                false => rows.push(Row { site: None, loss }),
            }
        }
        rows.retain(|it| share(it.loss) >= SLIGHT);
        rows.sort_by(|a, b| share(b.loss).total_cmp(&share(a.loss)));
        let (mut rows, rest): (Vec<_>, Vec<_>) =
            rows.into_iter().partition(|it| is_curable(it.loss));
        rows.truncate(MOST_ROWS);
        rows.extend(rest);
        rows
    }

    /// Whether the advised patch is against this loss. Most fixes name only some sites.
    fn is_patched(&self, Row { site, loss }: &Row) -> bool {
        let mut fixes = self.advice.fixes.iter().filter(|fix| fix.cause == loss.cause);
        fixes.any(|fix| site.is_none_or(|site| fix.proposal.covers(site)))
    }

    /// The cells under [`HEADS`].
    pub(super) fn cells(&self, row: &Row) -> [String; 5] {
        let (Row { site, loss }, diagnosis) = (row, &self.findings.diagnosis);
        let (why, remedy) = match loss.is_doubtful {
            true => ("evicted, or never stored", "see below"),
            false if loss.needs_care => (loss.cause.in_brief().0, "see below"),
            false => loss.cause.in_brief(),
        };
        [
            site.unwrap_or("all sites").to_owned(),
            percent_of(loss.bytes, diagnosis.bytes),
            percent_of(loss.requests, diagnosis.requests),
            why.to_owned(),
            if self.is_patched(row) { "the patch below" } else { remedy }.to_owned(),
        ]
    }

    /// A name and some sentences for the first few causes that the advice does not speak of, and for
    /// each whose row sends the reader below.
    pub(super) fn explanations(&self, rows: &[Row<'a>]) -> Vec<(String, String)> {
        let mut explanations: Vec<(String, String)> = Vec::new();
        for row @ Row { loss, .. } in rows {
            let [.., why, remedy] = self.cells(row);
            let is_plain =
                matches!(loss.cause, Cause::FirstRequest | Cause::Changed | Cause::Evicted);
            let has_room =
                explanations.len() < MOST_EXPLAINED && !is_plain && !self.is_patched(row);
            if (has_room || remedy == "see below") && explanations.iter().all(|it| it.0 != why) {
                let is_said = self.advice.detail == loss.next_step;
                let next_step = if is_said { "" } else { &loss.next_step };
                explanations.push((why, format!("{} {next_step}", loss.evidence)));
            }
        }
        explanations
    }

    /// A sentence for each finding about squid.conf, with all the lines of one file that it is about.
    /// The first few are apart from the others, and those about safety come first.
    pub(super) fn lints(&self) -> [Vec<String>; 2] {
        let mut groups: Vec<(&Lint, Vec<String>)> = Vec::new();
        for lint in &self.findings.diagnosis.squid_conf {
            match groups
                .iter_mut()
                .find(|it| it.0.file == lint.file && it.0.finding == lint.finding)
            {
                Some((_, lines)) => lines.push(lint.line.to_string()),
                None => groups.push((lint, vec![lint.line.to_string()])),
            }
        }
        groups.sort_by_key(|(lint, _)| !lint.is_about_safety());
        let mut sentences = groups.into_iter().map(|(lint, mut lines)| {
            let (word, more) = (
                if lines.len() == 1 { "line" } else { "lines" },
                lines.len().saturating_sub(MOST_LINES),
            );
            lines.truncate(MOST_LINES);
            lines.extend((more > 0).then(|| format!("{more} more")));
            format!("{}, {word} {}: {}", lint.file, listed(&lines), lint.finding)
        });
        [sentences.by_ref().take(MOST_LINTS).collect(), sentences.collect()]
    }
}
