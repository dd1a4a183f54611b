//! Why Squid misses, on all sites and on those that the operator lists.

use super::scrape::Scrape;
use crate::analysis::Findings;
use crate::cache::amounts::Measure;

/// What a measure's metrics are called: all of it, the hits, and the misses.
const NAMES: [(Measure, [&str; 3]); 2] = [
    (Measure::Requests, ["requests", "hits", "misses"]),
    (Measure::Bytes, ["bytes", "hit_bytes", "miss_bytes"]),
];

pub(super) fn all(scrape: &mut Scrape, findings: &Findings) {
    let sites = &findings.listed_sites;
    for (measure, [all, hits, misses]) in NAMES {
        let causes = findings.totals.iter().map(|(cause, it)| (cause.label(), it[measure]));
        let help = format!("The {all} that were no hits, tunnels included, by their one cause.");
        scrape.split(&format!("diagnosis_{misses}_total"), "cause", causes, &help);

        let help = format!("The {all} of a listed site, tunnels included.");
        let family = scrape.family(&format!("site_{all}_total"), &["site"], &help);
        sites.iter().for_each(|(site, counts)| family.add(&[site], counts.all()[measure]));
        let family = scrape.family(&format!("site_{hits}_total"), &["site"], "Those that hit.");
        sites.iter().for_each(|(site, counts)| family.add(&[site], counts.hits[measure]));
        let name = format!("site_{misses}_total");
        let family = scrape.family(&name, &["site", "cause"], "Those that did not, by cause.");
        for (site, counts) in sites {
            counts.iter().for_each(|(cause, it)| family.add(&[site, cause.label()], it[measure]));
        }
    }
}
