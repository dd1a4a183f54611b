//! Runs the guards and the inventories between two rounds of lines, and sets the gate by them.

use std::sync::Arc;
use std::sync::atomic::Ordering::Release;
use std::time::Instant;

use super::View;
use super::adoption::Adoption;
use super::clock::epoch_seconds;
use super::guards::{Alert, Alerts, LogWatch, Reading};
use super::pipeline::Pipeline;
use super::steering::Steering;
use crate::config::settings::Settings;
use crate::tail::LogKind;

pub(super) struct Supervisor {
    steering: Arc<Steering>,
    adoption: Adoption,
    logs: LogWatch,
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
        let alerts = Alerts::default()
            .with(Alert::NoStoreLog, settings.sends_purges() && !has_store_log)
            .with(Alert::StoreLogSilent, is_silent)
            .with(Alert::Unparsed, self.logs.is_unparsed)
            .with(Alert::MemoryFull, live.overflowed)
            .with(Alert::LosingHits, pipeline.breaker.is_tripped(epoch_seconds()));
        gate.raise_only(alerts);
        gate.awaits_adoption.store(self.adoption.is_first_awaited, Release);
        gate.awaits_inventory.store(self.adoption.is_due || live.wants_inventory, Release);
        alerts.log_changes_since(self.alerts);
        std::mem::replace(&mut self.alerts, alerts) != alerts || takes_inventory
    }

    /// Takes a view that is about to be published.
    pub fn take_view(&mut self, pipeline: &mut Pipeline, view: &View) {
        let (settings, breaker) = (&view.settings, &mut pipeline.breaker);
        let sends_purges = settings.sends_purges() && !self.alerts.has(Alert::NoStoreLog);
        let is_steered = sends_purges || settings.is_helper_wired() || self.steering.has_refused();
        let reading = Reading::of(&view.figures, &pipeline.live.figures()).filter(|_| is_steered);
        breaker.take(reading, settings.tolerance(), epoch_seconds());
        *self.steering.breaker.lock() = (breaker.gain, breaker.trips);

        let store_logs = view.logs.iter().filter(|log| log.kind == LogKind::Store);
        let losses = store_logs.map(|log| log.counters.gaps + log.counters.torn_lines).sum();
        self.adoption.is_due |= std::mem::replace(&mut self.losses, losses) != losses;
        self.steering.gate.follow(view);
    }

    /// The operator may have put right whatever was wrong, and is given the benefit of the doubt.
    pub fn take_reload(&mut self, pipeline: &mut Pipeline) {
        pipeline.breaker.reset();
        self.adoption.is_due = true;
        self.steering.gate.awaits_inventory.store(true, Release);
    }
}
