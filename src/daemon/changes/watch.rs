//! Notices an edit of squid.conf, and holds it until Squid has taken it up.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::analysis::Sides;
use crate::daemon::clock::epoch_ms;
use crate::squid::conf::{SavedConf, SquidConf};
use crate::squid::model::Model;
use crate::squid::uptake::{self, Uptake};
use crate::units::format_time;

/// The time between two looks is so many times what one takes, within this range.
const LOOK_FACTOR: u32 = 200;
const LOOK_INTERVAL: (Duration, Duration) = (Duration::from_millis(100), Duration::from_secs(10));

/// A configuration, and the same without its comments and passwords, which is how it is compared.
#[derive(Clone)]
pub(super) struct Version {
    pub conf: SquidConf,
    pub saved: SavedConf,
    pub model: Arc<Model>,
}

impl Version {
    pub fn of(conf: SquidConf) -> Self {
        let saved = conf.saved();
        let bare = saved.read().map_or_else(|_| conf.profile.clone(), |it| it.profile);
        Self { model: Arc::new(Model::of(&bare)), conf, saved }
    }

    pub fn against(&self, new: &Self) -> Sides {
        Sides { old: self.model.clone(), new: new.model.clone() }
    }

    /// Whether Squid would do the same under both.
    pub fn is_like(&self, other: &Self) -> bool {
        let [ours, theirs] = [self, other].map(|it| {
            let lines = it.model.profile.source.views.iter().flatten();
            Vec::from_iter(lines.map(|line| (&line.name, &line.args)))
        });
        ours == theirs && self.model.signature() == other.model.signature()
    }
}

/// What the files hold, where that is not what Squid is known to run.
pub(super) struct Pending {
    pub version: Version,
    pub edited_ms: u64,
    pub uptake: Uptake,
    pub traffic: Traffic,
    /// Why we cannot work with it, if we have tried.
    pub refusal: Option<String>,
}

/// Whether Squid's hits show that it has taken an edit up.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Traffic {
    Unasked,
    Asked,
    ShowsIt,
}

pub(super) struct Watch {
    pub running: Version,
    pub pending: Option<Pending>,
    /// Why the files cannot be read as a configuration.
    error: Option<String>,
    /// When they were last seen to hold `running`.
    pub unchanged_ms: u64,
    next_look: Option<Instant>,
    /// What the last two looks took. The lesser counts, as the other may have been interrupted.
    costs: [Duration; 2],
}

impl Watch {
    pub fn new(running: Version, unchanged_ms: u64) -> Self {
        Self {
            running,
            pending: None,
            error: None,
            unchanged_ms,
            next_look: None,
            costs: Default::default(),
        }
    }

    /// Reads the files and Squid's evidence again, if it is time to.
    pub fn look(&mut self, now: Instant) {
        if self.next_look.is_some_and(|next| now < next) {
            return;
        }
        let (start, start_ms) = (Instant::now(), epoch_ms());
        let known = self.pending.as_ref().map_or(&self.running, |it| &it.version);
        if self.error.is_some() || known.conf.is_outdated() {
            let running = &self.running.conf;
            match SquidConf::read_for(&running.profile.source.path, running.instance()) {
                Ok(conf) => self.offer(conf),
                Err(error) => (self.pending, self.error) = (None, Some(error.to_string())),
            }
        } else if let Some(pending) = &mut self.pending {
            pending.ask(&self.running);
        } else {
            self.unchanged_ms = start_ms;
        }
        self.costs = [self.costs[1], start.elapsed()];
        let interval = LOOK_FACTOR * self.costs[0].min(self.costs[1]);
        self.next_look = Some(now + interval.clamp(LOOK_INTERVAL.0, LOOK_INTERVAL.1));
    }

    /// Takes what the files held when the operator had us read them. Returns whether it is an edit.
    pub fn offer_as_told(&mut self, conf: SquidConf) -> bool {
        let is_other_file = conf.profile.source.path != self.running.conf.profile.source.path;
        let has_other_logs = conf.access_logs != self.running.conf.access_logs;
        self.offer(conf);
        let Some(pending) = &mut self.pending else { return false };
        // The operator's word will do where nothing speaks against it. Nor can we wait for a line
        // that the old settings would not read.
        let is_loaded = matches!(pending.uptake, Uptake::Loaded { .. });
        if pending.uptake == Uptake::Unknown || is_other_file || is_loaded && has_other_logs {
            pending.uptake = Uptake::Loaded { at_ms: 0 };
        }
        !pending.version.is_like(&self.running)
    }

    /// Takes what the files hold now.
    fn offer(&mut self, conf: SquidConf) {
        // To remove an included file changes none of those that are left.
        let edited_ms = uptake::changed_ms(&conf).max(self.unchanged_ms.saturating_sub(1000));
        let version = Version::of(conf);
        let earlier = self.pending.take().filter(|it| it.version.is_like(&version));
        let edited_ms = earlier.map_or(edited_ms, |it| it.edited_ms);
        let mut pending = Pending {
            version,
            edited_ms,
            uptake: Uptake::Unknown,
            traffic: Traffic::Unasked,
            refusal: None,
        };
        if pending.version.is_like(&self.running) {
            // There is nothing to wait for, and a patch must fit the new text.
            pending.uptake = Uptake::Loaded { at_ms: 0 };
        }
        pending.ask(&self.running);
        (self.pending, self.error) = (Some(pending), None);
    }

    /// What the operator should know of an edit that is not in force, as a sentence.
    pub fn remark(&self) -> Option<String> {
        if let Some(error) = &self.error {
            return Some(format!("squid.conf has been edited, and cannot be read: {error}."));
        }
        let Pending { edited_ms, uptake, refusal, .. } = self.pending.as_ref()?;
        let state = match (refusal, uptake) {
            (Some(refusal), _) => &format!("we cannot follow it: {refusal}"),
            (_, Uptake::Loaded { .. }) => return None,
            (_, Uptake::NotLoaded) => "Squid has not loaded it: run `squid -k reconfigure`",
            (_, Uptake::NeedsRestart) => "a reconfigure is not enough for it: restart Squid",
            (_, Uptake::Unknown) => {
                "nothing shows yet that Squid has loaded it. If it has, reload squid-lrv"
            }
        };
        let when = format_time(edited_ms / 1000);
        Some(format!("squid.conf was edited at {when}, but {state}. We go by the earlier one."))
    }
}

impl Pending {
    fn ask(&mut self, running: &Version) {
        if !matches!(self.uptake, Uptake::Loaded { .. }) {
            self.uptake = uptake::uptake(&running.conf, &self.version.conf, self.edited_ms);
        }
    }
}
