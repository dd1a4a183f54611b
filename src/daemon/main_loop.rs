//! The loop that drives the pipeline, publishes views, saves and reloads.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use sd_notify::NotifyState;
use tokio::sync::watch;

use super::changes::Changes;
use super::control::{Control, Order};
use super::pipeline::Pipeline;
use super::state::Saver;
use super::steering::Steering;
use super::supervisor::Supervisor;
use super::systemd;
use super::view::{ReloadStatus, View};
use crate::config::settings::Settings;
use crate::daemon::clock::epoch_seconds;
use crate::policy::registry::Registry;
use crate::tail::{Progress, Waiter};

/// The time between two views is so many times what one takes, within this range. It is longer
/// while every round has lines, since the view is then out of date at once.
const PUBLISH_FACTOR: u32 = 100;
const BUSY_PUBLISH_FACTOR: u32 = 400;
const PUBLISH_INTERVAL: (Duration, Duration) = (Duration::from_millis(100), Duration::from_secs(1));

/// How long a stopping daemon goes on reading, for the sake of lines that a pipe cannot give again.
const LAST_READ: Duration = Duration::from_millis(200);

/// By then the join has let out all that it held.
const LONGEST_JOIN: Duration = Duration::from_millis(600);

/// For this long after an `ADMIT`, a core is left free, or the next would wait for a time slice.
const ASKED_LATELY: Duration = Duration::from_secs(1);

pub(super) struct MainLoop {
    pub steering: Arc<Steering>,
    /// The answers given so far, and when that number was seen to change.
    answers: (u64, Option<Instant>),
    pipeline: Pipeline,
    changes: Changes,
    supervisor: Supervisor,
    saver: Saver,
    settings: Arc<Settings>,
    reloads: ReloadStatus,
    views: watch::Sender<Arc<View>>,
    /// What the last two views took. The lesser counts, as the other may have been interrupted.
    view_costs: [Duration; 2],
    last_published: Instant,
    /// Whether the figures have changed since then.
    is_stale: bool,
    /// When this process first read every log to its end.
    first_end: Option<Instant>,
    caught_up: bool,
}

impl MainLoop {
    pub fn new(
        mut pipeline: Pipeline,
        mut changes: Changes,
        saver: Saver,
        settings: Settings,
    ) -> Self {
        changes.resume(&mut pipeline, &settings);
        let (settings, now) = (Arc::new(settings), Instant::now());
        let (figures, findings) = pipeline.results();
        let views = watch::Sender::new(Arc::new(View {
            settings: Arc::clone(&settings),
            input: pipeline.ingest.stats().clone(),
            figures,
            findings,
            changes: changes.review(&mut pipeline),
            logs: pipeline.tailer.status(now),
            caught_up: false,
            snapshots: saver.status.clone(),
            reloads: ReloadStatus::default(),
            started_seconds: epoch_seconds(),
        }));
        let reloads = ReloadStatus::default();
        let steering = Arc::<Steering>::default();
        let supervisor = Supervisor::new(Arc::clone(&steering), &mut pipeline, &views.borrow());
        Self {
            steering,
            supervisor,
            answers: (0, None),
            pipeline,
            changes,
            saver,
            settings,
            reloads,
            views,
            view_costs: Default::default(),
            last_published: now,
            is_stale: false,
            first_end: None,
            caught_up: false,
        }
    }

    pub fn views(&self) -> watch::Receiver<Arc<View>> {
        self.views.subscribe()
    }

    /// Returns once the disk has the snapshot.
    pub fn save_now(&mut self) {
        self.begin_save();
        self.saver.finish();
        self.publish(Instant::now());
    }

    fn begin_save(&mut self) {
        self.announce_long_step();
        self.saver.begin(|out| {
            self.changes.save(out, &mut self.pipeline)?;
            self.pipeline.save(out)
        });
    }

    fn announce_long_step(&self) {
        let simulated = self.views.borrow().figures.url_cache.entries;
        let objects = simulated + self.pipeline.live.figures().known_objects;
        self.steering.heartbeat.excuse(objects, Instant::now());
    }

    /// Runs until it is told to stop. `configure` gives the settings for a reload.
    pub fn run(
        &mut self,
        mut waiter: Waiter,
        control: &Control,
        registry: &Registry,
        configure: &dyn Fn() -> Result<Settings>,
    ) {
        loop {
            match control.take_order() {
                Some(Order::Stop) => return,
                Some(Order::Reload) => self.reload(registry, configure),
                None => {}
            }
            let now = Instant::now();
            let Progress { lines, at_end } = self.step(registry, now);
            self.saver.poll();
            if self.saver.is_due(self.settings.save_interval) {
                self.begin_save();
            }
            if self.is_stale || self.pipeline.ingest.is_waiting() || self.saver.is_committing() {
                waiter.note_activity();
            }
            let just_caught_up = self.caught_up && !self.views.borrow().caught_up;
            let factor = if lines > 0 { BUSY_PUBLISH_FACTOR } else { PUBLISH_FACTOR };
            let interval = factor * self.view_costs[0].min(self.view_costs[1]);
            let interval = interval.clamp(PUBLISH_INTERVAL.0, PUBLISH_INTERVAL.1);
            if just_caught_up || now >= self.last_published + interval {
                self.publish(now);
            }
            if at_end {
                let steers = self.is_asked(now) || self.settings.is_steered();
                waiter.wait(self.pipeline.tailer.dirs(), &self.pipeline.tailer.pipes(), steers);
            }
        }
    }

    /// Reads what has just been written, and saves.
    pub fn stop(&mut self) {
        let deadline = Instant::now() + LAST_READ;
        while !self.read(Instant::now()).0.at_end && Instant::now() < deadline {}
        self.save_now();
    }

    /// The second result says whether anything changed.
    fn read(&mut self, now: Instant) -> (Progress, bool) {
        self.steering.heartbeat.beat(now);
        self.supervisor.excuse_warm_starts(&self.settings, now);
        let answers = self.steering.answers();
        if answers != self.answers.0 {
            self.answers = (answers, Some(now));
        }
        self.pipeline.shadows.leave_a_core(self.is_asked(now));
        self.pipeline.step(&self.settings, now)
    }

    fn is_asked(&self, now: Instant) -> bool {
        self.answers.1.is_some_and(|last| now - last < ASKED_LATELY)
    }

    fn step(&mut self, registry: &Registry, now: Instant) -> Progress {
        self.look_for_change(registry, now);
        let (progress, mut changed) = self.read(now);
        // Squid's logs may be by another clock than its files, and never come to that time.
        if self.pipeline.until_ms.take().is_some()
            && (self.pipeline.is_holding() || progress.at_end)
        {
            self.take_up_change(registry);
            changed |= self.pipeline.feed();
        }
        if progress.at_end && !self.caught_up {
            let waited = now - *self.first_end.get_or_insert(now);
            self.caught_up = !self.pipeline.ingest.is_waiting() || waited >= LONGEST_JOIN;
            self.is_stale |= self.caught_up;
        }
        let is_at_end = progress.at_end && self.caught_up;
        if self.supervisor.take_round(&mut self.pipeline, &self.settings, is_at_end, now) || changed
        {
            self.is_stale = true;
            self.saver.note_change();
            if self.settings.purge.is_some() {
                // Wakes the purger, which would otherwise leave victims on disk until the next view.
                self.views.send_modify(|_| ());
            }
        }
        progress
    }

    /// Takes up a change of squid.conf that is in force, or has the pipeline stop where it begins.
    fn look_for_change(&mut self, registry: &Registry, now: Instant) {
        match self.changes.due(&mut self.pipeline, &self.settings, now) {
            Some(0) => self.take_up_change(registry),
            at_ms => self.pipeline.until_ms = at_ms,
        }
    }

    fn take_up_change(&mut self, registry: &Registry) {
        self.announce_long_step();
        self.pipeline.until_ms = None;
        if let Some(settings) = self.changes.take_up(&mut self.pipeline, &self.settings, registry) {
            self.settings = Arc::new(settings);
            self.supervisor.take_squid_change();
            self.pipeline.feed();
            // A new log's starting point must survive a crash.
            self.begin_save();
        }
        self.is_stale = true;
    }

    fn publish(&mut self, now: Instant) {
        let logs = self.pipeline.tailer.status(now);
        let old = Arc::clone(&self.views.borrow());
        self.is_stale |= self.changes.has_news();
        if !self.is_stale && logs == old.logs && self.saver.status == old.snapshots {
            return;
        }
        // What was gathered is fed first, so that it is not timed.
        self.pipeline.shadows.analysis();
        let start = Instant::now();
        let (figures, findings) = self.pipeline.results();
        self.view_costs = [self.view_costs[1], start.elapsed()];
        let view = View {
            settings: Arc::clone(&self.settings),
            input: self.pipeline.ingest.stats().clone(),
            figures,
            findings,
            changes: self.changes.review(&mut self.pipeline),
            logs,
            caught_up: self.caught_up,
            snapshots: self.saver.status.clone(),
            reloads: self.reloads.clone(),
            started_seconds: old.started_seconds,
        };
        self.supervisor.take_view(&mut self.pipeline, &view);
        self.views.send_replace(Arc::new(view));
        (self.last_published, self.is_stale) = (now, false);
    }

    fn reload(&mut self, registry: &Registry, configure: &dyn Fn() -> Result<Settings>) {
        let clock = NotifyState::monotonic_usec_now();
        systemd::tell(&[NotifyState::Reloading].into_iter().chain(clock).collect::<Vec<_>>());
        let applied = configure().and_then(|wanted| {
            let settings = self.settings.reloaded(self.changes.hold_back(wanted));
            self.announce_long_step();
            self.pipeline.reconfigure(&settings, registry)?;
            Ok(settings)
        });
        match applied {
            Ok(settings) => {
                tracing::info!("reloaded the configuration");
                self.settings = Arc::new(settings);
                self.supervisor.take_reload(&mut self.pipeline);
                self.look_for_change(registry, Instant::now());
                self.pipeline.until_ms = None;
                self.reloads.successes += 1;
                self.reloads.error = None;
                // A new log's starting point must survive a crash.
                self.begin_save();
            }
            Err(error) => {
                tracing::error!("keeping the old configuration: {error:#}");
                self.reloads.failures += 1;
                self.reloads.error = Some(format!("{error:#}"));
            }
        }
        self.is_stale = true;
        self.publish(Instant::now());
        systemd::tell(&[NotifyState::Ready]);
    }
}
