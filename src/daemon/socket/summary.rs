//! The lines that `squid-lrv status` prints below the shadows.

use crate::daemon::{Shared, View};
use crate::live::{Amount, LiveFigures};
use crate::units::format_bytes;

pub(super) fn steering(shared: &Shared, view: &View) -> String {
    let mut rows = live_rows(&shared.live.figures());
    let figures = shared.steering.figures();

    let answered = |admit: bool| -> u64 {
        figures.answers.iter().filter(|it| it.admit == admit).map(|it| it.count).sum()
    };
    let (admitted, refused, unanswered) =
        (answered(true), answered(false), figures.helper.fail_opens);
    let admission = match admitted + refused + unanswered {
        0 => "nothing has asked yet".to_owned(),
        _ => format!("{admitted} admitted, {refused} refused, {unanswered} admitted unanswered"),
    };
    rows.push(("Admission", admission));

    let outcomes = figures.purges.outcomes.iter().filter(|(_, count)| *count > 0);
    let mut purges: Vec<String> =
        outcomes.map(|(name, count)| format!("{count} {}", name.replace('_', " "))).collect();
    purges.extend(figures.purges.paused.map(|reason| format!("paused ({reason})")));
    if purges.is_empty() {
        purges.push(if view.settings.purge.is_some() { "none yet" } else { "off" }.to_owned());
    }
    rows.push(("Purges", purges.join(", ")));

    rows.extend(figures.gain_in_words().map(|text| ("Steering", text)));
    rows.extend(figures.alerts.iter().map(|alert| ("ALERT", alert.text.to_owned())));
    rows.extend(figures.inventory.problems.iter().map(|text| ("swap.state", text.clone())));

    let name = if view.changes.loss().is_some() { "ALERT" } else { "Last change" };
    rows.extend(view.changes.changes.last().map(|last| (name, last.text.clone())));
    rows.extend(
        view.changes.pending.iter().map(|text| ("squid.conf", text.replace(char::is_control, " "))),
    );

    for log in &view.logs {
        let state = match (&log.error, log.lag_bytes) {
            (Some(error), _) => error.clone(),
            (None, 0) => "up to date".to_owned(),
            (None, bytes) => format!("{} and {:.1} s behind", format_bytes(bytes), log.lag_seconds),
        };
        rows.push(("Log", format!("{}: {state}", log.path)));
    }
    rows.iter().fold("\n".to_owned(), |text, (name, value)| text + &format!("{name:<12} {value}\n"))
}

fn live_rows(live: &LiveFigures) -> Vec<(&'static str, String)> {
    let show = |it: Amount| format!("{} objects, {}", it.objects, format_bytes(it.bytes));
    let source = if live.follows_store_log { "following store.log" } else { "simulated" };
    let residents = show(Amount { objects: live.objects, bytes: live.used_bytes });
    let mut rows = vec![
        (
            "Live cache",
            format!("{} at {}, {source}", live.policy, format_bytes(live.capacity_bytes)),
        ),
        ("Resident", format!("{residents} of a budget of {}", format_bytes(live.budget_bytes))),
    ];
    let unpurgeable =
        live.unpurgeable.by_kind().map(|(kind, amount)| ("Unpurgeable", amount, kind));
    let others = [
        ("Doomed", live.doomed, "evicted by the policy, and still in Squid"),
        ("Inherited", live.inherited, "cached before we started, and seen since"),
    ];
    for (name, amount, note) in others.into_iter().chain(unpurgeable) {
        if amount.objects > 0 {
            rows.push((name, format!("{} ({})", show(amount), note.replace('_', " "))));
        }
    }
    if let Some(budget) = live.write_budget_bytes {
        let (written, budget) = (format_bytes(live.written_last_day_bytes), format_bytes(budget));
        rows.push(("Written", format!("{written} in the last 24 hours, of a budget of {budget}")));
    }
    if live.counters.adopted > 0 {
        rows.push(("Adopted", format!("{} objects, from swap.state", live.counters.adopted)));
    }
    if live.counters.untracked > 0 {
        let count = live.counters.untracked;
        rows.push(("Untracked", format!("{count} objects did not fit in live_memory")));
    }
    rows
}
