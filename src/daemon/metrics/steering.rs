//! The live cache, the socket, the helper and the purger.

use super::caches::tally;
use super::scrape::Scrape;
use crate::daemon::guards::Alert;
use crate::daemon::purger::PAUSES;
use crate::daemon::steering::SteeringFigures;
use crate::daemon::{Shared, View};
use crate::engine::figures::Tally;
use crate::live::LiveFigures;

pub(super) fn all(scrape: &mut Scrape, shared: &Shared, view: &View) {
    let figures = shared.steering.figures();
    live(scrape, &shared.live.figures());
    socket(scrape, &figures);
    guards(scrape, &figures);
    let wired = view.settings.is_helper_wired();
    scrape.single("helper_wired", wired, "1 if squid.conf asks the helper before Squid stores.");
    scrape.single("helper_connections", figures.helper.connected, "Helpers that are connected.");
    let help = "Requests that helpers admitted for want of an answer, told to us afterwards.";
    scrape.single("helper_fail_opens_total", figures.helper.fail_opens, help);

    let purges = figures.purges;
    let help = "1 if purges are sent: --purge-via, and no dry run.";
    scrape.single("purge_enabled", view.settings.sends_purges(), help);
    let pauses = PAUSES.map(|reason| (reason, purges.paused == Some(reason)));
    scrape.split("purge_paused", "reason", pauses, "1 while purging is paused.");
    scrape.split("purges_total", "outcome", purges.outcomes, "Attempts to purge a victim.");
    scrape.single("purged_bytes_total", purges.purged_bytes, "Bytes that purges removed.");
    let help = "Memory that Squid keeps for objects that HTCP removed, until it restarts.";
    scrape.single("purge_squid_lost_bytes", purges.squid_lost_bytes, help);
}

fn guards(scrape: &mut Scrape, figures: &SteeringFigures) {
    let is_raised = |name| figures.alerts.iter().any(|alert| alert.name == name);
    let alerts = Alert::ALL.map(|alert| (alert.name(), is_raised(alert.name())));
    scrape.split("steering_alert", "reason", alerts, "1 while this guard has raised its alert.");
    let help = "Times that the circuit breaker has stopped steering.";
    scrape.single("steering_breaker_trips_total", figures.breaker_trips, help);
    let gain = figures.gain;
    scrape.single("steering_requests_total", gain.requests, "Requests while steering was on.");
    scrape.single("steering_gained_hits", gain.hits, "Squid's hits on those, less the mirror's.");
    scrape.single("steering_gained_bytes", gain.hit_bytes, "The same for the bytes of hits.");

    let inventory = &figures.inventory;
    scrape.single("inventories_total", inventory.count, "Times that swap.state was read.");
    scrape.single("inventory_duration_seconds", inventory.duration_seconds, "The last one's time.");
    let help = "Directories that the last one could not read.";
    scrape.single("inventory_unreadable_directories", inventory.problems.len() as u64, help);
}

fn live(scrape: &mut Scrape, live: &LiveFigures) {
    let capacity = live.capacity_bytes.to_string();
    let info = scrape.family("live_info", &["policy", "capacity"], "Always 1.");
    info.add(&[&live.policy, &capacity], true);
    let counters = &live.counters;
    let (requests, hits) = (counters.requests, counters.hits);
    tally(
        scrape,
        "live",
        &Tally { requests, hits, bytes: counters.bytes, hit_bytes: counters.hit_bytes },
    );
    for (name, value, help) in [
        ("written_bytes_total", counters.written_bytes, "Bytes written to disk."),
        ("written_last_day_bytes", live.written_last_day_bytes, "Those of the last 24 hours."),
        ("evictions_total", counters.evictions, "Victims chosen."),
        ("rescues_total", counters.rescues, "Victims asked for again before they were purged."),
        ("untracked_total", counters.untracked, "Stored objects beyond the memory bound."),
        ("adopted_total", counters.adopted, "Objects learned of from swap.state."),
        ("contradictions_total", counters.contradictions, "Times that objects had gone unlogged."),
        ("budget_bytes", live.budget_bytes, "The space that the residents may fill."),
        ("used_bytes", live.used_bytes, "The space that they do fill."),
        ("objects", live.objects, "Residents."),
        ("doomed_bytes", live.doomed.bytes, "Victims that Squid still holds."),
        ("inherited_bytes", live.inherited.bytes, "Cached before we began, and known from a hit."),
        ("url_cache_entries", live.known_objects, "Objects in the live cache's own URL cache."),
        ("url_cache_max_entries", live.max_known_objects, "The most that it can remember."),
    ] {
        scrape.single(&format!("live_{name}"), value, help);
    }
    let kinds = live.unpurgeable.by_kind().map(|(kind, amount)| (kind, amount.bytes));
    scrape.split("live_unpurgeable_bytes", "kind", kinds, "Copies that no purge can remove.");
}

fn socket(scrape: &mut Scrape, figures: &SteeringFigures) {
    let socket = &figures.socket;
    let requests = socket.requests.iter().copied();
    scrape.split("socket_requests_total", "command", requests, "Requests on the socket.");
    for (name, value, help) in [
        ("socket_errors_total", socket.errors, "Lines that were no request."),
        ("socket_connections_total", socket.connections, "Connections accepted."),
        ("socket_refused_connections_total", socket.refused_connections, "Those over the limit."),
        ("socket_open_connections", socket.open_connections, "Connections that are open."),
    ] {
        scrape.single(name, value, help);
    }
    let family = scrape.family("admit_answers_total", &["answer", "reason"], "Answers to ADMIT.");
    for answers in &figures.answers {
        family.add(&[if answers.admit { "yes" } else { "no" }, answers.reason], answers.count);
    }
}
