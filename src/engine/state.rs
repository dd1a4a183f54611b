//! Saves and loads an engine.

use std::collections::BTreeMap;
use std::io::{self, Write};

use serde::{Deserialize, Serialize};

use super::Engine;
use super::budget::Thickening;
use super::curves::Curves;
use super::recorder::Recorder;
use super::settings::{EngineSettings, MAX_SHADOWS};
use super::shadow::Shadow;
use super::totals::Totals;
use super::warm_up::WarmUp;
use crate::cache::saved::{self, StateError};
use crate::policy::registry::{Registry, Setting};

/// What an engine saves besides its URL cache and shadows.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct State {
    pub totals: Totals,
    pub curves: Curves,
    #[serde(skip_serializing, deserialize_with = "saved::until_2")]
    sites: Option<BTreeMap<Vec<u8>, u64>>,
    pub first_time_ms: Option<u64>,
    pub unchecked_visits: u32,
    pub peak_resident_bytes: u64,
    #[serde(deserialize_with = "saved::since_2")]
    pub warm_up: WarmUp,
    /// Set once objects go by the names in the real cache's list of its contents.
    #[serde(deserialize_with = "saved::since_2")]
    pub list_salt: Option<u64>,
    #[serde(deserialize_with = "saved::since_2")]
    pub thickening: Option<Thickening>,
    /// The windows that opened after `warm_up`, the oldest first.
    #[serde(deserialize_with = "saved::since_3")]
    pub later_windows: Vec<WarmUp>,
}

impl Engine {
    /// The bytes that each host missed, which the first two formats kept here.
    pub fn take_saved_sites(&mut self) -> impl Iterator<Item = (Vec<u8>, u64)> + use<> {
        self.state.sites.take().into_iter().flatten()
    }

    pub fn save(&self, out: &mut dyn Write) -> io::Result<()> {
        debug_assert!(self.candidates.is_none());
        saved::put(out, &self.recorder)?;
        saved::put(out, &(&self.state, self.shadows.len()))?;
        self.shadows.iter().try_for_each(|shadow| shadow.save(out))
    }

    /// Reads an engine off the front of `bytes`, and applies `settings`, which [`Engine::new`] accepts.
    pub fn load(
        bytes: &mut &[u8],
        settings: &EngineSettings,
        registry: &Registry,
    ) -> Result<Self, StateError> {
        let recorder: Recorder = saved::take(bytes)?;
        let (mut state, count): (State, usize) = saved::take(bytes)?;
        if !recorder.url_cache.is_sound()
            || !recorder.sample.is_sound()
            || !state.curves.is_sound()
            || !state.warm_up.is_sound()
            || !state.later_windows.iter().all(|it| it.has_begun() && it.is_sound())
            || !state.thickening.as_ref().is_none_or(|it| it.counted.is_sound())
            || count > 2 * MAX_SHADOWS + 4
        {
            return Err(StateError::because("the URL cache contradicts itself"));
        }
        let setting = Setting { seed: settings.seed, future: None };
        let shadows = (0..count).map(|_| Shadow::load(bytes, registry, recorder.sample, &setting));
        let mut shadows = shadows.collect::<Result<Vec<Shadow>, StateError>>()?;
        if shadows.iter().any(|it| it.later_marks.len() != state.later_windows.len()) {
            return Err(StateError::because("a shadow and its windows disagree"));
        }
        if saved::version() < 2 {
            state.totals.migrate();
            shadows.iter_mut().for_each(|shadow| shadow.baseline.migrate());
        }
        let mut engine = Self::assemble(recorder, shadows, state, setting);
        engine.reconfigure(settings, registry).map_err(StateError::because)?;
        Ok(engine)
    }
}
