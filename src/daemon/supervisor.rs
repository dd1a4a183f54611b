//! Runs the guards and the inventories between two rounds of lines, and sets the gate by them.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, Release};
use std::time::Instant;

use super::View;
use super::adoption::Adoption;
use super::clock::epoch_seconds;
use super::guards::{Alert, Alerts, ClrWatch, LogWatch, Reading};
use super::live_settings::physical_memory_bytes;
use super::pipeline::Pipeline;
use super::steering::Steering;
use crate::config::settings::Settings;
use crate::squid::purge::Route;
use crate::tail::LogKind;

/// Replies that are under way may overrun a write budget by one part in this many.
const OVERRUN: u64 = 20;

pub(super) struct Supervisor {
    steering: Arc<Steering>,
    adoption: Adoption,
    logs: LogWatch,
    clrs: ClrWatch,
    machine_bytes: u64,
    is_mirror_cold: bool,
    is_wiring_unsafe: bool,
    /// As the gate has them.
    alerts: Alerts,
    /// The times that store.log has lost lines, as of the last view.
    losses: u64,
}

impl Supervisor {
    pub fn new(steering: Arc<Steering>, pipeline: &mut Pipeline, view: &View) -> Self {
        let now = Instant::now();
        let mut supervisor = Self {
            steering,
            adoption: Adoption::new(&view.settings, &pipeline.live, now),
            logs: LogWatch::new(pipeline.log_counts()),
            clrs: ClrWatch::default(),
            machine_bytes: physical_memory_bytes(),
            is_mirror_cold: view.settings.is_mirror_cold(),
            is_wiring_unsafe: false,
            alerts: Alerts::default(),
            losses: 0,
        };
        supervisor.take_view(pipeline, view);
        supervisor.take_round(pipeline, &view.settings, false, now);
        supervisor
    }

    /// `is_at_end` says that the logs have been read to their ends. Returns whether the live cache
    /// or the gate may have changed.
    pub fn take_round(
        &mut self,
        pipeline: &mut Pipeline,
        settings: &Settings,
        is_at_end: bool,
        now: Instant,
    ) -> bool {
        self.logs.take(pipeline.log_counts(), now);
        self.adoption.look(settings, now);
        let mut live = pipeline.live.figures();
        let gate = &self.steering.gate;
        let takes_inventory = is_at_end && self.adoption.is_ready(live.wants_inventory, now);
        if takes_inventory {
            self.steering.heartbeat.excuse(self.adoption.records() + live.known_objects, now);
            self.adoption.take_inventory(settings, &pipeline.live);
            self.steering.heartbeat.beat(Instant::now());
            *self.steering.inventory.lock() = self.adoption.figures.clone();
            pipeline.breaker.discard_windows();
            live = pipeline.live.figures();
        }

        let rules = &settings.engine.rules;
        let has_store_log = !settings.store_logs.is_empty();
        // A Squid with no disk logs nothing of what it keeps.
        let logs_each_miss = has_store_log && (rules.has_disk() || live.follows_store_log);
        let is_silent = logs_each_miss && self.logs.is_store_log_silent(now);
        self.adoption.is_due |= self.alerts.has(Alert::StoreLogSilent) && !is_silent;
        let (cleared, pid_file) = (self.steering.cleared.load(Relaxed), &settings.squid_pid_file);
        let lost_bytes = self.clrs.lost_bytes(cleared, pid_file.as_deref(), now);
        self.steering.squid_lost_bytes.store(lost_bytes, Relaxed);
        let clears = settings.purge.as_ref().is_some_and(|it| matches!(it.via, Route::Htcp(_)));
        let alerts = Alerts::default()
            .with(Alert::PartialUrls, settings.is_steered() && !settings.logs_whole_urls())
            .with(
                Alert::SquidMemory,
                clears && ClrWatch::is_too_much(lost_bytes, self.machine_bytes),
            )
            .with(Alert::UnsafeWiring, self.is_wiring_unsafe)
            .with(Alert::NoStoreLog, settings.sends_purges() && !has_store_log)
            .with(Alert::StoreLogSilent, is_silent)
            .with(Alert::Unparsed, self.logs.is_unparsed)
            .with(Alert::MemoryFull, live.overflowed)
            .with(Alert::LosingHits, pipeline.breaker.is_tripped(epoch_seconds()));
        let is_blind = !has_store_log || is_silent || settings.is_helper_missing();
        let is_broken = |budget: u64| {
            live.written_last_day_bytes > budget.saturating_add(budget / OVERRUN)
                || is_blind
                || alerts.iter().any(Alert::stops_refusals)
        };
        let alerts =
            alerts.with(Alert::WriteBudget, live.write_budget_bytes.is_some_and(is_broken));
        gate.raise_only(alerts);
        gate.has_write_budget.store(live.write_budget_bytes.is_some(), Release);
        gate.awaits_adoption.store(self.adoption.is_first_awaited, Release);
        gate.awaits_inventory.store(self.adoption.is_due || live.wants_inventory, Release);
        alerts.log_changes_since(self.alerts);
        std::mem::replace(&mut self.alerts, alerts) != alerts || takes_inventory
    }

    /// In any round, the shadows and each what-if may read the journals to begin as Squid is.
    pub fn excuse_warm_starts(&self, settings: &Settings, now: Instant) {
        /// To read so many records takes about as long as to save one object.
        const RECORDS_PER_OBJECT: u64 = 10;
        let records = self.adoption.records().saturating_mul(2 + settings.edits.len() as u64);
        self.steering.heartbeat.excuse(records / RECORDS_PER_OBJECT, now);
    }

    /// Takes a view that is about to be published.
    pub fn take_view(&mut self, pipeline: &mut Pipeline, view: &View) {
        let (settings, breaker) = (&view.settings, &mut pipeline.breaker);
        let (live, acts) = (pipeline.live.figures(), self.steering.acts());
        let reading = Reading::of(&view.figures, &live, acts, self.is_mirror_cold);
        breaker.take(reading, settings.tolerance(), epoch_seconds());
        *self.steering.breaker.lock() = breaker.clone();

        let store_logs = view.logs.iter().filter(|log| log.kind == LogKind::Store);
        let losses = store_logs.map(|log| log.counters.gaps + log.counters.torn_lines).sum();
        self.adoption.is_due |= std::mem::replace(&mut self.losses, losses) != losses;
        self.is_wiring_unsafe = settings.is_wiring_unsafe();
        self.steering.gate.follow(view);
    }

    /// The operator may have put right whatever was wrong, and is given the benefit of the doubt.
    pub fn take_reload(&mut self, pipeline: &mut Pipeline) {
        pipeline.breaker.reset();
        self.clrs.take_reload(self.steering.cleared.load(Relaxed));
        self.steering.gate.was_forwarded.store(false, Release);
        self.take_squid_change();
    }

    /// Squid has other settings, and may hold other objects.
    pub fn take_squid_change(&mut self) {
        self.adoption.is_due = true;
        self.steering.gate.awaits_inventory.store(true, Release);
    }
}
