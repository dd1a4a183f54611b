//! The shadows, and the configurations that differ from today's only in their stores.
//!
//! A shadow that squid.conf can describe is an edit of it, and has the stores that the edited text
//! gives. So a size or a policy has one simulation, whether we ask for it or the operator does.

use std::collections::HashMap;
use std::sync::Arc;

use crate::cache::layout::RealCache;
use crate::engine::figures::{Figures, ShadowFigures};
use crate::engine::settings::{EngineSettings, ShadowSpec};
use crate::policy::registry::Outline;
use crate::squid::conf::edit::Edit;
use crate::squid::layout::squid_policy;
use crate::squid::model::Model;
use crate::squid::profile::{DirKind, Rules, SquidPolicy};

/// `cache_dir` counts in whole megabytes, so an edit may miss a size by this share.
const ROUNDING: f64 = 0.02;

/// A shadow, and the edit that gives Squid its stores.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ShadowEdit {
    pub spec: ShadowSpec,
    /// It sets the policy only if that is one of Squid's own.
    pub edit: Edit,
    /// The edited Squid, if squid.conf alone makes it act as the shadow does.
    cache: Option<RealCache>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Stores {
    shadows: Arc<[ShadowEdit]>,
    today: Option<RealCache>,
    /// Those that no shadow stands for.
    configurations: Vec<RealCache>,
}

impl Stores {
    /// Gives the shadows in `settings` their stores, and adds those of `others`.
    pub fn plan<'a>(
        today: &Model,
        others: impl Iterator<Item = &'a Model>,
        settings: &mut EngineSettings,
    ) -> Self {
        let (mut read, mut shadows) = (HashMap::new(), Vec::new());
        for spec in &settings.shadows {
            let outline = Outline::of(&spec.policy);
            let native = SquidPolicy::named(&outline.eviction);
            let Some(edit) = edit_for(today, spec.capacity_bytes, &outline, native) else {
                continue;
            };
            let key = (spec.capacity_bytes, outline.limit_bytes, native.map(SquidPolicy::name));
            let cache = read.entry(key).or_insert_with(|| {
                Rules::Squid(today.edited(&edit).ok()?.conf.profile).stores().real
            });
            let Some(cache) = cache.as_ref().filter(|it| {
                let is_sized =
                    (it.capacity_bytes as f64 / spec.capacity_bytes as f64 - 1.0).abs() <= ROUNDING;
                is_sized && (it.policy == "rock") == (outline.base == "rock")
            }) else {
                continue;
            };
            // The shadow's policy runs each disk that the edited Squid's main one does.
            let mut layout = cache.layout.clone();
            let is_own = |policy: &mut String| native.is_none() || *policy == cache.policy;
            layout.disks.iter_mut().for_each(|disk| _ = disk.policy.take_if(is_own));
            settings.layouts.push((spec.clone(), layout));
            let cache = (outline.base == cache.policy).then(|| cache.clone());
            shadows.push(ShadowEdit { spec: spec.clone(), edit, cache });
        }
        let mut stores = Self {
            shadows: shadows.into(),
            today: today.stores().real,
            configurations: Vec::new(),
        };
        for cache in others.filter_map(|model| model.stores().real) {
            let shadows = stores.shadows.iter().flat_map(|it| &it.cache);
            if !shadows.chain(&stores.today).chain(&stores.configurations).any(|it| *it == cache) {
                stores.configurations.push(cache);
            }
        }
        settings.configurations.clone_from(&stores.configurations);
        stores
    }

    /// `None` if squid.conf cannot give Squid such stores.
    pub fn edit(&self, shadow: &ShadowFigures) -> Option<&Edit> {
        self.shadows.iter().find(|it| it.is(shadow)).map(|it| &it.edit)
    }

    /// The simulation of a model whose rules are today's, if there is one.
    pub fn shadow<'a>(&self, model: &Model, figures: &'a Figures) -> Option<&'a ShadowFigures> {
        let cache = model.stores().real;
        if cache == self.today {
            return figures.mirror.as_ref();
        }
        match self.shadows.iter().find(|it| it.cache == cache) {
            Some(edit) => figures.shadows.iter().find(|it| edit.is(it)),
            None => figures
                .configurations
                .get(self.configurations.iter().position(|it| Some(it) == cache.as_ref())?),
        }
    }

    /// The two largest sizes that would give today's Squid more room.
    pub fn larger_sizes(&self) -> Vec<u64> {
        let least = self
            .today
            .as_ref()
            .filter(|it| !it.layout.disks.is_empty())
            .map_or(0, |it| it.capacity_bytes);
        let mut sizes = Vec::from_iter(
            self.shadows.iter().map(|it| it.spec.capacity_bytes).filter(|&it| it > least),
        );
        sizes.sort_unstable();
        sizes.dedup();
        sizes.split_off(sizes.len().saturating_sub(2))
    }
}

impl ShadowEdit {
    fn is(&self, shadow: &ShadowFigures) -> bool {
        self.spec.policy == shadow.policy && self.spec.capacity_bytes == shadow.capacity_bytes
    }
}

/// It touches nothing that is as the shadow needs it already.
fn edit_for(
    today: &Model,
    size_bytes: u64,
    outline: &Outline,
    native: Option<SquidPolicy>,
) -> Option<Edit> {
    let (squid, mut edit) = (&today.profile, Edit::default());
    if outline.eviction == "unbounded" {
        return None;
    }
    if squid.dirs.is_empty() || size_bytes != squid.capacity_bytes() {
        edit = edit.resize(size_bytes);
    }
    let has_files = squid.dirs.iter().any(|dir| matches!(dir.kind, DirKind::Files { .. }));
    if let Some(policy) = native.filter(|it| !has_files || it.name() != squid_policy(squid)) {
        edit = edit.policy(policy);
    }
    Some(outline.limit_bytes.into_iter().fold(edit, Edit::object_limit))
}
