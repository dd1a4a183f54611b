//! The diagnosis as a short ranked table: a site, what it costs, why, and what to do.

use std::cmp::Reverse;

use super::Summary;
use super::words::{duration, percent, percent_of};
use crate::diagnosis::{Cause, Loss};
use crate::engine::figures::ratio;
use crate::units::format_bytes;

const MOST_ROWS: usize = 6;
/// A loss with less than this share of the requests, and of the bytes, gets no row.
const SLIGHT: f64 = 0.005;
/// So many of the rows' causes are explained in sentences.
const MOST_EXPLAINED: usize = 3;

pub(super) const HEADS: [&str; 5] = ["site", "bytes", "requests", "why they miss", "what to do"];

pub(super) struct Row<'a> {
    /// Text from a log. `None` stands for all sites.
    pub site: Option<&'a str>,
    pub loss: &'a Loss,
}

/// A cause in a few words, and its remedy in a few more.
pub(super) fn in_brief(cause: Cause) -> (&'static str, &'static str) {
    match cause {
        Cause::FirstRequest => ("first requests", "nothing"),
        Cause::Changed => ("changed at the origin", "nothing"),
        Cause::Evicted => ("evicted", "more space"),
        Cause::Uncacheable => ("origin forbids caching", "ask the origin"),
        Cause::Denied => ("barred by a rule", "narrow the rule"),
        Cause::Ranges => ("read in ranges", "fetch files whole"),
        Cause::Prefetch => ("prefetched, not kept", "raise the size limit"),
        Cause::Simultaneous => ("simultaneous requests", "collapse them"),
        Cause::Stale => ("stale but unchanged", "keep them fresh"),
        Cause::Mirrors => ("same file, other host", "one store ID"),
        Cause::TooLarge => ("over the size limit", "raise the limit"),
        Cause::TooSmall => ("under the size limit", "lower the limit"),
        Cause::Workers => ("workers do not share", "use rock"),
        Cause::SignedUrls => ("new query each time", "see below"),
        Cause::Authorization => ("Authorization", "drop the credentials"),
        Cause::Reloads => ("clients force reloads", "change the clients"),
        Cause::Vary => ("Vary", "ask the origin"),
        Cause::Aborted => ("aborted downloads", "finish them"),
        Cause::Method => ("POST and the like", "nothing in Squid"),
        Cause::HostCheck => ("failed Host check", "share one resolver"),
        Cause::Tunnels => ("HTTPS tunnels", "use HTTP, or bump"),
        Cause::NeverHits => ("never hit, cause hidden", "see below"),
    }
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

    /// The cells under [`HEADS`].
    pub(super) fn cells(&self, Row { site, loss }: &Row) -> [String; 5] {
        let (diagnosis, (why, remedy)) = (&self.findings.diagnosis, in_brief(loss.cause));
        let is_patched = self.advice.causes.contains(&loss.cause);
        [
            site.unwrap_or("all sites").to_owned(),
            percent_of(loss.bytes, diagnosis.bytes),
            percent_of(loss.requests, diagnosis.requests),
            why.to_owned(),
            if is_patched { "the patch below" } else { remedy }.to_owned(),
        ]
    }

    /// A name and some sentences for each of the first few causes that the advice does not speak of.
    pub(super) fn explanations(&self, rows: &[Row<'a>]) -> Vec<(&'static str, String)> {
        let mut told =
            [&self.advice.causes[..], &[Cause::FirstRequest, Cause::Changed, Cause::Evicted]]
                .concat();
        let mut explanations = Vec::new();
        for Row { loss, .. } in rows {
            if !told.contains(&loss.cause) && explanations.len() < MOST_EXPLAINED {
                told.push(loss.cause);
                explanations.push((
                    in_brief(loss.cause).0,
                    format!("{} {}", loss.evidence, loss.next_step),
                ));
            }
        }
        explanations
    }

    /// A sentence for each line of squid.conf that does not do what it seems to.
    pub(super) fn lints(&self) -> Vec<String> {
        let lints = self.findings.diagnosis.squid_conf.iter();
        lints.map(|it| format!("{}, line {}: {}", it.file, it.line, it.finding)).collect()
    }
}
