//! Follows squid.conf through its changes, and keeps the record of what each was worth.

mod watch;

use std::io::{self, Write};
use std::sync::Arc;
use std::time::Instant;

use serde::{Deserialize, Serialize};

use self::watch::{Traffic, Version, Watch};
use super::clock::epoch_ms;
use super::pipeline::Pipeline;
use crate::advice::Evidence;
use crate::advice::outcome::{Change, ChangeRecord};
use crate::analysis::{Comparison, Sides};
use crate::cache::saved::{self, StateError};
use crate::config::settings::Settings;
use crate::policy::registry::Registry;
use crate::squid::conf::SavedConf;
use crate::squid::model::Model;
use crate::squid::uptake::Uptake;
use crate::units::{WEEK, format_time};

const MOST_RECORDS: usize = 32;
/// The traffic's verdict that an edit is not loaded stands for this many seconds of the log.
const RETRIAL_SECONDS: u64 = 600;

/// All that is saved but the comparison.
#[derive(Default, Serialize, Deserialize)]
struct Record {
    /// The oldest first.
    changes: Vec<Change>,
    /// The old and the new configuration of the last change, while that is being measured.
    measured: Option<[SavedConf; 2]>,
}

#[derive(Default)]
pub(super) struct Changes {
    /// `None` without squid.conf.
    watch: Option<Watch>,
    record: Record,
    /// The saved comparison, until there is an analysis to give it to.
    saved_comparison: Vec<u8>,
    /// What has been logged: the remark on a pending edit, and whether the last change loses.
    told: (Option<String>, bool),
}

impl Changes {
    /// Reads what [`Self::save`] wrote off the front of `bytes`.
    pub fn load(bytes: &mut &[u8]) -> Result<Self, StateError> {
        if saved::version() < 3 {
            return Ok(Self::default());
        }
        let (running, record, comparison): (Option<(SavedConf, u64)>, Record, &[u8]) =
            saved::take(bytes)?;
        let watch = running.and_then(|(conf, unchanged_ms)| {
            Some(Watch::new(Version::of(conf.read().ok()?), unchanged_ms))
        });
        Ok(Self { watch, record, saved_comparison: comparison.to_vec(), ..Self::default() })
    }

    pub fn save(&self, out: &mut dyn Write, pipeline: &mut Pipeline) -> io::Result<()> {
        let mut comparison = Vec::new();
        let last = &pipeline.shadows.analysis().comparisons.last;
        last.iter().try_for_each(|it| it.save(&mut comparison))?;
        let running = self.watch.as_ref().map(|it| (&it.running.saved, it.unchanged_ms));
        saved::put(out, &(running, &self.record, comparison.len()))?;
        out.write_all(&comparison)
    }

    /// Takes settings that were just read from the files, at a start or a reload. They keep the
    /// squid.conf that Squid was running: another is pending until [`Self::due`] gives it.
    pub fn hold_back(&mut self, wanted: Settings) -> Settings {
        let Some(disk) = wanted.conf() else {
            self.watch = None;
            return wanted;
        };
        if let Some(watch) = &mut self.watch
            && watch.offer_as_told(disk.clone())
            && let Ok(earlier) = wanted.under(&watch.running.conf)
        {
            return earlier;
        }
        self.watch = Some(Watch::new(Version::of(disk), epoch_ms()));
        wanted
    }

    /// Carries on with the comparison that was saved.
    pub fn resume(&mut self, pipeline: &mut Pipeline, settings: &Settings) {
        let (bytes, seed) = (std::mem::take(&mut self.saved_comparison), pipeline.seed);
        let model = |conf: &SavedConf| Some(Arc::new(Model::of(&conf.read().ok()?.profile)));
        let comparison = self.record.measured.as_ref().and_then(|[old, new]| {
            let sides = Sides { old: model(old)?, new: model(new)? };
            Comparison::load(&mut &bytes[..], &sides, &settings.engine, seed).ok()
        });
        pipeline.shadows.analysis().comparisons.last = comparison;
    }

    /// Looks at the files, if it is time to. Gives the moment in the logs from which Squid has run
    /// another configuration, if it has.
    pub fn due(
        &mut self,
        pipeline: &mut Pipeline,
        settings: &Settings,
        now: Instant,
    ) -> Option<u64> {
        let watch = self.watch.as_mut()?;
        watch.look(now);
        let pending = watch.pending.as_mut().filter(|it| it.refusal.is_none())?;
        match (pending.uptake, pending.traffic) {
            (Uptake::Loaded { at_ms }, _) => return Some(at_ms),
            (_, Traffic::ShowsIt) => return Some(0),
            (_, Traffic::Unasked) => {}
            _ => return None,
        }
        // Squid's hits may show what its files do not.
        let (sides, seed) = (watch.running.against(&pending.version), pipeline.seed);
        let analysis = pipeline.shadows.analysis();
        analysis.comparisons.pending = (sides.old.signature() != sides.new.signature())
            .then(|| Comparison::begin(&sides, analysis, &settings.engine, seed, WEEK));
        pending.traffic = Traffic::Asked;
        None
    }

    /// Moves the pipeline from `settings` to the configuration that is due, and gives the new settings.
    pub fn take_up(
        &mut self,
        pipeline: &mut Pipeline,
        settings: &Settings,
        registry: &Registry,
    ) -> Option<Settings> {
        let watch = self.watch.as_mut()?;
        let pending = watch.pending.as_mut()?;
        let (sides, seed) = (watch.running.against(&pending.version), pipeline.seed);
        let (figures, findings) = pipeline.results();
        let analysis = pipeline.shadows.analysis();
        let proof =
            analysis.comparisons.pending.take().filter(|_| pending.traffic == Traffic::ShowsIt);
        let at = match (&proof, pending.uptake) {
            (Some(proof), _) => proof.began_seconds(),
            (None, Uptake::Loaded { at_ms: at_ms @ 1.. }) => at_ms / 1000,
            // The logs need not be by our clock.
            _ => match figures.traffic.last_time_ms / 1000 {
                0 => epoch_ms() / 1000,
                latest => (epoch_ms() / 1000).clamp(latest, latest + 60),
            },
        };
        let begin = || Comparison::begin(&sides, analysis, &settings.engine, seed, WEEK);
        let comparison = sides.matters().then(|| proof.unwrap_or_else(begin));

        let taken = settings.under(&pending.version.conf).and_then(|wanted| {
            let wanted = settings.reloaded(wanted);
            pipeline.reconfigure(&wanted, registry).map(|()| wanted)
        });
        let taken = taken.map_err(|error| pending.refusal = Some(format!("{error:#}"))).ok()?;
        let new = pending.version.clone();
        let next = Watch::new(new.clone(), pending.edited_ms);
        let old = std::mem::replace(watch, next).running;
        if !new.is_like(&old) {
            tracing::info!("Squid has run a changed squid.conf since {}", format_time(at));
            pipeline.shadows.analysis().mark_change(at);
        }
        if comparison.is_some() {
            self.update(pipeline, true);
            let evidence =
                Evidence::new(pipeline.ingest.stats(), &figures, &settings.rules, &findings);
            let now = evidence.today().ratios().map(|it| it.likely);
            let forecast = findings.forecast_of(&Model::of(&new.conf.profile), &figures, now);
            let changes = &mut self.record.changes;
            // Two edits in a row are one to the operator, who never saw the first at work.
            changes.retain(|it| it.outcome.after.requests > 0);
            changes.drain(..changes.len().saturating_sub(MOST_RECORDS - 1));
            changes.push(Change {
                at,
                directives: sides.directives(),
                forecast,
                outcome: Default::default(),
            });
            (self.record.measured, self.told.1) = (Some([old.saved, new.saved]), false);
            pipeline.shadows.analysis().comparisons.last = comparison;
        }
        Some(taken)
    }

    /// Brings the last change's outcome up to date, and ends its comparison if that is over.
    fn update(&mut self, pipeline: &mut Pipeline, is_over: bool) {
        let comparison = &mut pipeline.shadows.analysis().comparisons.last;
        if let Some((change, comparison)) = self.record.changes.last_mut().zip(comparison.as_ref())
        {
            change.outcome = comparison.outcome();
        }
        if is_over || comparison.as_ref().is_none_or(Comparison::is_over) {
            (*comparison, self.record.measured) = (None, None);
        }
    }

    /// Whether [`Self::review`] has news that no line has brought.
    pub fn has_news(&self) -> bool {
        self.watch.as_ref().and_then(Watch::remark) != self.told.0
    }

    /// Judges the comparisons, logs what is new, and gives what is to be shown.
    pub fn review(&mut self, pipeline: &mut Pipeline) -> ChangeRecord {
        self.update(pipeline, false);
        let trial = &mut pipeline.shadows.analysis().comparisons.pending;
        match (self.watch.as_mut().and_then(|it| it.pending.as_mut()), &*trial) {
            (Some(pending), Some(trial)) if pending.traffic == Traffic::Asked => {
                pending.traffic = match trial.runs_new_configuration() {
                    Some(true) => Traffic::ShowsIt,
                    Some(false) if trial.seconds() >= RETRIAL_SECONDS => Traffic::Unasked,
                    None if trial.is_over() => Traffic::Unasked,
                    _ => Traffic::Asked,
                };
            }
            (Some(_), _) => {}
            (None, _) => *trial = None,
        }

        let remark = self.watch.as_ref().and_then(Watch::remark);
        let record = ChangeRecord::of(&self.record.changes, self.record.measured.is_some(), remark);
        if let Some(remark) = record.pending.as_ref().filter(|_| record.pending != self.told.0) {
            tracing::info!("{}", remark.replace(char::is_control, " "));
        }
        if let Some(loss) = record.loss().filter(|_| !self.told.1) {
            tracing::warn!("{}", loss.text);
        }
        self.told = (record.pending.clone(), self.told.1 || record.loss().is_some());
        record
    }
}
